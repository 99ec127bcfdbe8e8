"""The kinds of demand as users write them, each checked and then built for a market."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal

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
    Whole,
    by_depth,
    error_context,
    limits,
    parse_kind,
    require_length,
)
from rmgym.tasks.common.arguments import Flag, PeriodCount, Units
from rmgym.tasks.common.demand.base import Component, Demand, Distribution, Market
from rmgym.tasks.common.demand.gamma_poisson import LEAST_CV, GammaPoisson
from rmgym.tasks.common.demand.given import DemandModel, Replay, Sampled, checked_script
from rmgym.tasks.common.demand.mixture import Mixture
from rmgym.tasks.common.demand.periods import HiddenState, Periods
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.demand.totals import Order, Totals
from rmgym.tasks.common.totals import (
    ROUNDING,
    BetaTotals,
    MixtureOf,
    NormalTotals,
    lottery,
    per_class,
)

VARIATIONS = ("volume_cv", "product_cv")

CoefficientOfVariation = Annotated[Amount, Field(le=2)]


class DemandKind(Params, ABC):
    @abstractmethod
    def build(self, market: Market) -> Demand:
        """Return the demand for this market, if the two agree."""


def built_forecast(kind: DemandKind, market: Market) -> Distribution:
    with error_context("forecast"):
        forecast = kind.build(market)
        forecast = forecast.forecast if isinstance(forecast, HiddenState) else forecast
        if not isinstance(forecast, Distribution):
            raise InputError("should be a distribution, not a sequence or an object")
    return forecast


def parse_demand(kinds: Mapping[str, type[DemandKind]], given: object) -> DemandKind:
    if isinstance(given, Mapping) and given.get("kind", "poisson") != "poisson":
        for key in sorted(given.keys() & VARIATIONS):
            raise InputError(f"{key} is for demand of the kind poisson")
    return ModelKind(model=given) if isinstance(given, DemandModel) else parse_kind(given, kinds)


_KINDS: dict[str, type[DemandKind]] = {}

AnyKind = Annotated[SerializeAsAny[DemandKind], BeforeValidator(partial(parse_demand, _KINDS))]


class PeriodsKind(DemandKind):
    kind: Literal["periods"]
    horizon: PeriodCount | None = None
    probabilities: Annotated[list[Any], by_depth(None, Row[Amount], Row[Row[Amount]])]
    #: How many periods each row lasts.
    repeat: PeriodCount | None = None

    def build(self, market: Market) -> Demand:
        fares = market.fares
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
        probabilities = _request_probabilities(rows, fares, by_period)
        if len(rows) > 1:
            limits.require_at_most(periods * len(fares), limits.TABLE_CELLS, "periods × products")
            probabilities = probabilities.repeat(self.repeat or 1, axis=0)
        return Periods(fares, periods, probabilities[:, None], np.ones((1, 1)), np.ones(1))


class MarkovKind(DemandKind):
    kind: Literal["markov"]
    horizon: PeriodCount
    probabilities: Row[Row[Amount]]
    transition: Row[Row[Amount]]
    start: Annotated[int | list[float], by_depth(Whole, Row[Amount])] = 0
    hidden: Flag | None = None

    def build(self, market: Market) -> Demand:
        fares = market.fares
        states = len(self.probabilities)
        limits.require_at_most(states, limits.STATES, "states")
        cells = self.horizon * states * len(fares)
        limits.require_at_most(cells, limits.TABLE_CELLS, "periods × states × products")
        probabilities = _request_probabilities(self.probabilities, fares, numbered=True)
        if len(self.transition) != states:
            raise InputError(
                f"transition has {len(self.transition)} rows, but probabilities has {states} states"
            )
        moves = [
            lottery(f"transition[{k}]", row, states, "states")
            for k, row in enumerate(self.transition)
        ]
        if isinstance(self.start, list):
            start = lottery("start", self.start, states, "states")
        elif self.start < states:
            start = np.eye(states)[self.start]
        else:
            raise InputError(f"start is {self.start}, but states go from 0 to {states - 1}")
        chain = Periods(fares, self.horizon, probabilities[None], np.array(moves), start)
        return HiddenState(chain) if self.hidden and states > 1 else chain


class PoissonKind(DemandKind):
    kind: Literal["poisson"]
    horizon: Annotated[Positive, Field(le=limits.HORIZON)]
    rates: Annotated[list[Any], by_depth(None, Row[Amount], Row[Row[Amount]])]
    volume_cv: CoefficientOfVariation | None = None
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
    order: Order = "low-before-high"

    def build(self, market: Market) -> Demand:
        return Totals(market, self.distribution(len(market.fares)), self.order)


class BetaKind(BetaTotals, DemandKind):
    order: Order = "low-before-high"

    def build(self, market: Market) -> Demand:
        return Totals(market, self.distribution(len(market.fares)), self.order)


class MixtureKind(MixtureOf, DemandKind):
    components: Annotated[Row[AnyKind], Field(max_length=limits.COMPONENTS)]

    def build(self, market: Market) -> Demand:
        components = []
        for number, kind in enumerate(self.components):
            with error_context(f"components[{number}]"):
                component = kind.build(market)
                if not isinstance(component, Component) or component.states > 1:
                    raise InputError(
                        "cannot be a sequence, an object, a markov chain or uncertain itself"
                    )
            components.append(component)
        return Mixture(market, components, self.probabilities)


class ScriptKind(DemandKind):
    """What a sequence of products and a sequence of fares have in common."""

    kind: Literal["sequence"]
    times: Items[Amount] | None = None
    units: Items[Annotated[Positive, Field(le=1)]] | None = None
    states: Items[Units] | None = None
    horizon: Positive | None = None
    forecast: DemandKind | None = None

    @property
    @abstractmethod
    def _asked(self) -> Sequence[float]: ...

    def build(self, market: Market) -> Demand:
        count = len(self._asked)
        for key in ("times", "units", "states"):
            if getattr(self, key) is not None:
                require_length(key, getattr(self, key), count, "requests")
        if not market.divisible and any(units != 1 for units in self.units or []):
            raise InputError("units holds a fraction, but requests are not divisible")
        forecast = self._forecast(market)
        times = np.array(range(count) if self.times is None else self.times, np.float64)
        if forecast and forecast.counts_in_periods and (times % 1).any():
            raise InputError("times should be whole numbers, as the forecast counts in periods")
        if (state := max(self.states or [0])) >= (forecast.states if forecast else 1):
            raise InputError(f"states holds {state}, which is no state of the forecast")
        horizon = forecast.horizon if forecast else self.horizon or times.max(initial=0) // 1 + 1
        script = checked_script(np.array(self._asked, np.float64), times, market, horizon)
        script["units"] = self.units or 1.0
        script["state"] = self.states or 0
        return Replay([script], float(horizon), forecast)

    def _forecast(self, market: Market) -> Distribution | None:
        if self.forecast is None:
            return None
        forecast = built_forecast(self.forecast, market)
        if self.horizon not in (None, forecast.horizon):
            raise InputError(f"horizon differs from the forecast's, {forecast.horizon:g}")
        if self.times is None and not forecast.counts_in_periods:
            raise InputError("times is missing, and the forecast does not count in periods")
        return forecast


class SequenceKind(ScriptKind):
    requests: Items[Units]
    forecast: AnyKind | None = None

    @property
    def _asked(self) -> Sequence[float]:
        return self.requests


class ModelKind(DemandKind, ObjectKind):
    def build(self, market: Market) -> Demand:
        horizon = self.model.horizon
        if not (isinstance(horizon, Real) and 0 < float(horizon) < math.inf):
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


def _request_probabilities(rows: list[list[float]], fares: Floats, numbered: bool) -> Floats:
    for number, row in enumerate(rows):
        key = f"probabilities[{number}]" if numbered else "probabilities"
        require_length(key, row, len(fares), "fares")
        if sum(row) > 1 + ROUNDING:
            raise InputError(f"{key} adds up to {sum(row):.9g}, which is more than 1")
    probabilities = np.array(rows, np.float64)
    scaled: Floats = probabilities / np.maximum(probabilities.sum(axis=1, keepdims=True), 1.0)
    return scaled
