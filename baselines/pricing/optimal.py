"""`dp`: the prices of most expected revenue (Gallego and van Ryzin, 1994, in periods)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs, refuse_if_large
from baselines.pricing.base import PricePolicy
from baselines.pricing.learning import OverBeliefs
from rmgym.core import Floats, Problem, Whole
from rmgym.tasks.pricing import PricingView


def optimal(
    problem: Problem,
    update: bool = True,
    grid: Annotated[Whole, Field(ge=1, le=10_000)] | None = None,
) -> PricePolicy:
    """The prices of most expected revenue. Under a mixture it learns, unless `update` is false."""
    learns = update and len(needs.pricing(problem).forecast.prior) > 1
    return OverBeliefs(problem, grid) if learns else _OnOneCurve(problem)


class _OnOneCurve(PricePolicy):
    """The optimal prices where a price p sells with a known probability P(p), or a mixture's mean.

    V_t(x) = V_t+1(x) + the most, over p, of P(p) × (p - V_t+1(x) + V_t+1(x - 1)). A unit is never
    worth more than the highest price, so closing sales never pays.
    """

    points = 201

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem = self.problem
        prior = problem.forecast.prior
        probabilities = prior @ self.table
        shape = problem.horizon + 1, self.stock + 1
        stored = shape[0] * shape[1]
        refuse_if_large(stored, stored * (1 if self.curve else len(self.menu)))
        self._prices = np.full(shape, np.inf)
        values = np.zeros(self.stock + 1)
        for period in reversed(range(problem.horizon)):
            costs = np.diff(values)
            if self.curve:
                allowed = problem.prices
                prices = self.curve.best_price(costs).clip(allowed.lowest, allowed.highest)
                values[1:] += self.curve.probability(prices) * (prices - costs)
            else:
                gains = probabilities * (self.menu - costs[:, None])
                prices = self.menu[gains.argmax(axis=1)]
                values[1:] += gains.max(axis=1)
            self._prices[period, 1:] = prices
        #: Its expected revenue, from its own recursion.
        self.expected_value = float(values[-1])
        if len(prior) > 1:
            self.caveat = "plans for the mean demand, and does not learn"
        else:
            self.upper_bound = "optimal policy", self.expected_value

    def prices(self, view: PricingView) -> Floats:
        return self._prices[view.step, np.minimum(view.remaining, self.stock)]
