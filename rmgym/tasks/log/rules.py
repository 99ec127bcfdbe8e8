"""The rules of replaying a booking log, for a batch of episodes.

Each step shows one request, which the agent accepts or rejects. The request pays its `fare` for
some `units` (seats or rooms) of each resource on its route. A resource is one night, departure or
flight leg, and a place is a hotel or flight. A request's time is its `lead`: the days until its
episode takes no more bookings.

Regret is measured against the hindsight optimum, the best revenue if all requests were known.
"""

import math

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    DecisionTracker,
    Floats,
    Ints,
    Keys,
    ListsRequests,
    PendingDecisions,
    PlotAxes,
    Requests,
    Reward,
    Tracked,
    uniform_rows,
)
from rmgym.jit import as_tuple, compiled, no_refcount
from rmgym.system import money
from rmgym.tasks.common import RenderedGame, Snapshot, allocate, restart
from rmgym.tasks.log.episodes import REQUEST, EpisodeTable
from rmgym.tasks.log.hindsight import LogPlan
from rmgym.tasks.log.history import History
from rmgym.tasks.log.problem import LogProblem, State
from rmgym.tasks.log.view import LogView


class LogGame(RenderedGame, Tracked, ListsRequests):
    """A batch of a log's episodes, in which each step accepts or rejects one whole request.

    `chosen` lists the table's episodes that are played, in turn. With `resample` they come at
    random, each with its requests drawn again with replacement. `capacities` is indexed [episode,
    resource].
    """

    loss_kinds: tuple[str, ...] = ("accepting", "rejecting")
    problem: LogProblem
    mask: Bools

    def __init__(
        self,
        problem: LogProblem,
        table: EpisodeTable,
        capacities: Floats,
        chosen: Ints,
        resample: bool,
        num_envs: int,
        reward: Reward,
    ) -> None:
        super().__init__(problem, num_envs, reward)
        self._table = table
        self._capacities = capacities
        self._chosen = chosen
        self._resample = resample
        longest = int(np.diff(table.offsets)[chosen].max())
        # Each env's requests, followed by requests for no units, and their rows in the table.
        self._buffer = np.zeros((num_envs, longest + 1), REQUEST)
        self._rows = np.zeros_like(self._buffer, int)
        self._accepted = np.zeros_like(self._buffer, bool)
        # Each env's episode in the table, and its number of requests.
        self._playing = np.zeros(num_envs, int)
        self._lengths = np.zeros(num_envs, int)
        self._state = allocate(State, num_envs, resources=table.resources, totals=2)
        self._history = History(table, num_envs)
        self._plan = LogPlan(table.routes, num_envs, longest, problem.denial_cost)
        self._all_envs = np.arange(num_envs)

    def _shared(self) -> tuple[object, ...]:
        return self._table, *self._table, self._buffer, self._rows

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._playing[env_indices], self._lengths[env_indices], rows = self._draw(env_indices, keys)
        requests = self._table.requests.take(rows)
        requests[np.arange(rows.shape[1]) >= self._lengths[env_indices, None]] = 0
        self._buffer[env_indices, :-1] = requests
        self._rows[env_indices, :-1] = rows
        capacities = self._capacities[self._playing[env_indices]]
        restart(self._state, env_indices, capacity=capacities, remaining=capacities)
        self.hindsight[env_indices] = self._start_plans(env_indices, requests)
        for counter in (self._accepted, self.value, self.losses):
            counter[env_indices] = 0
        self._history.forget(env_indices)
        self._next_request(env_indices)

    def _draw(self, env_indices: Ints, keys: Keys) -> tuple[Ints, Ints, Ints]:
        """Return each env's episode, its length, and its requests' rows in the table, then 0s."""
        offsets = self._table.offsets
        positions = np.arange(self._rows.shape[1] - 1)
        turns = self.episodes[env_indices] % len(self._chosen)
        if self._resample:
            draws = uniform_rows(keys, 1 + len(positions))
            turns = (draws[:, 0] * len(self._chosen)).astype(int)
        episodes = self._chosen[turns]
        lengths = offsets[episodes + 1] - offsets[episodes]
        is_real = positions < lengths[:, None]
        if self._resample:
            # Sorting keeps the drawn requests in order of booking. Padding gets 1.0, to sort last.
            draws = np.sort(np.where(is_real, draws[:, 1:], 1.0), axis=1)
            positions = (draws * lengths[:, None]).astype(int)
        return episodes, lengths, np.where(is_real, offsets[episodes, None] + positions, 0)

    def _start_plans(self, env_indices: Ints, requests: Array) -> Floats:
        """Plan the new episodes in these envs, and return their hindsight optima."""
        return self._plan.start(env_indices, requests, requests["units"] > 0, self._state.capacity)

    def step(self, actions: Array) -> Floats:
        state = self._state
        (playing,) = (~self.done).nonzero()
        products = self._plan.products[self._all_envs, state.step] if self.pays_regret else None
        ledger = self.mask, self._accepted, self.value
        sales, rewards = _sell(playing, actions, self._table.routes, as_tuple(state), ledger)
        if products is not None:
            regret, kinds = self._charge(products, sales)
            self.losses[self._all_envs, kinds] += regret
            rewards = 0.0 - regret
        for env_index in self._next_request(playing):
            self._close(env_index)
        return rewards

    def _charge(self, products: Ints, sales: Floats) -> tuple[Floats, Ints]:
        """Return the regret of each env's decision, and its column in `losses`."""
        regret = self._plan.charge(products, sales, self._state.remaining, np.zeros(self.size))
        return regret, (sales == 0) * 1

    def _close(self, env_index: int) -> None:
        """Add up a finished episode's value as hindsight is added up, to give the same bits."""
        self.value[env_index] = math.fsum(
            self._buffer[env_index]["fare"][self._accepted[env_index]].tolist()
        )

    def _next_request(self, env_indices: Ints) -> list[int]:
        """Present the next requests, with the history known by then. Return the envs that ended."""
        state = self._state
        ended = _present(
            env_indices, self._buffer, self._table.routes, as_tuple(state), self.mask, self.done
        )
        self._history.catch_up(env_indices, self._playing, state.request)
        return ended.tolist()  # type: ignore[no-any-return]

    def progress(self) -> float:
        return float(self._state.step.sum() / self._lengths.sum())

    def view(self) -> LogView:
        return LogView(self.problem, self._state, self, self._history.closed)

    def outcomes(self) -> dict[str, Array]:
        return {"requests": self._lengths.copy(), "accepted": self._accepted.sum(axis=1)}

    def requests(self) -> Requests:
        """Return every request of the episodes that have just started, for a report."""
        table = self._table
        capacity = self._state.capacity
        is_real = self._is_real()
        requests = self._buffer[is_real]
        first_come = _first_come(self._buffer, self._freed(), table.routes, capacity.copy())
        return Requests(
            counts=self._lengths.copy(),
            capacity=capacity.sum(axis=1),
            line=table.lines[self._rows[is_real]],
            fare=requests["fare"].copy(),
            units=requests["units"] * table.routes.sum(axis=1)[requests["route"]],
            in_hindsight=self._plan.accepts()[is_real],
            first_come=first_come[is_real],
            are_stays=table.are_stays,
        )

    def _freed(self) -> Floats:
        """Return the lead from which each request's units are free again; negative for never."""
        return np.full(self._buffer.shape, -1.0)

    def decisions(self) -> Bools:
        return self._accepted[self._is_real()]

    def _is_real(self) -> Bools:
        """Return which entries of the buffer hold a request."""
        return np.arange(self._buffer.shape[1]) < self._lengths[:, None]

    def tracker(self) -> DecisionTracker:
        table = self._table
        state = self._state
        is_chosen = np.isin(table.episode_of_each_request(), self._chosen)
        days_shown = math.ceil(np.quantile(table.requests["lead"][is_chosen], 0.95))
        planned = self._plan.shares()
        sizes = table.routes.sum(axis=1)
        total_capacity = np.maximum(state.capacity.sum(axis=1), 1)
        is_single_leg = table.resources == 1

        def pending() -> PendingDecisions:
            request = state.request.copy()
            products = self._plan.products[self._all_envs, state.step]
            load = request["units"] * sizes[request["route"]] / total_capacity
            in_hindsight = planned[self._all_envs, products] * load
            seats = np.where(self.mask[:, 1] & is_single_leg, state.remaining[:, 0], -1.0)
            price = request["fare"] / np.maximum(request["units"], 1)
            return PendingDecisions(
                1 - request["lead"] / days_shown, request["kind"], in_hindsight, seats, price
            )

        seats = float(self._capacities.max()) if is_single_leg else None
        label = "days until booking closes"
        frame = PlotAxes(label, (days_shown, 0), table.class_label, table.classes, seats)
        return DecisionTracker(
            frame, pending, lambda: (state.capacity - state.remaining).sum(axis=1) / total_capacity
        )

    def _scene_of(self, env_index: int) -> Snapshot:
        view = self.view()
        requests = self._buffer[env_index]
        # Sales are taken to open with the first request.
        elapsed = 1 - requests["lead"] / (requests["lead"][0] or 1)
        past = zip(elapsed, requests["fare"], self._accepted[env_index], strict=False)
        step = view.step[env_index]
        name = self._table.name(self._playing[env_index])
        days_left = view.days_left[env_index]
        return Snapshot(
            status=f"{name}, {days_left:.4g} days left, revenue {money(self.value[env_index])}",
            request=None if view.done[env_index] else f"request at {money(view.fare[env_index])}",
            fits=view.fits[env_index],
            capacities=self._state.capacity[env_index],
            remaining=view.remaining[env_index],
            asked=view.needs[env_index],
            elapsed=1 if view.done[env_index] else elapsed[step],
            fare=view.fare[env_index],
            past=list(past)[:step],
        )


@compiled
def _first_come(buffer: Array, freed: Floats, routes: Floats, remaining: Floats) -> Bools:
    """Return which requests are accepted first come, first served. It uses up `remaining`."""
    taken = np.zeros(buffer.shape, np.bool_)
    for env_index, left in enumerate(remaining):
        leaving = np.argsort(-freed[env_index])  # in order of cancellation
        gone = 0
        for position, request in enumerate(buffer[env_index]):
            if not request.units:
                break
            while gone < len(leaving) and freed[env_index, leaving[gone]] >= request.lead:
                earlier = buffer[env_index, leaving[gone]]
                left += routes[earlier.route] * earlier.units * taken[env_index, leaving[gone]]
                gone += 1
            needs = routes[request.route] * request.units
            if (needs <= left).all():
                taken[env_index, position] = True
                left -= needs
    return taken


@compiled
def _sell(
    env_indices: Ints,
    actions: Ints,
    routes: Floats,
    state: State,
    ledger: tuple[Bools, Bools, Floats],
) -> tuple[Floats, Floats]:
    """Carry out the actions that are allowed. Return whether each env sold, and what it earned."""
    waiting, _, step, _, remaining, _ = no_refcount(state)
    mask, accepted, value = ledger
    sales = np.zeros(len(actions))
    rewards = np.zeros(len(actions))
    for env_index in env_indices:
        request = waiting[env_index]
        if actions[env_index] and mask[env_index, 1]:
            sales[env_index] = accepted[env_index, step[env_index]] = True
            rewards[env_index] = request.fare
            value[env_index] += request.fare
            for resource in range(routes.shape[1]):
                remaining[env_index, resource] -= routes[request.route, resource] * request.units
        step[env_index] += 1
    return sales, rewards


@compiled
def _present(
    env_indices: Ints, buffer: Array, routes: Floats, state: State, mask: Bools, done: Bools
) -> Ints:
    """Make each env's next request the waiting one, and mark whether it fits. Return the ended."""
    waiting, fits, step, _, remaining, asked = no_refcount(state)
    routes = no_refcount(routes)
    for env_index in env_indices:
        waiting[env_index] = buffer[env_index, step[env_index]]
        request = waiting[env_index]
        done[env_index] = request.units == 0
        fits[env_index] = request.units > 0
        # Column 1 of `asked` totals the money requested, and column 0 the units of resources.
        asked[env_index, 1] += request.fare
        for resource, share in enumerate(routes[request.route]):
            asked[env_index, 0] += share * request.units
            fits[env_index] &= share * request.units <= max(remaining[env_index, resource], 0.0)
        mask[env_index, 1] = fits[env_index]
    return env_indices[done[env_indices]]
