"""What the pricing policies share."""

from abc import abstractmethod

import numpy as np

from baselines import needs
from rmgym.core import Agent, Array, Floats, Knowledge, Problem
from rmgym.tasks.pricing import Curve, PricingProblem, PricingView


class PricePolicy(Agent):
    knows: Knowledge = "distribution"
    depends_on = "observation"
    problem: PricingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.pricing(problem))

    @abstractmethod
    def prices(self, view: PricingView) -> Floats:
        """Return each episode's price. Infinity closes sales, or posts a range's highest."""

    def act(self, view: PricingView) -> Array:
        return self.problem.prices.action_for(self.prices(view))


def only_curve(problem: PricingProblem) -> Curve | None:
    """Return the demand curve, if prices come from a range and it is known."""
    return problem.forecast.curves[0] if len(problem.forecast.curves) == 1 else None


def candidates(problem: PricingProblem, points: int) -> tuple[Floats, Floats]:
    """Return the menu, or a grid over the range, and each component's probabilities at those."""
    prices = problem.prices
    forecast = problem.forecast
    if not forecast.curves:
        return prices.levels.copy(), forecast.table.copy()
    grid = np.linspace(prices.lowest, prices.highest, points)
    return grid, np.array([curve.probability(grid) for curve in forecast.curves])
