"""The rules of the booking game, for a batch."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations
from rmgym.core.capabilities import Branching, Tracked, cannot_branch
from rmgym.core.game import Game, Reward
from rmgym.core.tracking import DecisionTracker
from rmgym.jit import borrowed, compiled, inlined, prefetch
from rmgym.tasks.booking import render
from rmgym.tasks.booking.acceptance import ACCEPT
from rmgym.tasks.booking.demand import Demand
from rmgym.tasks.booking.hindsight import planner_for
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.request_buffer import NO_REQUEST, RequestBuffer, copied
from rmgym.tasks.booking.state import PerResource, State, per_resource, revenue
from rmgym.tasks.booking.tracking import booking_tracker
from rmgym.tasks.booking.view import BookingView
from rmgym.tasks.booking.windowed_buffer import WindowedBuffer, new_buffer

# A processor cannot follow a thousand rows of the buffer, so it is told what will be read next.
_AHEAD = np.uint64(2)


class BookingGame(Game, Tracked, Branching):
    """One step answers one request. An episode with no request has one step that does nothing."""

    loss_kinds = ("accepting", "rejecting")
    problem: BookingProblem

    def __init__(
        self,
        problem: BookingProblem,
        demand: Demand,
        size: int,
        reward: Reward,
        integer: bool = True,
    ) -> None:
        super().__init__(problem, size, reward)
        self._allowed = np.ones((size, 2), np.bool_) if self.mask is None else self.mask
        self._demand = demand
        self._acceptance = problem.acceptance
        self._capacities = problem.capacities.copy()
        self._per_resource = per_resource(problem.capacities)
        # With none, requests bring their own fares, and value is added up as they are sold.
        self._fares = problem.fares.copy() if problem.fare_range is None else np.zeros(0)
        self._usage = problem.usage.T.copy()
        self._buffer = new_buffer(problem, demand, size)
        resources, products = problem.usage.shape
        self._state = State.zeros(size, resources, products, problem.divisible)
        self._stepped = self._state[:-1]  # what the compiled rules change
        self._sales = np.zeros(size)
        self._planner = planner_for(problem, size, integer)

    def _shared(self) -> Iterable[object]:
        return (
            self._demand,
            self._usage,
            None if isinstance(self._buffer, WindowedBuffer) else self._buffer,
        )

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
        buffer, state, allowed = self._buffer.requests, self._state, self._allowed
        outputs = *self._stepped, allowed, self.done, self.value
        _open(slots, buffer, self._capacities, self._usage, *outputs)
        if self.problem.divisible:
            state.asked[slots] = 0.0
            _count_units(slots, state.request, state.asked)
        self._acceptance.restrict_started(slots, state, allowed)
        self._planner.start(slots, self._buffer, state, self.hindsight)
        if self.pays_regret:
            self.losses[slots] = 0.0

    def step(self, actions: Array) -> Floats:
        buffer, state, allowed = self._buffer.requests, self._state, self._allowed
        answered = copied(state.request) if self.pays_regret else None
        rewards = np.empty(self.size)
        _answer(
            self._acceptance.offer(actions, state, allowed),
            buffer,
            self._buffer.wrap,
            self._per_resource,
            self._fares,
            self._usage,
            *self._stepped,
            allowed,
            self.done,
            self.value,
            self._sales,
            rewards,
        )
        self._buffer.refill(state.step, self.done)
        if self.problem.divisible:
            _count_units(np.arange(self.size), state.request, state.asked)
        self._acceptance.restrict(state, allowed)
        if answered is not None:
            _pay_regret(
                *self._planner.charge(answered, self._sales, self._buffer, state),
                self.losses,
                rewards,
            )
        return rewards

    def progress(self) -> float:
        return float(self._state.request["time"].mean() / self.problem.horizon)

    def observe(self) -> Observations:
        return self.problem.encoder.encode(self._state, self._allowed)

    def view(self) -> BookingView:
        return BookingView(
            self.problem, self._state, self.episodes, self.agent_keys, self.done, self._allowed
        )

    def tracker(self) -> DecisionTracker:
        planned = self._planner.shares(self._buffer)
        return booking_tracker(self.problem, self._state, self._allowed, planned)

    def text(self, slot: int) -> str:
        return render.text(self._snapshot(slot))

    def image(self, slot: int) -> Array:
        return render.image(self._snapshot(slot))

    def _snapshot(self, slot: int) -> render.Snapshot:
        problem, view = self.problem, self.view()
        product, time = view.product[slot], view.time[slot]
        named = "" if problem.fare_range else f" for product {product}"
        return render.Snapshot(
            status=f"time {time:.6g} of {problem.horizon:.7g}, revenue {self.value[slot]:,.2f}",
            request=None if product < 0 else f"request{named} at {view.fare[slot]:,.2f}",
            fits=view.fits[slot],
            capacities=problem.capacities,
            remaining=view.remaining[slot],
            asked=problem.usage[:, product] * view.units[slot],
            classes="product",
            seen=view.seen[slot],
            sold=view.sold[slot],
        )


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
    slots: Ints,
    buffer: Array,
    capacities: Floats,
    usage: Floats,
    request: Array,
    step: Ints,
    remaining: Floats,
    sold: Floats,
    seen: Ints,
    mask: Bools,
    done: Bools,
    value: Floats,
) -> None:
    for slot in slots:
        for resource in range(len(capacities)):
            remaining[slot, resource] = capacities[resource]
        for product in range(len(usage)):
            sold[slot, product] = seen[slot, product] = 0
        step[slot], done[slot], value[slot] = 0, False, 0.0
        request[slot] = buffer[slot, 0]
        _update_mask(slot, len(capacities), usage, request, remaining, seen, mask)


@compiled
def _answer(
    offers: Array,
    buffer: Array,
    wrap: int,
    capacities: PerResource,
    fares: Floats,
    usage: Floats,
    request: Array,
    step: Ints,
    remaining: Floats,
    sold: Floats,
    seen: Ints,
    mask: Bools,
    done: Bools,
    value: Floats,
    sales: Floats,
    rewards: Floats,
) -> None:
    buffer, sold, fares = borrowed((buffer, sold, fares))
    for slot in range(len(offers)):
        sales[slot] = sale = offers[slot] * mask[slot, ACCEPT]
        product = _column(request[slot])
        rewards[slot] = reward = sale * request[slot].fare
        value[slot] += reward
        sold[slot, product] += sale
        for resource in range(len(capacities)):
            remaining[slot, resource] -= sale * usage[product, resource]
        if request[slot].product != NO_REQUEST:
            position = np.uint64(step[slot] & wrap) + np.uint64(1)
            request[slot] = buffer[slot, position]
            prefetch(buffer[slot], position + _AHEAD)
            step[slot] += 1
    for slot in range(len(offers)):
        _update_mask(slot, len(capacities), usage, request, remaining, seen, mask)
        if request[slot].product == NO_REQUEST:
            done[slot] = True
            if len(fares):
                value[slot] = revenue(sold[slot], fares)


@compiled
def _count_units(slots: Ints, request: Array, asked: Floats) -> None:
    for slot in slots:
        asked[slot, _column(request[slot])] += request[slot].units


@compiled
def _pay_regret(
    slots: Ints, given_up: Floats, sold_too_much: Bools, losses: Floats, rewards: Floats
) -> None:
    rewards[:] = 0.0
    for index, slot in enumerate(slots):
        rewards[slot] -= given_up[index]
        losses[slot, 0 if sold_too_much[index] else 1] += given_up[index]


@compiled
def update_mask(
    slots: Ints, usage: Floats, request: Array, remaining: Floats, seen: Ints, mask: Bools
) -> None:
    """Count the new requests, and mark those that fit."""
    for slot in slots:
        _update_mask(slot, usage.shape[1], usage, request, remaining, seen, mask)


@inlined
def _update_mask(
    slot: int,
    resources: int,
    usage: Floats,
    request: Array,
    remaining: Floats,
    seen: Ints,
    mask: Bools,
) -> None:
    product, fits = _column(request[slot]), request[slot].product != NO_REQUEST
    seen[slot, product] += fits
    for resource in range(resources):
        fits &= usage[product, resource] <= remaining[slot, resource]
    mask[slot, ACCEPT] = fits


@inlined
def _column(request: Any) -> np.uint64:
    """The request's product as an index. With no request any will do, as nothing is added."""
    return np.uint64(max(request.product, 0))
