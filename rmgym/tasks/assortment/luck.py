"""The luck of an assortment episode: what each period sold, against the probabilities of sales.

`tasks/common/luck.py` defines luck, and the *reference* that values capacity. A product's *worth*
is its fare less the value of the capacity that it takes. A period adds, summed over products:

    worth * ((1 if it sold, otherwise 0) - probability that it sells, given the set on offer)
"""

from functools import partial

import numpy as np

from rmgym.core import Array, Floats, Game, Solve
from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.problem import AssortmentProblem, AssortmentState
from rmgym.tasks.common import SALES, SellingLuck


class AssortmentLuck(SellingLuck):
    """The luck meter of an assortment game. A sale whose worth is negative is bad luck."""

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
        """Offer every product whose worth is positive. That is quick, but not always optimal."""
        return self._worth > 0
