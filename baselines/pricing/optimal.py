"""`dp`: the prices of most expected revenue (Gallego and van Ryzin, 1994, in periods)."""

import numpy as np

from baselines import needs
from baselines.pricing.base import PricePolicy, candidates, only_curve
from baselines.pricing.learning import Grid, OverBeliefs
from baselines.size import refuse_if_large
from rmgym.core import Floats, Problem
from rmgym.tasks.pricing import PricingView

_POINTS = 201


def optimal(problem: Problem, update: bool = True, grid: Grid | None = None) -> PricePolicy:
    """The prices of most expected revenue. Under a mixture it learns, unless `update` is false."""
    learns = update and len(needs.pricing(problem).forecast.prior) > 1
    return OverBeliefs(problem, grid) if learns else _OnOneCurve(problem)


class _OnOneCurve(PricePolicy):
    """V_t(x) = V_t+1(x) + the most, over prices p, of P(p) × (p - V_t+1(x) + V_t+1(x - 1))."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem = self.problem
        prior = self.problem.forecast.prior
        self._curve = only_curve(problem)
        (self._menu, table) = candidates(problem, _POINTS)
        self._probabilities = prior @ table
        self._top = min(problem.capacity, problem.horizon)
        stored = (problem.horizon + 1) * (self._top + 1)
        refuse_if_large(stored, stored * (1 if self._curve else len(self._menu)))
        self._prices = np.full((problem.horizon + 1, self._top + 1), np.inf)
        values = np.zeros(self._top + 1)
        for period in reversed(range(problem.horizon)):
            self._prices[period, 1:], gains = self._best(np.diff(values))
            values[1:] += gains
        #: Its expected revenue, from its own recursion.
        self.expected_value = float(values[-1])
        if len(prior) > 1:
            self.caveat = "plans for the mean demand, and does not learn"
        else:
            self.upper_bound = "optimal policy", self.expected_value

    def _best(self, costs: Floats) -> tuple[Floats, Floats]:
        """A unit is never worth more than the highest price, so closing never pays."""
        if self._curve is not None:
            allowed = self.problem.prices
            prices = self._curve.best_price(costs).clip(allowed.lowest, allowed.highest)
            return prices, self._curve.probability(prices) * (prices - costs)
        gains = self._probabilities * (self._menu - costs[:, None])
        return self._menu[gains.argmax(axis=1)], gains.max(axis=1)

    def prices(self, view: PricingView) -> Floats:
        return np.asarray(self._prices[view.step, np.minimum(view.remaining, self._top)])
