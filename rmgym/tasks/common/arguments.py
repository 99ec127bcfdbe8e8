"""Pydantic types and checks for the arguments that several tasks take.

A *table* is a dict of settings, whose key `kind` says which model it describes. A *fare class* is a
product with its price. A *mixture* is demand that picks one of several *components* at random for
each episode. `by_depth(A, B)` checks a single number as A, and a list as B.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, WrapValidator

from rmgym.core import (
    Amount,
    Count,
    Floats,
    InputError,
    Params,
    Row,
    Whole,
    by_depth,
    error_context,
    limits,
    parse_kind,
    require_length,
)

#: Probabilities that were rounded when written may add up to this much more, or less, than 1.
ROUNDING = 1e-6

_T = TypeVar("_T")


def _checked_units(row: Any, check: Callable[[Any], Any]) -> Any:
    """Check a row of units. One of plain integers is checked whole, which is ten times as fast."""
    is_plain = isinstance(row, list) and {*map(type, row)} == {int}
    return row if is_plain and 0 <= min(row) <= max(row) <= limits.UNITS else check(row)


Flag = Annotated[bool, Field(strict=True)]
PeriodCount = Annotated[Count, Field(le=limits.HORIZON)]
Units = Annotated[Whole, Field(le=limits.UNITS)]
DivisibleUnits = Annotated[Amount, Field(le=limits.UNITS)]
Fare = Annotated[Amount, Field(le=limits.FARE)]
Fares = Annotated[Row[Fare], Field(max_length=limits.PRODUCTS)]
Capacities = Annotated[Row[Units], Field(max_length=limits.RESOURCES)]
#: The units of each resource (row) that each product (column) takes.
Usage = Row[Annotated[Row[Units], WrapValidator(_checked_units)]]
#: A standard deviation divided by the mean.
CoefficientOfVariation = Annotated[Amount, Field(le=2)]
#: One fare class's demand over a whole episode.
Total = Annotated[Amount, Field(le=limits.REQUESTS)]
#: A bound on such totals: one number for all classes, or one for each.
Bound = Annotated[float | list[float], by_depth(Total, Row[Total])]
_Factor = Annotated[Amount, Field(le=limits.SCALE)]
#: What true demand is multiplied by: one number for all products, or one for each.
Scale = Annotated[float | list[float], by_depth(_Factor, Row[_Factor])]
#: The components of a mixture.
Components = Annotated[Row[_T], Field(max_length=limits.COMPONENTS)]


def by_kind(kinds: Mapping[str, type[Params]]) -> BeforeValidator:
    """Return a validator that parses a table as the class in `kinds` that its `kind` names."""
    return BeforeValidator(partial(parse_kind, kinds=kinds))


class MixtureOf(Params):
    """The base of every `kind = "mixture"` table. A subclass narrows the type of `components`."""

    kind: Literal["mixture"]
    components: Components[Any]
    #: The probability of each component. By default they are equal.
    weights: Row[Amount] | None = None

    @property
    def probabilities(self) -> Floats:
        """The checked `weights`, or their default."""
        count = len(self.components)
        weights = self.weights or [1 / count] * count
        return checked_probabilities("weights", weights, count, "components")

    def build_each(self, build: Callable[[Any], _T]) -> list[_T]:
        """Return `build` of each component. An error names the component that caused it."""
        parts = []
        for number, component in enumerate(self.components):
            with error_context(f"components[{number}]"):
                parts.append(build(component))
        return parts


def checked_probabilities(key: str, probabilities: list[float], count: int, of: str) -> Floats:
    """Return `count` probabilities that add up to about 1, rescaled to add up to 1.

    For error messages, `key` is the argument's name and `of` is what it lists, such as "states".
    """
    require_length(key, probabilities, count, of)
    if abs(sum(probabilities) - 1) > ROUNDING:
        raise InputError(f"{key} adds up to {sum(probabilities):.9g}, and should add up to 1")
    return np.asarray(np.divide(probabilities, math.fsum(probabilities)))


def checked_usage(usage: list[list[int]], resources: int, products: int) -> Floats:
    """Return `usage` as an array, if it has a row per resource and a column per product."""
    if len(usage) != resources:
        raise InputError(
            f"usage has {len(usage)} rows, but capacities has {resources} entries; usage needs a"
            " row a resource and a column a product"
        )
    for resource, row in enumerate(usage):
        require_length(f"usage[{resource}]", row, products, "fares")
    return np.array(usage, float)


def per_class(key: str, entries: object, classes: int) -> Floats:
    """Return an entry for each fare class, from a list of them or from one number for all."""
    if isinstance(entries, list | np.ndarray):
        require_length(key, entries, classes, "fares")
    return np.full(classes, entries, float)


def scale_factors(scale: object, classes: int) -> Floats | None:
    """Return the argument `scale` as a factor for each class, or None if it changes nothing."""
    factors = per_class("scale", 1 if scale is None else scale, classes)
    return None if (factors == 1).all() else factors
