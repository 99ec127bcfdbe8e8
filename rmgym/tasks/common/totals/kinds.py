"""The distributions of totals as users write them."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rmgym.core import (
    Amount,
    Floats,
    InputError,
    Params,
    Positive,
    Row,
    by_depth,
    limits,
    require_length,
)
from rmgym.tasks.common.totals.distributions import Beta, Normal, TotalsDistribution

#: Probabilities that were rounded when written may add up to this much more, or less, than 1.
ROUNDING = 1e-6

Total = Annotated[Amount, Field(le=limits.REQUESTS)]
Bound = Annotated[float | list[float], by_depth(Total, Row[Total])]
_Factor = Annotated[Amount, Field(le=limits.SCALE)]
#: What true demand is multiplied by: one number, or one for each product.
Scale = Annotated[float | list[float], by_depth(_Factor, Row[_Factor])]
_Shape = Annotated[float | list[float], by_depth(Positive, Row[Positive])]


class NormalTotals(Params):
    kind: Literal["normal"]
    mean: Row[Total]
    std: Row[Total]

    def distribution(self, classes: int) -> TotalsDistribution:
        return Normal(per_class("mean", self.mean, classes), per_class("std", self.std, classes))


class BetaTotals(Params):
    kind: Literal["beta"]
    lower: Row[Total]
    upper: Row[Total]
    a: _Shape
    b: _Shape

    def distribution(self, classes: int) -> TotalsDistribution:
        a = per_class("a", self.a, classes)
        b = per_class("b", self.b, classes)
        return Beta(*checked_bounds(self.lower, self.upper, classes), a, b)


class MixtureOf(Params):
    """What the mixtures of all environments have in common."""

    kind: Literal["mixture"]
    components: Annotated[Row[Any], Field(max_length=limits.COMPONENTS)]
    #: By default, all alike.
    weights: Row[Amount] | None = None

    @property
    def probabilities(self) -> Floats:
        count = len(self.components)
        return lottery("weights", self.weights or [1 / count] * count, count, "components")


def lottery(key: str, probabilities: list[float], count: int, of: str) -> Floats:
    require_length(key, probabilities, count, of)
    if abs(sum(probabilities) - 1) > ROUNDING:
        raise InputError(f"{key} adds up to {sum(probabilities):.9g}, and should add up to 1")
    return np.array([probability / math.fsum(probabilities) for probability in probabilities])


def per_class(key: str, entries: object, classes: int) -> Floats:
    """Return an entry for each class, from a list of them or from one number for all."""
    if isinstance(entries, list | np.ndarray):
        require_length(key, entries, classes, "fares")
    return np.full(classes, entries, np.float64)


def scale_factors(scale: object, classes: int) -> Floats | None:
    """Return a factor for each class, or None if they would change nothing."""
    factors = per_class("scale", 1 if scale is None else scale, classes)
    return None if (factors == 1).all() else factors


def checked_bounds(lower: object, upper: object, classes: int) -> tuple[Floats, Floats]:
    least = per_class("lower", lower, classes)
    most = per_class("upper", upper, classes)
    if len(wrong := np.flatnonzero(least > most)):
        raise InputError(f"lower[{wrong[0]}] is above upper[{wrong[0]}]")
    return least, most
