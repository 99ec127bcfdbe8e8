"""The kinds of demand curve as users write them."""

from abc import abstractmethod
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator

from rmgym.core import (
    Amount,
    InputError,
    Params,
    Row,
    error_context,
    limits,
    parse_kind,
    require_length,
)
from rmgym.tasks.common import ROUNDING, MixtureOf, Share
from rmgym.tasks.pricing.demand import Curve, Exponential, Linear, PriceDemand
from rmgym.tasks.pricing.prices import Menu, Prices

_Large = Annotated[Amount, Field(le=limits.FARE)]


class CurveKind(Params):
    @abstractmethod
    def build(self, prices: Prices, scale: float) -> PriceDemand:
        """Return the demand at these prices, if the two agree."""


class TableKind(CurveKind):
    kind: Literal["table"]
    probabilities: Row[Share]

    def build(self, prices: Prices, scale: float) -> PriceDemand:
        if not isinstance(prices, Menu):
            raise InputError("a table needs a menu of prices; a range takes linear or exponential")
        require_length("probabilities", self.probabilities, len(prices.levels), "prices")
        rising = np.argsort(prices.levels)
        table = np.array(self.probabilities)
        for place in np.flatnonzero(np.diff(table[rising]) > 0)[:1]:
            low, high = (f"{table[k]:g} at {prices.levels[k]:g}" for k in rising[place : place + 2])
            raise InputError(f"it should not rise with the price, but goes from {low} to {high}")
        _require_a_probability(scale * table.max(), prices)
        return PriceDemand(prices, np.ones(1), scale * table[None], [])


class _FormulaKind(CurveKind):
    @abstractmethod
    def _curve(self, scale: float) -> Curve: ...

    def build(self, prices: Prices, scale: float) -> PriceDemand:
        curve = self._curve(scale)
        _require_a_probability(float(curve.probability(prices.lowest)), prices)
        curves = [] if isinstance(prices, Menu) else [curve]
        return PriceDemand(prices, np.ones(1), curve.probability(prices.levels)[None], curves)


class LinearKind(_FormulaKind):
    """intercept - slope × price, or 0 if that is less."""

    kind: Literal["linear"]
    intercept: _Large
    slope: Annotated[float, Field(strict=True, le=limits.FARE, allow_inf_nan=False)]

    @field_validator("slope")
    @classmethod
    def _refuse_a_rise(cls, slope: float) -> float:
        if slope < 0:
            raise InputError(
                f"demand is intercept − slope × price, so with {slope:g} it would rise with the"
                f" price; for a fall, write {-slope:g}"
            )
        return slope

    def _curve(self, scale: float) -> Curve:
        return Linear(scale * self.intercept, scale * self.slope)


class ExponentialKind(_FormulaKind):
    """rate × exp(-price / mean)."""

    kind: Literal["exponential"]
    rate: _Large
    mean: Annotated[_Large, Field(ge=1 / limits.FARE)]

    def _curve(self, scale: float) -> Curve:
        return Exponential(scale * self.rate, self.mean)


def _require_a_probability(probability: float, prices: Prices) -> None:
    if probability > 1 + ROUNDING:
        raise InputError(
            f"the probability of a sale at {prices.lowest:g} is {probability:.9g}, but a period has"
            " one customer; use more periods"
        )


_CURVES: dict[str, type[CurveKind]] = {
    "table": TableKind,
    "linear": LinearKind,
    "exponential": ExponentialKind,
}
_Component = Annotated[
    SerializeAsAny[CurveKind], BeforeValidator(partial(parse_kind, kinds=_CURVES))
]


class CurveMixture(MixtureOf, CurveKind):
    components: Annotated[Row[_Component], Field(max_length=limits.COMPONENTS)]

    def build(self, prices: Prices, scale: float) -> PriceDemand:
        parts = []
        for number, component in enumerate(self.components):
            with error_context(f"components[{number}]"):
                parts.append(component.build(prices, scale))
        table = np.vstack([part.table for part in parts])
        curves = [curve for part in parts for curve in part.curves]
        return PriceDemand(prices, self.probabilities, table, curves)


AnyCurveKind = Annotated[
    SerializeAsAny[CurveKind],
    BeforeValidator(partial(parse_kind, kinds=_CURVES | {"mixture": CurveMixture})),
]
