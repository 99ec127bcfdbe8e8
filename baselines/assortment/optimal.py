"""`dp` for Assortment: the policy of most expected revenue, by recursion over all capacities.

The state is the vector of units left of every resource, so this suits only small problems. Each
such vector is numbered, and is called a *cell*.
"""

import numpy as np

from baselines import CapacityGrid
from baselines.assortment.base import ByMargins
from rmgym.core import Floats, NotApplicableError, Problem
from rmgym.tasks.assortment import AssortmentView


class Optimal(ByMargins):
    """Open the set of most expected revenue, by dynamic programming.

    With x the units left, and A_j the units that product j uses:

        margin[j] = fare[j] + V_t+1(x - A_j) - V_t+1(x)
        V_t(x) = V_t+1(x) + max over sets S of sum(P(j sells | S is open) * margin[j])
    """

    def __init__(self, problem: Problem, update: bool = True) -> None:
        super().__init__(problem)
        if self.is_mixture and update:
            raise NotApplicableError("cannot learn demand here; dp:update=false plans for the mean")
        if not self.chooser.is_exact:
            raise NotApplicableError("the problem is too large: too many products share segments")
        self._grid = grid = CapacityGrid(self.problem)
        self.refuse_if_large(grid.cells)
        fits = grid.fits().T.copy()
        # [cell, product]: a sale of product j lowers the cell's number by shifts[j], if it fits.
        after_sale = np.arange(grid.cells)[:, None] - grid.shifts * fits
        self._values = self.values_by_period(np.where(fits, self.problem.fares, -1.0), after_sale)
        #: The policy's expected revenue: the value in period 0 of the last cell, full capacity.
        self.expected_value = float(self._values[0, -1])
        if not self.is_mixture:
            self.upper_bound = "optimal policy", self.expected_value

    def margins(self, view: AssortmentView) -> Floats:
        later = np.minimum(view.step + 1, self.problem.horizon)[:, None]
        cells = self._grid.cell_of(view.remaining)[:, None]
        after_sale = self._values[later, np.maximum(cells - self._grid.shifts, 0)]
        return np.asarray(self.problem.fares + after_sale - self._values[later, cells])
