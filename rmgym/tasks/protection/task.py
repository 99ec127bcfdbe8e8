"""The arguments of ProtectionLevels."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from rmgym.core import (
    Adversary,
    Agent,
    Auditable,
    CutFromData,
    Game,
    InputError,
    NotExactError,
    Reward,
    error_context,
    limits,
)
from rmgym.tasks.common import (
    DivisibleUnits,
    Fares,
    ForecastTask,
    Samples,
    Scale,
    TotalsDistribution,
    scale_factors,
)
from rmgym.tasks.protection import exact
from rmgym.tasks.protection.adversary import ProtectionAdversary
from rmgym.tasks.protection.demand import AnyTotals, SampledTotals
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import ProtectionGame, RowsInTurn


class ProtectionLevels(ForecastTask, CutFromData, Auditable):
    """Capacity sold in stages, with an amount held back in each."""

    env_id = "rmgym/ProtectionLevels-v0"

    capacity: DivisibleUnits = 100
    fares: Annotated[Fares, Field(max_length=limits.STAGES)] = [400, 700, 550, 1000]
    demand: AnyTotals = {"kind": "normal", "mean": [60, 30, 35, 20], "std": [18, 10, 12, 8]}
    forecast: AnyTotals | None = None
    scale: Scale | None = None

    @property
    def _split(self) -> SampledTotals | None:
        """The table of past demand, if its later rows are kept for testing."""
        table = self.demand
        is_split = isinstance(table, SampledTotals) and table.training_rows < len(table.rows)
        return table if is_split else None

    @cached_property
    def _unscaled(self) -> TotalsDistribution:
        """The demand that agents may learn from."""
        with error_context("demand"):
            whole: TotalsDistribution = self.demand.distribution(len(self.fares))
        return self._split.training_part().distribution(len(self.fares)) if self._split else whole

    @cached_property
    def source(self) -> TotalsDistribution:
        source = self._unscaled
        if (table := self._split) and table.part == "test":
            source = Samples(np.array(table.rows[table.training_rows :]))
        factors = scale_factors(self.scale, len(self.fares))
        return source if factors is None else source.scaled(factors)

    @property
    def _told(self) -> Any:
        """The table that agents are told."""
        inner = getattr(self.demand, "forecast", None)
        if inner is not None and self.forecast is not None:
            raise InputError("give forecast or demand.forecast, not both")
        told = self.forecast or inner or self.demand
        return self._split.training_part() if self._split and self._is_demand(told) else told

    def _is_demand(self, table: Any) -> bool:
        """Is it the same table as `demand`, whichever part of that is played?"""
        return bool(table.model_dump(exclude={"part"}) == self.demand.model_dump(exclude={"part"}))

    @cached_property
    def problem(self) -> ProtectionProblem:
        _ = self.source  # a fault in the demand is reported before one in the forecast
        forecast = self._unscaled
        if not self._is_demand(self.forecast or getattr(self.demand, "forecast", 0) or self.demand):
            with error_context("forecast" if self.forecast else "demand.forecast"):
                forecast = self._told.distribution(len(self.fares))
        return ProtectionProblem(self.capacity, np.array(self.fares), forecast)

    @property
    def episode_names(self) -> list[str] | None:
        if not (table := self._split) or table.part != "test":
            return None
        return [f"row {row}" for row in range(table.training_rows, len(table.rows))]

    @property
    def data_span(self) -> tuple[float, float] | None:
        if not (table := self._split):
            return None
        boundary = table.training_rows
        return (boundary, len(table.rows)) if table.part == "test" else (0, boundary)

    def on_forecast(self) -> Self:
        task = super().on_forecast()
        is_forecast = self.forecast is not None and not self._is_demand(self.forecast)
        return task._with_table(part="all") if is_forecast and task._split else task

    def for_training(self) -> Self:
        return self._with_table(part="train") if self._split else self

    def for_evaluation(self, has_learner: bool, trained_until: float) -> Self:
        if not (table := self._split) or table.part is not None:
            return self
        if trained_until > table.training_rows:
            return self._with_table(
                part="test", train_share=(trained_until + 0.5) / len(table.rows)
            )
        return self._with_table(part="test")

    def _with_table(self, **changes: object) -> Self:
        given = self.as_given()
        return self.parse(given | {"demand": given["demand"] | changes})

    @property
    def bytes_per_episode(self) -> int:
        return 100 + 40 * len(self.fares)

    @property
    def notes(self) -> list[str]:
        tables = [self.demand, self.forecast]
        notes = [note for table in tables for note in getattr(table, "notes", None) or []]
        if names := self.episode_names:
            notes.append(
                f"The episodes are the last {len(names):,} rows, each played once, and agents may"
                " learn from those before. Intervals take the rows as independent"
            )
        return [*notes, *super().notes]

    @property
    def is_misled(self) -> bool:
        has_forecast = self.forecast is not None and not self._is_demand(self.forecast)
        return has_forecast or scale_factors(self.scale, len(self.fares)) is not None

    def _game(self, size: int, reward: Reward) -> Game:
        if self.episode_names and isinstance(self.source, Samples):
            return RowsInTurn(self.problem, self.source, size, reward)
        return ProtectionGame(self.problem, self.source.draw, size, reward)

    def adversary(self, lower: object, upper: object) -> Adversary:
        told = self._told.model_dump(exclude_none=True)
        return ProtectionAdversary(self.problem, told, lower, upper)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        if self.episode_names:
            raise NotExactError("the rows are only a sample of demand")
        return exact.expected_value(self.problem, self.source, agent, thorough)

    def exact_hindsight(self, thorough: bool) -> float | None:
        return exact.expected_hindsight(self.problem, self.source, thorough)
