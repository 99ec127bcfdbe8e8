"""The size of a dynamic program: the limits on it, and the capacities that it must cover.

A seller has several *resources* (such as flights), each with a capacity in units (seats). A sale of
product j takes `usage[i, j]` units of resource i. A dynamic program stores a value for every
combination of remaining capacities, so its size must be checked before it is built.
"""

import math

import numpy as np

from baselines import needs
from rmgym.core import Array, Bools, Floats, Ints, NotApplicableError, in_words, limits
from rmgym.tasks.assortment import AssortmentProblem
from rmgym.tasks.booking import BookingProblem

_MAX_UPDATES = 2 * 10**10


def refuse_if_large(stored: int, updates: int) -> None:
    """Refuse a recursion that would store too many values, or update them too many times."""
    sizes = [(stored, limits.TABLE_CELLS, "stored values"), (updates, _MAX_UPDATES, "updates")]
    for amount, limit, what in sizes:
        if amount > limit:
            raise NotApplicableError(
                f"the problem is too large: it needs {in_words(amount)} {what}, and the limit is"
                f" {limit:,}"
            )


def usable_capacities(problem: BookingProblem | AssortmentProblem) -> Ints:
    """Return each capacity, rounded up, but no more than one episode's requests could ever use."""
    if isinstance(problem, AssortmentProblem):
        requests = problem.horizon
    else:
        requests = needs.distribution(problem).most_requests
    most_demanded = problem.usage.max(axis=1) * requests
    return np.asarray(np.minimum(np.ceil(problem.capacities), most_demanded).astype(int))


def strides_of(tops: Ints) -> Ints:
    """Return what one unit of each resource adds to a cell, where each has 0 to `tops` units."""
    return np.cumprod(tops + 1) // (tops + 1)


def room_by_cell(usage: Array, tops: Ints) -> Bools:
    """Return whether there is room for a sale, by [product, cell] of these resources."""
    cells = np.arange(np.prod(tops + 1))
    fits = np.ones((len(usage.T), len(cells)), bool)
    for units, stride, top in zip(usage, strides_of(tops), tops, strict=True):
        # The right-hand side is this resource's remaining capacity in each cell.
        fits &= units[:, None] <= cells // stride % (top + 1)
    return fits


class CapacityGrid:
    """An index for each vector of remaining capacities, so that values fit in a flat array.

    A vector's index is its *cell*. With capacities (2, 3), the vector (x, y) is cell x + 3y. Cell 0
    has nothing left, and the last cell has every resource at full capacity.

    Nothing large is allocated until `fits` is called, so a caller can first check the count
    `cells`.
    """

    def __init__(self, problem: BookingProblem | AssortmentProblem) -> None:
        self._usage = problem.usage
        self._tops = tops = usable_capacities(problem)
        self._strides = strides_of(tops)
        self.cells = math.prod((tops + 1).tolist())
        #: By how much a sale of each product lowers the cell's number.
        self.shifts = self.cell_of(problem.usage.T)

    def cell_of(self, remaining: Floats) -> Ints:
        """Return the cell of each row of remaining capacities."""
        return np.minimum(remaining.astype(np.int64), self._tops) @ self._strides

    def fits(self) -> Bools:
        """Return whether there is room for a sale, by [product, cell]."""
        return room_by_cell(self._usage, self._tops)
