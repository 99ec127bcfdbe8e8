"""What a policy needs of a problem, with the refusal that a user gets otherwise."""

from rmgym.core import NotApplicableError, Problem
from rmgym.tasks.allocation import OnlineProblem, TradingProblem
from rmgym.tasks.assortment import AssortmentProblem
from rmgym.tasks.booking import BookingProblem, Distribution, Periods, Poisson, Uncertain
from rmgym.tasks.log import LogProblem
from rmgym.tasks.newsvendor import NewsvendorProblem
from rmgym.tasks.overbooking import OverbookingProblem
from rmgym.tasks.pricing import PricingProblem


def trading(problem: Problem, games: str = "TradingCycles") -> TradingProblem:
    if not isinstance(problem, TradingProblem):
        raise NotApplicableError(f"applies only to {games}", is_routine=True)
    return problem


def online_allocation(problem: Problem) -> OnlineProblem:
    if not isinstance(problem, OnlineProblem):
        hint = "; add --set env=OnlineAllocation" if isinstance(problem, TradingProblem) else ""
        raise NotApplicableError(f"applies only to OnlineAllocation{hint}", is_routine=True)
    return problem


def newsvendor(problem: Problem) -> NewsvendorProblem:
    if not isinstance(problem, NewsvendorProblem):
        raise NotApplicableError("applies only to NewsvendorExperts", is_routine=True)
    return problem


def overbooking(problem: Problem, games: str = "Overbooking") -> OverbookingProblem:
    if not isinstance(problem, OverbookingProblem):
        raise NotApplicableError(f"applies only to {games}", is_routine=True)
    return problem


def assortment(problem: Problem) -> AssortmentProblem:
    if not isinstance(problem, AssortmentProblem):
        raise NotApplicableError("applies only to Assortment", is_routine=True)
    return problem


def pricing(problem: Problem) -> PricingProblem:
    if not isinstance(problem, PricingProblem):
        raise NotApplicableError("applies only to Pricing", is_routine=True)
    return problem


def booking(problem: Problem) -> BookingProblem:
    if not isinstance(problem, BookingProblem):
        why = "applies only to the booking environments"
        if isinstance(problem, LogProblem):
            why = "has no form for a booking log"
        elif problem.variant is not None:
            why = f"has no form for {problem.variant}"
        raise NotApplicableError(why, is_routine=True)
    return problem


def distribution(problem: BookingProblem) -> Distribution:
    if problem.forecast is None:
        raise NotApplicableError(
            "needs the distribution of demand, which a demand object does not give, nor a"
            " sequence without a forecast"
        )
    return problem.forecast


def products(problem: Problem) -> BookingProblem:
    problem = booking(problem)
    if problem.fare_range:
        raise NotApplicableError("needs a fare for each product", is_routine=True)
    return problem


def mean_demand(problem: BookingProblem) -> Distribution:
    """Return the forecast, with whatever is uncertain in it averaged out."""
    forecast = distribution(problem)
    return forecast.mean if isinstance(forecast, Uncertain) else forecast


def stream(problem: BookingProblem) -> Periods | Poisson:
    forecast = mean_demand(problem)
    if not isinstance(forecast, Periods | Poisson):
        raise NotApplicableError("needs demand of the kind periods, markov or poisson", True)
    return forecast
