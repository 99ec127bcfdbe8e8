"""An overbooking problem as agents know it."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from rmgym.core import Floats, Knowledge, read_only
from rmgym.tasks.booking import BookingProblem, Distribution
from rmgym.tasks.common import SellingProblem, allocate
from rmgym.tasks.overbooking.fates import CancellationTerms
from rmgym.tasks.overbooking.observation import OverbookingEncoder, OverbookingState


class OverbookingProblem(SellingProblem):
    """A booking problem, with the terms on which its bookings cancel or do not show."""

    always_shows_a_flag = True
    variant = "overbooking"
    forecast: Distribution | None

    def __init__(self, booking: BookingProblem, terms: CancellationTerms) -> None:
        #: The same resources, products and forecast, if all who book were to show.
        self.booking = booking
        self.capacities = booking.capacities
        self.fares = booking.fares
        self.usage = booking.usage
        self.horizon = booking.horizon
        self.forecast = booking.forecast
        self.terms = CancellationTerms(*map(read_only, terms))
        #: Whether it is a single leg whose bookings all behave alike, so that only their number
        #: matters.
        self.is_one_pool = booking.is_single_leg and not any(
            np.ptp(each) for each in (terms.cancel_rate, terms.no_show, terms.denial_cost)
        )

    def show_probability(self, time: ArrayLike) -> Floats:
        """Return the probability that a booking held at `time` shows, a column a product."""
        return self._still_held(time) * (1 - self.terms.no_show)

    def net_fares(self, time: ArrayLike) -> Floats:
        """Return the fares at `time` less their expected refunds, a column a product."""
        return self.fares * (1 - self.terms.refund * (1 - self._still_held(time)))

    def _still_held(self, time: ArrayLike) -> Floats:
        """Return the probability that a booking held at `time` never cancels."""
        time_left = np.subtract(self.horizon, time)
        return np.exp(-np.multiply.outer(time_left, self.terms.cancel_rate))

    def new_state(self, num_envs: int) -> OverbookingState:
        """Return a state of zeros, in which both decisions are allowed."""
        resources, products = self.usage.shape
        state = allocate(
            OverbookingState, num_envs, resources=resources, products=products, answers=2
        )
        state.allowed[:] = True
        return state

    @cached_property
    def encoder(self) -> OverbookingEncoder:
        return OverbookingEncoder(self.booking, self.terms)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(2)

    @property
    def observation_knows(self) -> Knowledge:
        return self.booking.observation_knows
