"""Hindsight where each product has one fare, so that only the demand for each matters."""

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.jit import borrowed, compiled
from rmgym.lp import PackingSolver
from rmgym.tasks.booking.hindsight.base import Charges, Planner
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common.kernels import revenue
from rmgym.tasks.common.request_buffer import NO_REQUEST, RequestBuffer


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

    def start(self, slots: Ints, buffer: RequestBuffer, state: BookingState, best: Floats) -> None:
        buffer.count(slots, self._to_come)
        self._solver.forget(slots)
        self._solver.solve(slots, state.remaining, self._to_come)
        _set_revenues(slots, self._solver.plan, self._fares, best)

    def shares(self, buffer: RequestBuffer) -> Floats:
        return self._solver.plan / np.where(self._to_come > 0, self._to_come, 1.0)

    def charge(
        self, answered: Array, sales: Floats, buffer: RequestBuffer, state: BookingState
    ) -> Charges:
        plan = self._solver.plan
        slots = _follow(answered, sales, plan, self._to_come, self._slight)
        if not len(slots):
            return NO_CHARGES
        before = plan.take(slots, axis=0)
        self._solver.solve(slots, state.remaining, self._to_come)
        return Charges(slots, *fall_in_worth(slots, before, plan, self._fares, self._slight))


NO_CHARGES = Charges(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.bool_))


@compiled
def _set_revenues(slots: Ints, plan: Floats, fares: Floats, best: Floats) -> None:
    plan = borrowed(plan)
    for slot in slots:
        best[slot] = revenue(plan[slot], fares)


@compiled
def _follow(answered: Array, sales: Floats, plan: Floats, to_come: Floats, slight: float) -> Ints:
    """Take the sales out of the plans, and return the slots where they went against it."""
    strayed, count = np.empty(len(answered), np.int64), 0
    for slot in range(len(answered)):
        product = answered[slot].product
        if product != NO_REQUEST:
            to_come[slot, product] = max(to_come[slot, product] - answered[slot].units, 0.0)
            plan[slot, product] -= sales[slot]
            strayed[count] = slot
            count += not -slight <= plan[slot, product] <= to_come[slot, product] + slight
    return strayed[:count]


@compiled
def fall_in_worth(
    slots: Ints, before: Floats, plan: Floats, fares: Floats, slight: float
) -> tuple[Floats, Bools]:
    """Return the fall in each plan's worth, and whether that came of a sale."""
    given_up, sold_too_much = np.empty(len(slots)), np.empty(len(slots), np.bool_)
    for row, slot in enumerate(slots):
        fall, least = 0.0, 0.0
        for product in range(len(fares)):
            fall += (before[row, product] - plan[slot, product]) * fares[product]
            least = min(least, before[row, product])
        given_up[row] = max(fall, 0.0)  # a tie can round to just under zero
        sold_too_much[row] = least < -slight
    return given_up, sold_too_much
