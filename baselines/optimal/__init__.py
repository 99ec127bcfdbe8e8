"""`dp`: the policy of most expected revenue, by dynamic programming."""

from baselines import needs
from baselines.optimal.base import OptimalPolicy
from baselines.optimal.fair import OptimalFair
from baselines.optimal.hidden_scale import OptimalUnderScale
from baselines.optimal.over_fares import OptimalBidPrice
from baselines.optimal.over_histories import OptimalOverHistories
from baselines.optimal.over_stages import OptimalStages
from baselines.optimal.over_time import OptimalLeg, OptimalNetwork
from baselines.single_leg.leg import Leg
from baselines.time_grid import TimeGrid
from rmgym.core import Amount, InputError, NotApplicableError, Positive, Problem
from rmgym.tasks.booking import BookingProblem, FareStream, Periods, Poisson, Uncertain
from rmgym.tasks.common import MixedTotals
from rmgym.tasks.protection import ProtectionProblem


def optimal_policy(
    problem: Problem, update: bool = True, scale: tuple[Amount, Positive] | None = None
) -> OptimalPolicy:
    """The policy of most expected revenue, by dynamic programming.

    Where demand is uncertain it is Bayes-optimal. Without `update` it is optimal for the mean.
    With `scale`, it takes demand to be the forecast times a number between these two.
    """
    if scale is not None:
        if scale[0] > scale[1]:
            raise InputError("scale should be the least and then the greatest, as in [0.5, 1.5]")
        return OptimalUnderScale(needs.products(problem), *scale)
    is_uncertain = isinstance(getattr(problem, "forecast", None), Uncertain | MixedTotals)
    if is_uncertain and update:
        try:
            policy = _learning(problem)
        except NotApplicableError as refusal:
            raise NotApplicableError(
                f"cannot learn demand here: {refusal}; bayes learns, and dp:update=false plans for"
                " the mean demand where that is small enough"
            ) from None
    else:
        policy = _for_mean_demand(problem)
    if is_uncertain and not update:
        policy.caveat = "plans for the mean demand, and does not learn"
    if policy.is_exact and policy.caveat is None:
        policy.upper_bound = "optimal policy", policy.expected_value
    return policy


def _learning(problem: Problem) -> OptimalPolicy:
    if not (
        isinstance(problem, BookingProblem)
        and isinstance(forecast := problem.forecast, Uncertain)
        and forecast.counts_suffice
    ):
        raise NotApplicableError(
            "that takes gamma factors, or a mixture of steady periods or poisson"
        )
    if problem.fair or problem.divisible:
        raise NotApplicableError("that takes whole requests and no fairness")
    mean = needs.stream(problem)
    return OptimalOverHistories(problem, mean, forecast, _over_time(problem, mean))


def _for_mean_demand(problem: Problem) -> OptimalPolicy:
    if isinstance(problem, ProtectionProblem):
        return OptimalStages(Leg(problem))
    problem = needs.booking(problem)
    demand = needs.mean_demand(problem)
    if isinstance(demand, FareStream):
        return OptimalBidPrice(problem, demand)
    if problem.guarantee is not None and problem.guarantee.ratio > 0:
        if problem.divisible or not isinstance(demand, Periods | Poisson):
            raise NotApplicableError(
                "under a guarantee it needs whole requests, and demand of the kind periods, markov"
                " or poisson"
            )
        return OptimalOverHistories(problem, demand, None, _over_time(problem, demand))
    if isinstance(demand, Periods | Poisson):
        return _over_time(problem, demand)
    if demand.stages is None or not problem.is_single_leg or problem.fair:
        raise NotApplicableError(
            "takes class totals only on a single leg, in a fixed order and without fairness;"
            " otherwise its state would have to hold the requests seen"
        )
    return OptimalStages(Leg(problem))


def _over_time(problem: BookingProblem, demand: Periods | Poisson) -> OptimalPolicy:
    if problem.fair:
        return OptimalFair(problem, TimeGrid(demand))
    return (OptimalLeg if problem.is_single_leg else OptimalNetwork)(problem, TimeGrid(demand))
