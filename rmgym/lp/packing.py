"""A batch of packing problems over one usage matrix, each with a basis of its own."""

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints
from rmgym.core.compiled import compiled, inlined
from rmgym.lp.branching import solve_whole
from rmgym.lp.greedy import fill_slots
from rmgym.lp.highs import solve_with_highs
from rmgym.lp.simplex import Basis, Columns, clear, new_scratch, solve

# The compiled solver keeps a dense inverse for each slot, which stops paying at about this size.
_MOST_COMPILED_RESOURCES = 200


class PackingSolver:
    """Maximise fares·x with usage·x ≤ capacities and 0 ≤ x ≤ bounds, in each of `size` slots.

    A slot's answer depends only on the problems that it has been given since `forget`.
    """

    def __init__(self, usage: Floats, fares: Floats, size: int, *, whole: bool = False) -> None:
        resources, products = usage.shape
        #: The last solution of each slot.
        self.plan: Floats = np.zeros((size, products))
        #: The last dual prices of each slot. They mean nothing when the plan is to be whole.
        self.prices: Floats = np.zeros((size, resources))
        self._whole = whole
        self._columns = _columns(usage, fares)
        self._grain = _common_factor(fares)
        self._is_greedy = resources == 1 and bool((usage == 1).all())
        self._dearest_first = np.argsort(-fares, kind="stable")
        self._compiled = not self._is_greedy and resources <= _MOST_COMPILED_RESOURCES
        kept = size if self._compiled else 0
        self._bases = Basis(
            np.empty((kept, resources), np.int64),
            np.empty((kept, products + resources), np.int64),
            np.empty((kept, resources, resources)),
        )
        self.forget(np.arange(size))

    @staticmethod
    def bytes_per_slot(resources: int, products: int) -> int:
        return 8 * (min(resources, _MOST_COMPILED_RESOURCES) ** 2 + 3 * resources + 2 * products)

    def forget(self, slots: Ints) -> None:
        """Drop the bases of `slots`, so that a new episode owes nothing to the last."""
        if self._compiled:
            _clear_slots(self._bases, slots)

    def solve(self, slots: Ints, capacities: Floats, bounds: Floats) -> None:
        """Update `plan` and `prices` in `slots`. The other arguments have a row for every slot."""
        if self._is_greedy:
            order, fares = self._dearest_first, self._columns.fares
            fill_slots(slots, capacities, bounds, order, fares, self.plan, self.prices)
            return
        if not capacities.flags.writeable:  # or the solver would be compiled a second time
            capacities = capacities.copy()
        if self._compiled:
            problems = self._columns, self._bases, slots, capacities, bounds, self.plan, self.prices
            solved = _whole_slots(*problems, self._grain) if self._whole else _slots(*problems)
            slots = slots[~solved]
        for slot in slots:
            self.plan[slot], self.prices[slot] = solve_with_highs(
                self._columns, capacities[slot], bounds[slot], self._whole
            )


def _columns(usage: Floats, fares: Floats) -> Columns:
    by_variable = np.vstack([usage.T, np.eye(len(usage))])
    variables, rows = np.nonzero(by_variable)
    return Columns(
        starts=np.searchsorted(variables, np.arange(len(by_variable) + 1)),
        rows=np.ascontiguousarray(rows),
        units=by_variable[variables, rows],
        fares=np.concatenate([fares, np.zeros(len(usage))]),
    )


def _common_factor(fares: Floats) -> float:
    return float(np.gcd.reduce(fares.astype(np.int64))) if (fares % 1 == 0).all() else 0.0


@inlined
def _basis(bases: Basis, slot: int) -> Basis:
    return Basis(bases.variables[slot], bases.status[slot], bases.inverse[slot])


@compiled
def _clear_slots(bases: Basis, slots: Ints) -> None:
    for slot in slots:
        clear(_basis(bases, slot))


@compiled
def _slots(
    columns: Columns,
    bases: Basis,
    slots: Ints,
    capacities: Floats,
    bounds: Floats,
    plan: Floats,
    prices: Floats,
) -> Bools:
    scratch = new_scratch(prices.shape[1], len(columns.fares))
    solved = np.empty(len(slots), np.bool_)
    for row, slot in enumerate(slots):
        problem = capacities[slot], bounds[slot], plan[slot], prices[slot]
        solved[row] = solve(columns, _basis(bases, slot), scratch, *problem)
    return solved


@compiled
def _whole_slots(
    columns: Columns,
    bases: Basis,
    slots: Ints,
    capacities: Floats,
    bounds: Floats,
    plan: Floats,
    prices: Floats,
    grain: float,
) -> Bools:
    scratch = new_scratch(prices.shape[1], len(columns.fares))
    solved = np.empty(len(slots), np.bool_)
    for row, slot in enumerate(slots):
        problem = capacities[slot], bounds[slot], plan[slot], prices[slot], grain
        solved[row] = solve_whole(columns, _basis(bases, slot), scratch, *problem)
    return solved
