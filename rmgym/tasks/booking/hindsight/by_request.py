"""Hindsight on a single leg where each request brings its own fare."""

import numpy as np

from rmgym.core import Array, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking.hindsight.base import Charges, Planner
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import NO_REQUEST, RequestBuffer


class RequestPlanner(Planner):
    """The plan takes the highest fares, down to an edge that moves with each stray answer."""

    def __init__(self, size: int) -> None:
        self._plan = np.zeros((size, 0))  # the units planned, by position on the buffer
        # Positions with the highest fare first, and then the closing one.
        self._order = np.zeros((size, 0), np.int64)
        self._edge = np.zeros(size, np.int64)  # all before this place in the order are planned full

    def start(
        self, env_indices: Ints, buffer: RequestBuffer, state: BookingState, best: Floats
    ) -> None:
        if wider := buffer.requests.shape[1] - self._plan.shape[1]:
            self._plan = np.pad(self._plan, ((0, 0), (0, wider)))
            self._order = np.pad(self._order, ((0, 0), (0, wider)))
        _plan(
            env_indices, buffer.requests, state.remaining, self._plan, self._order, self._edge, best
        )

    def shares(self, buffer: RequestBuffer) -> Floats:
        return np.asarray(
            self._plan / np.where(buffer.requests["units"] > 0, buffer.requests["units"], 1)
        )

    def charge(
        self, answered: Array, sales: Floats, buffer: RequestBuffer, state: BookingState
    ) -> Charges:
        env_indices = np.flatnonzero(answered["product"] != NO_REQUEST)
        excess = sales[env_indices] - self._plan[env_indices, state.step[env_indices] - 1]
        given_up = _shift(
            env_indices, excess, buffer.requests, state.step, self._plan, self._order, self._edge
        )
        return Charges(env_indices, given_up, excess > 0)


@compiled
def _plan(
    env_indices: Ints,
    buffer: Array,
    seats: Floats,
    plan: Floats,
    order: Ints,
    edge: Ints,
    best: Floats,
) -> None:
    discounts = np.empty(buffer.shape[1])
    for env_index in env_indices:
        row = buffer[env_index]
        count = 0
        while row[count].product != NO_REQUEST:
            discounts[count] = -row[count].fare
            count += 1
        left = seats[env_index, 0]
        edge[env_index] = 0
        order[env_index, count] = count
        for place, position in enumerate(np.argsort(discounts[:count], kind="mergesort")):
            order[env_index, place] = position
            plan[env_index, position] = min(left, row[position].units)
            edge[env_index] += left >= row[position].units and edge[env_index] == place
            left -= plan[env_index, position]
        best[env_index] = plan[env_index, count] = 0.0
        for position in range(count):  # in order of arrival, as the agent's revenue is added up
            best[env_index] += plan[env_index, position] * row[position].fare


@compiled
def _shift(
    env_indices: Ints,
    excess: Floats,
    buffer: Array,
    step: Ints,
    plan: Floats,
    order: Ints,
    edge: Ints,
) -> Floats:
    """Make up for selling `excess` more than planned, at the edge, and return what that costs."""
    given_up = np.zeros(len(env_indices))
    for index, env_index in enumerate(env_indices):
        row = buffer[env_index]
        owed = excess[index]
        place = edge[env_index]
        fare = row[step[env_index] - 1].fare
        while owed != 0:
            position = order[env_index, place]
            if position >= step[env_index]:
                planned = plan[env_index, position]
                cut = max(min(owed, planned), planned - row[position].units)
                plan[env_index, position] -= cut
                given_up[index] += cut * (row[position].fare - fare)
                owed -= cut
            if owed > 0 and place > 0:
                place -= 1
            elif owed < 0 and row[position].product != NO_REQUEST:
                place += 1
            else:
                break
        given_up[index] = max(given_up[index] - owed * fare, 0.0)  # seats that now stay empty
        edge[env_index] = place
    return given_up
