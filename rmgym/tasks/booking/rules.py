"""The rules of the booking game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys
from rmgym.core.capabilities import HasControls, cannot_branch
from rmgym.core.game import Reward
from rmgym.core.tracking import DecisionTracker
from rmgym.jit import borrowed, compiled, prefetch
from rmgym.tasks.booking.hindsight import planner_for
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.questions import ProtectionQuestions
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.booking.tracking import booking_tracker
from rmgym.tasks.booking.view import BookingView, snapshot
from rmgym.tasks.booking.windowed_buffer import WindowedBuffer, new_buffer
from rmgym.tasks.common.demand import Demand
from rmgym.tasks.common.game import SellingGame
from rmgym.tasks.common.kernels import (
    ACCEPT,
    PerResource,
    per_resource,
    present_request,
    product_of,
    revenue,
)
from rmgym.tasks.common.request_buffer import NO_REQUEST, RequestBuffer, copied
from rmgym.tasks.common.state import Packed

# A processor cannot follow a thousand rows of the buffer, so it is told what will be read next.
_AHEAD = np.uint64(2)

# The capacities, the usage as [product, resource], and the fares.
_Network = tuple[PerResource, Floats, Floats]


class BookingGame(SellingGame[BookingState, BookingView], HasControls):
    """One step answers one request. An episode with no request has one step that does nothing."""

    loss_kinds = ("accepting", "rejecting")
    problem: BookingProblem
    view_type, scene = BookingView, snapshot

    def __init__(
        self,
        problem: BookingProblem,
        demand: Demand,
        size: int,
        reward: Reward,
        integer: bool = True,
    ) -> None:
        super().__init__(problem, size, reward, problem.new_state(size))
        self._state.request["product"] = NO_REQUEST  # a slot that is never started stands still
        if self.mask is not None:
            self.mask = self._state.allowed
        self._demand, self._buffer = demand, new_buffer(problem, demand, size)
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

    def _start(self, slots: Ints, keys: Keys) -> None:
        self._buffer.load(self._demand.fill, slots, keys)
        self._begin(slots)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        past = origin._buffer.opening(0, origin._state.step[0] + 1)
        requests = with_new_future(self.problem, past, key)
        self._buffer = RequestBuffer(1, self._demand.most_requests)
        self._buffer.put(0, requests)
        self._begin(np.zeros(1, np.int64))

    def _begin(self, slots: Ints) -> None:
        state = self._state
        _open(slots, self._buffer.requests, self._network, self._arrays, self.done, self.value)
        if self.problem.divisible:
            state.asked[slots] = 0.0
            _count_units(slots, state.request, state.asked)
        self._acceptance.restrict_started(slots, state)
        self._planner.start(slots, self._buffer, state, self.hindsight)
        if self.pays_regret:
            self.losses[slots] = 0.0

    def step(self, actions: Array) -> Floats:
        buffer, state, rewards = self._buffer, self._state, np.empty(self.size)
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
    slots: Ints, buffer: Array, network: _Network, arrays: Packed, done: Bools, value: Floats
) -> None:
    """`_restart` would be too slow here: in a batch some episodes end at every step."""
    state, (capacities, usage, _) = BookingState(*borrowed(arrays)), borrowed(network)
    for slot in slots:
        for resource in range(len(capacities)):
            state.remaining[slot, resource] = capacities[resource]
        for product in range(len(usage)):
            state.sold[slot, product] = state.seen[slot, product] = 0
        state.step[slot], done[slot], value[slot] = 0, False, 0.0
        state.request[slot] = buffer[slot, 0]
        present_request(slot, len(capacities), usage, state, False)


@compiled
def _answer(
    offers: Array,
    buffer: Array,
    wrap: int,
    network: _Network,
    arrays: Packed,
    ledger: Packed,
    rewards: Floats,
) -> None:
    state, buffer = BookingState(*borrowed(arrays)), borrowed(buffer)
    capacities, usage, fares = borrowed(network)
    done, value, sales = ledger
    request, step = state.request, state.step
    for slot in range(len(offers)):
        sales[slot] = sale = offers[slot] * state.allowed[slot, ACCEPT]
        product = product_of(request[slot])
        rewards[slot] = reward = sale * request[slot].fare
        value[slot] += reward
        state.sold[slot, product] += sale
        for resource in range(len(capacities)):
            state.remaining[slot, resource] -= sale * usage[product, resource]
        if request[slot].product != NO_REQUEST:
            position = np.uint64(step[slot] & wrap) + np.uint64(1)
            request[slot] = buffer[slot, position]
            prefetch(buffer[slot], position + _AHEAD)
            step[slot] += 1
    for slot in range(len(offers)):
        present_request(slot, len(capacities), usage, state, False)
        if request[slot].product == NO_REQUEST:
            done[slot] = True
            if len(fares):
                value[slot] = revenue(state.sold[slot], fares)


@compiled
def _count_units(slots: Ints, request: Array, asked: Floats) -> None:
    for slot in slots:
        asked[slot, product_of(request[slot])] += request[slot].units


@compiled
def _pay_regret(
    slots: Ints, given_up: Floats, sold_too_much: Bools, losses: Floats, rewards: Floats
) -> None:
    rewards[:] = 0.0
    for index, slot in enumerate(slots):
        rewards[slot] -= given_up[index]
        losses[slot, 0 if sold_too_much[index] else 1] += given_up[index]


@compiled
def present_requests(usage: Floats, arrays: Packed) -> None:
    state = BookingState(*borrowed(arrays))
    for slot in range(len(state.step)):
        present_request(slot, usage.shape[1], usage, state, False)
