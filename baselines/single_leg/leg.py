"""One resource sold to fare classes: what SingleLeg and ProtectionLevels have in common.

A policy that is written against `Leg` plays both.
"""

import numpy as np

from baselines import needs
from rmgym.core import SEEDS, Array, Floats, Game, InputError, Ints, NotApplicableError, Problem
from rmgym.tasks.booking import BookingGame, BookingProblem
from rmgym.tasks.common import TotalsDistribution, rounded
from rmgym.tasks.protection import ProtectionGame, ProtectionProblem

# Lan (2023) sets his bounds this many standard deviations from the mean.
_BOUND_DEVIATIONS = 3


class FareLevels:
    """The distinct fares, highest first. Classes with equal fares share a *level*."""

    def __init__(self, fares: Floats) -> None:
        self.fares: Floats = np.unique(fares)[::-1] + 0.0  # no -0.0 in a report
        #: The level of each class.
        self.of = self.at(fares)
        self._by_level = self.of.argsort(kind="stable")
        self._firsts = self.of[self._by_level].searchsorted(np.arange(len(self)))

    def __len__(self) -> int:
        return len(self.fares)

    def add_up(self, by_class: Array) -> Array:
        """Return the sums by level, of an array whose last axis is classes."""
        return np.add.reduceat(by_class[..., self._by_level], self._firsts, axis=-1)

    def at(self, fares: Floats) -> Ints:
        """Return the level of each of these fares."""
        return np.searchsorted(-self.fares, -fares)


class Leg:
    """What a single-leg policy needs of a problem. Any other kind of problem is refused."""

    problem: BookingProblem | ProtectionProblem
    #: Whether only whole seats can be sold.
    is_whole = False
    #: Whether the environment can overrule a policy, so that no guarantee of its own holds.
    can_overrule = False
    #: The distribution of each class's total, if demand is given that way.
    distribution: TotalsDistribution | None = None
    #: The classes in order of arrival, if they come one after another.
    stages: Ints | None = None

    def __init__(self, problem: Problem) -> None:
        if isinstance(problem, ProtectionProblem):
            self.capacity = float(problem.capacity)
            self.distribution = problem.forecast
            self.stages = np.arange(len(problem.fares))
        elif (
            isinstance(problem, BookingProblem) and problem.is_single_leg and not problem.fare_range
        ):
            self.capacity = float(problem.capacities[0])
            self.is_whole = not problem.divisible
            self.can_overrule = problem.fair or problem.guarantee is not None
            self.distribution = problem.totals
            if problem.forecast:
                self.stages = problem.forecast.stages
        else:
            raise NotApplicableError(
                "applies only to fare classes on a single leg", is_routine=True
            )
        self.problem = problem
        self.fares = problem.fares
        self.levels = FareLevels(problem.fares)

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and variance of each class's total demand."""
        if isinstance(self.problem, ProtectionProblem):
            return self.problem.forecast.moments
        return needs.distribution(self.problem).moments

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the least and the most demand of each class.

        These are the bounds that the distribution states, or else its mean ± 3 standard deviations.
        With no forecast they are 0 and the capacity.
        """
        if self.problem.forecast is None:
            return np.zeros(len(self.fares)), np.full(len(self.fares), self.capacity)
        bounds = self.distribution.bounds if self.distribution else None
        if bounds is None:
            mean, variance = self.moments()
            margin = _BOUND_DEVIATIONS * np.sqrt(variance)
            bounds = (mean - margin).clip(0), mean + margin
        return (rounded(bounds[0]), rounded(bounds[1])) if self.is_whole else bounds

    def unless_overruled(self, guarantee: float | None) -> float | None:
        """Return a policy's guarantee, or None if the environment can overrule the policy."""
        return None if self.can_overrule else guarantee

    def check_rounding(self, rounding: str | None) -> None:
        """Refuse the option `rounding` where seats are divisible."""
        if rounding is not None and not self.is_whole:
            raise InputError("rounding is for whole seats, and these are divisible")

    def check_update(self) -> BookingProblem:
        """Refuse the option `update` on ProtectionLevels, and otherwise return the problem."""
        if not isinstance(self.problem, BookingProblem):
            raise NotApplicableError("update is for requests that come one at a time")
        return self.problem

    def staged_demand(self) -> tuple[TotalsDistribution, Ints]:
        """Return `distribution` and `stages`, or refuse a problem that lacks them."""
        if self.distribution is None or self.stages is None:
            raise NotApplicableError("needs classes that arrive one after another", is_routine=True)
        return self.distribution, self.stages

    def sample_game(self, episodes: int) -> Game:
        """Return a started Game on the forecast, in episodes that no evaluation meets."""
        problem = self.problem
        game: Game
        if isinstance(problem, ProtectionProblem):
            game = ProtectionGame(problem, problem.forecast.draw, episodes, "value")
        else:
            game = BookingGame(problem, needs.distribution(problem), episodes, "value")
        game.start_all(SEEDS - 1)
        return game
