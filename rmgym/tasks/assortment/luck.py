"""The luck of an assortment episode: what each period sold, against the odds under its offer."""

from functools import partial

import numpy as np

from rmgym.core import Array, Floats, Game, Solve
from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.problem import AssortmentProblem, AssortmentState
from rmgym.tasks.common import SALES, SellingLuck


class AssortmentLuck(SellingLuck):
    """A sale is worth its fare less the value of what it takes, which may be less than nothing."""

    def __init__(
        self,
        game: Game,
        problem: AssortmentProblem,
        state: AssortmentState,
        demand: ChoiceDemand,
        solve: Solve,
    ) -> None:
        network = problem.capacities, problem.fares, problem.usage, problem.horizon
        super().__init__(game, demand, problem.usage, partial(AssortmentProblem, *network), solve)
        self._problem = problem
        self._state = state
        self._open_period()

    def _open_period(self) -> None:
        """Note which products fit as a period begins, and what a sale of each is worth."""
        state = self._state
        costs = self._costs(state.step, self._problem.capacities - state.remaining)
        self._fits = state.fits.copy()
        self._worth: Floats = np.where(np.isfinite(costs), self._problem.fares - costs, 0.0)

    def note(self, actions: Array) -> None:
        offers = actions & self._fits
        surprise = 1.0 * (self._state.last_sale[:, None] == np.arange(offers.shape[1]))
        for part, rows in self._groups:
            surprise[rows] -= self._parts[part].sale_probabilities(offers[rows])
        self._terms[:, SALES] += (self._worth * surprise).sum(axis=1)
        self._open_period()

    def reference_actions(self) -> Array:
        return self._worth > 0
