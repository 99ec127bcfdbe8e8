"""The booking game: resources, products, and a stream of requests to accept or reject."""

from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.task import BidPrice, Network, SingleLeg
from rmgym.tasks.booking.view import BookingView

__all__ = ["BidPrice", "BookingProblem", "BookingView", "Network", "SingleLeg"]
