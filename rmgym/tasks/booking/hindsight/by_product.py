"""Hindsight where each product has one fare, so that only the demand for each matters."""

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled, no_refcount
from rmgym.lp import PackingSolver
from rmgym.tasks.booking.hindsight.base import Charges, Planner
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import NO_REQUEST, RequestBuffer, revenue


class ProductPlanner(Planner):
    """A decision that agrees with the plan gives up nothing and leaves the rest of it optimal.

    So only a decision against the plan calls for another solve.
    """

    def __init__(self, problem: BookingProblem, size: int, integer: bool) -> None:
        self._fares = problem.fares.copy()
        self._to_come = np.zeros((size, len(problem.fares)))
        # An LP's plan carries rounding, and the greedy one is cheap enough to redo for any stray.
        self._slight = 0.0 if problem.is_single_leg else 1e-9
        self._solver = PackingSolver(problem.usage, problem.fares, size, integer=integer)

    def start(
        self, env_indices: Ints, buffer: RequestBuffer, state: BookingState, best: Floats
    ) -> None:
        buffer.count(env_indices, self._to_come)
        self._solver.forget(env_indices)
        self._solver.solve(env_indices, state.remaining, self._to_come)
        _set_revenues(env_indices, self._solver.plan, self._fares, best)

    def shares(self, buffer: RequestBuffer) -> Floats:
        return self._solver.plan / np.where(self._to_come > 0, self._to_come, 1.0)

    def charge(
        self, answered: Array, sales: Floats, buffer: RequestBuffer, state: BookingState
    ) -> Charges:
        plan = self._solver.plan
        env_indices = _follow(answered, sales, plan, self._to_come, self._slight)
        if not len(env_indices):
            return NO_CHARGES
        before = plan.take(env_indices, axis=0)
        self._solver.solve(env_indices, state.remaining, self._to_come)
        return Charges(
            env_indices, *fall_in_worth(env_indices, before, plan, self._fares, self._slight)
        )


NO_CHARGES = Charges(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.bool_))


@compiled
def _set_revenues(env_indices: Ints, plan: Floats, fares: Floats, best: Floats) -> None:
    plan = no_refcount(plan)
    for env_index in env_indices:
        best[env_index] = revenue(plan[env_index], fares)


@compiled
def _follow(answered: Array, sales: Floats, plan: Floats, to_come: Floats, slight: float) -> Ints:
    """Take the sales out of the plans, and return the envs where they went against it."""
    strayed = np.empty(len(answered), np.int64)
    count = 0
    for env_index in range(len(answered)):
        product = answered[env_index].product
        if product != NO_REQUEST:
            to_come[env_index, product] = max(
                to_come[env_index, product] - answered[env_index].units, 0.0
            )
            plan[env_index, product] -= sales[env_index]
            strayed[count] = env_index
            count += not -slight <= plan[env_index, product] <= to_come[env_index, product] + slight
    return strayed[:count]


@compiled
def fall_in_worth(
    env_indices: Ints, before: Floats, plan: Floats, fares: Floats, slight: float
) -> tuple[Floats, Bools]:
    """Return the fall in each plan's worth, and whether that came of a sale."""
    given_up = np.empty(len(env_indices))
    sold_too_much = np.empty(len(env_indices), np.bool_)
    for row, env_index in enumerate(env_indices):
        fall = 0.0
        least = 0.0
        for product in range(len(fares)):
            fall += (before[row, product] - plan[env_index, product]) * fares[product]
            least = min(least, before[row, product])
        given_up[row] = max(fall, 0.0)  # a tie can round to just under zero
        sold_too_much[row] = least < -slight
    return given_up, sold_too_much
