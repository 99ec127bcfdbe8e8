"""Demand with a hidden part that is drawn once an episode, and can be learned from its requests."""

from abc import abstractmethod

from rmgym.core.arrays import Floats, Ints
from rmgym.tasks.booking.demand.base import Distribution


class Uncertain(Distribution):
    """Its `expected` is the posterior mean, given the time and the counts so far."""

    learns_from_counts = True
    #: Whether those say all that the past does of the future, and `rates` can be had.
    counts_suffice: bool

    @property
    @abstractmethod
    def mean(self) -> Distribution:
        """The demand of a seller who averages over the hidden part, and never updates."""

    @abstractmethod
    def rates(self, time: float, seen: Ints) -> Floats:
        """Return the posterior mean requests in a unit of time, given the counts before `time`."""

    @abstractmethod
    def requests_rarely_passed(self, probability: float) -> int:
        """For Poisson arrivals, return about the total that is passed with this probability."""
