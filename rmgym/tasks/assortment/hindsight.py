"""The hindsight optimum of an assortment episode, as an integer program.

*Hindsight* is a seller who knows every customer's preferences in advance. By offering a single
product, that seller can sell a customer any product that she prefers to leaving. `rankings` lists
those products as [env, period, place in her order of preference], ended by NOTHING.

Products that use the same resources share a *route*. On each route, only the dearest product that a
customer would buy is worth selling to her. Her *type* is the set of those products. For example, if
she would buy a 400 or an 800 fare on one flight and a 300 fare on another, her type holds the 800
and the 300.

The program chooses how many customers of each type buy each product of that type (its columns). Its
rows limit the units of each resource and the customers of each type. If the types are few, all
episodes share one program (SharedProgram). Otherwise each episode has its own, which the solver
HiGHS solves (OwnPrograms).
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy

from rmgym.core import Array, Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.lp import PackingSolver, solve_sparse
from rmgym.tasks.assortment.demand import NOTHING
from rmgym.tasks.assortment.problem import AssortmentProblem, AssortmentState
from rmgym.tasks.common import PlainTuple, revenue

CustomerType = frozenset[int]


class TypeTable(NamedTuple):
    """All the types that customers can have. Type 0 buys nothing."""

    types: list[CustomerType]
    #: [type, product]: the type of such a customer, if she would buy that product too.
    with_product: Ints


def _routes_of(problem: AssortmentProblem) -> Ints:
    """Return the number of each product's route."""
    return np.unique(problem.usage, axis=1, return_inverse=True)[1].ravel()


def _accepting(kept: CustomerType, product: int, routes: Ints, fares: Floats) -> CustomerType:
    """Return the type of a customer of the type `kept`, if she would buy `product` too."""
    same_route = {other for other in kept if routes[other] == routes[product]}
    best = max([*same_route, product], key=lambda each: (fares[each], each))
    return (kept - same_route) | {best}


def list_types(problem: AssortmentProblem, weights: list[Floats], most: int) -> TypeTable | None:
    """Return every type that a customer can have, or None if there are more than `most`.

    `weights` has the logit weights of each segment (group of customers), with one entry per
    product. A segment considers only the products whose weight is not 0.
    """
    routes = _routes_of(problem)
    numbers: dict[CustomerType, int] = {frozenset(): 0}
    with_product = np.zeros((most, len(routes)), int)
    for considered in dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in weights):
        # Search all the types that a customer who considers these products can have.
        waiting: list[CustomerType] = [frozenset()]
        met = set(waiting)
        while waiting:
            kept = waiting.pop()
            for product in considered:
                wider = _accepting(kept, product, routes, problem.fares)
                with_product[numbers[kept], product] = numbers.setdefault(wider, len(numbers))
                if len(numbers) > most:
                    return None
                if wider not in met:
                    met.add(wider)
                    waiting.append(wider)
    return TypeTable(list(numbers), with_product[: len(numbers)])


class Hindsight:
    """What both forms of the program share.

    Each has two methods that set `worth`. `start` solves whole episodes, and `advance` follows them
    through the period before `state.step`.
    """

    def __init__(self, problem: AssortmentProblem, num_envs: int) -> None:
        self._problem = problem
        self._fares = problem.fares.copy()
        self._routes = _routes_of(problem)
        #: The most that each episode's customers still to come could pay.
        self.worth = np.zeros(num_envs)

    def _program(self, types: list[CustomerType]) -> tuple[Ints, Ints, "scipy.sparse.csr_array"]:
        """Return each column's type, each column's product, and the constraint matrix."""
        type_of = np.repeat(np.arange(len(types)), [len(each) for each in types])
        products = np.array([product for each in types for product in sorted(each)], int)
        one_sale_each = scipy.sparse.identity(len(types), format="csc")[:, type_of]
        usage = scipy.sparse.csc_array(self._problem.usage)[:, products]
        matrix = scipy.sparse.csr_array(scipy.sparse.vstack([usage, one_sale_each]))
        return type_of, products, matrix


class SharedProgram(Hindsight):
    """One program over all types. An episode is solved again only if play strays from its plan."""

    def __init__(self, problem: AssortmentProblem, num_envs: int, table: TypeTable) -> None:
        super().__init__(problem, num_envs)
        # Type 0 gets a dummy column for product 0, so that the program is never empty. Its count of
        # customers stays 0, so that column never sells.
        self._type_of, self._products, matrix = self._program([frozenset({0}), *table.types[1:]])
        self._with_product = table.with_product
        self._first_column = np.searchsorted(self._type_of, np.arange(len(table.types) + 1))
        fares = self._fares[self._products]
        self._solver = PackingSolver(matrix.toarray(), fares, num_envs, integer=True)
        # The units left of each resource, and then the customers left of each type.
        self._limits = np.zeros((num_envs, matrix.shape[0]))
        self._bounds = np.zeros((num_envs, matrix.shape[1]))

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
        """Solve for the units and customers that are left, and set `worth`."""
        resources = len(self._problem.capacities)
        self._bounds[env_indices] = self._limits[env_indices][:, resources + self._type_of]
        self._solver.solve(env_indices, self._limits, self._bounds)
        _add_up(env_indices, self._solver.plan, self._products, self._fares, self.worth)


class OwnPrograms(Hindsight):
    """A program for each episode, over the types in it. It is solved again after each customer."""

    def start(self, env_indices: Ints, rankings: Array) -> None:
        for env_index in env_indices:
            self.worth[env_index] = self._best(rankings[env_index], self._problem.capacities)

    def advance(self, env_indices: Ints, rankings: Array, state: AssortmentState) -> None:
        for env_index in env_indices:
            step = state.step[env_index]
            # A customer who would buy nothing leaves the optimum unchanged.
            if rankings[env_index, step - 1, 0] != NOTHING:
                to_come = rankings[env_index, step:]
                self.worth[env_index] = self._best(to_come, state.remaining[env_index])

    def _best(self, rankings: Array, capacities: Floats) -> float:
        """Return the most that these customers could pay for these capacities."""
        counts = Counter(map(self._type, rankings[rankings[:, 0] != NOTHING]))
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
            kept = _accepting(kept, product, self._routes, self._fares)
        return kept


@inlined
def _type_at(rankings: Array, env_index: int, period: int, with_product: Ints) -> int:
    """Return the number of the type of one period's customer."""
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
    """Set these envs' `limits` to the capacities, and then the number of customers of each type."""
    rankings, with_product = no_refcount((rankings, with_product))
    for env_index in env_indices:
        limits[env_index] = 0.0
        for period in range(rankings.shape[1]):
            number = _type_at(rankings, env_index, period, with_product)
            limits[env_index, len(capacities) + number] += number > 0  # type 0 buys nothing
        for resource, capacity in enumerate(capacities):
            limits[env_index, resource] = capacity


@compiled
def _add_up(env_indices: Ints, plan: Floats, products: Ints, fares: Floats, worth: Floats) -> None:
    """Set `worth` to the revenue of each plan."""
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
    """Take the last period's customer out of each plan, and return the envs to be solved again.

    After a sale, the plan stays optimal if it had a sale on that route to a customer of her type.
    After no sale, it stays optimal if enough customers of her type remain for its planned sales.
    """
    state = AssortmentState(*no_refcount(arrays))
    rankings = no_refcount(rankings)
    with_product, first_column, products, routes, fares = no_refcount(columns)
    limits, plan, worth = kept
    resources = state.remaining.shape[1]
    stale = np.empty_like(env_indices)
    count = 0
    for env_index in env_indices:
        number = _type_at(rankings, env_index, state.step[env_index] - 1, with_product)
        if number == 0:
            continue
        limits[env_index, resources + number] -= 1
        for resource in range(resources):
            limits[env_index, resource] = state.remaining[env_index, resource]
        sale = state.last_sale[env_index]
        planned = 0.0
        agrees = False
        for column in range(first_column[number], first_column[number + 1]):
            planned += plan[env_index, column]
            is_her_route = sale != NOTHING and routes[products[column]] == routes[sale]
            if is_her_route and plan[env_index, column] >= 1:
                plan[env_index, column] -= 1
                worth[env_index] -= fares[products[column]]
                agrees = True
        if sale == NOTHING:
            agrees = planned <= limits[env_index, resources + number]
        if not agrees:
            stale[count] = env_index
            count += 1
    return stale[:count]
