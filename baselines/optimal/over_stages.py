"""The optimal policy for one resource, when the fare classes arrive one after another.

The resource (a *leg*) is, say, the seats of one flight. A *class* is the customers who pay one
fare. In each *stage*, the whole demand of one class arrives. The seller keeps some seats back for
the later stages, and sells the others. The number kept back is that class's *protection level*.
This file computes the best levels by backward induction over the stages.
"""

import math

import numpy as np

from baselines.optimal.over_time import TIE, OptimalPolicy, value_at
from baselines.single_leg.leg import ClassProtection, Leg
from rmgym.core import Floats, Problem
from rmgym.tasks.common import Samples

# Continuous demand is rounded to a grid with at most this many cells across the capacity.
_GRID_CELLS = 8192
# Above this many multiplications (arrays of 500), a convolution is done by FFT.
_MAX_DIRECT_CONVOLUTION = 250_000


class StageRecursion:
    """Backward induction on the value of each seat, for independent demands and any fares.

    Let v[x] be the marginal value of the x-th seat: how much more the later stages are expected to
    earn with x seats than with x - 1. After the last stage v is 0. Now go back by one stage, which
    has a `fare` and a random demand D. Its best protection level y is the number of seats with
    v[x] > fare. Seats 1 to y are not on sale, so they keep their values. For k = 1, 2, ...:

        new v[y + k] = fare * P(D >= k) + sum over d < k of P(D = d) * v[y + k - d]

    If demand reaches k, the extra seat is sold in this stage. If demand is d < k, the next stage
    starts with y + k - d seats, and the extra seat is the last of those.

    For example, let the last stage pay 100 and ask for 0, 1 or 2 seats with equal probability. Then
    v[1] = 66.7 and v[2] = 33.3, so an earlier stage that pays 50 protects one seat.

    The code counts capacity in *cells*. If seats are whole, or demand is given as samples of whole
    numbers, a cell is one seat and the result is exact. Otherwise a cell is a power of two that
    cuts the capacity into 4,096 to 8,192 parts, and demand is rounded to whole cells.
    """

    def __init__(self, leg: Leg) -> None:
        distribution, stages = leg.staged_demand()
        self._leg = leg
        # Capacity beyond the greatest possible total demand is worth nothing, and needs no cells.
        sellable = min(leg.capacity, np.ceil(distribution.ceiling).sum())
        self.is_exact = (
            leg.is_whole
            or not sellable
            or (isinstance(distribution, Samples) and not (distribution.rows % 1).any())
        )
        #: The capacity in one cell of the grid.
        self.cell = 1.0 if self.is_exact else 2.0 ** math.ceil(math.log2(sellable / _GRID_CELLS))
        self._cells = math.ceil(sellable / self.cell)
        #: For each class, last stage first: P(D = d) for d = 0, 1, ... cells. `[:-1]` drops the
        #: probability that demand takes every cell, which the sum over d < k never needs.
        self._masses = {
            product: distribution.masses_on_grid(product, self.cell, self._cells)[:-1]
            for product in stages[::-1]
        }

    def solve(self, given: Floats | None = None) -> tuple[Floats, float]:
        """Return the protection levels, by class and in seats, and their expected revenue.

        The levels are the optimal ones, unless levels to evaluate are `given`.
        """
        levels = np.zeros(len(self._masses))
        # The v of the class's docstring. Entry i is the value per seat of cell i + 1.
        unit_values = np.zeros(self._cells)
        for product, probabilities in self._masses.items():
            fare = self._leg.fares[product]
            # TIE is just above 1, so a seat whose value only equals the fare is not protected.
            best = int((unit_values > fare * TIE).sum())
            level = best if given is None else round(given[product] / self.cell)
            levels[product] = level * self.cell
            # `open_units` is a view of the cells on sale, so writing to it updates `unit_values`.
            if count := len(open_units := unit_values[level:]):
                # reached[k - 1] is P(D >= k). The convolution is the formula's sum over d < k.
                reached = (1 - probabilities[:count].cumsum()).clip(0)
                open_units[:] = fare * reached + _convolved(open_units, probabilities[:count])
        # The expected revenue with 0, 1, 2, ... cells is the running sum of the marginal values.
        by_cells = np.append(0.0, unit_values.cumsum() * self.cell)
        return levels, value_at(self._leg.capacity / self.cell, by_cells)


class OptimalStages(ClassProtection, OptimalPolicy):
    """Sell to each class until only its protection level remains."""

    def __init__(self, problem: Problem) -> None:
        leg = Leg(problem)
        recursion = StageRecursion(leg)
        levels, self.expected_value = recursion.solve()
        self.is_exact = recursion.is_exact
        super().__init__(leg, levels)
        if not leg.staged_demand()[0].is_independent:
            self.caveat = "is optimal for independent stages, and these rows may be correlated"
        elif isinstance(leg.distribution, Samples) and not self.is_exact:
            self.caveat = f"is optimal for demand rounded to multiples of {recursion.cell:g}"


def _convolved(first: Floats, second: Floats) -> Floats:
    """Return the first `len(first)` terms of the convolution of two arrays of equal length."""
    count = len(first)
    if count**2 <= _MAX_DIRECT_CONVOLUTION:
        return np.convolve(first, second)[:count]
    # Pad to a power of two above twice the length, so that the FFT does not wrap around.
    size = 1 << (2 * count).bit_length()
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)[:count]
