"""Policies that never change their price."""

from typing import Any

import numpy as np

from baselines.pricing.base import PricePolicy, candidates
from rmgym.core import Floats, Problem
from rmgym.tasks.pricing import PricingView, expected_sales

_POINTS = 2001


class LowestPrice(PricePolicy):
    """Sell to anyone who will pay the lowest price."""

    knows = "nothing"

    def prices(self, view: PricingView) -> Floats:
        return np.full(len(view), self.problem.prices.lowest)


class FixedPrice(PricePolicy):
    """Post the one price that earns most on average."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem = self.problem
        (prices, table) = candidates(self.problem, _POINTS)
        sales = problem.forecast.prior @ expected_sales(problem.horizon, problem.capacity, table)
        self._price = float(prices[np.argmax(prices * sales)])

    def prices(self, view: PricingView) -> Floats:
        return np.full(len(view), self._price)

    def limits(self) -> dict[str, Any]:
        return {"price": self._price}
