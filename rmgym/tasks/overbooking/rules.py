"""The rules of the overbooking game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints, Keys
from rmgym.core.capabilities import HasControls
from rmgym.core.game import Reward
from rmgym.core.tracking import DecisionTracker, PendingDecisions, PlotAxes, fare_classes
from rmgym.jit import borrowed, compiled, prefetch
from rmgym.tasks.booking import with_new_future
from rmgym.tasks.common.demand import Demand
from rmgym.tasks.common.game import SHOW_TALLIES, SellingGame
from rmgym.tasks.common.kernels import (
    ACCEPT,
    PerResource,
    per_resource,
    present_request,
    product_of,
)
from rmgym.tasks.common.request_buffer import NO_REQUEST, RequestBuffer, copied
from rmgym.tasks.common.state import Packed
from rmgym.tasks.overbooking.fates import CANCELLATION, SHOWS, draw_fates, pop, push
from rmgym.tasks.overbooking.hindsight import Hindsight
from rmgym.tasks.overbooking.observation import OverbookingState
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.questions import LimitQuestions
from rmgym.tasks.overbooking.view import OverbookingScene, OverbookingView

# A processor cannot follow a thousand rows, so it is told what will be read next.
_AHEAD = np.uint64(3)

_REFUNDS = list(SHOW_TALLIES).index("refunds")

# The capacities, the usage as [product, resource], the refunds and the horizon.
_Network = tuple[PerResource, Floats, Floats, float]


class OverbookingGame(SellingGame[OverbookingState, OverbookingView], HasControls):
    """One step answers one request, and then lets time run on to the next, or to the end."""

    loss_kinds = ("accepting", "rejecting shows", "rejecting others")
    problem: OverbookingProblem
    view_type, scene = OverbookingView, OverbookingScene

    def __init__(
        self, problem: OverbookingProblem, demand: Demand, size: int, reward: Reward
    ) -> None:
        super().__init__(problem, size, reward, problem.new_state(size))
        self._demand, self._buffer = demand, RequestBuffer(size, demand.most_requests)
        self._cancel_rate, self._no_show = map(np.copy, problem.terms[:2])
        usage, refunds = problem.usage.T.copy(), problem.terms.refund * problem.fares
        self._network = per_resource(problem.capacities), usage, refunds, problem.horizon
        self._fates: Array = np.zeros((size, 0))
        self._pending: Array = np.zeros((size, 0), CANCELLATION)
        self._outcomes = np.zeros((size, len(SHOW_TALLIES)))
        self._hindsight = Hindsight(problem, size, self.pays_regret)
        # How many each heap holds, and its first time, which is all that most steps need to read.
        counts, soonest = np.zeros(size, np.int64), np.zeros(size)
        self._ledger = counts, soonest, self._outcomes, self.mask, self.done, self.value

    def _shared(self) -> Iterable[object]:
        return self._demand, self._buffer, self._fates, self._network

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
        buffer = self._buffer.requests
        _open(slots, buffer, self._network, self._arrays, self._ledger)
        self._hindsight.start(slots, buffer, self._fates, self.hindsight)
        if self.pays_regret:
            self.losses[slots] = 0.0

    def step(self, actions: Array) -> Floats:
        state, rewards = self._state, np.empty(self.size)
        if self.pays_regret:
            slots = np.arange(self.size)
            answers = copied(state.request), self._fates[slots, state.step], actions > 0
        hidden = self._buffer.requests, self._fates, self._pending, self._hindsight.showing
        ended = _answer(actions, *hidden, self._network, self._arrays, self._ledger, rewards)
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
        return dict(zip(SHOW_TALLIES, self._outcomes.T.copy(), strict=True))

    def questions(self, remaining: Floats | None) -> LimitQuestions:
        return LimitQuestions(self.problem, self._state)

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


@compiled
def _open(slots: Ints, buffer: Array, network: _Network, arrays: Packed, ledger: Packed) -> None:
    state, (capacities, usage, _, _) = OverbookingState(*borrowed(arrays)), borrowed(network)
    counts, soonest, outcomes, mask, done, value = borrowed(ledger)
    for slot in slots:
        for resource in range(len(capacities)):
            state.remaining[slot, resource] = capacities[resource]
        for product in range(len(usage)):
            state.sold[slot, product] = state.held[slot, product] = state.seen[slot, product] = 0
        counts[slot], soonest[slot], outcomes[slot] = 0, np.inf, 0.0
        state.step[slot], done[slot], value[slot] = 0, False, 0.0
        state.request[slot] = buffer[slot, 0]
        present_request(slot, len(capacities), usage, state, True)
        mask[slot, ACCEPT] = buffer[slot, 0].product != NO_REQUEST


@compiled
def _answer(
    actions: Ints,
    buffer: Array,
    fates: Floats,
    pending: Array,
    showing: Floats,
    network: _Network,
    arrays: Packed,
    ledger: Packed,
    rewards: Floats,
) -> Ints:
    """Return the slots whose episodes have just ended. Rare events have loops of their own."""
    buffer, fates, pending = borrowed((buffer, fates, pending))
    capacities, usage, refunds, horizon = borrowed(network)
    counts, soonest, outcomes, mask, done, value = borrowed(ledger)
    state = OverbookingState(*borrowed(arrays))
    request, step, remaining, held = state.request, state.step, state.remaining, state.held
    resources, size = len(capacities), len(actions)
    booked, count = np.empty(size, np.uint64), np.uint64(0)
    for slot in range(size):
        position, is_real = np.uint64(step[slot]), request[slot].product != NO_REQUEST
        product, sale = product_of(request[slot]), actions[slot] * is_real
        rewards[slot] = sale * request[slot].fare
        state.sold[slot, product] += sale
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
        present_request(slot, resources, usage, state, True)
        value[slot] += rewards[slot]
        is_over, ended[count] = request[slot].product == NO_REQUEST, slot
        count += np.uint64(is_over & (not done[slot]))
        done[slot], mask[slot, ACCEPT] = is_over, not is_over
    return ended[:count]
