"""The rules of the booking game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    DecisionTracker,
    Floats,
    HasControls,
    Ints,
    Keys,
    Reward,
    cannot_branch,
)
from rmgym.jit import compiled, no_refcount, prefetch
from rmgym.tasks.booking.hindsight import planner_for
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.questions import ProtectionQuestions
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.booking.tracking import booking_tracker
from rmgym.tasks.booking.view import BookingView, snapshot
from rmgym.tasks.booking.windowed_buffer import WindowedBuffer, new_buffer
from rmgym.tasks.common import (
    ACCEPT,
    NO_REQUEST,
    Demand,
    PerResource,
    PlainTuple,
    RequestBuffer,
    SellingGame,
    copied,
    per_resource,
    present_request,
    product_of,
    revenue,
)

# A processor cannot follow a thousand rows of the buffer, so it is told what will be read next.
_AHEAD = np.uint64(2)

# The capacities, the usage as [product, resource], and the fares.
_Network = tuple[PerResource, Floats, Floats]


class BookingGame(SellingGame[BookingState, BookingView], HasControls):
    """One step answers one request. An episode with no request has one step that does nothing."""

    loss_kinds = ("accepting", "rejecting")
    problem: BookingProblem
    view_type = BookingView
    scene = snapshot

    def __init__(
        self,
        problem: BookingProblem,
        demand: Demand,
        size: int,
        reward: Reward,
        integer: bool = True,
    ) -> None:
        super().__init__(problem, size, reward, problem.new_state(size))
        self._state.request["product"] = NO_REQUEST  # an env that is never started stands still
        if self.mask is not None:
            self.mask = self._state.allowed
        self._demand = demand
        self._buffer = new_buffer(problem, demand, size)
        self._acceptance = problem.acceptance
        # With none, requests bring their own fares, and value is added up as they are sold.
        fares = problem.fares.copy() if problem.fare_range is None else np.zeros(0)
        self._network = per_resource(problem.capacities), problem.usage.T.copy(), fares
        self._sales = np.zeros(size)
        self._ledger = self.done, self.value, self._sales
        self._planner = planner_for(problem, size, integer)

    def _shared(self) -> Iterable[object]:
        is_whole = not isinstance(self._buffer, WindowedBuffer)
        return self._demand, self._network, self._buffer if is_whole else None

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._buffer.load(self._demand.fill, env_indices, keys)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        past = origin._buffer.opening(0, origin._state.step[0] + 1)
        requests = with_new_future(self.problem, past, key)
        self._buffer = RequestBuffer(1, self._demand.most_requests)
        self._buffer.put(0, requests)
        self._begin(np.zeros(1, np.int64))

    def _begin(self, env_indices: Ints) -> None:
        state = self._state
        _open(
            env_indices, self._buffer.requests, self._network, self._arrays, self.done, self.value
        )
        if self.problem.divisible:
            state.asked[env_indices] = 0.0
            _count_units(env_indices, state.request, state.asked)
        self._acceptance.restrict_started(env_indices, state)
        self._planner.start(env_indices, self._buffer, state, self.hindsight)
        if self.pays_regret:
            self.losses[env_indices] = 0.0

    def step(self, actions: Array) -> Floats:
        buffer = self._buffer
        state = self._state
        rewards = np.empty(self.size)
        answered = copied(state.request) if self.pays_regret else None
        offers = self._acceptance.offer(actions, state)
        _answer(
            offers, buffer.requests, buffer.wrap, self._network, self._arrays, self._ledger, rewards
        )
        buffer.refill(state.step, self.done)
        if self.problem.divisible:
            _count_units(np.arange(self.size), state.request, state.asked)
        self._acceptance.restrict(state)
        if answered is not None:
            charges = self._planner.charge(answered, self._sales, buffer, state)
            _pay_regret(*charges, self.losses, rewards)
        return rewards

    def progress(self) -> float:
        return float(self._state.request["time"].mean() / self.problem.horizon)

    def questions(self, remaining: Floats | None) -> ProtectionQuestions:
        return ProtectionQuestions(self.problem, self._state, remaining)

    def tracker(self) -> DecisionTracker:
        return booking_tracker(self.problem, self._state, self._planner.shares(self._buffer))


def with_new_future(problem: BookingProblem, past: Array, key: np.uint64) -> Array:
    """Return a closed row of requests that starts with `past`, and goes on as agents expect."""
    known = problem.forecast or problem.simulator
    if known is None:
        raise cannot_branch("a sequence needs a forecast, and a demand object sample_rest")
    if past["product"][-1] == NO_REQUEST:
        return past
    return np.concatenate([past, known.draw_rest(past, key)])


@compiled
def _open(
    env_indices: Ints,
    buffer: Array,
    network: _Network,
    arrays: PlainTuple,
    done: Bools,
    value: Floats,
) -> None:
    """`_restart` would be too slow here: in a batch some episodes end at every step."""
    state = BookingState(*no_refcount(arrays))
    (capacities, usage, _) = no_refcount(network)
    for env_index in env_indices:
        for resource in range(len(capacities)):
            state.remaining[env_index, resource] = capacities[resource]
        for product in range(len(usage)):
            state.sold[env_index, product] = state.seen[env_index, product] = 0
        state.step[env_index] = 0
        done[env_index] = False
        value[env_index] = 0.0
        state.request[env_index] = buffer[env_index, 0]
        present_request(env_index, len(capacities), usage, state, False)


@compiled
def _answer(
    offers: Array,
    buffer: Array,
    wrap: int,
    network: _Network,
    arrays: PlainTuple,
    ledger: PlainTuple,
    rewards: Floats,
) -> None:
    state = BookingState(*no_refcount(arrays))
    buffer = no_refcount(buffer)
    capacities, usage, fares = no_refcount(network)
    done, value, sales = ledger
    request = state.request
    step = state.step
    for env_index in range(len(offers)):
        sales[env_index] = sale = offers[env_index] * state.allowed[env_index, ACCEPT]
        product = product_of(request[env_index])
        rewards[env_index] = reward = sale * request[env_index].fare
        value[env_index] += reward
        state.sold[env_index, product] += sale
        for resource in range(len(capacities)):
            state.remaining[env_index, resource] -= sale * usage[product, resource]
        if request[env_index].product != NO_REQUEST:
            position = np.uint64(step[env_index] & wrap) + np.uint64(1)
            request[env_index] = buffer[env_index, position]
            prefetch(buffer[env_index], position + _AHEAD)
            step[env_index] += 1
    for env_index in range(len(offers)):
        present_request(env_index, len(capacities), usage, state, False)
        if request[env_index].product == NO_REQUEST:
            done[env_index] = True
            if len(fares):
                value[env_index] = revenue(state.sold[env_index], fares)


@compiled
def _count_units(env_indices: Ints, request: Array, asked: Floats) -> None:
    for env_index in env_indices:
        asked[env_index, product_of(request[env_index])] += request[env_index].units


@compiled
def _pay_regret(
    env_indices: Ints, given_up: Floats, sold_too_much: Bools, losses: Floats, rewards: Floats
) -> None:
    rewards[:] = 0.0
    for index, env_index in enumerate(env_indices):
        rewards[env_index] -= given_up[index]
        losses[env_index, 0 if sold_too_much[index] else 1] += given_up[index]


@compiled
def present_requests(usage: Floats, arrays: PlainTuple) -> None:
    state = BookingState(*no_refcount(arrays))
    for env_index in range(len(state.step)):
        present_request(env_index, usage.shape[1], usage, state, False)
