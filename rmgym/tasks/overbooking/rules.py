"""The rules of Overbooking, for a batch of episodes.

A seller may accept more bookings than there are seats, since some will cancel or not show up. Those
who show up and do not fit are *denied*, at a cost. Each request's *fate* is drawn with the episode
and hidden from agents. It is the time of cancelling, or the horizon for a no-show, or SHOWS.
"""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core import (
    Array,
    DecisionTracker,
    Floats,
    HasControls,
    HasLuck,
    Ints,
    Keys,
    LuckMeter,
    PendingDecisions,
    PlotAxes,
    Problem,
    Reward,
    Solve,
    fare_classes,
)
from rmgym.jit import compiled, no_refcount, prefetch
from rmgym.tasks.booking import Fates, RequestLuck, open_episode, with_new_future
from rmgym.tasks.common import (
    ACCEPT,
    NO_REQUEST,
    REFUNDS,
    SHOW_TALLIES,
    Demand,
    PerResource,
    PlainTuple,
    RequestBuffer,
    SellingGame,
    Stream,
    copied,
    per_resource,
    present_request,
    product_of,
)
from rmgym.tasks.overbooking.fates import CANCELLATION, SHOWS, draw_fates, pop, push
from rmgym.tasks.overbooking.hindsight import Hindsight
from rmgym.tasks.overbooking.problem import OverbookingProblem, OverbookingState
from rmgym.tasks.overbooking.view import LimitQuestions, OverbookingScene, OverbookingView

# The CPU cannot predict reads from a thousand rows at once, so each row is prefetched this far.
_PREFETCH_AHEAD = np.uint64(3)

_REFUNDS = list(SHOW_TALLIES).index("refunds")

# The capacities, the usage as [product, resource], the refunds and the horizon.
_Network = tuple[PerResource, Floats, Floats, float]


class OverbookingGame(SellingGame[OverbookingState, OverbookingView], HasControls, HasLuck):
    """A batch of overbooking episodes, in which any request may be accepted.

    A step accepts or rejects one request, and then carries out the cancellations up to the next.
    The last step also denies those who show and do not fit.
    """

    loss_kinds = ("accepting", "rejecting shows", "rejecting others")
    problem: OverbookingProblem
    view_type = OverbookingView
    scene = OverbookingScene

    def __init__(
        self, problem: OverbookingProblem, demand: Demand, num_envs: int, reward: Reward
    ) -> None:
        super().__init__(
            problem, num_envs, reward, problem.booking.new_state(num_envs, OverbookingState)
        )
        self._demand = demand
        self._all_envs = np.arange(num_envs)
        self._buffer = RequestBuffer(num_envs, demand.most_requests)
        self._terms = (
            problem.horizon,
            problem.terms.cancel_rate.copy(),
            problem.terms.no_show.copy(),
        )
        usage = problem.usage.T.copy()
        refunds = problem.terms.refund * problem.fares
        self._network = per_resource(problem.capacities), usage, refunds, problem.horizon
        # [env, request]. `_draw_fates` widens it to match the buffer.
        self._fates: Array = np.zeros((num_envs, 0))
        # Each env's heap of the bookings on hand that will cancel.
        self._pending: Array = np.zeros((num_envs, 0), CANCELLATION)
        self._outcomes = np.zeros((num_envs, len(SHOW_TALLIES)))
        self._hindsight = Hindsight(problem, num_envs, self.pays_regret)
        # How many each heap holds, and its first time, which is all that most steps need to read.
        counts = np.zeros(num_envs, int)
        soonest = np.zeros(num_envs)
        # What the kernels write, besides the state.
        self._ledger = counts, soonest, self._outcomes, self.mask, self.done, self.value

    def _shared(self) -> Iterable[object]:
        return self._demand, self._buffer, self._fates, self._network

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._demand.fill(self._buffer, env_indices, keys)
        self._draw_fates(env_indices, keys, self._buffer.requests)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Start `origin`'s episode anew with another future.

        The cancellations so far stay. Every other fate is drawn again, given that the booking has
        lasted until now.
        """
        step = origin._state.step[0]
        env_indices = np.zeros(1, int)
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
        """Draw the fates of these envs' requests, after widening the arrays if need be."""
        if wider := requests.shape[1] - self._fates.shape[1]:
            self._fates = np.pad(self._fates, ((0, 0), (0, wider)))
            self._pending = np.hstack([self._pending, np.zeros((self.size, wider), CANCELLATION)])
        draw_fates(env_indices, keys, requests, *self._terms, self._fates)

    def _begin(self, env_indices: Ints) -> None:
        """Begin the episodes that the buffer holds for these envs."""
        buffer = self._buffer.requests
        _open(env_indices, buffer, self._network, self._arrays, self._ledger)
        self._hindsight.start(env_indices, buffer, self._fates, self.hindsight)
        if self.pays_regret:
            self.losses[env_indices] = 0.0

    def step(self, actions: Array) -> Floats:
        state = self._state
        rewards = np.empty(self.size)
        if self.pays_regret:
            answers = copied(state.request), self._fates[self._all_envs, state.step], 1.0 * actions
        hidden = self._buffer.requests, self._fates, self._pending, self._hindsight.showing
        ended = _answer(actions, *hidden, self._network, self._arrays, self._ledger, rewards)
        if len(ended):
            self._hindsight.deny(ended, self._outcomes, self.value, rewards)
        if not self.pays_regret:
            return rewards
        regret, kinds = self._hindsight.charge(*answers)
        self.losses[self._all_envs, kinds] += regret
        return 0.0 - regret

    def progress(self) -> float:
        return float(self._state.request["time"].mean() / self.problem.horizon)

    def outcomes(self) -> dict[str, Array]:
        return dict(zip(SHOW_TALLIES, self._outcomes.T.copy(), strict=True))

    def questions(self, remaining: Floats | None) -> LimitQuestions:
        return LimitQuestions(self.problem, self._state)

    def luck_meter(self, solve: Solve) -> LuckMeter:
        return OverbookingLuck(self, self.problem.booking, self._demand, solve)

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
    """Start these envs, with nothing held."""
    state = OverbookingState(*no_refcount(arrays))
    buffer, (capacities, usage, _, _) = no_refcount((buffer, network))
    counts, soonest, outcomes, mask, done, value = no_refcount(ledger)
    for env_index in env_indices:
        open_episode(env_index, buffer, capacities, usage, state)
        state.held[env_index] = 0.0
        outcomes[env_index] = 0.0
        value[env_index] = 0.0
        counts[env_index] = 0
        soonest[env_index] = np.inf
        done[env_index] = False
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
    """Sell, carry out cancellations, and present the next request. Return the envs that ended.

    Rare events have loops of their own, which keeps branches out of the main one.
    """
    buffer, fates, pending = no_refcount((buffer, fates, pending))
    capacities, usage, refunds, horizon = no_refcount(network)
    counts, soonest, outcomes, mask, done, value = no_refcount(ledger)
    state = OverbookingState(*no_refcount(arrays))
    request, step, remaining, sold, held, _, _ = state
    resources = len(capacities)
    num_envs = len(actions)
    will_cancel = np.empty(num_envs, np.uint64)
    count = np.uint64(0)
    for env_index in range(num_envs):
        position = np.uint64(step[env_index])
        is_real = request[env_index].product != NO_REQUEST
        product = product_of(request[env_index])
        sale = actions[env_index] * is_real
        rewards[env_index] = sale * request[env_index].fare
        sold[env_index, product] += sale
        held[env_index, product] += sale
        showing[env_index, product] += sale * (fates[env_index, position] == SHOWS)
        for resource in range(resources):
            remaining[env_index, resource] -= sale * usage[product, resource]
        # Every env is written to the list, but `count` moves on only for a sale that will cancel.
        will_cancel[count] = env_index
        count += np.uint64(sale * (fates[env_index, position] < horizon))
        step[env_index] += is_real
        request[env_index] = buffer[env_index, position + np.uint64(is_real)]
        prefetch(buffer[env_index], position + _PREFETCH_AHEAD)
        prefetch(fates[env_index], position + _PREFETCH_AHEAD)
    for row in will_cancel[:count]:
        fate = fates[row, step[row] - 1]
        push(pending[row], counts[row], fate, buffer[row, step[row] - 1].product)
        counts[row] += 1
        soonest[row] = min(soonest[row], fate)
    for env_index in range(num_envs):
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
    ended = np.empty(num_envs, np.int64)
    count = np.uint64(0)
    for env_index in range(num_envs):
        present_request(env_index, resources, usage, state, True)
        value[env_index] += rewards[env_index]
        is_over = request[env_index].product == NO_REQUEST
        ended[count] = env_index
        count += np.uint64(is_over & (not done[env_index]))
        done[env_index] = is_over
        mask[env_index, ACCEPT] = not is_over
    return ended[:count]


class OverbookingLuck(RequestLuck):
    """The luck meter of an overbooking game.

    `RequestLuck` measures all but the refunds. It values a sale at its *net fare*, which is the
    fare less the expected refund. So this file adds, for each booking that was sold:

        luck of refunds = -refund * ((1 if it cancelled, otherwise 0) - probability of cancelling)
    """

    def _problem_for(self, stream: Stream) -> Problem:
        return OverbookingProblem(super()._problem_for(stream), self._game.problem.terms)  # type: ignore[arg-type]

    def _fares_at(self, times: Floats) -> Floats:
        return np.asarray(self._game.problem.net_fares(times))

    def _fates(self) -> Fates:
        terms = self._game.problem.terms
        return Fates(self._game._fates, terms.cancel_rate.copy(), terms.no_show.copy())

    def note(self, actions: Array) -> None:
        # Any request may be accepted, so the action (0 or 1) is what was sold.
        self._sales.append(actions.copy())

    def terms(self) -> Floats:
        problem = self._game.problem
        requests = self._game._buffer.requests
        terms = super().terms()
        refunds = problem.terms.refund * problem.fares
        # Episodes differ in length. Past its end, a row may hold requests left over from an earlier
        # episode, and `is_sold` leaves those out.
        for position, accepted in enumerate(self._sales):
            product = requests["product"][:, position]
            is_sold = (accepted > 0) & (position < self._game._state.step)
            time_left = problem.horizon - requests["time"][:, position]
            cancel_probability = -np.expm1(-problem.terms.cancel_rate[product] * time_left)
            cancels = self._game._fates[:, position] < problem.horizon
            terms[:, REFUNDS] -= is_sold * refunds[product] * (cancels - cancel_probability)
        return terms
