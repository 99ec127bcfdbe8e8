"""The arguments of ProtectionLevels."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rmgym.core.adversary import Adversary
from rmgym.core.agent import Agent
from rmgym.core.capabilities import Auditable
from rmgym.core.game import Game, Reward
from rmgym.inputs import limits
from rmgym.inputs.errors import InputError, error_context
from rmgym.tasks.common.arguments import DivisibleUnits, Fares
from rmgym.tasks.common.task import ForecastTask
from rmgym.tasks.common.totals.distributions import TotalsDistribution
from rmgym.tasks.common.totals.kinds import Scale, scale_factors
from rmgym.tasks.protection import exact
from rmgym.tasks.protection.adversary import ProtectionAdversary
from rmgym.tasks.protection.demand import AnyTotals
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import ProtectionGame


class ProtectionLevels(ForecastTask, Auditable):
    """Capacity sold in stages, with an amount held back in each."""

    env_id = "rmgym/ProtectionLevels-v0"

    capacity: DivisibleUnits = 100
    fares: Annotated[Fares, Field(max_length=limits.STAGES)] = [400, 700, 550, 1000]
    demand: AnyTotals = {"kind": "normal", "mean": [60, 30, 35, 20], "std": [18, 10, 12, 8]}
    forecast: AnyTotals | None = None
    scale: Scale | None = None

    @cached_property
    def _unscaled(self) -> TotalsDistribution:
        with error_context("demand"):
            distribution: TotalsDistribution = self.demand.distribution(len(self.fares))
        return distribution

    @cached_property
    def source(self) -> TotalsDistribution:
        factors = scale_factors(self.scale, len(self.fares))
        return self._unscaled if factors is None else self._unscaled.scaled(factors)

    @property
    def _told(self) -> Any:
        """The table that agents are told."""
        inner = getattr(self.demand, "forecast", None)
        if inner is not None and self.forecast is not None:
            raise InputError("give forecast or demand.forecast, not both")
        return self.forecast or inner or self.demand

    @cached_property
    def problem(self) -> ProtectionProblem:
        _ = self.source  # a fault in the demand is reported before one in the forecast
        told, forecast = self._told, self._unscaled
        if not told.says_the_same(self.demand):
            with error_context("forecast" if self.forecast else "demand.forecast"):
                forecast = told.distribution(len(self.fares))
        return ProtectionProblem(self.capacity, np.array(self.fares), forecast)

    @property
    def bytes_per_episode(self) -> int:
        return 100 + 40 * len(self.fares)

    @property
    def notes(self) -> list[str]:
        tables = [self.demand, self.forecast]
        notes = [note for table in tables for note in getattr(table, "notes", None) or []]
        return [*notes, *super().notes]

    @property
    def is_misled(self) -> bool:
        has_forecast = self.forecast is not None and not self.forecast.says_the_same(self.demand)
        return has_forecast or self.source is not self._unscaled

    def _game(self, size: int, reward: Reward) -> Game:
        return ProtectionGame(self.problem, self.source.draw, size, reward)

    def adversary(self, lower: object, upper: object) -> Adversary:
        told = self._told.model_dump(exclude_none=True)
        return ProtectionAdversary(self.problem, told, lower, upper)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        return exact.expected_value(self.problem, self.source, agent, thorough)

    def exact_hindsight(self, thorough: bool) -> float | None:
        return exact.expected_hindsight(self.problem, self.source, thorough)
