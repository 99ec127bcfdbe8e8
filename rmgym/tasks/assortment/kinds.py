"""The kinds of choice demand as users write them."""

import math
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny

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
from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.common import ROUNDING, MixtureOf, Share

_Weight = Annotated[Amount, Field(le=1e12)]


class Segment(Params):
    #: That one of its customers comes in a period.
    probability: Share
    weights: Annotated[Row[_Weight], Field(max_length=limits.OFFERED_PRODUCTS)]
    no_purchase: _Weight


class LogitKind(Params):
    kind: Literal["mnl"]
    segments: Annotated[Row[Segment], Field(max_length=limits.SEGMENTS)]

    def build(self, products: int, scale: float | list[float]) -> ChoiceDemand:
        for number, segment in enumerate(self.segments):
            require_length(f"segments[{number}].weights", segment.weights, products, "fares")
        if isinstance(scale, list):
            require_length("it", scale, len(self.segments), "segments")
        arrivals = np.array([segment.probability for segment in self.segments]) * scale
        if (total := math.fsum(arrivals)) > 1 + ROUNDING:
            raise InputError(
                f"the segments' probabilities add up to {total:.9g}, but a period has at most one"
                " customer"
            )
        return ChoiceDemand(
            np.ones(1),
            arrivals[None] / max(total, 1),
            np.array([segment.weights for segment in self.segments], float),
            np.array([segment.no_purchase for segment in self.segments], float),
        )


_Component = Annotated[LogitKind, BeforeValidator(partial(parse_kind, kinds={"mnl": LogitKind}))]


class LogitMixture(MixtureOf):
    components: Annotated[Row[_Component], Field(max_length=limits.COMPONENTS)]

    def build(self, products: int, scale: float | list[float]) -> ChoiceDemand:
        segments = [len(component.segments) for component in self.components]
        limits.require_at_most(sum(segments), limits.SEGMENTS, "segments in all components")
        parts = []
        arrivals = np.zeros((len(segments), sum(segments)))
        for number, (component, end) in enumerate(
            zip(self.components, np.cumsum(segments), strict=True)
        ):
            with error_context(f"components[{number}]"):
                parts.append(component.build(products, scale))
            arrivals[number, end - segments[number] : end] = parts[-1].arrivals[0]
        return ChoiceDemand(
            self.probabilities,
            arrivals,
            np.vstack([part.weights for part in parts]),
            np.concatenate([part.no_purchase for part in parts]),
        )


_KINDS: dict[str, type[Params]] = {"mnl": LogitKind, "mixture": LogitMixture}

ChoiceKind = Annotated[SerializeAsAny[Params], BeforeValidator(partial(parse_kind, kinds=_KINDS))]
