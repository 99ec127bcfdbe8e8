"""The luck of a pricing episode: whether each customer bought, against the probability of that.

`tasks/common/luck.py` defines luck, and the *reference* that values a unit of stock. A period adds:

    (price - value of a unit) * ((1 if sold, otherwise 0) - probability of a sale at that price)
"""

from functools import partial

import numpy as np

from rmgym.core import Array, Floats, Game, Solve
from rmgym.tasks.common import SALES, SellingLuck
from rmgym.tasks.pricing.demand import PriceDemand
from rmgym.tasks.pricing.problem import PricingProblem, PricingState


class PricingLuck(SellingLuck):
    """The luck meter of a pricing game. A sale below the value of its unit is bad luck."""

    def __init__(
        self,
        game: Game,
        problem: PricingProblem,
        state: PricingState,
        demand: PriceDemand,
        solve: Solve,
    ) -> None:
        known = partial(PricingProblem, problem.capacity, problem.horizon, problem.prices)
        # The usage is 1 by 1: there is one product, which takes one unit of one resource.
        super().__init__(game, demand, np.ones((1, 1)), known, solve)
        self._problem = problem
        self._state = state
        self._demand = demand
        #: The stock as the present period began.
        self._stock = state.remaining.copy()

    def _unit_values(self, periods: Array) -> Floats:
        """Return the value of one unit of `_stock` after these periods, or 0 with none left."""
        used = self._problem.capacity - self._stock[:, None].astype(float)
        return np.where(self._stock > 0, self._costs(periods, used)[:, 0], 0.0)

    def note(self, actions: Array) -> None:
        prices, levels = self._problem.prices.posted(actions)
        probabilities = self._demand.probabilities(prices, levels)
        sold = self._stock - self._state.remaining
        surprise = sold - probabilities[np.arange(len(sold)), self._picks]
        # A level of -1 means that the agent closed sales.
        is_open = (self._stock > 0) & (levels >= 0)
        worth = np.where(is_open, prices - self._unit_values(self._state.step - 1), 0.0)
        self._terms[:, SALES] += worth * surprise
        self._stock -= sold

    def reference_actions(self) -> Array:
        prices = self._problem.prices
        margins = prices.levels - self._unit_values(self._state.step)[:, None]
        best = (self._demand.table[self._picks] * margins).argmax(axis=1)
        return prices.action_for(prices.levels[best])
