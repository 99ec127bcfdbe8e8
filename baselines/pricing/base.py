"""The base class of the pricing policies."""

from abc import abstractmethod

import numpy as np

from baselines import needs
from rmgym.core import Agent, Array, Floats, Knowledge, Problem
from rmgym.tasks.pricing import PricingProblem, PricingView


class PricePolicy(Agent):
    """An agent that posts a price in each period. Demand is a mixture of *components*, or one."""

    knows: Knowledge = "distribution"
    depends_on = "observation"
    problem: PricingProblem
    #: How many prices to try, if they come from a range.
    points = 41

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem := needs.pricing(problem))
        curves = problem.forecast.curves
        #: The demand curve, if prices come from a range and it is known.
        self.curve = curves[0] if len(curves) == 1 else None
        #: The prices to choose from, and the probability of a sale by [component, price].
        self.menu = problem.prices.levels.copy()
        self.table = problem.forecast.table.copy()
        if curves:
            self.menu = np.linspace(problem.prices.lowest, problem.prices.highest, self.points)
            self.table = np.array([curve.probability(self.menu) for curve in curves])
        #: The most units that can be sold.
        self.stock = min(problem.capacity, problem.horizon)

    @abstractmethod
    def prices(self, view: PricingView) -> Floats:
        """Return each episode's price. Infinity closes sales, or posts a range's highest."""

    def act(self, view: PricingView) -> Array:
        return self.problem.prices.action_for(self.prices(view))
