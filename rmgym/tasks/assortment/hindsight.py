"""Hindsight, which may sell each customer any product that she prefers to leaving.

It is an integer program with a row for each resource and for each type of customer. Where the types
are few, all episodes share one program. Otherwise each has its own, and HiGHS solves it.
"""

from abc import ABC, abstractmethod
from collections import Counter

import numpy as np
import scipy

from rmgym.core import Array, Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.lp import PackingSolver
from rmgym.lp.highs import solve_sparse
from rmgym.tasks.assortment.customer_types import CustomerType, TypeTable, accepting, routes_of
from rmgym.tasks.assortment.demand import NOTHING
from rmgym.tasks.assortment.observation import AssortmentState
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.common import PlainTuple, revenue


class Hindsight(ABC):
    def __init__(self, problem: AssortmentProblem, size: int) -> None:
        self._problem = problem
        self._fares = problem.fares.copy()
        self._routes = routes_of(problem.usage)
        #: The most that each episode's customers still to come could pay.
        self.worth = np.zeros(size)

    @abstractmethod
    def start(self, env_indices: Ints, rankings: Array) -> None:
        """Solve the whole episodes."""

    @abstractmethod
    def advance(self, env_indices: Ints, rankings: Array, state: AssortmentState) -> None:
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

    def start(self, env_indices: Ints, rankings: Array) -> None:
        capacities = self._problem.capacities
        _count_types(env_indices, rankings, self._with_product, capacities, self._limits)
        self._solver.forget(env_indices)
        self._solve(env_indices)

    def advance(self, env_indices: Ints, rankings: Array, state: AssortmentState) -> None:
        columns = self._with_product, self._first_column, self._products, self._routes, self._fares
        kept = self._limits, self._solver.plan, self.worth
        if len(stale := _follow_plans(env_indices, rankings, tuple(state), columns, kept)):
            self._solve(stale)

    def _solve(self, env_indices: Ints) -> None:
        resources = len(self._problem.capacities)
        self._bounds[env_indices] = self._limits[env_indices][:, resources + self._type_of]
        self._solver.solve(env_indices, self._limits, self._bounds)
        _add_up(env_indices, self._solver.plan, self._products, self._fares, self.worth)


class OwnPrograms(Hindsight):
    def start(self, env_indices: Ints, rankings: Array) -> None:
        for env_index in env_indices:
            self.worth[env_index] = self._best(rankings[env_index], self._problem.capacities)

    def advance(self, env_indices: Ints, rankings: Array, state: AssortmentState) -> None:
        step = state.step
        remaining = state.remaining
        for env_index in env_indices[rankings[env_indices, step[env_indices] - 1, 0] != NOTHING]:
            self.worth[env_index] = self._best(
                rankings[env_index, step[env_index] :], remaining[env_index]
            )

    def _best(self, rankings: Array, capacities: Floats) -> float:
        counts = Counter(self._type(ranking) for ranking in rankings[rankings[:, 0] != NOTHING])
        if not counts:
            return 0.0
        type_of, products, matrix = self._program(list(counts))
        customers = np.array(list(counts.values()), float)
        fares = self._fares[products]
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
def _type_at(rankings: Array, env_index: int, period: int, with_product: Ints) -> int:
    number = 0
    for place in range(rankings.shape[2]):
        if rankings[env_index, period, place] == NOTHING:
            break
        number = with_product[number, rankings[env_index, period, place]]
    return number


@compiled
def _count_types(
    env_indices: Ints, rankings: Array, with_product: Ints, capacities: Floats, limits: Floats
) -> None:
    rankings, with_product = no_refcount((rankings, with_product))
    for env_index in env_indices:
        limits[env_index] = 0.0
        for period in range(rankings.shape[1]):
            limits[
                env_index, len(capacities) + _type_at(rankings, env_index, period, with_product)
            ] += 1
        for resource, capacity in enumerate(capacities):
            limits[env_index, resource] = capacity
        limits[env_index, len(capacities)] = 0.0


@compiled
def _add_up(env_indices: Ints, plan: Floats, products: Ints, fares: Floats, worth: Floats) -> None:
    sales = np.empty(len(fares))
    for env_index in env_indices:
        sales[:] = 0.0
        for column, product in enumerate(products):
            sales[product] += plan[env_index, column]
        worth[env_index] = revenue(sales, fares)


@compiled
def _follow_plans(
    env_indices: Ints, rankings: Array, arrays: PlainTuple, columns: PlainTuple, kept: PlainTuple
) -> Ints:
    """Return the envs whose plans had no customer of her type doing what she did."""
    state = AssortmentState(*no_refcount(arrays))
    rankings = no_refcount(rankings)
    step = state.step
    remaining = state.remaining
    sales = state.last_sale
    with_product, first_column, products, routes, fares = no_refcount(columns)
    limits, plan, worth = kept
    resources = remaining.shape[1]
    stale = np.empty_like(env_indices)
    count = 0
    for env_index in env_indices:
        number = _type_at(rankings, env_index, step[env_index] - 1, with_product)
        if number == 0:
            continue
        limits[env_index, resources + number] -= 1
        for resource in range(resources):
            limits[env_index, resource] = remaining[env_index, resource]
        planned = 0.0
        agrees = False
        for column in range(first_column[number], first_column[number + 1]):
            planned += plan[env_index, column]
            is_her_route = (
                sales[env_index] != NOTHING and routes[products[column]] == routes[sales[env_index]]
            )
            if is_her_route and plan[env_index, column] >= 1:
                plan[env_index, column] -= 1
                worth[env_index] -= fares[products[column]]
                agrees = True
        if not (
            agrees
            or (sales[env_index] == NOTHING and planned <= limits[env_index, resources + number])
        ):
            stale[count] = env_index
            count += 1
    return stale[:count]
