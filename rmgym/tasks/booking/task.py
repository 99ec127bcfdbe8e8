"""The arguments of the environments SingleLeg, BidPrice and Network, and their checks.

In all three, requests arrive one at a time and the seller accepts or rejects each. SingleLeg has
one resource (a *leg* is one flight) and a few products, called *fare classes*, that differ only in
price. BidPrice has one resource, and each request names its own price. Network has several
resources, and a product may take units of more than one.

All three take `demand` (how requests arrive), `forecast` (what agents are told, if that differs)
and `scale` (a factor on the true demand, which agents are not told).
"""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, field_validator, model_validator

from rmgym.core import (
    TOLERANCE,
    Adversary,
    Agent,
    Amount,
    Auditable,
    CostlyRegretReward,
    Floats,
    Game,
    InputError,
    Reward,
    StrDict,
    by_depth,
    first_hindsight,
    limits,
)
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import exact
from rmgym.tasks.booking.adversary import ClassAdversary, FareAdversary
from rmgym.tasks.booking.guarantee import rounded_down
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.rules import BookingGame, WatchedGame, new_buffer
from rmgym.tasks.common import (
    REQUEST,
    AnyFareKind,
    AnyKind,
    Capacities,
    Demand,
    DemandKind,
    DivisibleUnits,
    Fare,
    Fares,
    Flag,
    ForecastTask,
    Market,
    Observation,
    Replay,
    Scale,
    ScriptKind,
    TruthAndTold,
    Usage,
    checked_usage,
    truth_and_told,
)

_Seats = Annotated[int | float, by_depth(DivisibleUnits)]

# The most work of splitting an episode's regret among its decisions that takes under about 20 ms.
_QUICK_REGRET = 5e7


def _ratio_or_best(given: object) -> object:
    """Check the argument `guarantee`."""
    if not isinstance(given, str):
        return TypeAdapter(Amount).validate_python(given)
    if given != "best":
        raise InputError(f'should be a ratio or "best", not {given!r}')
    return given


def _default(**demand: Any) -> Any:
    """Return a field whose default is this table of demand."""
    return Field(default=demand)


class BookingTask(ForecastTask, Auditable, CostlyRegretReward):
    """What the three booking tasks share: building the problem, the game and the adversary."""

    if TYPE_CHECKING:  # each task has these fields, with the kinds that it takes
        demand: DemandKind
        forecast: DemandKind | None
        scale: Scale | None

    @property
    @abstractmethod
    def _market(self) -> Market:
        """The fares, and whether requests are divisible."""

    @abstractmethod
    def _resources(self) -> tuple[Floats, Floats]:
        """Return the capacities and the usage matrix."""

    @property
    def _has_integer_hindsight(self) -> bool:
        return True

    @property
    def _restrictions(self) -> StrDict:
        """The arguments of `BookingProblem` that limit which decisions are allowed."""
        return {}

    @model_validator(mode="after")
    def _check_size_of_tables(self) -> Self:
        forecast = self.problem.forecast
        if forecast is not None:
            cells = forecast.moment_times * forecast.states * len(self.problem.capacities)
            limits.require_at_most(cells, limits.TABLE_CELLS, "periods × states × resources")
        return self

    @cached_property
    def _demands(self) -> TruthAndTold:
        """The true demand, and the demand that agents are told."""
        return truth_and_told(self.demand, self.forecast, self.scale, self._market)

    @property
    def source(self) -> Demand:
        return self._demands.truth

    @cached_property
    def problem(self) -> BookingProblem:
        problem = BookingProblem(
            *self._resources(), self._market, self._demands.told, **self._restrictions
        )
        return problem.observing(getattr(self, "observation", None) or "flat")

    @property
    def bytes_per_episode(self) -> int:
        problem = self.problem
        resources = len(problem.capacities)
        products = len(problem.fares)
        width = len(new_buffer(problem, self.source, 0).requests.T)
        # Where requests bring their own fares, hindsight keeps two 8-byte numbers for each.
        buffer = (REQUEST.itemsize + 16 * bool(problem.fare_range)) * width
        # The "graph" observation holds the usage matrix in float32.
        buffer += 4 * resources * products * (problem.observation == "graph")
        return (
            buffer + 32 * (resources + products) + PackingSolver.bytes_per_env(resources, products)
        )

    @property
    def is_misled(self) -> bool:
        return self.source is not self._demands.told

    def _game(self, num_envs: int, reward: Reward) -> Game:
        kind = WatchedGame if self.render_mode == "rgb_array" and num_envs == 1 else BookingGame
        game = kind(self.problem, self.source, num_envs, reward, self._has_integer_hindsight)
        if not game.pays_regret and self.is_regret_reward_slow:
            game.loss_kinds = ()
        return game

    @property
    def is_regret_reward_slow(self) -> bool:
        resources, products = self.problem.usage.shape
        work = self.source.most_requests * (resources**2 + 10 * products)
        return bool(resources > 10 and work > _QUICK_REGRET)

    def adversary(self, lower: object, upper: object) -> Adversary:
        own = self.demand.forecast if isinstance(self.demand, ScriptKind) else self.demand
        kind = self.forecast or own
        told = kind.model_dump(exclude_none=True) if kind and self.problem.forecast else None
        whole_times = self._demands.told.has_whole_times
        adversary = FareAdversary if self.problem.fare_range else ClassAdversary
        return adversary(self.problem, self._has_integer_hindsight, told, whole_times, lower, upper)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        return exact.expected_value(self.problem, self.source, agent, thorough)

    def exact_hindsight(self, thorough: bool) -> float | None:
        if not isinstance(self.source, Replay):
            return exact.expected_hindsight(self.problem, self.source)
        return first_hindsight(self)


class _Leg(BookingTask):
    """A booking task with one resource, of which each request takes one unit."""

    #: The number of seats.
    capacity: _Seats = 15
    #: Whether part of a request may be accepted.
    divisible: Flag = False

    @field_validator("capacity")
    @classmethod
    def _keep_whole_numbers_whole(cls, capacity: float) -> float:
        return round(capacity) if abs(capacity - round(capacity)) < TOLERANCE else capacity

    def _resources(self) -> tuple[Floats, Floats]:
        if self.capacity % 1 and not self.divisible:
            raise InputError(
                f"capacity should be a whole number, not {self.capacity}, unless divisible is true"
            )
        return np.array([self.capacity], float), np.ones((1, len(self._market.fares)))


class SingleLeg(_Leg):
    """Seats on one flight, sold to fare classes."""

    env_id = "rmgym/SingleLeg-v0"

    fares: Fares = [100, 50]
    #: Whether it is forbidden, while seats last, to accept a lower fare than one that is rejected.
    fair: Flag = False
    #: A share of the hindsight optimum, from 0 to 1, that the environment makes every agent earn in
    #: every episode. "best" asks for the highest share that can be guaranteed.
    guarantee: Annotated[float | str, BeforeValidator(_ratio_or_best)] | None = None
    demand: AnyKind = _default(kind="periods", horizon=50, probabilities=[0.3, 0.3])
    forecast: AnyKind | None = None
    scale: Scale | None = None
    observation: Observation | None = None

    @property
    def _market(self) -> Market:
        return Market(np.array(self.fares), self.divisible)

    @property
    def _restrictions(self) -> StrDict:
        if self.fair and self.divisible:
            raise InputError("fair and divisible cannot both be true: fairness is for whole seats")
        if self.fair and self.guarantee is not None:
            raise InputError(
                "fair and guarantee cannot go together: each may force what the other forbids"
            )
        return {"fair": self.fair, "guarantee": self.guarantee}

    @property
    def notes(self) -> list[str]:
        notes = super().notes
        guarantee = self.problem.guarantee
        if guarantee is not None and guarantee.ratio > 0:
            notes.append(
                f"Every agent keeps at least {rounded_down(guarantee.ratio)} of hindsight in every"
                " episode: the environment replaces a decision that would risk it"
            )
        return notes


class BidPrice(_Leg):
    """Seats on one flight, where each request names its own fare."""

    env_id = "rmgym/BidPrice-v0"

    min_fare: Annotated[Fare, Field(gt=0)] = 20
    max_fare: Fare = 100
    demand: AnyFareKind = _default(kind="random")
    forecast: AnyFareKind | None = None
    scale: Scale | None = None

    @property
    def _market(self) -> Market:
        if self.min_fare > self.max_fare:
            raise InputError(f"min_fare, {self.min_fare:g}, is above max_fare, {self.max_fare:g}")
        return Market(np.array([self.max_fare]), self.divisible, (self.min_fare, self.max_fare))


class Network(BookingTask):
    """Products that each use several resources."""

    env_id = "rmgym/Network-v0"
    family = "network"

    # Section 6.2 of Bumpensanti and Wang (2020), at T = 500.
    capacities: Capacities = [500, 500, 500, 500]
    fares: Fares = [10, 3, 6, 1, 2]
    #: The units of each resource (row) that each product (column) takes.
    usage: Usage = [[1, 0, 1, 0, 0], [0, 1, 0, 1, 1], [1, 1, 0, 0, 0], [0, 0, 0, 0, 1]]
    demand: AnyKind = _default(kind="poisson", horizon=500, rates=[1, 1, 1, 1, 1])
    forecast: AnyKind | None = None
    scale: Scale | None = None
    observation: Observation | None = None
    #: Whether the hindsight optimum sells whole requests, or may sell fractions (a linear program).
    hindsight: Literal["exact", "lp"] = "exact"

    @property
    def _market(self) -> Market:
        return Market(np.array(self.fares))

    @property
    def _has_integer_hindsight(self) -> bool:
        return self.hindsight == "exact"

    def _resources(self) -> tuple[Floats, Floats]:
        usage = checked_usage(self.usage, len(self.capacities), len(self.fares))
        return np.array(self.capacities, float), usage
