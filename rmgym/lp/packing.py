"""A batch of packing problems over one usage matrix, each with a basis of its own."""

from typing import Any

import numpy as np

from rmgym.core import Bools, Floats, Ints
from rmgym.jit import compiled, inlined, long_running, no_refcount
from rmgym.lp.branch_and_bound import round_if_whole, solve_integer
from rmgym.lp.highs import solve_with_highs
from rmgym.lp.matrix import Matrix, Sparse, matrix_of
from rmgym.lp.simplex import MAX_RESOURCES, Basis, Lp, Scratch, clear, new_bases, new_scratch, solve

_FEASIBLE = 1e-9


class PackingSolver:
    """Maximise fares·x with usage·x ≤ capacities and 0 ≤ x ≤ bounds, in each of `size` envs.

    An env's answer depends only on the problems that it has been given since `forget`.
    """

    def __init__(self, usage: Floats, fares: Floats, size: int, *, integer: bool = False) -> None:
        resources, products = usage.shape
        #: The last solution of each env.
        self.plan: Floats = np.zeros((size, products))
        #: The last bid prices of each env. They mean nothing when the plan is to be whole.
        self.bid_prices: Floats = np.zeros((size, resources))
        self._integer = integer
        self._matrix = matrix_of(usage, fares)
        self._grain = _common_factor(fares)
        self._is_greedy = resources == 1 and bool((usage == 1).all())
        self._highest_first = np.argsort(-fares, kind="stable")
        self._compiled = not self._is_greedy and resources <= MAX_RESOURCES
        self._bases = new_bases(size if self._compiled else 0, resources, products)
        self._scratch = new_scratch(resources, products)
        self._plain_parts = _plain((self._matrix, self._bases, self._scratch))
        self._is_forgotten = np.ones(size, np.bool_)

    @staticmethod
    def bytes_per_env(resources: int, products: int) -> int:
        return 8 * (min(resources, MAX_RESOURCES) ** 2 + 3 * resources + 3 * products)

    def forget(self, env_indices: Ints) -> None:
        """Drop the bases of `env_indices`, so that a new episode owes nothing to the last."""
        if self._compiled:
            self._is_forgotten[env_indices] = True

    def solve(self, env_indices: Ints, capacities: Floats, bounds: Floats) -> None:
        """Update `plan` and `bid_prices` in `env_indices`. The others have a row for every env."""
        if capacities.shape != self.bid_prices.shape or bounds.shape != self.plan.shape:
            raise IndexError("capacities and bounds should have a whole row for each env")
        if not capacities.flags.writeable:  # or the solver would be compiled a second time
            capacities = capacities.copy()
        if self._is_greedy:
            order = self._highest_first
            fares = self._matrix.fares
            _fill_greedy(env_indices, capacities, bounds, order, fares, self.plan, self.bid_prices)
            return
        if self._compiled:
            lps = capacities, bounds, self.plan, self.bid_prices
            batch = self._plain_parts, lps
            env_indices = _solve_lps(env_indices, *batch, self._is_forgotten, self._integer)
            if self._integer and len(env_indices):  # most problems never branch, nor compile this
                env_indices = env_indices[~_branch(env_indices, *batch, self._grain)]
        for env_index in env_indices:
            self.plan[env_index], self.bid_prices[env_index] = solve_with_highs(
                self._matrix, capacities[env_index], bounds[env_index], self._integer
            )

    def solve_first(self, capacities: Floats, bounds: Floats) -> None:
        """Solve in env 0, for a solver that needs no other."""
        self.solve(np.zeros(1, np.int64), np.array([capacities], float), np.array([bounds], float))


def _common_factor(fares: Floats) -> float:
    return float(np.gcd.reduce(fares.astype(np.int64))) if (fares % 1 == 0).all() else 0.0


def _plain(parts: Any) -> Any:
    """Drop the names of nested tuples, which Numba would take 10 µs a call to look through."""
    return tuple(map(_plain, parts)) if isinstance(parts, tuple) else parts


@inlined
def _named(parts: Any) -> tuple[Matrix, Basis, Scratch]:
    (by_variable, by_resource, fares), bases, scratch = parts
    matrix = Matrix(Sparse(*by_variable), Sparse(*by_resource), fares)
    return matrix, Basis(*bases), Scratch(*scratch)


@inlined
def _basis(bases: Basis, env_index: int) -> Basis:
    return Basis(
        bases.variables[env_index],
        bases.status[env_index],
        bases.inverse[env_index],
        bases.margins[env_index],
    )


@inlined
def _lp(lps: Lp, env_index: int) -> Lp:
    return Lp(
        lps.capacities[env_index],
        lps.bounds[env_index],
        lps.plan[env_index],
        lps.bid_prices[env_index],
    )


@long_running
def _solve_lps(
    env_indices: Ints, parts: Any, plain_lps: Any, is_forgotten: Bools, integer: bool
) -> Ints:
    """Return the envs that are not done."""
    (matrix, bases, scratch) = _named(no_refcount(parts))
    lps = Lp(*no_refcount(plain_lps))
    for (
        env_index
    ) in env_indices:  # here to save a call from Python, but not in the next loop, which it slows
        if not 0 <= env_index < len(is_forgotten):
            raise IndexError("there is no such env")
        if is_forgotten[env_index]:
            clear(matrix, _basis(bases, env_index))
            is_forgotten[env_index] = False
    undone = np.empty(len(env_indices), np.int64)
    count = 0
    for env_index in env_indices:
        lp = _lp(lps, env_index)
        undone[count] = env_index
        is_done = solve(matrix, _basis(bases, env_index), scratch, lp)
        count += not (is_done and (not integer or round_if_whole(matrix, scratch, lp)))
    return undone[:count]


@long_running
def _branch(env_indices: Ints, parts: Any, plain_lps: Any, grain: float) -> Bools:
    (matrix, bases, scratch) = _named(no_refcount(parts))
    lps = Lp(*no_refcount(plain_lps))
    solved = np.empty(len(env_indices), np.bool_)
    for row, env_index in enumerate(env_indices):
        solved[row] = solve_integer(
            matrix, _basis(bases, env_index), scratch, _lp(lps, env_index), grain
        )
    return solved


@compiled
def _fill_greedy(
    env_indices: Ints,
    capacities: Floats,
    bounds: Floats,
    highest_first: Ints,
    fares: Floats,
    plan: Floats,
    bid_prices: Floats,
) -> None:
    """With one resource and unit usage, take the highest fare first.

    The price is the lowest that is optimal: the highest fare that is turned away.
    """
    for env_index in env_indices:
        if not 0 <= env_index < len(plan):
            raise IndexError("there is no such env")
        left = capacities[env_index, 0]
        price = 0.0
        for product in highest_first:
            plan[env_index, product] = min(left, bounds[env_index, product])
            price = max(price, fares[product] * (bounds[env_index, product] > left + _FEASIBLE))
            left -= plan[env_index, product]
        bid_prices[env_index, 0] = price
