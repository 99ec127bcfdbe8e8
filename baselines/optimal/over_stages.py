"""The optimal protection levels on one leg, when the classes arrive one after another."""

import math

import numpy as np

from baselines.optimal.over_time import TIE, OptimalPolicy, value_at
from baselines.single_leg.leg import ClassProtection, Leg
from rmgym.core import Floats, Problem
from rmgym.tasks.common import Samples

_GRID_CELLS = 8192
_MAX_DIRECT_CONVOLUTION = 250_000


class StageRecursion:
    """Expected revenue under protection levels, for independent totals and fares in any order.

    It is exact for whole seats, and for samples that are whole numbers. Other demand is rounded to
    a grid of 4,096 to 8,192 cells across the capacity.
    """

    def __init__(self, leg: Leg) -> None:
        distribution, stages = leg.staged_demand()
        self._leg = leg
        usable = min(leg.capacity, np.ceil(distribution.ceiling).sum())
        self.is_exact = (
            leg.is_whole
            or not usable
            or (isinstance(distribution, Samples) and not (distribution.rows % 1).any())
        )
        #: The capacity in one cell of the grid.
        self.cell = 1.0 if self.is_exact else 2.0 ** math.ceil(math.log2(usable / _GRID_CELLS))
        self._cells = math.ceil(usable / self.cell)
        #: For each class, last stage first: the probability that it asks for 0, 1, ... cells.
        self._masses = {
            product: distribution.masses_on_grid(product, self.cell, self._cells)[:-1]
            for product in stages[::-1]
        }

    def solve(self, given: Floats | None = None) -> tuple[Floats, float]:
        """Return each class's protection level, the best unless given, and the expected revenue."""
        levels = np.zeros(len(self._masses))
        # What a unit earns in later stages if it is in the 1st, 2nd, ... remaining cell.
        unit_values = np.zeros(self._cells)
        for product, probabilities in self._masses.items():
            fare = self._leg.fares[product]
            best = int((unit_values > fare * TIE).sum())
            level = best if given is None else round(given[product] / self.cell)
            levels[product] = level * self.cell
            # An open unit is sold here if demand reaches it, and else it moves down by the demand.
            if count := len(open_units := unit_values[level:]):
                reached = (1 - probabilities[:count].cumsum()).clip(0)
                open_units[:] = fare * reached + _convolved(open_units, probabilities[:count])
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
    """Return the start of the convolution, as long as `first`. Long ones go by FFT."""
    count = len(first)
    if count**2 <= _MAX_DIRECT_CONVOLUTION:
        return np.convolve(first, second)[:count]
    size = 1 << (2 * count).bit_length()
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)[:count]
