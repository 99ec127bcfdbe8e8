"""`dp`: the policy of most expected revenue, by dynamic programming."""

from baselines import needs
from baselines.optimal.base import OptimalPolicy
from baselines.optimal.fair import OptimalFair
from baselines.optimal.over_fares import OptimalBidPrice
from baselines.optimal.over_stages import OptimalStages
from baselines.optimal.over_time import OptimalLeg, OptimalNetwork
from baselines.single_leg.leg import Leg
from baselines.time_grid import TimeGrid
from rmgym.core import NotApplicableError, Problem
from rmgym.tasks.booking import FareStream, Periods, Poisson, Uncertain
from rmgym.tasks.protection import ProtectionProblem


def optimal_policy(problem: Problem) -> OptimalPolicy:
    """The policy of most expected revenue, by dynamic programming."""
    policy = _solve(problem)
    if policy.is_exact and policy.caveat is None:
        policy.upper_bound = "optimal policy", policy.expected_value
    return policy


def _solve(problem: Problem) -> OptimalPolicy:
    if isinstance(problem, ProtectionProblem):
        return OptimalStages(Leg(problem))
    problem = needs.booking(problem)
    forecast = needs.distribution(problem)
    if isinstance(forecast, FareStream):
        return OptimalBidPrice(problem, forecast)
    if isinstance(forecast, Periods | Poisson):
        if problem.fair:
            return OptimalFair(problem, TimeGrid(forecast))
        return (OptimalLeg if problem.is_single_leg else OptimalNetwork)(
            problem, TimeGrid(forecast)
        )
    if isinstance(forecast, Uncertain):
        raise NotApplicableError("needs demand that is not uncertain")
    if forecast.stages is None or not problem.is_single_leg or problem.fair:
        raise NotApplicableError(
            "takes class totals only on a single leg, in a fixed order and without fairness;"
            " otherwise its state would have to hold the requests seen"
        )
    return OptimalStages(Leg(problem))
