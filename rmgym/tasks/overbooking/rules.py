"""The rules of the overbooking game, for a batch."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys
from rmgym.core.capabilities import Branching, Tracked
from rmgym.core.game import Game, Reward
from rmgym.core.tracking import DecisionTracker, PendingDecisions, PlotAxes, fare_classes
from rmgym.jit import borrowed, compiled, inlined
from rmgym.tasks.booking.demand import Demand
from rmgym.tasks.booking.request_buffer import NO_REQUEST, RequestBuffer, copied
from rmgym.tasks.booking.rules import with_new_future
from rmgym.tasks.overbooking import render
from rmgym.tasks.overbooking.fates import SHOWS, draw_fates
from rmgym.tasks.overbooking.hindsight import Hindsight
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.state import OverbookingState
from rmgym.tasks.overbooking.view import OverbookingView

_OUTCOMES = ("denied", "empty", "refunds")
_REFUNDS = _OUTCOMES.index("refunds")
# What follows a position in a list: no other; or it is in none, as its request was rejected.
_NO_MORE, _REJECTED = -1, -2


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
        self._cancel_rate, self._no_show, self._refund, _ = map(np.copy, problem.terms)
        self._state = OverbookingState.zeros(size, resources, products)
        self._fates: Array = np.zeros((size, 0))
        # The bookings that cancel just before each step, as linked lists of positions.
        self._first_due: Array = np.zeros((size, 0), np.int32)
        self._next_due: Array = self._first_due.copy()
        self._outcomes = np.zeros((size, len(_OUTCOMES)))
        self._hindsight = Hindsight(problem, size, self.pays_regret)

    def _shared(self) -> Iterable[object]:
        return self._demand, self._buffer, self._fates, self._usage

    def _start(self, slots: Ints, keys: Keys) -> None:
        self._demand.fill(self._buffer, slots, keys)
        self._draw_fates(slots, keys, self._buffer.requests)
        self._begin(slots)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """A cancellation that has been seen stays. A booking still held has survived until now."""
        step, slots = origin._state.step[0], np.zeros(1, np.int64)
        past = origin._buffer.opening(0, step + 1)
        self._buffer.put(0, with_new_future(self.problem.booking, past, key))
        now, requests = past["time"][-1], self._buffer.requests.copy()
        accepted = np.flatnonzero(origin._next_due[0, :step] != _REJECTED)
        requests["time"][0, accepted] = min(now, np.nextafter(self.problem.horizon, 0))
        self._draw_fates(slots, np.array([key]), requests)
        seen = accepted[origin._fates[0, accepted] <= now]
        self._fates[0, seen] = origin._fates[0, seen]
        self._begin(slots)

    def _draw_fates(self, slots: Ints, keys: Keys, requests: Array) -> None:
        if wider := requests.shape[1] - self._fates.shape[1]:
            self._fates, self._first_due, self._next_due = (
                np.pad(each, ((0, 0), (0, wider)))
                for each in (self._fates, self._first_due, self._next_due)
            )
        terms = self.problem.horizon, self._cancel_rate, self._no_show
        draw_fates(slots, keys, requests, *terms, self._fates)

    def _begin(self, slots: Ints) -> None:
        buffer, outputs = self._buffer.requests, (self.mask, self.done, self.value, self._outcomes)
        _open(slots, buffer, self._capacities, self._usage, self._first_due, *self._state, *outputs)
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
            self._first_due,
            self._next_due,
            self._usage,
            self._refund,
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
    first_due: Array,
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
    first_due, outcomes = borrowed((first_due, outcomes))
    for slot in slots:
        for resource in range(len(capacities)):
            remaining[slot, resource] = capacities[resource]
        for product in range(len(usage)):
            sold[slot, product] = held[slot, product] = seen[slot, product] = 0
        first_due[slot], outcomes[slot] = _NO_MORE, 0.0
        step[slot], done[slot], value[slot] = 0, False, 0.0
        request[slot] = buffer[slot, 0]
        _present(slot, usage, request, remaining, seen, fits, mask)


@compiled
def _answer(
    actions: Ints,
    buffer: Array,
    fates: Floats,
    first_due: Array,
    next_due: Array,
    usage: Floats,
    refund: Floats,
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
    """Return the slots whose episodes have just ended."""
    buffer, usage, remaining, held = borrowed((buffer, usage, remaining, held))
    ended, count = np.empty(len(actions), np.int64), 0
    for slot in range(len(actions)):
        row, position, reward = buffer[slot], step[slot], 0.0
        if request[slot].product != NO_REQUEST:
            product, sale = np.uint64(request[slot].product), actions[slot]
            fate, reward = fates[slot, position], sale * request[slot].fare
            sold[slot, product] += sale
            showing[slot, product] += sale * (fate == SHOWS)
            _hold(slot, product, sale, usage, remaining, held)
            next_due[slot, position] = _NO_MORE if sale else _REJECTED
            if sale * (fate < horizon):
                due = _first_step_from(row, position, fate)
                next_due[slot, position], first_due[slot, due] = first_due[slot, due], position
            step[slot], request[slot] = position + 1, row[position + 1]
            leaving = first_due[slot, position + 1]
            while leaving != _NO_MORE:
                product = np.uint64(row[leaving].product)
                _hold(slot, product, -1, usage, remaining, held)
                outcomes[slot, _REFUNDS] += refund[product] * row[leaving].fare
                reward -= refund[product] * row[leaving].fare
                leaving = next_due[slot, leaving]
            _present(slot, usage, request, remaining, seen, fits, mask)
        rewards[slot] = reward
        value[slot] += reward
        if request[slot].product == NO_REQUEST and not done[slot]:
            done[slot], ended[count] = True, slot
            count += 1
    return ended[:count]


@inlined
def _hold(
    slot: int, product: np.uint64, more: int, usage: Floats, remaining: Floats, held: Floats
) -> None:
    held[slot, product] += more
    for resource in range(usage.shape[1]):
        remaining[slot, resource] -= more * usage[product, resource]


@inlined
def _first_step_from(row: Array, position: int, time: float) -> int:
    """Return the first position after this one whose request comes at `time` or later.

    The row's end is not known, so this walks. A long episode's cancellations walk far, which is
    why the task limits its length.
    """
    position += 1
    while row[position].time < time:
        position += 1
    return position


@inlined
def _present(
    slot: int,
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
    for resource in range(usage.shape[1]):
        has_room &= usage[product, resource] <= max(remaining[slot, resource], 0.0)
    fits[slot, 1] = has_room
