"""What the booking game asks of its hindsight."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common.request_buffer import RequestBuffer


class Charges(NamedTuple):
    """The answers that may have given something up."""

    slots: Ints
    given_up: Floats
    sold_too_much: Bools


class Planner(ABC):
    """Keeps, for each slot, a best plan for the requests that are still to come."""

    @abstractmethod
    def start(self, slots: Ints, buffer: RequestBuffer, state: BookingState, best: Floats) -> None:
        """Plan the new episodes in `slots`, and write what they are worth into `best`."""

    @abstractmethod
    def shares(self, buffer: RequestBuffer) -> Floats:
        """Return the share that a new plan takes of each product, or else of each request."""

    @abstractmethod
    def charge(
        self, answered: Array, sales: Floats, buffer: RequestBuffer, state: BookingState
    ) -> Charges:
        """Bring the plans up to date with these sales, which `state` already shows."""
