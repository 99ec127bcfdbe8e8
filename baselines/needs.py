"""Checks that a policy applies to a problem.

A policy calls one of these when it is built. Each function returns the problem as a narrower type,
or returns a part of the problem. If the problem is unsuitable, the function raises
NotApplicableError with the reason that the user sees. A *routine* refusal is an expected one, such
as that of a pricing policy on a booking problem, and reports do not mention it.
"""

from typing import Any, TypeVar

from rmgym.core import NotApplicableError, Problem
from rmgym.tasks.booking import BookingProblem
from rmgym.tasks.common import Distribution, Periods, Poisson, Uncertain
from rmgym.tasks.log import LogProblem

_P = TypeVar("_P", bound=Problem)


def of_kind(problem: Problem, kind: type[_P], games: str) -> _P:
    """Return the problem if it is a `kind`, or raise an error that names the suitable `games`."""
    if not isinstance(problem, kind):
        raise NotApplicableError(f"applies only to {games}", is_routine=True)
    return problem


def true_model(scenario: Any) -> None:
    """Refuse to train on the true demand, for an algorithm that learns from the forecast."""
    if scenario.trains_on_truth and scenario.training_demand:
        raise NotApplicableError("learns from the model of demand, so it cannot train on the truth")


def booking(problem: Problem) -> BookingProblem:
    """Return the problem if it is that of SingleLeg, Network or BidPrice."""
    if isinstance(problem, LogProblem):
        raise NotApplicableError("has no form for a booking log", is_routine=True)
    if problem.variant is not None:
        raise NotApplicableError(f"has no form for {problem.variant}", is_routine=True)
    return of_kind(problem, BookingProblem, "the booking environments")


def distribution(problem: BookingProblem) -> Distribution:
    """Return the forecast: the distribution of demand."""
    if problem.forecast is None:
        raise NotApplicableError(
            "needs the distribution of demand, which a demand object does not give, nor a"
            " sequence without a forecast"
        )
    return problem.forecast


def samples(problem: BookingProblem) -> Distribution:
    """Return the forecast or, for a demand object, what its samples show."""
    return problem.estimate or distribution(problem)


def products(problem: Problem) -> BookingProblem:
    """Return the problem if it is a booking problem in which each product has a fixed fare."""
    problem = booking(problem)
    if problem.fare_range:
        raise NotApplicableError("needs a fare for each product", is_routine=True)
    return problem


def mean_demand(problem: BookingProblem) -> Distribution:
    """Return the forecast, or its mean if the forecast has parameters that are uncertain."""
    forecast = distribution(problem)
    return forecast.mean if isinstance(forecast, Uncertain) else forecast


def stream(problem: BookingProblem) -> Periods | Poisson:
    """Return the mean demand, if its requests arrive in periods or in Poisson time."""
    forecast = mean_demand(problem)
    if not isinstance(forecast, Periods | Poisson):
        # True marks the refusal as routine.
        raise NotApplicableError("needs demand of the kind periods, markov or poisson", True)
    return forecast
