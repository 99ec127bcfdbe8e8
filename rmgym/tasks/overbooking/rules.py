"""The rules of the overbooking game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys
from rmgym.core.capabilities import Branching, Tracked
from rmgym.core.game import Game, Reward
from rmgym.core.tracking import DecisionTracker, PendingDecisions, PlotAxes, fare_classes
from rmgym.jit import borrowed, compiled, inlined, prefetch
from rmgym.tasks.booking.demand import Demand
from rmgym.tasks.booking.request_buffer import NO_REQUEST, RequestBuffer, copied
from rmgym.tasks.booking.rules import with_new_future
from rmgym.tasks.booking.state import PerResource, per_resource
from rmgym.tasks.overbooking import render
from rmgym.tasks.overbooking.fates import SHOWS, draw_fates
from rmgym.tasks.overbooking.hindsight import Hindsight
from rmgym.tasks.overbooking.pending import CANCELLATION, pop, push
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.state import OverbookingState
from rmgym.tasks.overbooking.view import OverbookingView

# A processor cannot follow a thousand rows, so it is told what will be read next.
_AHEAD = np.uint64(3)

_OUTCOMES = ("denied", "empty", "refunds")
_REFUNDS = _OUTCOMES.index("refunds")


class OverbookingGame(Game, Tracked, Branching):
    """One step answers one request, and then lets time run on to the next, or to the end."""

    loss_kinds = ("accepting", "rejecting shows", "rejecting others")
    problem: OverbookingProblem
    mask: Bools

    def __init__(
        self, problem: OverbookingProblem, demand: Demand, size: int, reward: Reward
    ) -> None:
        super().__init__(problem, size, reward)
        resources, products = problem.usage.shape
        self._demand, self._buffer = demand, RequestBuffer(size, demand.most_requests)
        self._usage, self._capacities = problem.usage.T.copy(), problem.capacities.copy()
        self._cancel_rate, self._no_show = map(np.copy, problem.terms[:2])
        self._per_resource = per_resource(problem.capacities)
        self._refunds = problem.terms.refund * problem.fares
        self._state = OverbookingState.zeros(size, resources, products)
        self._fates: Array = np.zeros((size, 0))
        self._pending: Array = np.zeros((size, 0), CANCELLATION)
        # How many each heap holds, and its first time, which is all that most steps need to read.
        self._counts, self._soonest = np.zeros(size, np.int64), np.zeros(size)
        self._outcomes = np.zeros((size, len(_OUTCOMES)))
        self._hindsight = Hindsight(problem, size, self.pays_regret)

    def _shared(self) -> Iterable[object]:
        return self._demand, self._buffer, self._fates, self._usage

    def _start(self, slots: Ints, keys: Keys) -> None:
        self._demand.fill(self._buffer, slots, keys)
        self._draw_fates(slots, keys, self._buffer.requests)
        self._begin(slots)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """The cancellations so far stay. Any other booking has lasted until now."""
        step, slots = origin._state.step[0], np.zeros(1, np.int64)
        past = origin._buffer.opening(0, step + 1)
        self._buffer.put(0, with_new_future(self.problem.booking, past, key))
        now, requests = past["time"][-1], self._buffer.requests.copy()
        requests["time"][0, :step] = now
        self._draw_fates(slots, np.array([key]), requests)
        cancelled = np.flatnonzero(origin._fates[0, :step] <= now)
        self._fates[0, cancelled] = origin._fates[0, cancelled]
        self._begin(slots)

    def _draw_fates(self, slots: Ints, keys: Keys, requests: Array) -> None:
        if wider := requests.shape[1] - self._fates.shape[1]:
            self._fates = np.pad(self._fates, ((0, 0), (0, wider)))
            self._pending = np.hstack([self._pending, np.zeros((self.size, wider), CANCELLATION)])
        terms = self.problem.horizon, self._cancel_rate, self._no_show
        draw_fates(slots, keys, requests, *terms, self._fates)

    def _begin(self, slots: Ints) -> None:
        buffer, heaps = self._buffer.requests, (self._counts, self._soonest)
        written = *heaps, *self._state, self.mask, self.done, self.value, self._outcomes
        _open(slots, buffer, self._capacities, self._usage, *written)
        self._hindsight.start(slots, buffer, self._fates, self.hindsight)
        if self.pays_regret:
            self.losses[slots] = 0.0

    def step(self, actions: Array) -> Floats:
        state, rewards = self._state, np.empty(self.size)
        if self.pays_regret:
            slots = np.arange(self.size)
            answers = copied(state.request), self._fates[slots, state.step], actions > 0
        ended = _answer(
            actions,
            self._buffer.requests,
            self._fates,
            self._pending,
            self._counts,
            self._soonest,
            self._per_resource,
            self._usage,
            self._refunds,
            self.problem.horizon,
            *state,
            self._hindsight.showing,
            self.mask,
            self.done,
            self.value,
            self._outcomes,
            rewards,
        )
        if len(ended):
            self._hindsight.deny(ended, self._outcomes, self.value, rewards)
        if not self.pays_regret:
            return rewards
        given_up, kinds = self._hindsight.charge(*answers)
        self.losses[slots, kinds] += given_up
        return 0.0 - given_up

    def progress(self) -> float:
        return float(self._state.request["time"].mean() / self.problem.horizon)

    def outcomes(self) -> dict[str, Array]:
        return dict(zip(_OUTCOMES, self._outcomes.T.copy(), strict=True))

    def observe(self) -> Array:
        return self.problem.encoder.encode(self._state)

    def view(self) -> OverbookingView:
        shared = self.episodes, self.agent_keys, self.done, self.mask
        return OverbookingView(self.problem, self._state, *shared)

    def tracker(self) -> DecisionTracker:
        problem, state = self.problem, self._state
        title, names, class_of = fare_classes(problem.fares)
        capacity, horizon = problem.capacities.sum(), problem.horizon

        def pending() -> PendingDecisions:
            request = state.request
            return PendingDecisions(request["time"] / horizon, class_of[request["product"]])

        def held() -> Floats:
            return np.asarray((capacity - state.remaining.sum(axis=1)) / (capacity or 1.0))

        return DecisionTracker(PlotAxes("time", (0, horizon), title, names), pending, held)

    def text(self, slot: int) -> str:
        return render.text(self.problem, self.view(), slot, self.value[slot])

    def image(self, slot: int) -> Array:
        return render.image(self.problem, self.view(), slot, self.value[slot])


@compiled
def _open(
    slots: Ints,
    buffer: Array,
    capacities: Floats,
    usage: Floats,
    counts: Ints,
    soonest: Floats,
    request: Array,
    step: Ints,
    remaining: Floats,
    sold: Floats,
    held: Floats,
    seen: Ints,
    fits: Bools,
    mask: Bools,
    done: Bools,
    value: Floats,
    outcomes: Floats,
) -> None:
    outcomes = borrowed(outcomes)
    for slot in slots:
        for resource in range(len(capacities)):
            remaining[slot, resource] = capacities[resource]
        for product in range(len(usage)):
            sold[slot, product] = held[slot, product] = seen[slot, product] = 0
        counts[slot], soonest[slot], outcomes[slot] = 0, np.inf, 0.0
        step[slot], done[slot], value[slot] = 0, False, 0.0
        request[slot] = buffer[slot, 0]
        _present(slot, len(capacities), usage, request, remaining, seen, fits, mask)


@compiled
def _answer(
    actions: Ints,
    buffer: Array,
    fates: Floats,
    pending: Array,
    counts: Ints,
    soonest: Floats,
    capacities: PerResource,
    usage: Floats,
    refunds: Floats,
    horizon: float,
    request: Array,
    step: Ints,
    remaining: Floats,
    sold: Floats,
    held: Floats,
    seen: Ints,
    fits: Bools,
    showing: Floats,
    mask: Bools,
    done: Bools,
    value: Floats,
    outcomes: Floats,
    rewards: Floats,
) -> Ints:
    """Return the slots whose episodes have just ended. Rare events have loops of their own."""
    buffer, fates, pending = borrowed((buffer, fates, pending))
    resources, size = len(capacities), len(actions)
    booked, count = np.empty(size, np.uint64), np.uint64(0)
    for slot in range(size):
        position, is_real = np.uint64(step[slot]), request[slot].product != NO_REQUEST
        product, sale = np.uint64(max(request[slot].product, 0)), actions[slot] * is_real
        rewards[slot] = sale * request[slot].fare
        sold[slot, product] += sale
        held[slot, product] += sale
        showing[slot, product] += sale * (fates[slot, position] == SHOWS)
        for resource in range(resources):
            remaining[slot, resource] -= sale * usage[product, resource]
        booked[count] = slot
        count += np.uint64(sale * (fates[slot, position] < horizon))
        step[slot] += is_real
        request[slot] = buffer[slot, position + np.uint64(is_real)]
        prefetch(buffer[slot], position + _AHEAD)
        prefetch(fates[slot], position + _AHEAD)
    for row in booked[:count]:
        fate = fates[row, step[row] - 1]
        push(pending[row], counts[row], fate, buffer[row, step[row] - 1].product)
        counts[row], soonest[row] = counts[row] + 1, min(soonest[row], fate)
    for slot in range(size):
        while soonest[slot] <= request[slot].time:
            product = np.uint64(pending[slot, 0].product)
            held[slot, product] -= 1
            for resource in range(resources):
                remaining[slot, resource] += usage[product, resource]
            outcomes[slot, _REFUNDS] += refunds[product]
            rewards[slot] -= refunds[product]
            pop(pending[slot], counts[slot])
            counts[slot] -= 1
            soonest[slot] = pending[slot, 0].time if counts[slot] else np.inf
    ended, count = np.empty(size, np.int64), np.uint64(0)
    for slot in range(size):
        _present(slot, resources, usage, request, remaining, seen, fits, mask)
        value[slot] += rewards[slot]
        is_over, ended[count] = request[slot].product == NO_REQUEST, slot
        count += np.uint64(is_over & (not done[slot]))
        done[slot] = is_over
    return ended[:count]


@inlined
def _present(
    slot: int,
    resources: int,
    usage: Floats,
    request: Array,
    remaining: Floats,
    seen: Ints,
    fits: Bools,
    mask: Bools,
) -> None:
    """Count the new request, and mark whether it fits beside what is held."""
    product, is_real = np.uint64(max(request[slot].product, 0)), request[slot].product != NO_REQUEST
    seen[slot, product] += is_real
    mask[slot, 1] = has_room = is_real
    for resource in range(resources):
        has_room &= usage[product, resource] <= max(remaining[slot, resource], 0.0)
    fits[slot, 1] = has_room
