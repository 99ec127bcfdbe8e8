"""The booking game: resources, products, and a stream of requests to accept or reject."""

from rmgym.tasks.booking.exact import expected_hindsight
from rmgym.tasks.booking.facts import overdispersion
from rmgym.tasks.booking.fairness import plan_fairly
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.questions import RequestQuestions
from rmgym.tasks.booking.rules import BookingGame, with_new_future
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.booking.task import BidPrice, Network, SingleLeg
from rmgym.tasks.booking.view import BookingView
from rmgym.tasks.common import (
    Distribution,
    FareStream,
    Periods,
    Poisson,
    Sampled,
    Totals,
    Uncertain,
)
