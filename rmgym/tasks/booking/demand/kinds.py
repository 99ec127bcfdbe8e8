"""The kinds of demand as users write them, each checked and then built for a list of fares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sized
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_serializer

from rmgym.core import limits
from rmgym.core.arrays import Floats
from rmgym.core.errors import InputError, unknown
from rmgym.core.files import blaming
from rmgym.core.params import Amount, Items, Params, Row, Whole, by_depth
from rmgym.tasks.booking.demand import laws
from rmgym.tasks.booking.demand.base import Demand, Distribution
from rmgym.tasks.booking.demand.given import DemandModel, Replay, Sampled, checked_row
from rmgym.tasks.booking.demand.periods import Periods
from rmgym.tasks.booking.demand.poisson import Poisson
from rmgym.tasks.booking.demand.totals import Order, Totals

# Chances that were rounded when written may add up to this much more, or less, than 1.
_ROUNDING = 1e-6

_Positive = Annotated[Amount, Field(gt=0)]
_PeriodCount = Annotated[Whole, Field(ge=1, le=limits.HORIZON)]
_Total = Annotated[Amount, Field(le=limits.REQUESTS)]
_Number = Annotated[Whole, Field(le=limits.UNITS)]
_Shape = Annotated[float | list[float], by_depth(_Positive, Row[_Positive])]


class DemandKind(Params, ABC):
    @abstractmethod
    def build(self, fares: Floats) -> Demand:
        """Return the demand for products at these fares, if the two agree."""


def _parse_kind(given: object) -> DemandKind:
    if isinstance(given, DemandKind):
        return given
    if isinstance(given, DemandModel):
        return ModelKind(model=given)
    if not isinstance(given, Mapping):
        raise InputError(
            "should be a table with a `kind`, or an object with `horizon` and `sample`"
        )
    if "kind" not in given:
        raise InputError(f"kind is missing; choose from {', '.join(_KINDS)}")
    if given["kind"] == "object":
        raise InputError(f"was a Python object, {given.get('class')}, and must be passed in again")
    if str(given["kind"]) not in _KINDS:
        raise unknown("kind", given["kind"], _KINDS)
    return _KINDS[given["kind"]].model_validate(given)


AnyKind = Annotated[SerializeAsAny[DemandKind], BeforeValidator(_parse_kind)]


class PeriodsKind(DemandKind):
    kind: Literal["periods"]
    horizon: _PeriodCount | None = None
    probabilities: Annotated[list[Any], by_depth(None, Row[Amount], Row[Row[Amount]])]

    def build(self, fares: Floats) -> Demand:
        by_period = isinstance(self.probabilities[0], list)
        rows = self.probabilities if by_period else [self.probabilities]
        if self.horizon is None and not by_period:
            raise InputError("horizon is missing")
        periods = self.horizon or len(rows)
        if len(rows) not in (1, periods):
            raise InputError(f"probabilities has {len(rows)} rows, but the horizon is {periods}")
        chances = _request_chances(rows, fares, by_period)
        return Periods(fares, periods, chances[:, None], np.ones((1, 1)), np.ones(1))


class MarkovKind(DemandKind):
    kind: Literal["markov"]
    horizon: _PeriodCount
    probabilities: Row[Row[Amount]]
    transition: Row[Row[Amount]]
    start: Annotated[int | list[float], by_depth(Whole, Row[Amount])] = 0

    def build(self, fares: Floats) -> Demand:
        states = len(self.probabilities)
        limits.require_at_most(states, limits.STATES, "states")
        cells = self.horizon * states * len(fares)
        limits.require_at_most(cells, limits.TABLE_CELLS, "periods × states × products")
        chances = _request_chances(self.probabilities, fares, numbered=True)
        if len(self.transition) != states:
            raise InputError(
                f"transition has {len(self.transition)} rows, but probabilities has {states} states"
            )
        moves = [_lottery(f"transition[{k}]", row, states) for k, row in enumerate(self.transition)]
        if isinstance(self.start, list):
            start = _lottery("start", self.start, states)
        elif self.start < states:
            start = np.eye(states)[self.start]
        else:
            raise InputError(f"start is {self.start}, but states go from 0 to {states - 1}")
        return Periods(fares, self.horizon, chances[None], np.array(moves), start)


class PoissonKind(DemandKind):
    kind: Literal["poisson"]
    horizon: Annotated[_Positive, Field(le=limits.HORIZON)]
    rates: Row[Amount]

    def build(self, fares: Floats) -> Demand:
        expected = self.horizon * sum(self.rates)
        limits.require_at_most(expected, limits.REQUESTS, "expected requests in an episode")
        return Poisson(fares, self.horizon, _per_product("rates", self.rates, fares))


class NormalLaw(Params):
    kind: Literal["normal"]
    mean: Row[_Total]
    std: Row[_Total]

    def law(self, fares: Floats) -> laws.Law:
        mean, std = _per_product("mean", self.mean, fares), _per_product("std", self.std, fares)
        return _within_limit(laws.Normal(mean, std))


class BetaLaw(Params):
    kind: Literal["beta"]
    lower: Row[_Total]
    upper: Row[_Total]
    a: _Shape
    b: _Shape

    def law(self, fares: Floats) -> laws.Law:
        lower, upper, a, b = (
            _per_product(key, getattr(self, key), fares) for key in ("lower", "upper", "a", "b")
        )
        if len(wrong := np.flatnonzero(lower > upper)):
            raise InputError(f"lower[{wrong[0]}] is above upper[{wrong[0]}]")
        return _within_limit(laws.Beta(lower, upper, a, b))


class NormalKind(NormalLaw, DemandKind):
    order: Order = "low-before-high"

    def build(self, fares: Floats) -> Demand:
        return Totals(fares, self.law(fares), self.order)


class BetaKind(BetaLaw, DemandKind):
    order: Order = "low-before-high"

    def build(self, fares: Floats) -> Demand:
        return Totals(fares, self.law(fares), self.order)


class SequenceKind(DemandKind):
    kind: Literal["sequence"]
    requests: Items[_Number]
    times: Items[Amount] | None = None
    states: Items[_Number] | None = None
    horizon: _Positive | None = None
    forecast: AnyKind | None = None

    def build(self, fares: Floats) -> Demand:
        count = len(self.requests)
        for key, entries in (("times", self.times), ("states", self.states)):
            if entries is not None:
                _require_length(key, entries, count, "requests")
        forecast = self._forecast(fares)
        times = np.array(range(count) if self.times is None else self.times, np.float64)
        if isinstance(forecast, Periods) and (times % 1).any():
            raise InputError("times should be whole numbers, as the forecast counts in periods")
        states = np.array(self.states or [0] * count, np.int64)
        if states.max(initial=0) >= (forecast.states if forecast else 1):
            raise InputError(f"states holds {states.max()}, which is no state of the forecast")
        horizon = forecast.horizon if forecast else self.horizon or times.max(initial=0) // 1 + 1
        row = checked_row(np.array(self.requests, np.int64), times, states, fares, horizon)
        return Replay(row, float(horizon), forecast)

    def _forecast(self, fares: Floats) -> Distribution | None:
        if self.forecast is None:
            return None
        with blaming("forecast"):
            forecast = self.forecast.build(fares)
            if not isinstance(forecast, Distribution):
                raise InputError("should be a distribution, such as periods or poisson")
        if self.horizon not in (None, forecast.horizon):
            raise InputError(f"horizon differs from the forecast's, {forecast.horizon:g}")
        if self.times is None and not isinstance(forecast, Periods):
            raise InputError("times is missing, and the forecast does not count in periods")
        return forecast


class ModelKind(DemandKind):
    model: Any

    def build(self, fares: Floats) -> Demand:
        horizon = self.model.horizon
        if not (isinstance(horizon, Real) and 0 < float(horizon) < math.inf):
            raise InputError(f"horizon should be a number above 0, not {horizon!r}")
        return Sampled(fares, self.model)

    def as_given(self) -> Any:
        return self.model

    @model_serializer
    def _name_only(self) -> dict[str, str]:
        return {"kind": "object", "class": type(self.model).__qualname__}


_KINDS: dict[str, type[DemandKind]] = {
    "periods": PeriodsKind,
    "markov": MarkovKind,
    "poisson": PoissonKind,
    "normal": NormalKind,
    "beta": BetaKind,
    "sequence": SequenceKind,
}


def _require_length(key: str, entries: Sized, count: int, of: str) -> None:
    if len(entries) != count:
        raise InputError(f"{key} has length {len(entries)}, but the number of {of} is {count}")


def _per_product(key: str, entries: float | list[float], fares: Floats) -> Floats:
    if isinstance(entries, list):
        _require_length(key, entries, len(fares), "fares")
    return np.full(len(fares), entries, np.float64)


def _request_chances(rows: list[list[float]], fares: Floats, numbered: bool) -> Floats:
    for number, row in enumerate(rows):
        key = f"probabilities[{number}]" if numbered else "probabilities"
        _require_length(key, row, len(fares), "fares")
        if sum(row) > 1 + _ROUNDING:
            raise InputError(f"{key} adds up to {sum(row):.9g}, which is more than 1")
    chances = np.array(rows, np.float64)
    scaled: Floats = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1.0)
    return scaled


def _lottery(key: str, chances: list[float], states: int) -> Floats:
    _require_length(key, chances, states, "states")
    if abs(sum(chances) - 1) > _ROUNDING:
        raise InputError(f"{key} adds up to {sum(chances):.9g}, and should add up to 1")
    return np.array([chance / math.fsum(chances) for chance in chances])


def _within_limit(law: laws.Law) -> laws.Law:
    limits.require_at_most(law.ceiling.sum(), limits.REQUESTS, "possible requests in an episode")
    return law
