"""What the single-leg policies share: a view of the problem, and two ways to control sales.

A *leg* is one resource, such as the seats of a flight. A *class* is the customers who pay one fare.
A *fare level* is a distinct fare, numbered from 0 for the highest. A *booking limit* is the most
seats to sell at a fare level and the cheaper ones. A *protection level* is the opposite: the seats
to keep back from a class, for other classes.

`Leg` is what the environments SingleLeg and ProtectionLevels have in common, so a policy that is
written against it plays both. Each paper's policy computes booking limits or protection levels, and
leaves it to `BookingLimits` or `ClassProtection` to apply them.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from baselines import needs
from rmgym.core import (
    SEEDS,
    TOLERANCE,
    Agent,
    Array,
    Bools,
    Floats,
    Game,
    InputError,
    Ints,
    Knowledge,
    NotApplicableError,
    Problem,
    StrDict,
)
from rmgym.tasks.booking import BookingGame, BookingProblem
from rmgym.tasks.common import TotalsDistribution, rounded
from rmgym.tasks.protection import ProtectionGame, ProtectionProblem

# Lan (2023) bounds demand this many standard deviations from the mean.
_BOUND_DEVIATIONS = 3
Nesting = Literal["standard", "theft"]
#: An option that lies strictly between 0 and 1.
OpenShare = Annotated[float, Field(gt=0, lt=1)]
#: A random choice of booking limits: probabilities [choice], and limits [choice, fare level].
Lottery = tuple[Floats, Floats]


class FareLevels:
    """The distinct fares, highest first. Classes with equal fares share a *level*.

    For class fares [50, 100, 50], `fares` is [100, 50] and `of` is [1, 0, 1].
    """

    def __init__(self, fares: Floats) -> None:
        self.fares: Floats = np.unique(fares)[::-1] + 0.0  # no -0.0 in a report
        #: The level of each class.
        self.of = self.at(fares)
        # For `add_up`: the classes sorted by level, and where each level starts in that order.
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
        return needs.samples(self.problem).moments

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
        """Return a started Game of episodes drawn from the forecast, for a policy to tune on.

        It uses the last seed, so that its episodes are not those of any evaluation.
        """
        problem = self.problem
        game: Game
        if isinstance(problem, ProtectionProblem):
            game = ProtectionGame(problem, problem.forecast.draw, episodes, "value")
        else:
            game = BookingGame(problem, needs.distribution(problem), episodes, "value")
        game.start_all(SEEDS - 1)
        return game


class BookingLimits(Agent):
    """Sell at each fare level while its booking limit allows.

    `limits` has an entry for each fare level, highest fare first. `nesting` says which sales count
    against a level's limit:

      - "standard": the sales at that fare and below. A sale must also fit the higher fares' limits.
      - "theft": all sales, so a sale at a high fare also uses up the limits of the low fares.
      - "partitioned": only the sales at that fare.

    With a `lottery`, each episode draws its own limits from the lottery, and `limits` is their
    mean. `facts` are named values, such as a guarantee, that reports show beside the limits.
    """

    knows: Knowledge = "nothing"
    reads_clock = False

    def __init__(
        self, leg: Leg, limits: Floats, nesting: str, lottery: Lottery | None = None, **facts: Any
    ) -> None:
        super().__init__(leg.problem)
        self.leg = leg
        self.booking_limits = limits
        self.nesting = nesting
        self.facts = facts
        self._lottery = lottery
        self.depends_on = "observation" if nesting == "theft" else "sales"

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._draws = np.empty(len(fresh))
        # NaN marks an episode that has not yet drawn its number for the lottery.
        self._draws[fresh] = np.nan

    def act(self, view: Any) -> Array:
        leg = self.leg
        limits = self.booking_limits
        if self._lottery:
            probabilities, choices = self._lottery
            self._draws = np.where(np.isnan(self._draws), view.random(), self._draws)
            limits = choices[probabilities.cumsum()[:-1].searchsorted(self._draws, "right")]
        sold = leg.levels.add_up(view.sold)
        if self.nesting == "standard":
            # `room` is [episode, fare level]: the least slack in this level's limit and in those of
            # all higher fares.
            room = np.minimum.accumulate(limits - limits_from_buckets(sold), axis=1)
        elif self.nesting == "theft":
            room = limits - (leg.capacity - view.remaining)
        else:
            room = limits - sold
        return leg.problem.sell(view, room[np.arange(len(room)), leg.levels.of[view.product]])

    def mixture(self) -> list[tuple[float, Agent]]:
        if not self._lottery:
            return super().mixture()
        return [
            (float(probability), BookingLimits(self.leg, limits, self.nesting))
            for probability, limits in zip(*self._lottery, strict=True)
        ]

    def limits(self) -> StrDict:
        limits = self.booking_limits
        columns = {"fare": self.leg.levels.fares.tolist(), "booking_limit": limits.tolist()}
        if self.nesting != "partitioned":
            columns["protected_for_dearer"] = (self.leg.capacity - limits).tolist()
        return {"nesting": self.nesting} | self.facts | columns


def roundings(limits: Floats) -> Lottery:
    """Return a lottery of integer limits whose mean is `limits`.

    One uniform draw is shared by all limits, and each is rounded up if its fractional part exceeds
    the draw. So the limits stay in order. For example, [10, 4.25] becomes [10, 5] with probability
    0.25, and [10, 4] with probability 0.75.
    """
    down = np.floor(limits + TOLERANCE)
    fractions = np.where(limits - down > TOLERANCE, limits - down, 0.0)
    edges = np.unique([0.0, *fractions, 1.0])
    return np.diff(edges), down + (fractions > edges[:-1, None])


def limits_from_buckets(buckets: Floats) -> Floats:
    """Return nested limits from *buckets*, the seats allotted to each fare level alone.

    Along the last axis, a limit is its level's bucket plus all the cheaper levels' buckets: [5, 3,
    2] gives [10, 5, 2].
    """
    return buckets[..., ::-1].cumsum(axis=-1)[..., ::-1]


class ClassProtection(Agent):
    """Sell to each class until only its `protected` amount remains. Classes arrive in turn.

    `facts` are named values that reports show beside the protection levels.
    """

    depends_on = "observation"
    reads_clock = False

    def __init__(self, leg: Leg, protected: Floats, **facts: Any) -> None:
        super().__init__(leg.problem)
        self.leg = leg
        self.protected = protected
        self.facts = facts

    def act(self, view: Any) -> Array:
        return self.leg.problem.sell(view, view.remaining[:, 0] - self.protected[view.product])

    def limits(self) -> StrDict:
        columns = {"fare": self.leg.fares.tolist(), "protected_for_later": self.protected.tolist()}
        return self.facts | columns
