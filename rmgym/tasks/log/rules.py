"""The rules of replaying a log, for a batch."""

import math

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys
from rmgym.core.capabilities import ListsRequests, Tracked
from rmgym.core.game import Game, Reward
from rmgym.core.requests import Requests
from rmgym.core.streams import uniform_rows
from rmgym.core.tracking import DecisionTracker, PendingDecisions, PlotAxes
from rmgym.jit import compiled
from rmgym.tasks.booking import render
from rmgym.tasks.log.demand.episodes import REQUEST, EpisodeTable
from rmgym.tasks.log.demand.history import History
from rmgym.tasks.log.hindsight import Plans
from rmgym.tasks.log.problem import LogProblem
from rmgym.tasks.log.render import snapshot
from rmgym.tasks.log.view import LogView, State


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
        episode_table: EpisodeTable,
        capacities: Floats,
        chosen: Ints,
        resample: bool,
        size: int,
        reward: Reward,
    ) -> None:
        super().__init__(problem, size, reward)
        self._episode_table, self._capacities, self._chosen = episode_table, capacities, chosen
        self._resample = resample
        longest, resources = (
            int(np.diff(episode_table.offsets)[chosen].max()),
            len(episode_table.routes.T),
        )
        self._buffer = np.zeros((size, longest + 1), REQUEST)  # closed by a request for no units
        self._accepted = np.zeros((size, longest + 1), np.bool_)
        self._rows = np.zeros((size, longest + 1), np.int64)  # each one's place in the table
        self._playing, self._lengths = np.zeros(size, np.int64), np.zeros(size, np.int64)
        shapes = (size, resources), (size, resources), (size, 2)
        self._state = State(
            np.zeros(size, REQUEST), np.zeros(size, np.int64), *map(np.zeros, shapes)
        )
        self._fits = self.mask
        self._history = History(episode_table, size)
        self._plans = Plans(episode_table.routes, size, longest)

    def _shared(self) -> tuple[object, ...]:
        return self._episode_table, self._buffer, self._rows

    def _start(self, slots: Ints, keys: Keys) -> None:
        table, state = self._episode_table, self._state
        self._playing[slots], self._lengths[slots], rows = self._draw(slots, keys)
        requests = table.requests.take(rows)
        requests[np.arange(rows.shape[1]) >= self._lengths[slots, None]] = 0
        self._buffer[slots, :-1], self._rows[slots, :-1] = requests, rows
        capacities = self._capacities[table.place_of[self._playing[slots]]]
        state.capacity[slots] = state.remaining[slots] = capacities
        self.hindsight[slots] = self._open_plans(slots, requests)
        for counter in (state.step, state.asked, self._accepted, self.value, self.losses):
            counter[slots] = 0
        self._history.forget(slots)
        self._next_request(slots)

    def _draw(self, slots: Ints, keys: Keys) -> tuple[Ints, Ints, Ints]:
        """Return the episodes, their lengths, and their requests' places in the table, then 0s."""
        offsets, positions = self._episode_table.offsets, np.arange(self._rows.shape[1] - 1)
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
        _take_away(playing, sales, request, self._episode_table.routes, state.remaining)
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
        routes = self._episode_table.routes
        _next_request(slots, self._buffer, routes, *self._state, self._fits, self.done)
        self._history.catch_up(slots[~self.done[slots]], self._playing, self._state.request)

    def progress(self) -> float:
        return float(self._state.step.sum() / self._lengths.sum())

    def view(self) -> LogView:
        shared = self.episodes, self.agent_keys, self.done, self.mask
        return LogView(self.problem, self._state, self._history.closed, *shared)

    def outcomes(self) -> dict[str, Array]:
        return {"requests": self._lengths.copy(), "accepted": self._accepted.sum(axis=1)}

    def requests(self) -> Requests:
        table, capacity, is_real = self._episode_table, self._state.capacity, self._is_real()
        requests = self._buffer[is_real]
        return Requests(
            counts=self._lengths.copy(),
            capacity=capacity.sum(axis=1),
            line=table.lines[self._rows[is_real]],
            fare=requests["fare"].copy(),
            units=requests["units"] * table.routes.sum(axis=1)[requests["route"]],
            in_hindsight=self._in_hindsight()[is_real[:, :-1]],
            first_come=_first_come(self._buffer, self._freed(), table.routes, capacity.copy())[
                is_real
            ],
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
        episode_table, state, slots = self._episode_table, self._state, np.arange(self.size)
        is_chosen = np.isin(episode_table.episode_of_each_request(), self._chosen)
        reach = math.ceil(np.quantile(episode_table.requests["lead"][is_chosen], 0.95))
        planned = self._plans.plan / np.maximum(self._plans.to_come, 1)
        sizes, whole = episode_table.routes.sum(axis=1), np.maximum(state.capacity.sum(axis=1), 1)
        is_single_leg = len(episode_table.routes.T) == 1

        def pending() -> PendingDecisions:
            request, position = state.request.copy(), np.minimum(state.step, self._lengths - 1)
            load = request["units"] * sizes[request["route"]] / whole
            in_hindsight = planned[slots, self._plans.products[slots, position]] * load
            seats = np.where(self.mask[:, 1] & is_single_leg, state.remaining[:, 0], -1.0)
            price = request["fare"] / np.maximum(request["units"], 1)
            return PendingDecisions(
                1 - request["lead"] / reach, request["kind"], in_hindsight, seats, price
            )

        seats = float(self._capacities.max()) if is_single_leg else None
        frame = PlotAxes(
            "days until booking closes",
            (reach, 0),
            episode_table.class_label,
            episode_table.classes,
            seats,
        )
        return DecisionTracker(
            frame, pending, lambda: (state.capacity - state.remaining).sum(axis=1) / whole
        )

    def text(self, slot: int) -> str:
        return render.text(self._snapshot(slot))

    def image(self, slot: int) -> Array:
        return render.image(self._snapshot(slot))

    def _snapshot(self, slot: int) -> render.Snapshot:
        seen = self._buffer[slot, : min(self._state.step[slot] + 1, self._lengths[slot])]
        episode = self._playing[slot], seen, self._accepted[slot, : len(seen)], self.value[slot]
        return snapshot(self._episode_table, self.view(), self._state.capacity, slot, *episode)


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
    slots: Ints,
    buffer: Array,
    routes: Floats,
    waiting: Array,
    step: Ints,
    capacity: Floats,
    remaining: Floats,
    asked: Floats,
    mask: Bools,
    done: Bools,
) -> None:
    for slot in slots:
        waiting[slot] = buffer[slot, step[slot]]
        request = waiting[slot]
        done[slot], mask[slot, 1] = request.units == 0, request.units > 0
        asked[slot, 1] += request.fare
        for resource, share in enumerate(routes[request.route]):
            asked[slot, 0] += share * request.units
            mask[slot, 1] &= share * request.units <= max(remaining[slot, resource], 0.0)
