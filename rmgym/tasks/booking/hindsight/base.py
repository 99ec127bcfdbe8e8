"""What the booking game asks of its hindsight."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import RequestBuffer


class Charges(NamedTuple):
    """The answers that may have given something up."""

    env_indices: Ints
    given_up: Floats
    sold_too_much: Bools


class Planner(ABC):
    """Keeps, for each env, a best plan for the requests that are still to come."""

    @abstractmethod
    def start(
        self, env_indices: Ints, buffer: RequestBuffer, state: BookingState, best: Floats
    ) -> None:
        """Plan the new episodes in `env_indices`, and write what they are worth into `best`."""

    @abstractmethod
    def shares(self, buffer: RequestBuffer) -> Floats:
        """Return the share that a new plan takes of each product, or else of each request."""

    @abstractmethod
    def charge(
        self, answered: Array, sales: Floats, buffer: RequestBuffer, state: BookingState
    ) -> Charges:
        """Bring the plans up to date with these sales, which `state` already shows."""
