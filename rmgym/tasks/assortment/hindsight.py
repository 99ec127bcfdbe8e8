"""Hindsight, which may sell each customer any product that she prefers to leaving.

It is an integer program with a row for each resource and for each type of customer. Where the types
are few, all episodes share one program. Otherwise each has its own, and HiGHS solves it.
"""

from abc import ABC, abstractmethod
from collections import Counter

import numpy as np
import scipy

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.jit import borrowed, compiled, inlined
from rmgym.lp import PackingSolver
from rmgym.lp.highs import solve_sparse
from rmgym.tasks.assortment.customer_types import CustomerType, TypeTable, accepting, routes_of
from rmgym.tasks.assortment.demand import NOTHING
from rmgym.tasks.assortment.observation import AssortmentState
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.common.kernels import revenue
from rmgym.tasks.common.state import Packed


class Hindsight(ABC):
    def __init__(self, problem: AssortmentProblem, size: int) -> None:
        self._problem, self._fares = problem, problem.fares.copy()
        self._routes = routes_of(problem.usage)
        #: The most that each episode's customers still to come could pay.
        self.worth = np.zeros(size)

    @abstractmethod
    def start(self, slots: Ints, rankings: Array) -> None:
        """Solve the whole episodes."""

    @abstractmethod
    def advance(self, slots: Ints, rankings: Array, state: AssortmentState) -> None:
        """Update `worth`, now that the period before `state.step` has had its sale or none."""

    def _program(self, types: list[CustomerType]) -> tuple[Ints, Ints, "scipy.sparse.csr_array"]:
        """Return each column's type and product, and the matrix."""
        type_of = np.repeat(np.arange(len(types)), [len(each) for each in types])
        products = np.array([product for each in types for product in sorted(each)], np.int64)
        entries = np.ones(len(products)), (type_of, np.arange(len(products)))
        one_sale_each = scipy.sparse.csr_array(entries, shape=(len(types), len(products)))
        usage = scipy.sparse.csc_array(self._problem.usage)[:, products]
        matrix = scipy.sparse.csr_array(scipy.sparse.vstack([usage, one_sale_each]))
        return type_of, products, matrix


class SharedProgram(Hindsight):
    def __init__(self, problem: AssortmentProblem, size: int, table: TypeTable) -> None:
        super().__init__(problem, size)
        # Those who buy nothing get a column too, so that there is always one.
        self._type_of, self._products, matrix = self._program([frozenset({0}), *table.types[1:]])
        self._with_product = table.with_product
        self._first_column = np.searchsorted(self._type_of, np.arange(len(table.types) + 1))
        fares = self._fares[self._products]
        self._solver = PackingSolver(matrix.toarray(), fares, size, integer=True)
        # The units left of each resource, and then the customers left of each type.
        self._limits = np.zeros((size, matrix.shape[0]))
        self._bounds = np.zeros((size, matrix.shape[1]))

    def start(self, slots: Ints, rankings: Array) -> None:
        capacities = self._problem.capacities
        _count_types(slots, rankings, self._with_product, capacities, self._limits)
        self._solver.forget(slots)
        self._solve(slots)

    def advance(self, slots: Ints, rankings: Array, state: AssortmentState) -> None:
        columns = self._with_product, self._first_column, self._products, self._routes, self._fares
        kept = self._limits, self._solver.plan, self.worth
        if len(stale := _follow_plans(slots, rankings, tuple(state), columns, kept)):
            self._solve(stale)

    def _solve(self, slots: Ints) -> None:
        resources = len(self._problem.capacities)
        self._bounds[slots] = self._limits[slots][:, resources + self._type_of]
        self._solver.solve(slots, self._limits, self._bounds)
        _add_up(slots, self._solver.plan, self._products, self._fares, self.worth)


class OwnPrograms(Hindsight):
    def start(self, slots: Ints, rankings: Array) -> None:
        for slot in slots:
            self.worth[slot] = self._best(rankings[slot], self._problem.capacities)

    def advance(self, slots: Ints, rankings: Array, state: AssortmentState) -> None:
        step, remaining = state.step, state.remaining
        for slot in slots[rankings[slots, step[slots] - 1, 0] != NOTHING]:
            self.worth[slot] = self._best(rankings[slot, step[slot] :], remaining[slot])

    def _best(self, rankings: Array, capacities: Floats) -> float:
        counts = Counter(self._type(ranking) for ranking in rankings[rankings[:, 0] != NOTHING])
        if not counts:
            return 0.0
        type_of, products, matrix = self._program(list(counts))
        customers, fares = np.array(list(counts.values()), float), self._fares[products]
        limits = np.append(capacities, customers)
        plan, _ = solve_sparse(matrix, fares, limits, customers[type_of], integer=True)
        sales = np.bincount(products, plan, len(self._fares)).astype(float)
        return revenue(sales, self._fares)

    def _type(self, ranking: Array) -> CustomerType:
        kept: CustomerType = frozenset()
        for product in ranking[ranking != NOTHING].tolist():
            kept = accepting(kept, product, self._routes, self._fares)
        return kept


@inlined
def _type_at(rankings: Array, slot: int, period: int, with_product: Ints) -> int:
    number = 0
    for place in range(rankings.shape[2]):
        if rankings[slot, period, place] == NOTHING:
            break
        number = with_product[number, rankings[slot, period, place]]
    return number


@compiled
def _count_types(
    slots: Ints, rankings: Array, with_product: Ints, capacities: Floats, limits: Floats
) -> None:
    rankings, with_product = borrowed((rankings, with_product))
    for slot in slots:
        limits[slot] = 0.0
        for period in range(rankings.shape[1]):
            limits[slot, len(capacities) + _type_at(rankings, slot, period, with_product)] += 1
        for resource, capacity in enumerate(capacities):
            limits[slot, resource] = capacity
        limits[slot, len(capacities)] = 0.0


@compiled
def _add_up(slots: Ints, plan: Floats, products: Ints, fares: Floats, worth: Floats) -> None:
    sales = np.empty(len(fares))
    for slot in slots:
        sales[:] = 0.0
        for column, product in enumerate(products):
            sales[product] += plan[slot, column]
        worth[slot] = revenue(sales, fares)


@compiled
def _follow_plans(
    slots: Ints, rankings: Array, arrays: Packed, columns: Packed, kept: Packed
) -> Ints:
    """Return the slots whose plans had no customer of her type doing what she did."""
    state, rankings = AssortmentState(*borrowed(arrays)), borrowed(rankings)
    step, remaining, sales = state.step, state.remaining, state.last_sale
    with_product, first_column, products, routes, fares = borrowed(columns)
    limits, plan, worth = kept
    resources, stale, count = remaining.shape[1], np.empty_like(slots), 0
    for slot in slots:
        number = _type_at(rankings, slot, step[slot] - 1, with_product)
        if number == 0:
            continue
        limits[slot, resources + number] -= 1
        for resource in range(resources):
            limits[slot, resource] = remaining[slot, resource]
        planned, agrees = 0.0, False
        for column in range(first_column[number], first_column[number + 1]):
            planned += plan[slot, column]
            is_her_route = (
                sales[slot] != NOTHING and routes[products[column]] == routes[sales[slot]]
            )
            if is_her_route and plan[slot, column] >= 1:
                plan[slot, column] -= 1
                worth[slot] -= fares[products[column]]
                agrees = True
        if not (agrees or (sales[slot] == NOTHING and planned <= limits[slot, resources + number])):
            stale[count] = slot
            count += 1
    return stale[:count]
