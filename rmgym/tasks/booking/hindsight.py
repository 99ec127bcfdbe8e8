"""The best that a seller who saw all requests could do, at the start and after each decision."""

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.core.compiled import compiled, inlined
from rmgym.lp import PackingSolver
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.tape import NO_REQUEST

_SLIGHT = 1e-9


class Hindsight:
    """Keeps, for each slot, a best plan for the requests that are still to come.

    A decision that agrees with the plan gives up nothing and leaves the rest of it optimal, so
    only a decision against the plan calls for another solve.
    """

    def __init__(self, problem: BookingProblem, size: int, whole: bool) -> None:
        self._fares = problem.fares.copy()
        self._to_come = np.zeros((size, len(problem.fares)))
        self._solver = (
            _SeatSolver(problem.fares, size)
            if problem.is_single_leg
            else PackingSolver(problem.usage, problem.fares, size, whole=whole)
        )

    def start(self, slots: Ints, requests: Array, remaining: Floats, best: Floats) -> None:
        """Plan the new episodes in `slots`, and write what they are worth into `best`."""
        _count(slots, requests, self._to_come)
        self._solver.forget(slots)
        self._solver.solve(slots, remaining, self._to_come)
        _set_revenues(slots, self._solver.plan, self._fares, best)

    def follow(self, waiting: Array, sales: Bools) -> Ints:
        """Take these answers out of the plans, and return the slots where they went against it."""
        return _follow(waiting, sales, self._solver.plan, self._to_come)

    def replan(self, slots: Ints, remaining: Floats) -> Floats:
        """Plan `slots` again, and return what their last answers gave up."""
        before = self._solver.plan[slots]
        self._solver.solve(slots, remaining, self._to_come)
        given_up: Floats = ((before - self._solver.plan[slots]) * self._fares).sum(axis=1)
        return np.maximum(given_up, 0.0)  # a tie can round to just under zero


class _SeatSolver:
    """The packing problem of a single leg: take the dearest requests first."""

    def __init__(self, fares: Floats, size: int) -> None:
        self.plan: Floats = np.zeros((size, len(fares)))
        self._dearest_first = np.argsort(-fares, kind="stable")

    def forget(self, slots: Ints) -> None:
        """Nothing is kept between solves."""

    def solve(self, slots: Ints, capacities: Floats, bounds: Floats) -> None:
        _fill_seats(slots, capacities, bounds, self._dearest_first, self.plan)


@inlined
def revenue(sales: Floats, fares: Floats) -> float:
    """Agents and hindsight both add up here, so the same sales give the same bits."""
    total = 0.0
    for product in range(len(fares)):
        total += sales[product] * fares[product]
    return total


@compiled
def _set_revenues(slots: Ints, plan: Floats, fares: Floats, best: Floats) -> None:
    for slot in slots:
        best[slot] = revenue(plan[slot], fares)


@compiled
def _fill_seats(slots: Ints, seats: Floats, bounds: Floats, order: Ints, plan: Floats) -> None:
    for slot in slots:
        left = seats[slot, 0]
        for product in order:
            plan[slot, product] = min(left, bounds[slot, product])
            left -= plan[slot, product]


@compiled
def _count(slots: Ints, requests: Array, counts: Floats) -> None:
    for slot in slots:
        for product in range(counts.shape[1]):
            counts[slot, product] = 0.0
        for request in requests[slot]:
            if request.product == NO_REQUEST:
                break
            counts[slot, np.uint64(request.product)] += 1.0


@compiled
def _follow(waiting: Array, sales: Bools, plan: Floats, to_come: Floats) -> Ints:
    strayed, count = np.empty(len(waiting), np.int64), 0
    for slot in range(len(waiting)):
        product = waiting[slot].product
        if product != NO_REQUEST:
            to_come[slot, product] -= 1.0
            plan[slot, product] -= sales[slot]
            strayed[count] = slot
            count += not -_SLIGHT <= plan[slot, product] <= to_come[slot, product] + _SLIGHT
    return strayed[:count]
