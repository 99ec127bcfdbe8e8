"""A batch of packing problems that share one usage matrix and one set of fares.

Each problem chooses a *plan* x: how much of each product to sell, for the most revenue. `fares` are
the products' prices, and usage[i, j] is the units of resource i that product j takes. A resource's
*bid price* is its dual value: what one more unit of it would earn.

A *single leg*, which is one resource of which each product takes one unit, is solved greedily.
Other problems go to the dual simplex, with branch and bound if the plan must be in whole numbers.
The general solver HiGHS takes whatever those leave unsolved.
"""

from typing import Any

import numpy as np

from rmgym.core import TOLERANCE, Bools, Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.lp.branch_and_bound import round_if_whole, solve_integer
from rmgym.lp.highs import solve_sparse
from rmgym.lp.simplex import (
    Basis,
    Lp,
    Matrix,
    Scratch,
    Sparse,
    clear,
    new_bases,
    new_scratch,
    solve,
    sparse,
)


class PackingSolver:
    """Maximises fares·x with usage·x ≤ capacities and 0 ≤ x ≤ bounds, in each env of a batch.

    Each env is warm-started from its own last basis, so its answer depends only on the problems
    that it has been given since `forget`.
    """

    def __init__(
        self, usage: Floats, fares: Floats, num_envs: int, *, integer: bool = False
    ) -> None:
        resources, products = usage.shape
        #: The last solution of each env.
        self.plan: Floats = np.zeros((num_envs, products))
        #: The last bid prices of each env. They mean nothing if `integer`.
        self.bid_prices: Floats = np.zeros((num_envs, resources))
        self._integer = integer
        self._usage = sparse(usage)
        self._fares = fares.astype(float)
        # The greatest common divisor of the fares, or 0 if any fare is not a whole number.
        self._fare_gcd = float(np.gcd.reduce(fares.astype(int)) * (fares % 1 == 0).all())
        self._is_greedy = resources == 1 and bool((usage == 1).all())
        self._highest_first = np.argsort(-fares, kind="stable")
        self._is_new = np.ones(num_envs, bool)
        if self._is_greedy:  # the rest is for the simplex
            return
        self._bases = new_bases(num_envs, resources, products)
        # One row for each product, and then one for each resource's slack (its unused capacity).
        by_variable = sparse(np.vstack([usage.T, np.eye(resources)]))
        parts = by_variable, self._usage, self._bases, new_scratch(resources, products)
        # Plain tuples, since Numba would take 10 µs a call to look through nested named ones.
        self._parts = *map(tuple, parts), np.append(fares, np.zeros(resources))

    @staticmethod
    def bytes_per_env(resources: int, products: int) -> int:
        return 8 * (resources**2 + 3 * resources + 3 * products)

    def fares(self, env_indices: Ints) -> Floats:
        """Return the fares in these envs, as one row, since all have the same."""
        return self._fares

    def forget(self, env_indices: Ints) -> None:
        """Drop the bases of these envs, so that a new episode does not depend on the last."""
        self._is_new[env_indices] = True

    def solve(self, env_indices: Ints, capacities: Floats, bounds: Floats) -> None:
        """Update `plan` and `bid_prices` in these envs. The limits have a row for every env."""
        if capacities.shape != self.bid_prices.shape or bounds.shape != self.plan.shape:
            raise IndexError("capacities and bounds should have a whole row for each env")
        if not capacities.flags.writeable:  # or the solver would be compiled a second time
            capacities = capacities.copy()
        lps = capacities, bounds, self.plan, self.bid_prices
        if self._is_greedy:
            _fill_greedy(env_indices, self._highest_first, self._fares, *lps)
            return
        batch = self._parts, lps, self._is_new, self._integer
        # Each stage returns the envs that it left unsolved. None means no branching.
        env_indices = _solve_each(env_indices, *batch, None)
        if self._integer and len(env_indices):
            env_indices = _solve_each(env_indices, *batch, self._fare_gcd)
        for env_index in env_indices:
            self.plan[env_index], self.bid_prices[env_index] = solve_sparse(
                self._usage, self._fares, capacities[env_index], bounds[env_index], self._integer
            )

    def solve_first(self, capacities: Floats, bounds: Floats) -> None:
        """Solve a single problem, in env 0."""
        self.solve(np.zeros(1, int), np.array([capacities], float), np.array([bounds], float))


@compiled
def _solve_each(
    env_indices: Ints, parts: Any, lps: Any, is_new: Bools, integer: bool, fare_gcd: float | None
) -> Ints:
    """Solve each env's LP or, given `fare_gcd`, branch and bound. Return the envs left unsolved.

    Numba compiles the two cases apart, so problems that never branch never compile the search.
    """
    by_variable, by_resource, bases, work_space, fares = no_refcount(parts)
    capacities, bounds, plan, bid_prices = no_refcount(lps)
    matrix = Matrix(Sparse(*by_variable), Sparse(*by_resource), fares)
    scratch = Scratch(*work_space)
    for env_index in env_indices:  # apart from the next loop, which this would slow
        if not 0 <= env_index < len(is_new):
            raise IndexError("there is no such env")
        if is_new[env_index]:
            clear(matrix, _basis(bases, env_index))
            is_new[env_index] = False
    unsolved = np.empty(len(env_indices), np.int64)
    count = 0
    for env_index in env_indices:
        basis = _basis(bases, env_index)
        lp = Lp(capacities[env_index], bounds[env_index], plan[env_index], bid_prices[env_index])
        # The entry is kept only if `count` goes up below. Otherwise the next env overwrites it.
        unsolved[count] = env_index
        if fare_gcd is None:
            is_solved = solve(matrix, basis, scratch, lp)
            count += not (is_solved and (not integer or round_if_whole(matrix, scratch, lp)))
        else:
            count += not solve_integer(matrix, basis, scratch, lp, fare_gcd)
    return unsolved[:count]


@inlined
def _basis(bases: Any, env_index: int) -> Basis:
    """Return one env's row of a batch of bases."""
    variables, status, inverse, reduced_costs = bases
    return Basis(
        variables[env_index], status[env_index], inverse[env_index], reduced_costs[env_index]
    )


@compiled
def _fill_greedy(
    env_indices: Ints,
    highest_first: Ints,
    fares: Floats,
    capacities: Floats,
    bounds: Floats,
    plan: Floats,
    bid_prices: Floats,
) -> None:
    """Solve a single leg, where each product takes one seat, by taking the highest fares first.

    The bid price is the lowest that is optimal: the highest fare that is turned away.
    """
    for env_index in env_indices:
        if not 0 <= env_index < len(plan):
            raise IndexError("there is no such env")
        left = capacities[env_index, 0]
        price = 0.0
        for product in highest_first:
            plan[env_index, product] = min(left, bounds[env_index, product])
            price = max(price, fares[product] * (bounds[env_index, product] > left + TOLERANCE))
            left -= plan[env_index, product]
        bid_prices[env_index, 0] = price
