"""The kinds of demand for BidPrice, where each request brings its own fare."""

from functools import partial
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, SerializeAsAny

from rmgym.core import Amount, Items, Row, limits
from rmgym.tasks.common.arguments import PeriodCount, Share
from rmgym.tasks.common.demand.base import Demand, Market
from rmgym.tasks.common.demand.fare_stream import FareStream
from rmgym.tasks.common.demand.kinds import DemandKind, MixtureKind, ScriptKind, parse_demand

_KINDS: dict[str, type[DemandKind]] = {}

AnyFareKind = Annotated[SerializeAsAny[DemandKind], BeforeValidator(partial(parse_demand, _KINDS))]


class StreamKind(DemandKind):
    kind: Literal["random", "rising"]
    horizon: PeriodCount = 50
    probability: Share = 0.6
    scale: Literal["linear", "log"] = "linear"

    def build(self, market: Market) -> Demand:
        assert market.fare_range is not None
        rising = self.kind == "rising"
        log = self.scale == "log"
        return FareStream(*market.fare_range, self.horizon, self.probability, rising, log)


class FareSequenceKind(ScriptKind):
    fares: Items[Amount]
    forecast: AnyFareKind | None = None

    @property
    def _asked(self) -> list[float]:
        return self.fares


class FareMixtureKind(MixtureKind):
    components: Annotated[Row[AnyFareKind], Field(max_length=limits.COMPONENTS)]


_KINDS.update(
    random=StreamKind, rising=StreamKind, mixture=FareMixtureKind, sequence=FareSequenceKind
)
