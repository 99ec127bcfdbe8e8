"""The kinds of demand for NewsvendorExperts, as users write them."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, model_validator

from rmgym.core import (
    Amount,
    Floats,
    InputError,
    Items,
    ObjectKind,
    Params,
    Row,
    Whole,
    limits,
    parse_kind,
    require_length,
    split_keys,
)
from rmgym.tasks.newsvendor.demand.forecasters import Forecaster, forecast, rows_needed
from rmgym.tasks.newsvendor.demand.hostile import MinimaxAdversary, greedy_trap
from rmgym.tasks.newsvendor.demand.series_file import SeriesFile
from rmgym.tasks.newsvendor.demand.source import (
    DemandModel,
    Replay,
    Sampled,
    Setting,
    Source,
    checked_script,
)
from rmgym.tasks.newsvendor.demand.windows import Part, Windows
from rmgym.tasks.newsvendor.demand.worlds import SWING, Flaw, Pattern, World
from rmgym.tasks.newsvendor.problem import critical_fractile

_HORIZON = 50
_EXPERTS = 2


def _rising(span: list[float]) -> list[float]:
    if len(span) != 2 or not span[1] - span[0] > 1e-9 * max(map(abs, span)):
        raise InputError(f"should be the least and then the greatest demand, not {span}")
    return span


_Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-limits.FARE, le=limits.FARE)]
_Span = Annotated[Row[_Number], AfterValidator(_rising)]
_Probability = Annotated[Amount, Field(le=1)]


class _Ranged(Params):
    range: _Span

    @property
    def span(self) -> tuple[float, float]:
        return self.range[0], self.range[1]


class DemandKind(Params, ABC):
    @abstractmethod
    def build(self, setting: Setting) -> Source: ...


def _size(setting: Setting) -> tuple[int, int]:
    horizon = setting.horizon or _HORIZON
    experts = setting.experts or _EXPERTS
    limits.require_at_most(horizon * experts, limits.TABLE_CELLS, "periods × experts")
    return horizon, experts


class WorldKind(DemandKind):
    kind: Pattern
    flaw: Flaw = "trading"
    noise: Annotated[Amount, Field(le=0.5 - SWING)] = 0.15
    error: _Probability = 0.25
    season: Annotated[Whole, Field(ge=2, le=limits.HORIZON)] = 7
    switch: _Probability = 0.05

    def build(self, setting: Setting) -> Source:
        fractile = critical_fractile(setting.underage, setting.overage)
        sizes = self.noise, self.error, self.season, self.switch
        horizon, experts = _size(setting)
        return World(horizon, experts, fractile, self.kind, self.flaw, *sizes)


class AdversaryKind(DemandKind):
    kind: Literal["adversary"]

    def build(self, setting: Setting) -> Source:
        return MinimaxAdversary(setting.underage, setting.overage, *_size(setting))


class TrapKind(DemandKind):
    kind: Literal["greedy-trap"]

    def build(self, setting: Setting) -> Source:
        return Replay(greedy_trap(*_size(setting))[None])


def _rectangle(advice: list[list[float]]) -> Floats:
    for number, row in enumerate(advice):
        require_length(f"advice[{number}]", row, len(advice[0]), "experts")
    return np.array(advice)


class SequenceKind(DemandKind, _Ranged):
    kind: Literal["sequence"]
    range: _Span = [0, 1]
    demand: Row[_Number]
    advice: Row[Row[_Number]]

    def build(self, setting: Setting) -> Source:
        script = checked_script(np.array(self.demand), _rectangle(self.advice), self.span)
        return Replay(script[None], self.span)


class SeriesKind(DemandKind, _Ranged):
    kind: Literal["series"]
    demand: Annotated[Row[_Number], Field(max_length=limits.HORIZON)]
    advice: Row[Row[_Number]] | None = None
    forecasters: Items[Forecaster] | None = None
    lookback: Annotated[Whole, Field(ge=1, le=1000)] = 28
    train_share: Annotated[Amount, Field(lt=1)] = 0.5
    part: Part | None = None
    #: What was left out of the files that the numbers came from.
    notes: Items[str] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, values: dict[str, Any]) -> dict[str, Any]:
        if "range" not in values:
            raise InputError("range is missing; give the least and the greatest possible demand")
        if "file" not in values:
            return values
        if "demand" in values or "advice" in values:
            raise InputError("give a file, or demand and advice as numbers, but not both")
        files, rest = split_keys(values, SeriesFile, cls)
        has_advice = bool(files.advice_file or files.advice_columns)
        names = rest.get("forecasters") or (() if has_advice else get_args(Forecaster))
        span = _Ranged.model_validate({"range": values["range"]}).span
        return rest | files.read(span, is_daily="same-weekday" in str(names))

    def build(self, setting: Setting) -> Source:
        demand = np.array(self.demand)
        given = np.empty((len(demand), 0)) if self.advice is None else _rectangle(self.advice)
        names = self.forecasters
        if names is None:
            names = list(get_args(Forecaster)) if self.advice is None else []
        if not names and self.advice is None:
            raise InputError("has no experts; give advice or forecasters")
        fractile = critical_fractile(setting.underage, setting.overage)
        made = [forecast(name, demand, fractile, self.lookback) for name in names]
        script = np.column_stack([checked_script(demand, given, self.span), *made])
        first_row = max(map(rows_needed, names), default=0)
        windows = Windows(
            script, self.span, first_row, setting.horizon, _HORIZON, self.train_share, self.part
        )
        windows.notes += tuple(self.notes or ())
        return windows


class ModelKind(DemandKind, ObjectKind):
    def build(self, setting: Setting) -> Source:
        ranged = _Ranged.parse({"range": getattr(self.model, "range", (0, 1))})
        return Sampled(self.model, ranged.span)


_KINDS: dict[str, type[DemandKind]] = dict.fromkeys(get_args(Pattern), WorldKind) | {
    "adversary": AdversaryKind,
    "greedy-trap": TrapKind,
    "sequence": SequenceKind,
    "series": SeriesKind,
}


def _parse(given: object) -> DemandKind:
    return ModelKind(model=given) if isinstance(given, DemandModel) else parse_kind(given, _KINDS)


AnyKind = Annotated[SerializeAsAny[DemandKind], BeforeValidator(_parse)]
