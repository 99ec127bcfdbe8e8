"""Leg decomposition, with cancellations and denials."""

from functools import partial

import numpy as np

from baselines import needs
from baselines.network.resolving import TIE
from baselines.overbooking.fluid import solve_at_start
from baselines.overbooking.pooling import pooled
from baselines.overbooking.recursion import HeldRecursion
from rmgym.core import Agent, Array, Floats, Problem
from rmgym.tasks.overbooking import OverbookingProblem, OverbookingView


class Decomposition(Agent):
    """Accept when the net fare covers what the units are worth to their legs, each taken alone.

    A leg's recursion has the other legs at the fluid problem's bid prices, and its bookings at
    their mean rates. On a leg whose classes cancel alike, this is the optimal policy.
    """

    knows = "distribution"
    problem: OverbookingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.overbooking(problem, "Overbooking and Assortment"))
        problem = self.problem
        demand = needs.stream(self.problem.booking)
        self.depends_on = "observation"
        if demand is not problem.forecast:
            self.caveat = "plans for the mean demand, and does not learn"
        _, self._bid_prices, taken = solve_at_start(problem)
        self._legs = [
            HeldRecursion(
                demand,
                int(capacity),
                pooled(problem, leg, taken),
                problem.usage[leg].astype(np.int64),
                partial(self._earnings, leg),
            )
            for leg, capacity in enumerate(problem.capacities)
        ]

    def _earnings(self, leg: int, time: float) -> Floats:
        problem = self.problem
        elsewhere = self._bid_prices @ problem.usage - self._bid_prices[leg] * problem.usage[leg]
        return np.asarray(problem.net_fares(time) - problem.show_probability(time) * elsewhere)

    def act(self, view: OverbookingView) -> Array:
        problem = self.problem
        asked = (np.arange(len(view)), view.product)
        held = problem.capacities - view.remaining
        needed = problem.usage.T[view.product]
        cost = sum(
            leg.cost(view.time, view.state, held[:, number], needed[:, number])
            for number, leg in enumerate(self._legs)
        )
        # At worst this very booking is denied.
        if_denied = (problem.show_probability(view.time) * problem.terms.denial_cost)[asked]
        return np.asarray(
            problem.net_fares(view.time)[asked] >= np.minimum(cost, if_denied) * (1 - TIE)
        )
