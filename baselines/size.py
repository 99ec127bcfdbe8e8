"""The size of a dynamic program: the limits on it, and the capacities that it must cover."""

import math

import numpy as np

from baselines import needs
from rmgym.core import Bools, Floats, Ints, NotApplicableError, in_words, limits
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
    """Return the capacities, rounded up, and cut to what all requests together could use."""
    if isinstance(problem, AssortmentProblem):
        requests = problem.horizon
    else:
        requests = needs.distribution(problem).most_requests
    usable = problem.usage.max(axis=1) * requests
    return np.asarray(np.minimum(np.ceil(problem.capacities), usable).astype(np.int64))


class CapacityGrid:
    """Numbers every vector of remaining capacities. Each is a *cell*, and the last is all of them.

    It allocates nothing large until `fits` is called, so its `cells` can be checked first.
    """

    def __init__(self, problem: BookingProblem | AssortmentProblem) -> None:
        self._usage = problem.usage
        self._tops = tops = usable_capacities(problem)
        self._strides = np.cumprod(tops + 1) // (tops + 1)
        self.cells = math.prod((tops + 1).tolist())
        #: By how much a sale of each product lowers the cell's number.
        self.shifts = self.cell_of(problem.usage.T)

    def cell_of(self, remaining: Floats) -> Ints:
        """Return the cell of each row of remaining capacities."""
        return np.asarray(np.minimum(remaining.astype(np.int64), self._tops) @ self._strides)

    def fits(self) -> Bools:
        """Return whether there is room for a sale, by [product, cell]."""
        fits = np.ones((len(self.shifts), self.cells), np.bool_)
        for units, stride, top in zip(self._usage, self._strides, self._tops, strict=True):
            fits &= units[:, None] <= np.arange(self.cells) // stride % (top + 1)
        return fits
