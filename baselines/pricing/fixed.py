"""Policies that never change their price."""

from typing import Any

import numpy as np

from baselines.pricing.base import PricePolicy
from rmgym.core import Floats, Problem
from rmgym.tasks.pricing import PricingView, expected_sales


class LowestPrice(PricePolicy):
    """Sell to anyone who will pay the lowest price."""

    knows = "nothing"

    def prices(self, view: PricingView) -> Floats:
        return np.full(len(view), self.problem.prices.lowest)


class FixedPrice(PricePolicy):
    """Post the one price that earns most on average."""

    points = 2001

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        by_component = expected_sales(self.problem.horizon, self.problem.capacity, self.table)
        sales = self.problem.forecast.prior @ by_component
        self._price = float(self.menu[np.argmax(self.menu * sales)])

    def prices(self, view: PricingView) -> Floats:
        return np.full(len(view), self._price)

    def limits(self) -> dict[str, Any]:
        return {"price": self._price}
