"""Hindsight under fairness.

At the start it is the usual one, for the best requests that fit can be taken fairly. Later it must
honour what has been accepted and rejected, so that the order of arrival matters.
"""

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking.fairness import fair_range, plan_fairly
from rmgym.tasks.booking.hindsight.base import Charges
from rmgym.tasks.booking.hindsight.by_product import ProductPlanner, fall_in_worth
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common.request_buffer import NO_REQUEST, RequestBuffer


class FairPlanner(ProductPlanner):
    def charge(
        self, answered: Array, sales: Floats, buffer: RequestBuffer, state: BookingState
    ) -> Charges:
        slots, plan = np.flatnonzero(answered["product"] != NO_REQUEST), self._solver.plan
        plan[slots, answered["product"][slots]] -= sales[slots]
        before = plan[slots]
        ranges = fair_range(state, self._fares)
        _replan(slots, buffer.requests, state.step, state.remaining, ranges, self._fares, plan)
        given_up, _ = fall_in_worth(slots, before, plan, self._fares, 0.0)
        return Charges(slots, given_up, sales[slots] > 0)


@compiled
def _replan(
    slots: Ints,
    buffer: Array,
    step: Ints,
    seats: Floats,
    ranges: Floats,
    fares: Floats,
    plan: Floats,
) -> None:
    for slot in slots:
        rest = buffer[slot, step[slot] :]
        plan_fairly(rest, seats[slot, 0], ranges[slot, 0], ranges[slot, 1], fares, plan[slot])
