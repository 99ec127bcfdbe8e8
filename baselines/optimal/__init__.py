"""`dp`: the booking policy with the highest expected revenue, by dynamic programming.

A booking policy accepts or rejects requests for limited capacity, such as the seats of one flight
(a *leg*). This file picks the recursion that suits the problem's demand:

  - `over_time`: requests arrive one at a time, from a known distribution.
  - `over_stages`: each fare class (the customers who pay one fare) arrives whole, in turn.
  - `over_histories`: the policy must also remember the past, to learn demand or keep a guarantee.
"""

from baselines import needs
from baselines.optimal.over_histories import OptimalOverHistories, OptimalUnderScale
from baselines.optimal.over_stages import OptimalStages
from baselines.optimal.over_time import TIE, OptimalBidPrice, OptimalPolicy, optimal_over_time
from rmgym.core import Amount, NotApplicableError, Positive, Problem
from rmgym.tasks.booking import BookingProblem
from rmgym.tasks.common import FareStream, MixedTotals, Periods, Poisson, Uncertain
from rmgym.tasks.protection import ProtectionProblem


def optimal_policy(
    problem: Problem, update: bool = True, scale: tuple[Amount, Positive] | None = None
) -> OptimalPolicy:
    """The policy of most expected revenue, by dynamic programming.

    If the distribution of demand is itself uncertain, the policy learns it from the requests and is
    Bayes-optimal. With `update=false` it does not learn, and is optimal for the mean demand. With
    `scale=[low, high]`, it assumes that demand is the forecast times an unknown factor, which is
    uniform between low and high.
    """
    if scale is not None:
        return OptimalUnderScale(problem, *scale)
    if not isinstance(getattr(problem, "forecast", None), Uncertain | MixedTotals):
        policy = _for_mean_demand(problem)
    elif update:
        try:
            policy = _bayes_optimal(problem)
        except NotApplicableError as refusal:
            raise NotApplicableError(
                f"cannot learn demand here: {refusal}; bayes learns, and dp:update=false plans for"
                " the mean demand where that is small enough"
            ) from None
    else:
        policy = _for_mean_demand(problem)
        policy.caveat = "plans for the mean demand, and does not learn"
    if policy.is_exact and policy.caveat is None:
        policy.upper_bound = "optimal policy", policy.expected_value
    return policy


def _bayes_optimal(problem: Problem) -> OptimalPolicy:
    """Return the optimal policy for a seller who learns uncertain demand from its requests."""
    if not (
        isinstance(problem, BookingProblem)
        and isinstance(problem.forecast, Uncertain)
        and problem.forecast.counts_suffice
    ):
        raise NotApplicableError(
            "that takes gamma factors, or a mixture of steady periods or poisson"
        )
    if problem.fair or problem.divisible:
        raise NotApplicableError("that takes whole requests and no fairness")
    return OptimalOverHistories(problem, problem.forecast)


def _for_mean_demand(problem: Problem) -> OptimalPolicy:
    """Return the optimal policy for known demand, or for the mean of uncertain demand."""
    if isinstance(problem, ProtectionProblem):
        return OptimalStages(problem)
    problem = needs.booking(problem)
    demand = needs.mean_demand(problem)
    if isinstance(demand, FareStream):
        return OptimalBidPrice(problem, demand)
    if problem.guarantee and problem.guarantee.ratio > 0:
        if problem.divisible or not isinstance(demand, Periods | Poisson):
            raise NotApplicableError(
                "under a guarantee it needs whole requests, and demand of the kind periods, markov"
                " or poisson"
            )
        return OptimalOverHistories(problem, None)
    if isinstance(demand, Periods | Poisson):
        return optimal_over_time(problem)
    if demand.stages is None or not problem.is_single_leg or problem.fair:
        raise NotApplicableError(
            "takes class totals only on a single leg, in a fixed order and without fairness;"
            " otherwise its state would have to hold the requests seen"
        )
    return OptimalStages(problem)
