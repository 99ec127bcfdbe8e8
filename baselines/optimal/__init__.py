"""`dp`: the policy of most expected revenue, by dynamic programming."""

from baselines import needs
from baselines.optimal.over_stages import OptimalStages
from baselines.optimal.over_time import OptimalLeg, OptimalNetwork
from rmgym import Agent, NotApplicableError
from rmgym.core.agent import Problem
from rmgym.tasks.booking.demand import Totals


def optimal_policy(problem: Problem) -> Agent:
    """The policy of most expected revenue, by dynamic programming."""
    problem = needs.booking(problem)
    forecast = needs.distribution(problem)
    if not isinstance(forecast, Totals):
        return OptimalLeg(problem) if problem.is_single_leg else OptimalNetwork(problem)
    if forecast.stages is None or not problem.is_single_leg:
        raise NotApplicableError(
            "takes class totals only on a single leg and in a fixed order; otherwise its state"
            " would have to hold the requests seen of every class"
        )
    return OptimalStages(problem, forecast.stages, forecast.law.masses)
