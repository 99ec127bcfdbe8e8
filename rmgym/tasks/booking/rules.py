"""The rules of the booking game, for a batch."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations
from rmgym.core.compiled import compiled, inlined
from rmgym.core.game import Game, Reward
from rmgym.tasks.booking import picture
from rmgym.tasks.booking.demand import Demand
from rmgym.tasks.booking.hindsight import Hindsight, revenue
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import State
from rmgym.tasks.booking.tape import NO_REQUEST, Tape
from rmgym.tasks.booking.view import BookingView


class BookingGame(Game):
    """One step answers one request. An episode with no request has one step that does nothing."""

    loss_kinds = ("accepting", "rejecting")
    problem: BookingProblem
    mask: Bools

    def __init__(
        self, problem: BookingProblem, demand: Demand, size: int, reward: Reward, whole: bool
    ) -> None:
        super().__init__(problem, size)
        self.mask = np.ones((size, 2), np.bool_)
        self.value = np.zeros(size)
        self.hindsight = np.zeros(size)
        self.losses = np.zeros((size, 2))
        self._pays_regret = reward == "regret"
        self._demand = demand
        self._capacities = problem.capacities.copy()
        self._fares = problem.fares.copy()
        self._usage = problem.usage.T.copy()
        self._tape = Tape(size, demand.most_requests)
        self._state = State.zeros(size, *problem.usage.shape)
        self._planner = Hindsight(problem, size, whole)

    def _shared(self) -> Iterable[object]:
        return self._demand, self._tape, self._usage

    def _start(self, slots: Ints, keys: Keys) -> None:
        self._demand.fill(self._tape, slots, keys)
        requests = self._tape.requests
        _open(slots, requests, self._capacities, self._usage, *self._state, self.mask, self.done)
        self._planner.start(slots, requests, self._state.remaining, self.hindsight)
        if self._pays_regret:
            self.losses[slots] = 0.0

    def step(self, actions: Array) -> Floats:
        if not self._pays_regret:
            return self._answer(actions)
        sales = np.logical_and(actions, self.mask[:, 1])
        strayed = self._planner.follow(self._state.request, sales)
        self._answer(actions)
        rewards = np.zeros(self.size)
        if len(strayed):
            given_up = self._planner.replan(strayed, self._state.remaining)
            rewards[strayed] -= given_up
            self.losses[strayed, np.where(sales[strayed], 0, 1)] += given_up
        return rewards

    def _answer(self, actions: Array) -> Floats:
        fares_taken = np.empty(self.size)
        _answer(
            actions,
            self._tape.requests,
            self._fares,
            self._usage,
            *self._state,
            self.mask,
            self.done,
            self.value,
            fares_taken,
        )
        return fares_taken

    def observe(self) -> Observations:
        return self.problem.encoder.encode(self._state, self.mask)

    def view(self) -> BookingView:
        return BookingView(
            self.problem, self._state, self.episodes, self.agent_keys, self.done, self.mask
        )

    def text(self, slot: int) -> str:
        return picture.text(self.problem, self.view(), slot)

    def image(self, slot: int) -> Array:
        return picture.image(self.problem, self.view(), slot)


@compiled
def _open(
    slots: Ints,
    tape: Array,
    capacities: Floats,
    usage: Floats,
    request: Array,
    step: Ints,
    remaining: Floats,
    sold: Floats,
    seen: Ints,
    mask: Bools,
    done: Bools,
) -> None:
    for slot in slots:
        for resource in range(len(capacities)):
            remaining[slot, resource] = capacities[resource]
        for product in range(len(usage)):
            sold[slot, product] = seen[slot, product] = 0
        step[slot], done[slot] = 0, False
        request[slot] = tape[slot, 0]
    _greet(slots, usage, request, remaining, seen, mask)


@compiled
def _answer(
    actions: Ints,
    tape: Array,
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
    fares_taken: Floats,
) -> None:
    # Slots are the inner loop throughout: long, free of branches that a processor would miss,
    # and able to wait for many rows of the tape at once.
    size = len(actions)
    for slot in range(size):
        sale = (actions[slot] != 0) & mask[slot, 1]
        sold[slot, _column(request[slot])] += sale
        fares_taken[slot] = sale
    for resource in range(usage.shape[1]):
        for slot in range(size):
            remaining[slot, resource] -= fares_taken[slot] * usage[_column(request[slot]), resource]
    for slot in range(size):
        fares_taken[slot] *= request[slot].fare
        position = step[slot] + (request[slot].product != NO_REQUEST)
        step[slot], request[slot] = position, tape[slot, np.uint64(position)]
    _greet(range(size), usage, request, remaining, seen, mask)
    for slot in range(size):
        if request[slot].product == NO_REQUEST:
            done[slot] = True
            value[slot] = revenue(sold[slot], fares)


@inlined
def _greet(
    slots: Iterable[int], usage: Floats, request: Array, remaining: Floats, seen: Ints, mask: Bools
) -> None:
    """Count the new requests, and mark those that fit."""
    for slot in slots:
        is_real = request[slot].product != NO_REQUEST
        seen[slot, _column(request[slot])] += is_real
        mask[slot, 1] = is_real
    for resource in range(usage.shape[1]):
        for slot in slots:
            mask[slot, 1] &= usage[_column(request[slot]), resource] <= remaining[slot, resource]


@inlined
def _column(request: Any) -> np.uint64:
    """The request's product as an index. With no request any will do, as nothing is added."""
    return np.uint64(max(request.product, 0))
