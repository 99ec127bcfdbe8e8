"""`dp`: the policy of most expected net revenue."""

import numpy as np

from baselines import needs
from baselines.optimal import optimal_policy
from baselines.optimal.base import TIE, OptimalPolicy
from baselines.overbooking.by_product import OptimalByProduct
from baselines.overbooking.pooling import Pool
from baselines.overbooking.recursion import HeldRecursion
from rmgym.core import Agent, Array, NotApplicableError, Problem
from rmgym.tasks.booking import Uncertain
from rmgym.tasks.overbooking import OverbookingProblem, OverbookingView


def optimal(problem: Problem, overbook: bool = True, update: bool = True) -> Agent:
    """Optimal on a leg, or a small network. Without `overbook`, it stays within capacity."""
    problem = needs.overbooking(problem)
    if _never_gains_by_overbooking(problem):
        return _WithinCapacity(problem, optimal_policy(problem.booking, update))
    if (is_uncertain := isinstance(problem.forecast, Uncertain)) and update:
        raise NotApplicableError("cannot learn demand here; dp:update=false plans for the mean")
    policy = (_OnALeg if problem.is_one_pool else OptimalByProduct)(problem, overbook)
    if is_uncertain:
        policy.caveat = "plans for the mean demand, and does not learn"
    elif overbook:
        policy.upper_bound = "optimal policy", policy.expected_value
    return policy


def _never_gains_by_overbooking(problem: OverbookingProblem) -> bool:
    """All show, and a denial costs more than any requests could pay for the units that it frees."""
    terms = problem.terms
    most_units = problem.usage.sum(axis=0).max()
    all_show = not (terms.cancel_rate.any() or terms.no_show.any())
    return all_show and bool(terms.denial_cost.min() >= most_units * problem.fares.max())


class _WithinCapacity(OptimalPolicy):
    def __init__(self, problem: OverbookingProblem, policy: OptimalPolicy) -> None:
        super().__init__(problem)
        self._policy = policy
        self.expected_value = policy.expected_value
        self.caveat = policy.caveat
        self.upper_bound = policy.upper_bound

    def act(self, view: OverbookingView) -> Array:
        return np.where(view.fits, self._policy.act(view), False)


class _OnALeg(OptimalPolicy):
    problem: OverbookingProblem

    def __init__(self, problem: OverbookingProblem, overbook: bool) -> None:
        super().__init__(problem)
        terms = problem.terms
        units = np.ones(len(problem.fares), np.int64)
        pool = Pool(terms.cancel_rate[0], terms.no_show[0], terms.denial_cost[0])
        leg = needs.stream(problem.booking), int(problem.capacities[0]), pool
        self._recursion = HeldRecursion(*leg, units, problem.net_fares, overbook)
        self.expected_value = self._recursion.expected_value

    def act(self, view: OverbookingView) -> Array:
        cost = self._recursion.cost(view.time, view.state, view.held.sum(axis=1), view.units)
        net_fare = self.problem.net_fares(view.time)[np.arange(len(view)), view.product]
        return np.asarray(net_fare * TIE >= cost)
