"""The booking game: resources, products, and a stream of requests to accept or reject."""

from rmgym.tasks.booking.demand import (
    Distribution,
    FareStream,
    Periods,
    Poisson,
    Sampled,
    Totals,
    Uncertain,
)
from rmgym.tasks.booking.fairness import plan_fairly
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.rules import BookingGame
from rmgym.tasks.booking.task import BidPrice, Network, SingleLeg
from rmgym.tasks.booking.view import BookingView

__all__ = [
    "BidPrice",
    "BookingGame",
    "BookingProblem",
    "BookingView",
    "Distribution",
    "FareStream",
    "Guarantee",
    "Network",
    "Periods",
    "Poisson",
    "Sampled",
    "SingleLeg",
    "Totals",
    "Uncertain",
    "plan_fairly",
]
