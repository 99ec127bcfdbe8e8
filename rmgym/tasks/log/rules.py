"""The rules of replaying a log, for a batch."""

import math

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys
from rmgym.core.capabilities import ListsRequests, Tracked
from rmgym.core.game import Game, Reward
from rmgym.core.streams import uniform_rows
from rmgym.core.tracking import DecisionTracker, PendingDecisions, PlotAxes, Requests
from rmgym.jit import compiled, unnamed
from rmgym.system.text import money
from rmgym.tasks.common import render
from rmgym.tasks.common.state import allocate, restart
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
        self._table, self._capacities, self._chosen = table, capacities, chosen
        self._resample = resample
        longest = int(np.diff(table.offsets)[chosen].max())
        self._buffer = np.zeros((size, longest + 1), REQUEST)  # closed by a request for no units
        self._accepted = np.zeros((size, longest + 1), np.bool_)
        self._rows = np.zeros((size, longest + 1), np.int64)  # each one's place in the table
        self._playing, self._lengths = np.zeros(size, np.int64), np.zeros(size, np.int64)
        self._state = allocate(State, size, resources=len(table.routes.T), totals=2)
        self._history = History(table, size)
        self._plans = Plans(table.routes, size, longest)

    def _shared(self) -> tuple[object, ...]:
        return self._table, *self._table, self._buffer, self._rows

    def _start(self, slots: Ints, keys: Keys) -> None:
        table, state = self._table, self._state
        self._playing[slots], self._lengths[slots], rows = self._draw(slots, keys)
        requests = table.requests.take(rows)
        requests[np.arange(rows.shape[1]) >= self._lengths[slots, None]] = 0
        self._buffer[slots, :-1], self._rows[slots, :-1] = requests, rows
        capacities = self._capacities[table.place_of[self._playing[slots]]]
        restart(state, slots, capacity=capacities, remaining=capacities)
        self.hindsight[slots] = self._open_plans(slots, requests)
        for counter in (self._accepted, self.value, self.losses):
            counter[slots] = 0
        self._history.forget(slots)
        self._next_request(slots)

    def _draw(self, slots: Ints, keys: Keys) -> tuple[Ints, Ints, Ints]:
        """Return the episodes, their lengths, and their requests' places in the table, then 0s."""
        offsets, positions = self._table.offsets, np.arange(self._rows.shape[1] - 1)
        turns = self.episodes[slots] % len(self._chosen)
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

    def _open_plans(self, slots: Ints, requests: Array) -> Floats:
        return np.array(self._plans.open(slots, requests, self._state.capacity))

    def step(self, actions: Array) -> Floats:
        state, playing = self._state, np.flatnonzero(~self.done)
        request, positions = state.request.take(playing), state.step[playing]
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
        for slot in playing[self.done[playing]]:  # added up as hindsight is, to give the same bits
            self.value[slot] = math.fsum(self._buffer["fare"][slot, self._accepted[slot]])
        return rewards

    def _next_request(self, slots: Ints) -> None:
        state, routes = unnamed(self._state), self._table.routes
        _next_request(slots, self._buffer, routes, state, self.mask, self.done)
        self._history.catch_up(slots[~self.done[slots]], self._playing, self._state.request)

    def progress(self) -> float:
        return float(self._state.step.sum() / self._lengths.sum())

    def view(self) -> LogView:
        return LogView(self.problem, self._state, self, self._history.closed)

    def outcomes(self) -> dict[str, Array]:
        return {"requests": self._lengths.copy(), "accepted": self._accepted.sum(axis=1)}

    def requests(self) -> Requests:
        table, capacity, is_real = self._table, self._state.capacity, self._is_real()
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
        table, state, slots = self._table, self._state, np.arange(self.size)
        is_chosen = np.isin(table.episode_of_each_request(), self._chosen)
        days_shown = math.ceil(np.quantile(table.requests["lead"][is_chosen], 0.95))
        planned = self._plans.plan / np.maximum(self._plans.to_come, 1)
        sizes, whole = table.routes.sum(axis=1), np.maximum(state.capacity.sum(axis=1), 1)
        is_single_leg = len(table.routes.T) == 1

        def pending() -> PendingDecisions:
            request, position = state.request.copy(), np.minimum(state.step, self._lengths - 1)
            load = request["units"] * sizes[request["route"]] / whole
            in_hindsight = planned[slots, self._plans.products[slots, position]] * load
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

    def text(self, slot: int) -> str:
        return render.text(self._snapshot(slot))

    def image(self, slot: int) -> Array:
        return render.image(self._snapshot(slot))

    def _snapshot(self, slot: int) -> render.Snapshot:
        seen = self._buffer[slot, : min(self._state.step[slot] + 1, self._lengths[slot])]
        table, view, accepted = self._table, self.view(), self._accepted[slot, : len(seen)]
        name, days_left = table.name(self._playing[slot]), view.days_left[slot]
        return render.Snapshot(
            status=f"{name}, {days_left:.4g} days left, revenue {money(self.value[slot])}",
            request=None if view.done[slot] else f"request at {money(view.fare[slot])}",
            fits=view.fits[slot],
            capacities=self._state.capacity[slot],
            remaining=view.remaining[slot],
            asked=view.needs[slot],
            classes=table.class_label,
            seen=np.bincount(seen["kind"], minlength=len(table.classes)),
            sold=np.bincount(seen["kind"], accepted, len(table.classes)),
        )


@compiled
def _take_away(
    slots: Ints, sales: Floats, requests: Array, routes: Floats, remaining: Floats
) -> None:
    for row, slot in enumerate(slots):
        for resource in range(routes.shape[1]):
            share = routes[requests[row].route, resource]
            remaining[slot, resource] -= share * (sales[row] * requests[row].units)


@compiled
def earliest(products: Ints, plan: Floats, lengths: Ints) -> Bools:
    """Of requests that are alike, hindsight takes those that came first."""
    taken = np.zeros(products.shape, np.bool_)
    for slot, length in enumerate(lengths):
        for position, product in enumerate(products[slot, :length]):
            taken[slot, position] = plan[slot, product] > 0.5
            plan[slot, product] -= 1
    return taken


@compiled
def _first_come(buffer: Array, freed: Floats, routes: Floats, remaining: Floats) -> Bools:
    taken = np.zeros(buffer.shape, np.bool_)
    for slot, left in enumerate(remaining):
        leaving = np.argsort(-freed[slot])  # in order of cancellation
        gone = 0
        for position, request in enumerate(buffer[slot]):
            while (
                request.units and gone < len(leaving) and freed[slot, leaving[gone]] >= request.lead
            ):
                earlier = buffer[slot, leaving[gone]]
                left += routes[earlier.route] * earlier.units * taken[slot, leaving[gone]]
                gone += 1
            needs = routes[request.route] * request.units
            if request.units and (needs <= left).all():
                taken[slot, position] = True
                left -= needs
    return taken


@compiled
def _next_request(
    slots: Ints, buffer: Array, routes: Floats, state: State, mask: Bools, done: Bools
) -> None:
    waiting, fits, step, _, remaining, asked = state
    for slot in slots:
        waiting[slot] = buffer[slot, step[slot]]
        request = waiting[slot]
        done[slot], fits[slot] = request.units == 0, request.units > 0
        asked[slot, 1] += request.fare
        for resource, share in enumerate(routes[request.route]):
            asked[slot, 0] += share * request.units
            fits[slot] &= share * request.units <= max(remaining[slot, resource], 0.0)
        mask[slot, 1] = fits[slot]
