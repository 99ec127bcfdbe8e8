"""One resource sold to fare classes, be it a SingleLeg or a ProtectionLevels problem."""

import numpy as np

from baselines import needs
from rmgym.core import SEEDS, Array, Floats, Game, InputError, Ints, NotApplicableError, Problem
from rmgym.tasks.booking import BookingGame, BookingProblem
from rmgym.tasks.common import TotalsDistribution, rounded
from rmgym.tasks.protection import ProtectionGame, ProtectionProblem

# Lan (2023) sets his bounds this many standard deviations from the mean.
_BOUND_DEVIATIONS = 3


class FareLevels:
    """Classes with equal fares share a level, and are sold alike. The highest fare is first."""

    def __init__(self, fares: Floats) -> None:
        discounts, levels = np.unique(-fares, return_inverse=True)
        self.fares: Floats = 0.0 - discounts
        #: The level of each class.
        self.of: Ints = levels
        self._by_level = np.argsort(levels, kind="stable")
        self._firsts = np.searchsorted(levels[self._by_level], np.arange(len(discounts)))

    def __len__(self) -> int:
        return len(self.fares)

    def add_up(self, by_class: Array) -> Array:
        """Turn a last axis of classes into one of levels."""
        return np.add.reduceat(by_class[..., self._by_level], self._firsts, axis=-1)

    def at(self, fares: Floats) -> Ints:
        return np.searchsorted(-self.fares, -fares)


class Leg:
    problem: BookingProblem | ProtectionProblem
    #: The distribution of each class's total, if demand is given that way.
    distribution: TotalsDistribution | None = None
    #: The classes in order of arrival, if they come one after another.
    stages: Ints | None = None

    def __init__(self, problem: Problem) -> None:
        if isinstance(problem, ProtectionProblem):
            self.capacity = float(problem.capacity)
            self.is_whole = False
            self.distribution = problem.forecast
            self.stages = np.arange(len(problem.fares))
        elif (
            isinstance(problem, BookingProblem) and problem.is_single_leg and not problem.fare_range
        ):
            self.capacity = float(problem.capacities[0])
            self.is_whole = not problem.divisible
            if problem.forecast is not None:
                self.distribution = problem.totals
                self.stages = problem.forecast.stages
        else:
            raise NotApplicableError(
                "applies only to fare classes on a single leg", is_routine=True
            )
        self.problem = problem
        #: Whether the environment can overrule a policy, so that no guarantee of its own holds.
        self.can_overrule = isinstance(problem, BookingProblem) and (
            problem.fair or problem.guarantee is not None
        )
        self.fares = problem.fares
        self.levels = FareLevels(problem.fares)

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and variance of each class's total demand."""
        problem = self.problem
        if isinstance(problem, ProtectionProblem):
            return problem.forecast.moments
        return needs.distribution(problem).moments

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the bounds that demand states; else three deviations; else none to capacity."""
        if self.problem.forecast is None:
            return np.zeros(len(self.fares)), np.full(len(self.fares), self.capacity)
        bounds = self.distribution.bounds if self.distribution else None
        if bounds is None:
            mean, variance = self.moments()
            margin = _BOUND_DEVIATIONS * np.sqrt(variance)
            bounds = (mean - margin).clip(0), mean + margin
        return (rounded(bounds[0]), rounded(bounds[1])) if self.is_whole else bounds

    def check_rounding(self, rounding: str | None) -> None:
        if rounding is not None and not self.is_whole:
            raise InputError("rounding is for whole seats, and these are divisible")

    def one_request_at_a_time(self, option: str) -> BookingProblem:
        if not isinstance(self.problem, BookingProblem):
            raise NotApplicableError(f"{option} is for requests that come one at a time")
        return self.problem

    def staged_demand(self) -> tuple[TotalsDistribution, Ints]:
        if self.distribution is None or self.stages is None:
            raise NotApplicableError("needs classes that arrive one after another", is_routine=True)
        return self.distribution, self.stages

    def rehearsal(self, episodes: int) -> Game:
        """Return a started Game on the forecast, in episodes that no evaluation meets."""
        problem = self.problem
        game: Game
        if isinstance(problem, ProtectionProblem):
            game = ProtectionGame(problem, problem.forecast.draw, episodes, "value")
        else:
            game = BookingGame(problem, needs.distribution(problem), episodes, "value")
        game.start_all(SEEDS - 1)
        return game
