"""A batch of packing problems over one usage matrix, each with a basis of its own."""

from typing import Any

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints
from rmgym.jit import borrowed, compiled, inlined, long_running
from rmgym.lp.branch_and_bound import round_if_whole, solve_integer
from rmgym.lp.highs import solve_with_highs
from rmgym.lp.matrix import Matrix, Sparse, matrix_of
from rmgym.lp.simplex import MAX_RESOURCES, Basis, Lp, Scratch, clear, new_bases, new_scratch, solve

_FEASIBLE = 1e-9


class PackingSolver:
    """Maximise fares·x with usage·x ≤ capacities and 0 ≤ x ≤ bounds, in each of `size` slots.

    A slot's answer depends only on the problems that it has been given since `forget`.
    """

    def __init__(self, usage: Floats, fares: Floats, size: int, *, integer: bool = False) -> None:
        resources, products = usage.shape
        #: The last solution of each slot.
        self.plan: Floats = np.zeros((size, products))
        #: The last bid prices of each slot. They mean nothing when the plan is to be whole.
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
    def bytes_per_slot(resources: int, products: int) -> int:
        return 8 * (min(resources, MAX_RESOURCES) ** 2 + 3 * resources + 3 * products)

    def forget(self, slots: Ints) -> None:
        """Drop the bases of `slots`, so that a new episode owes nothing to the last."""
        if self._compiled:
            self._is_forgotten[slots] = True

    def solve(self, slots: Ints, capacities: Floats, bounds: Floats) -> None:
        """Update `plan` and `bid_prices` in `slots`. The others have a row for every slot."""
        if capacities.shape != self.bid_prices.shape or bounds.shape != self.plan.shape:
            raise IndexError("capacities and bounds should have a whole row for each slot")
        if not capacities.flags.writeable:  # or the solver would be compiled a second time
            capacities = capacities.copy()
        if self._is_greedy:
            order, fares = self._highest_first, self._matrix.fares
            _fill_greedy(slots, capacities, bounds, order, fares, self.plan, self.bid_prices)
            return
        if self._compiled:
            lps = capacities, bounds, self.plan, self.bid_prices
            batch = self._plain_parts, lps
            slots = _solve_lps(slots, *batch, self._is_forgotten, self._integer)
            if self._integer and len(slots):  # most problems never branch, nor compile this
                slots = slots[~_branch(slots, *batch, self._grain)]
        for slot in slots:
            self.plan[slot], self.bid_prices[slot] = solve_with_highs(
                self._matrix, capacities[slot], bounds[slot], self._integer
            )

    def solve_first(self, capacities: Floats, bounds: Floats) -> None:
        """Solve in slot 0, for a solver that needs no other."""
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
def _basis(bases: Basis, slot: int) -> Basis:
    return Basis(
        bases.variables[slot], bases.status[slot], bases.inverse[slot], bases.margins[slot]
    )


@inlined
def _lp(lps: Lp, slot: int) -> Lp:
    return Lp(lps.capacities[slot], lps.bounds[slot], lps.plan[slot], lps.bid_prices[slot])


@long_running
def _solve_lps(slots: Ints, parts: Any, plain_lps: Any, is_forgotten: Bools, integer: bool) -> Ints:
    """Return the slots that are not done."""
    (matrix, bases, scratch), lps = _named(borrowed(parts)), Lp(*borrowed(plain_lps))
    for slot in slots:  # here to save a call from Python, but not in the next loop, which it slows
        if not 0 <= slot < len(is_forgotten):
            raise IndexError("there is no such slot")
        if is_forgotten[slot]:
            clear(matrix, _basis(bases, slot))
            is_forgotten[slot] = False
    undone, count = np.empty(len(slots), np.int64), 0
    for slot in slots:
        lp, undone[count] = _lp(lps, slot), slot
        is_done = solve(matrix, _basis(bases, slot), scratch, lp)
        count += not (is_done and (not integer or round_if_whole(matrix, scratch, lp)))
    return undone[:count]


@long_running
def _branch(slots: Ints, parts: Any, plain_lps: Any, grain: float) -> Bools:
    (matrix, bases, scratch), lps = _named(borrowed(parts)), Lp(*borrowed(plain_lps))
    solved = np.empty(len(slots), np.bool_)
    for row, slot in enumerate(slots):
        solved[row] = solve_integer(matrix, _basis(bases, slot), scratch, _lp(lps, slot), grain)
    return solved


@compiled
def _fill_greedy(
    slots: Ints,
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
    for slot in slots:
        if not 0 <= slot < len(plan):
            raise IndexError("there is no such slot")
        left, price = capacities[slot, 0], 0.0
        for product in highest_first:
            plan[slot, product] = min(left, bounds[slot, product])
            price = max(price, fares[product] * (bounds[slot, product] > left + _FEASIBLE))
            left -= plan[slot, product]
        bid_prices[slot, 0] = price
