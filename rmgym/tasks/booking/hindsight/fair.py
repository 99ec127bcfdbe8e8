"""Hindsight under fairness.

At the start it is the usual one, for the best requests that fit can be taken fairly. Later it must
honour what has been accepted and rejected, so that the order of arrival matters.
"""

import numpy as np

from rmgym.core import Array, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking.fairness import fair_range, plan_fairly
from rmgym.tasks.booking.hindsight.base import Charges
from rmgym.tasks.booking.hindsight.by_product import ProductPlanner, fall_in_worth
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import NO_REQUEST, RequestBuffer


class FairPlanner(ProductPlanner):
    def charge(
        self, answered: Array, sales: Floats, buffer: RequestBuffer, state: BookingState
    ) -> Charges:
        env_indices = np.flatnonzero(answered["product"] != NO_REQUEST)
        plan = self._solver.plan
        plan[env_indices, answered["product"][env_indices]] -= sales[env_indices]
        before = plan[env_indices]
        ranges = fair_range(state, self._fares)
        _replan(
            env_indices, buffer.requests, state.step, state.remaining, ranges, self._fares, plan
        )
        given_up, _ = fall_in_worth(env_indices, before, plan, self._fares, 0.0)
        return Charges(env_indices, given_up, sales[env_indices] > 0)


@compiled
def _replan(
    env_indices: Ints,
    buffer: Array,
    step: Ints,
    seats: Floats,
    ranges: Floats,
    fares: Floats,
    plan: Floats,
) -> None:
    for env_index in env_indices:
        rest = buffer[env_index, step[env_index] :]
        plan_fairly(
            rest,
            seats[env_index, 0],
            ranges[env_index, 0],
            ranges[env_index, 1],
            fares,
            plan[env_index],
        )
