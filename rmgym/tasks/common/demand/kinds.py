"""The demand tables that users write for the booking games, as in docs/inputs/demand.md.

A *table* is a dict of settings, such as `{"kind": "poisson", "horizon": 50, "rates": [1, 2]}`. The
*horizon* is the length of the selling time, and a *period* is one whole step of it. A Market holds
the fares, and says whether requests may be accepted in part.

Each `kind` of table is a pydantic model, whose `build` checks it against a Market and returns a
Demand. `truth_and_told` combines the arguments `demand`, `forecast` and `scale`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

from rmgym.core import (
    Amount,
    Floats,
    InputError,
    Items,
    ObjectKind,
    Params,
    Positive,
    Row,
    Share,
    Whole,
    by_depth,
    error_context,
    limits,
    parse_kind,
    require_length,
)
from rmgym.tasks.common.arguments import (
    ROUNDING,
    CoefficientOfVariation,
    Components,
    Flag,
    MixtureOf,
    PeriodCount,
    Units,
    checked_probabilities,
    per_class,
    scale_factors,
)
from rmgym.tasks.common.demand.base import Demand, Distribution, Market
from rmgym.tasks.common.demand.class_totals import Order, Totals
from rmgym.tasks.common.demand.gamma_poisson import LEAST_CV, GammaPoisson
from rmgym.tasks.common.demand.given import DemandModel, Replay, Sampled, checked_script
from rmgym.tasks.common.demand.mixture import Mixture
from rmgym.tasks.common.demand.periods import FareRule, FareStream, HiddenState, Periods
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.totals import BetaTotals, NormalTotals

#: The keys that multiply Poisson rates by random, gamma-distributed factors in each episode.
VARIATIONS = ("volume_cv", "product_cv")

# One row of numbers, or a list of rows.
_Rows = Annotated[list[Any], by_depth(None, Row[Amount], Row[Row[Amount]])]


class DemandKind(Params):
    """A validated demand table."""

    @abstractmethod
    def build(self, market: Market) -> Demand:
        """Return the demand for this market, or raise an InputError if the two do not agree."""


def _parse_demand(kinds: Mapping[str, type[DemandKind]], given: object) -> DemandKind:
    """Validate a table as one of `kinds`, or wrap a user's own demand object."""
    if isinstance(given, Mapping) and given.get("kind", "poisson") != "poisson":
        for key in sorted(given.keys() & VARIATIONS):
            raise InputError(f"{key} is for demand of the kind poisson")
    return ModelKind(model=given) if isinstance(given, DemandModel) else parse_kind(given, kinds)


# These are filled below, since mixtures and sequences hold tables in turn.
_KINDS: dict[str, type[DemandKind]] = {}
_FARE_KINDS: dict[str, type[DemandKind]] = {}

#: The type of a demand argument where each product has a fixed fare.
AnyKind = Annotated[SerializeAsAny[DemandKind], BeforeValidator(partial(_parse_demand, _KINDS))]
#: The same for BidPrice, where each request brings its own fare.
AnyFareKind = Annotated[
    SerializeAsAny[DemandKind], BeforeValidator(partial(_parse_demand, _FARE_KINDS))
]


class PeriodsKind(DemandKind):
    """At most one request per period, with one row of probabilities or a row per period."""

    kind: Literal["periods"]
    horizon: PeriodCount | None = None
    probabilities: _Rows
    #: How many periods each row lasts.
    repeat: PeriodCount | None = None

    def build(self, market: Market) -> Demand:
        by_period = isinstance(self.probabilities[0], list)
        rows = self.probabilities if by_period else [self.probabilities]
        if self.horizon is None and not by_period:
            raise InputError("horizon is missing")
        covered = len(rows) * (self.repeat or 1)
        periods = self.horizon or covered
        if covered != periods and (len(rows) > 1 or self.repeat):
            each = f" of {self.repeat} periods" if self.repeat else ""
            raise InputError(
                f"probabilities has {len(rows)} rows{each}, but the horizon is {periods}"
            )
        limits.require_at_most(periods, limits.HORIZON, "periods")
        probabilities = _request_probabilities(rows, market.fares, by_period)
        # `Periods` takes [row, state of demand, product], and here there is one state.
        return Periods(market.fares, periods, probabilities[:, None])


class MarkovKind(DemandKind):
    """At most one request per period, with a row of probabilities per state of a Markov chain."""

    kind: Literal["markov"]
    horizon: PeriodCount
    probabilities: Row[Row[Amount]]
    #: transition[s][r] is the probability of moving from state s to state r after a period.
    transition: Row[Row[Amount]]
    #: The first state, or the probability of each.
    start: Annotated[int | list[float], by_depth(Whole, Row[Amount])] = 0
    #: Whether the state is hidden from agents.
    hidden: Flag | None = None

    def build(self, market: Market) -> Demand:
        fares = market.fares
        states = len(self.probabilities)
        limits.require_at_most(states, limits.STATES, "states")
        cells = self.horizon * states * len(fares)
        limits.require_at_most(cells, limits.TABLE_CELLS, "periods × states × products")
        probabilities = _request_probabilities(self.probabilities, fares, numbered=True)
        require_length("transition", self.transition, states, "states")
        moves = [
            checked_probabilities(f"transition[{k}]", row, states, "states")
            for k, row in enumerate(self.transition)
        ]
        if isinstance(self.start, list):
            start = checked_probabilities("start", self.start, states, "states")
        elif self.start < states:
            start = np.eye(states)[self.start]
        else:
            raise InputError(f"start is {self.start}, but states go from 0 to {states - 1}")
        chain = Periods(fares, self.horizon, probabilities[None], np.array(moves), start)
        return HiddenState(chain) if self.hidden and states > 1 else chain


class PoissonKind(DemandKind):
    """Poisson arrivals, with one row of rates or a row per span, and optional gamma factors."""

    kind: Literal["poisson"]
    horizon: Annotated[Positive, Field(le=limits.HORIZON)]
    #: Each product's expected requests per unit of time. Several rows cut the horizon into equal
    #: spans of time.
    rates: _Rows
    #: The standard deviation of a random factor, of mean 1, that all products share in an episode.
    volume_cv: CoefficientOfVariation | None = None
    #: The same, for a factor that each product draws separately.
    product_cv: CoefficientOfVariation | None = None

    def build(self, market: Market) -> Demand:
        by_span = isinstance(self.rates[0], list)
        rows = [
            per_class(f"rates[{span}]" if by_span else "rates", row, len(market.fares))
            for span, row in enumerate(self.rates if by_span else [self.rates])
        ]
        mean = Poisson(market.fares, self.horizon, np.array(rows))
        variations = self.volume_cv or 0.0, self.product_cv or 0.0
        return GammaPoisson(mean, *variations) if max(variations) >= LEAST_CV else mean


class NormalKind(NormalTotals, DemandKind):
    """A normal total for each class."""

    order: Order = "low-before-high"

    def build(self, market: Market) -> Demand:
        return Totals(market, self.distribution(len(market.fares)), self.order)


class BetaKind(BetaTotals, DemandKind):
    """A beta total for each class."""

    order: Order = "low-before-high"

    def build(self, market: Market) -> Demand:
        return Totals(market, self.distribution(len(market.fares)), self.order)


class FareStreamKind(DemandKind):
    """At most one request per period, with a fare from the whole range or from a rising slice."""

    kind: Literal["random", "rising"]
    horizon: PeriodCount = 50
    #: The probability of a request in each period.
    probability: Share = 0.6
    #: Whether fares are spread evenly over the range, or evenly in their logarithm.
    scale: Literal["linear", "log"] = "linear"

    def build(self, market: Market) -> Demand:
        assert market.fare_range
        slices = self.horizon if self.kind == "rising" else 1
        rule = FareRule(*market.fare_range, slices, self.scale == "log")
        return FareStream(self.horizon, self.probability, rule)


class MixtureKind(MixtureOf, DemandKind):
    """One of several tables, drawn for each episode."""

    components: Components[AnyKind]

    def build(self, market: Market) -> Demand:
        return Mixture(market, self.build_each(lambda kind: kind.build(market)), self.probabilities)


class FareMixtureKind(MixtureKind):
    components: Components[AnyFareKind]


class ScriptKind(DemandKind):
    """The same requests in every episode. A subclass lists their products, or their fares."""

    kind: Literal["sequence"]
    times: Items[Amount] | None = None
    units: Items[Annotated[Positive, Field(le=1)]] | None = None
    states: Items[Units] | None = None
    horizon: Positive | None = None
    forecast: DemandKind | None = None

    def build(self, market: Market) -> Demand:
        asked = np.array(getattr(self, "fares" if market.fare_range else "requests"), float)
        for key in ("times", "units", "states"):
            if (column := getattr(self, key)) is not None:
                require_length(key, column, len(asked), "requests")
        if not market.divisible and any(units != 1 for units in self.units or []):
            raise InputError("units holds a fraction, but requests are not divisible")
        times = np.array(self.times or range(len(asked)), float)
        # By default, selling ends at the first whole time after the last request.
        horizon = self.horizon or times.max(initial=0) // 1 + 1
        forecast = None
        if self.forecast:
            forecast = _build_forecast(self.forecast, market)
            horizon = forecast.horizon
            if self.horizon not in (None, horizon):
                raise InputError(f"horizon differs from the forecast's, {horizon:g}")
            if self.times is None and not forecast.counts_in_periods:
                raise InputError("times is missing, and the forecast does not count in periods")
            if forecast.counts_in_periods and (times % 1).any():
                raise InputError("times should be whole numbers, as the forecast counts in periods")
        if (state := max(self.states or [0])) >= (forecast.states if forecast else 1):
            raise InputError(f"states holds {state}, which is no state of the forecast")
        script = checked_script(asked, times, market, horizon)
        script["units"] = self.units or 1.0
        script["state"] = self.states or 0
        return Replay([script], float(horizon), forecast)


class SequenceKind(ScriptKind):
    requests: Items[Units]
    forecast: AnyKind | None = None


class FareSequenceKind(ScriptKind):
    fares: Items[Amount]
    forecast: AnyFareKind | None = None


class ModelKind(DemandKind, ObjectKind):
    """A user's own object in place of a table."""

    def build(self, market: Market) -> Demand:
        horizon = self.model.horizon
        if not (isinstance(horizon, Real) and 0 < float(horizon) < np.inf):
            raise InputError(f"horizon should be a number above 0, not {horizon!r}")
        return Sampled(market, self.model)


_KINDS.update(
    periods=PeriodsKind,
    markov=MarkovKind,
    poisson=PoissonKind,
    normal=NormalKind,
    beta=BetaKind,
    mixture=MixtureKind,
    sequence=SequenceKind,
)
_FARE_KINDS.update(
    random=FareStreamKind, rising=FareStreamKind, mixture=FareMixtureKind, sequence=FareSequenceKind
)


def _request_probabilities(rows: list[list[float]], fares: Floats, numbered: bool) -> Floats:
    """Return checked rows that each add up to at most 1. If `numbered`, errors name the row."""
    for number, row in enumerate(rows):
        key = f"probabilities[{number}]" if numbered else "probabilities"
        require_length(key, row, len(fares), "fares")
        if sum(row) > 1 + ROUNDING:
            raise InputError(f"{key} adds up to {sum(row):.9g}, which is more than 1")
    probabilities = np.array(rows, float)
    scaled: Floats = probabilities / np.maximum(probabilities.sum(axis=1, keepdims=True), 1.0)
    return scaled


def _build_forecast(kind: DemandKind, market: Market) -> Distribution:
    """Return the distribution that a `forecast` table tells agents."""
    with error_context("forecast"):
        forecast = kind.build(market)
        if isinstance(forecast, HiddenState):
            return forecast.forecast
        if not isinstance(forecast, Distribution):
            raise InputError("should be a distribution, not a sequence or an object")
    return forecast


class TruthAndTold(NamedTuple):
    """The demand that episodes are drawn from, and the demand whose `forecast` agents get.

    They are one object if agents are told the truth.
    """

    truth: Demand
    told: Demand


def truth_and_told(
    demand: DemandKind, forecast: DemandKind | None, scale: object, market: Market
) -> TruthAndTold:
    """Build a task's true demand, which is `demand` times `scale`, and what agents are told."""
    if isinstance(demand, ScriptKind) and forecast:
        if demand.forecast:
            raise InputError("give forecast or demand.forecast, not both")
        demand = demand.model_copy(update={"forecast": forecast})
        forecast = None
    with error_context("demand"):
        truth = told = demand.build(market)
    if (factors := scale_factors(scale, len(market.fares))) is not None:
        with error_context("scale"):
            truth = truth.scaled(factors)
    if forecast and not forecast.says_the_same(demand):
        told = _build_forecast(forecast, market)
    if told.horizon != truth.horizon:
        raise InputError(
            f"the forecast's horizon is {told.horizon:g}, and demand's is {truth.horizon:g};"
            " agents know when selling ends, so the two should agree"
        )
    if told.states not in (1, truth.states):
        raise InputError(
            f"the forecast has {told.states} states, and demand has {truth.states}; agents see"
            " demand's state, so a markov forecast needs as many"
        )
    if told.states < truth.states:  # agents who are told of no chain do not see its state
        assert isinstance(truth, Periods)
        truth = HiddenState(truth)
    return TruthAndTold(truth, told)
