"""Hindsight on a single leg where each request brings its own fare."""

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking.hindsight.base import Charges, Planner
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common.request_buffer import NO_REQUEST, RequestBuffer


class RequestPlanner(Planner):
    """The plan takes the highest fares, down to an edge that moves with each stray answer."""

    def __init__(self, size: int) -> None:
        self._plan = np.zeros((size, 0))  # the units planned, by position on the buffer
        # Positions with the highest fare first, and then the closing one.
        self._order = np.zeros((size, 0), np.int64)
        self._edge = np.zeros(size, np.int64)  # all before this place in the order are planned full

    def start(self, slots: Ints, buffer: RequestBuffer, state: BookingState, best: Floats) -> None:
        if wider := buffer.requests.shape[1] - self._plan.shape[1]:
            self._plan = np.pad(self._plan, ((0, 0), (0, wider)))
            self._order = np.pad(self._order, ((0, 0), (0, wider)))
        _plan(slots, buffer.requests, state.remaining, self._plan, self._order, self._edge, best)

    def shares(self, buffer: RequestBuffer) -> Floats:
        return np.asarray(
            self._plan / np.where(buffer.requests["units"] > 0, buffer.requests["units"], 1)
        )

    def charge(
        self, answered: Array, sales: Floats, buffer: RequestBuffer, state: BookingState
    ) -> Charges:
        slots = np.flatnonzero(answered["product"] != NO_REQUEST)
        excess = sales[slots] - self._plan[slots, state.step[slots] - 1]
        given_up = _shift(
            slots, excess, buffer.requests, state.step, self._plan, self._order, self._edge
        )
        return Charges(slots, given_up, excess > 0)


@compiled
def _plan(
    slots: Ints, buffer: Array, seats: Floats, plan: Floats, order: Ints, edge: Ints, best: Floats
) -> None:
    discounts = np.empty(buffer.shape[1])
    for slot in slots:
        row, count = buffer[slot], 0
        while row[count].product != NO_REQUEST:
            discounts[count] = -row[count].fare
            count += 1
        left, edge[slot], order[slot, count] = seats[slot, 0], 0, count
        for place, position in enumerate(np.argsort(discounts[:count], kind="mergesort")):
            order[slot, place] = position
            plan[slot, position] = min(left, row[position].units)
            edge[slot] += left >= row[position].units and edge[slot] == place
            left -= plan[slot, position]
        best[slot] = plan[slot, count] = 0.0
        for position in range(count):  # in order of arrival, as the agent's revenue is added up
            best[slot] += plan[slot, position] * row[position].fare


@compiled
def _shift(
    slots: Ints, excess: Floats, buffer: Array, step: Ints, plan: Floats, order: Ints, edge: Ints
) -> Floats:
    """Make up for selling `excess` more than planned, at the edge, and return what that costs."""
    given_up = np.zeros(len(slots))
    for index, slot in enumerate(slots):
        row, owed, place = buffer[slot], excess[index], edge[slot]
        fare = row[step[slot] - 1].fare
        while owed != 0:
            position = order[slot, place]
            if position >= step[slot]:
                planned = plan[slot, position]
                cut = max(min(owed, planned), planned - row[position].units)
                plan[slot, position] -= cut
                given_up[index] += cut * (row[position].fare - fare)
                owed -= cut
            if owed > 0 and place > 0:
                place -= 1
            elif owed < 0 and row[position].product != NO_REQUEST:
                place += 1
            else:
                break
        given_up[index] = max(given_up[index] - owed * fare, 0.0)  # seats that now stay empty
        edge[slot] = place
    return given_up
