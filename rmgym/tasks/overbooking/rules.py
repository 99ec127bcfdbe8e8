"""The rules of the overbooking game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core import (
    Array,
    DecisionTracker,
    Floats,
    HasControls,
    Ints,
    Keys,
    PendingDecisions,
    PlotAxes,
    Reward,
    fare_classes,
)
from rmgym.jit import compiled, no_refcount, prefetch
from rmgym.tasks.booking import with_new_future
from rmgym.tasks.common import (
    ACCEPT,
    NO_REQUEST,
    SHOW_TALLIES,
    Demand,
    PerResource,
    PlainTuple,
    RequestBuffer,
    SellingGame,
    copied,
    per_resource,
    present_request,
    product_of,
)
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
    view_type = OverbookingView
    scene = OverbookingScene

    def __init__(
        self, problem: OverbookingProblem, demand: Demand, size: int, reward: Reward
    ) -> None:
        super().__init__(problem, size, reward, problem.new_state(size))
        self._demand = demand
        self._buffer = RequestBuffer(size, demand.most_requests)
        self._cancel_rate, self._no_show = map(np.copy, problem.terms[:2])
        usage = problem.usage.T.copy()
        refunds = problem.terms.refund * problem.fares
        self._network = per_resource(problem.capacities), usage, refunds, problem.horizon
        self._fates: Array = np.zeros((size, 0))
        self._pending: Array = np.zeros((size, 0), CANCELLATION)
        self._outcomes = np.zeros((size, len(SHOW_TALLIES)))
        self._hindsight = Hindsight(problem, size, self.pays_regret)
        # How many each heap holds, and its first time, which is all that most steps need to read.
        counts = np.zeros(size, np.int64)
        soonest = np.zeros(size)
        self._ledger = counts, soonest, self._outcomes, self.mask, self.done, self.value

    def _shared(self) -> Iterable[object]:
        return self._demand, self._buffer, self._fates, self._network

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._demand.fill(self._buffer, env_indices, keys)
        self._draw_fates(env_indices, keys, self._buffer.requests)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """The cancellations so far stay. Any other booking has lasted until now."""
        step = origin._state.step[0]
        env_indices = np.zeros(1, np.int64)
        past = origin._buffer.opening(0, step + 1)
        self._buffer.put(0, with_new_future(self.problem.booking, past, key))
        now = past["time"][-1]
        requests = self._buffer.requests.copy()
        requests["time"][0, :step] = now
        self._draw_fates(env_indices, np.array([key]), requests)
        cancelled = np.flatnonzero(origin._fates[0, :step] <= now)
        self._fates[0, cancelled] = origin._fates[0, cancelled]
        self._begin(env_indices)

    def _draw_fates(self, env_indices: Ints, keys: Keys, requests: Array) -> None:
        if wider := requests.shape[1] - self._fates.shape[1]:
            self._fates = np.pad(self._fates, ((0, 0), (0, wider)))
            self._pending = np.hstack([self._pending, np.zeros((self.size, wider), CANCELLATION)])
        terms = self.problem.horizon, self._cancel_rate, self._no_show
        draw_fates(env_indices, keys, requests, *terms, self._fates)

    def _begin(self, env_indices: Ints) -> None:
        buffer = self._buffer.requests
        _open(env_indices, buffer, self._network, self._arrays, self._ledger)
        self._hindsight.start(env_indices, buffer, self._fates, self.hindsight)
        if self.pays_regret:
            self.losses[env_indices] = 0.0

    def step(self, actions: Array) -> Floats:
        state = self._state
        rewards = np.empty(self.size)
        if self.pays_regret:
            env_indices = np.arange(self.size)
            answers = copied(state.request), self._fates[env_indices, state.step], actions > 0
        hidden = self._buffer.requests, self._fates, self._pending, self._hindsight.showing
        ended = _answer(actions, *hidden, self._network, self._arrays, self._ledger, rewards)
        if len(ended):
            self._hindsight.deny(ended, self._outcomes, self.value, rewards)
        if not self.pays_regret:
            return rewards
        given_up, kinds = self._hindsight.charge(*answers)
        self.losses[env_indices, kinds] += given_up
        return 0.0 - given_up

    def progress(self) -> float:
        return float(self._state.request["time"].mean() / self.problem.horizon)

    def outcomes(self) -> dict[str, Array]:
        return dict(zip(SHOW_TALLIES, self._outcomes.T.copy(), strict=True))

    def questions(self, remaining: Floats | None) -> LimitQuestions:
        return LimitQuestions(self.problem, self._state)

    def tracker(self) -> DecisionTracker:
        problem = self.problem
        state = self._state
        title, names, class_of = fare_classes(problem.fares)
        capacity = problem.capacities.sum()
        horizon = problem.horizon

        def pending() -> PendingDecisions:
            request = state.request
            return PendingDecisions(request["time"] / horizon, class_of[request["product"]])

        def held() -> Floats:
            return np.asarray((capacity - state.remaining.sum(axis=1)) / (capacity or 1.0))

        return DecisionTracker(PlotAxes("time", (0, horizon), title, names), pending, held)


@compiled
def _open(
    env_indices: Ints, buffer: Array, network: _Network, arrays: PlainTuple, ledger: PlainTuple
) -> None:
    state = OverbookingState(*no_refcount(arrays))
    (capacities, usage, _, _) = no_refcount(network)
    counts, soonest, outcomes, mask, done, value = no_refcount(ledger)
    for env_index in env_indices:
        for resource in range(len(capacities)):
            state.remaining[env_index, resource] = capacities[resource]
        for product in range(len(usage)):
            state.sold[env_index, product] = state.held[env_index, product] = state.seen[
                env_index, product
            ] = 0
        counts[env_index] = 0
        soonest[env_index] = np.inf
        outcomes[env_index] = 0.0
        state.step[env_index] = 0
        done[env_index] = False
        value[env_index] = 0.0
        state.request[env_index] = buffer[env_index, 0]
        present_request(env_index, len(capacities), usage, state, True)
        mask[env_index, ACCEPT] = buffer[env_index, 0].product != NO_REQUEST


@compiled
def _answer(
    actions: Ints,
    buffer: Array,
    fates: Floats,
    pending: Array,
    showing: Floats,
    network: _Network,
    arrays: PlainTuple,
    ledger: PlainTuple,
    rewards: Floats,
) -> Ints:
    """Return the envs whose episodes have just ended. Rare events have loops of their own."""
    buffer, fates, pending = no_refcount((buffer, fates, pending))
    capacities, usage, refunds, horizon = no_refcount(network)
    counts, soonest, outcomes, mask, done, value = no_refcount(ledger)
    state = OverbookingState(*no_refcount(arrays))
    request = state.request
    step = state.step
    remaining = state.remaining
    held = state.held
    resources = len(capacities)
    size = len(actions)
    booked = np.empty(size, np.uint64)
    count = np.uint64(0)
    for env_index in range(size):
        position = np.uint64(step[env_index])
        is_real = request[env_index].product != NO_REQUEST
        product = product_of(request[env_index])
        sale = actions[env_index] * is_real
        rewards[env_index] = sale * request[env_index].fare
        state.sold[env_index, product] += sale
        held[env_index, product] += sale
        showing[env_index, product] += sale * (fates[env_index, position] == SHOWS)
        for resource in range(resources):
            remaining[env_index, resource] -= sale * usage[product, resource]
        booked[count] = env_index
        count += np.uint64(sale * (fates[env_index, position] < horizon))
        step[env_index] += is_real
        request[env_index] = buffer[env_index, position + np.uint64(is_real)]
        prefetch(buffer[env_index], position + _AHEAD)
        prefetch(fates[env_index], position + _AHEAD)
    for row in booked[:count]:
        fate = fates[row, step[row] - 1]
        push(pending[row], counts[row], fate, buffer[row, step[row] - 1].product)
        counts[row] = counts[row] + 1
        soonest[row] = min(soonest[row], fate)
    for env_index in range(size):
        while soonest[env_index] <= request[env_index].time:
            product = np.uint64(pending[env_index, 0].product)
            held[env_index, product] -= 1
            for resource in range(resources):
                remaining[env_index, resource] += usage[product, resource]
            outcomes[env_index, _REFUNDS] += refunds[product]
            rewards[env_index] -= refunds[product]
            pop(pending[env_index], counts[env_index])
            counts[env_index] -= 1
            soonest[env_index] = pending[env_index, 0].time if counts[env_index] else np.inf
    ended = np.empty(size, np.int64)
    count = np.uint64(0)
    for env_index in range(size):
        present_request(env_index, resources, usage, state, True)
        value[env_index] += rewards[env_index]
        is_over = request[env_index].product == NO_REQUEST
        ended[count] = env_index
        count += np.uint64(is_over & (not done[env_index]))
        done[env_index] = is_over
        mask[env_index, ACCEPT] = not is_over
    return ended[:count]
