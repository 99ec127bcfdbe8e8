"""The rules of replaying a log, for a batch."""

import math

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    DecisionTracker,
    Floats,
    Game,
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
from rmgym.jit import as_tuple, compiled
from rmgym.system import money
from rmgym.tasks.common import allocate, render, restart
from rmgym.tasks.log.hindsight import Plans
from rmgym.tasks.log.observation import State
from rmgym.tasks.log.problem import LogProblem
from rmgym.tasks.log.reading.episodes import REQUEST, EpisodeTable
from rmgym.tasks.log.reading.history import History
from rmgym.tasks.log.view import LogView


class LogGame(Game, Tracked, ListsRequests):
    """One step answers one request, whole. `chosen` lists the table's episodes that are played.

    They come in turn, or with `resample` at random, each with its requests drawn again.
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
        size: int,
        reward: Reward,
    ) -> None:
        super().__init__(problem, size, reward)
        self._table = table
        self._capacities = capacities
        self._chosen = chosen
        self._resample = resample
        longest = int(np.diff(table.offsets)[chosen].max())
        self._buffer = np.zeros((size, longest + 1), REQUEST)  # closed by a request for no units
        self._accepted = np.zeros((size, longest + 1), np.bool_)
        self._rows = np.zeros((size, longest + 1), np.int64)  # each one's place in the table
        self._playing = np.zeros(size, np.int64)
        self._lengths = np.zeros(size, np.int64)
        self._state = allocate(State, size, resources=len(table.routes.T), totals=2)
        self._history = History(table, size)
        self._plans = Plans(table.routes, size, longest)

    def _shared(self) -> tuple[object, ...]:
        return self._table, *self._table, self._buffer, self._rows

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        table = self._table
        state = self._state
        self._playing[env_indices], self._lengths[env_indices], rows = self._draw(env_indices, keys)
        requests = table.requests.take(rows)
        requests[np.arange(rows.shape[1]) >= self._lengths[env_indices, None]] = 0
        self._buffer[env_indices, :-1] = requests
        self._rows[env_indices, :-1] = rows
        capacities = self._capacities[table.place_of[self._playing[env_indices]]]
        restart(state, env_indices, capacity=capacities, remaining=capacities)
        self.hindsight[env_indices] = self._open_plans(env_indices, requests)
        for counter in (self._accepted, self.value, self.losses):
            counter[env_indices] = 0
        self._history.forget(env_indices)
        self._next_request(env_indices)

    def _draw(self, env_indices: Ints, keys: Keys) -> tuple[Ints, Ints, Ints]:
        """Return the episodes, their lengths, and their requests' places in the table, then 0s."""
        offsets = self._table.offsets
        positions = np.arange(self._rows.shape[1] - 1)
        turns = self.episodes[env_indices] % len(self._chosen)
        if self._resample:
            draws = uniform_rows(keys, 1 + len(positions))
            turns = (draws[:, 0] * len(self._chosen)).astype(np.int64)
        episodes = self._chosen[turns]
        lengths = offsets[episodes + 1] - offsets[episodes]
        is_real = positions < lengths[:, None]
        if self._resample:
            draws = np.sort(np.where(is_real, draws[:, 1:], 1.0), axis=1)
            positions = (draws * lengths[:, None]).astype(np.int64)
        return episodes, lengths, np.where(is_real, offsets[episodes, None] + positions, 0)

    def _open_plans(self, env_indices: Ints, requests: Array) -> Floats:
        return np.array(self._plans.open(env_indices, requests, self._state.capacity))

    def step(self, actions: Array) -> Floats:
        state = self._state
        playing = np.flatnonzero(~self.done)
        request = state.request.take(playing)
        positions = state.step[playing]
        sales = 1.0 * (actions[playing] * self.mask[playing, 1])
        _take_away(playing, sales, request, self._table.routes, state.remaining)
        self._accepted[playing, positions] = sales
        rewards = np.zeros(self.size)
        rewards[playing] = sales * request["fare"]
        self.value += rewards
        if self.pays_regret:
            given_up = self._plans.charge(playing, positions, sales, state.remaining)
            rewards[playing] = 0.0 - given_up
            self.losses[playing, (sales == 0) * 1] += given_up
        state.step[playing] += 1
        self._next_request(playing)
        for env_index in playing[
            self.done[playing]
        ]:  # added up as hindsight is, to give the same bits
            self.value[env_index] = math.fsum(
                self._buffer["fare"][env_index, self._accepted[env_index]]
            )
        return rewards

    def _next_request(self, env_indices: Ints) -> None:
        state = as_tuple(self._state)
        routes = self._table.routes
        _next_request(env_indices, self._buffer, routes, state, self.mask, self.done)
        self._history.catch_up(
            env_indices[~self.done[env_indices]], self._playing, self._state.request
        )

    def progress(self) -> float:
        return float(self._state.step.sum() / self._lengths.sum())

    def view(self) -> LogView:
        return LogView(self.problem, self._state, self, self._history.closed)

    def outcomes(self) -> dict[str, Array]:
        return {"requests": self._lengths.copy(), "accepted": self._accepted.sum(axis=1)}

    def requests(self) -> Requests:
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
            in_hindsight=self._in_hindsight()[is_real[:, :-1]],
            first_come=first_come[is_real],
            are_stays=table.are_stays,
        )

    def _in_hindsight(self) -> Bools:
        return earliest(self._plans.products, self._plans.plan.copy(), self._lengths)

    def _freed(self) -> Floats:
        """Return the lead from which each request's units are free again; negative for never."""
        return np.full(self._buffer.shape, -1.0)

    def decisions(self) -> Bools:
        return np.asarray(self._accepted[self._is_real()])

    def _is_real(self) -> Bools:
        return np.asarray(np.arange(self._buffer.shape[1]) < self._lengths[:, None])

    def tracker(self) -> DecisionTracker:
        table = self._table
        state = self._state
        env_indices = np.arange(self.size)
        is_chosen = np.isin(table.episode_of_each_request(), self._chosen)
        days_shown = math.ceil(np.quantile(table.requests["lead"][is_chosen], 0.95))
        planned = self._plans.plan / np.maximum(self._plans.to_come, 1)
        sizes = table.routes.sum(axis=1)
        whole = np.maximum(state.capacity.sum(axis=1), 1)
        is_single_leg = len(table.routes.T) == 1

        def pending() -> PendingDecisions:
            request = state.request.copy()
            position = np.minimum(state.step, self._lengths - 1)
            load = request["units"] * sizes[request["route"]] / whole
            in_hindsight = planned[env_indices, self._plans.products[env_indices, position]] * load
            seats = np.where(self.mask[:, 1] & is_single_leg, state.remaining[:, 0], -1.0)
            price = request["fare"] / np.maximum(request["units"], 1)
            return PendingDecisions(
                1 - request["lead"] / days_shown, request["kind"], in_hindsight, seats, price
            )

        seats = float(self._capacities.max()) if is_single_leg else None
        label = "days until booking closes"
        frame = PlotAxes(label, (days_shown, 0), table.class_label, table.classes, seats)
        return DecisionTracker(
            frame, pending, lambda: (state.capacity - state.remaining).sum(axis=1) / whole
        )

    def text(self, env_index: int) -> str:
        return render.text(self._snapshot(env_index))

    def image(self, env_index: int) -> Array:
        return render.image(self._snapshot(env_index))

    def _snapshot(self, env_index: int) -> render.Snapshot:
        seen = self._buffer[
            env_index, : min(self._state.step[env_index] + 1, self._lengths[env_index])
        ]
        table = self._table
        view = self.view()
        accepted = self._accepted[env_index, : len(seen)]
        name = table.name(self._playing[env_index])
        days_left = view.days_left[env_index]
        return render.Snapshot(
            status=f"{name}, {days_left:.4g} days left, revenue {money(self.value[env_index])}",
            request=None if view.done[env_index] else f"request at {money(view.fare[env_index])}",
            fits=view.fits[env_index],
            capacities=self._state.capacity[env_index],
            remaining=view.remaining[env_index],
            asked=view.needs[env_index],
            classes=table.class_label,
            seen=np.bincount(seen["kind"], minlength=len(table.classes)),
            sold=np.bincount(seen["kind"], accepted, len(table.classes)),
        )


@compiled
def _take_away(
    env_indices: Ints, sales: Floats, requests: Array, routes: Floats, remaining: Floats
) -> None:
    for row, env_index in enumerate(env_indices):
        for resource in range(routes.shape[1]):
            share = routes[requests[row].route, resource]
            remaining[env_index, resource] -= share * (sales[row] * requests[row].units)


@compiled
def earliest(products: Ints, plan: Floats, lengths: Ints) -> Bools:
    """Of requests that are alike, hindsight takes those that came first."""
    taken = np.zeros(products.shape, np.bool_)
    for env_index, length in enumerate(lengths):
        for position, product in enumerate(products[env_index, :length]):
            taken[env_index, position] = plan[env_index, product] > 0.5
            plan[env_index, product] -= 1
    return taken


@compiled
def _first_come(buffer: Array, freed: Floats, routes: Floats, remaining: Floats) -> Bools:
    taken = np.zeros(buffer.shape, np.bool_)
    for env_index, left in enumerate(remaining):
        leaving = np.argsort(-freed[env_index])  # in order of cancellation
        gone = 0
        for position, request in enumerate(buffer[env_index]):
            while (
                request.units
                and gone < len(leaving)
                and freed[env_index, leaving[gone]] >= request.lead
            ):
                earlier = buffer[env_index, leaving[gone]]
                left += routes[earlier.route] * earlier.units * taken[env_index, leaving[gone]]
                gone += 1
            needs = routes[request.route] * request.units
            if request.units and (needs <= left).all():
                taken[env_index, position] = True
                left -= needs
    return taken


@compiled
def _next_request(
    env_indices: Ints, buffer: Array, routes: Floats, state: State, mask: Bools, done: Bools
) -> None:
    waiting, fits, step, _, remaining, asked = state
    for env_index in env_indices:
        waiting[env_index] = buffer[env_index, step[env_index]]
        request = waiting[env_index]
        done[env_index] = request.units == 0
        fits[env_index] = request.units > 0
        asked[env_index, 1] += request.fare
        for resource, share in enumerate(routes[request.route]):
            asked[env_index, 0] += share * request.units
            fits[env_index] &= share * request.units <= max(remaining[env_index, resource], 0.0)
        mask[env_index, 1] = fits[env_index]
