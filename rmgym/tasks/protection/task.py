"""The arguments of ProtectionLevels."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rmgym.core import limits
from rmgym.core.adversary import Adversary
from rmgym.core.agent import Agent
from rmgym.core.capabilities import Auditable, HasExactValues, HasForecast
from rmgym.core.errors import error_context
from rmgym.core.game import Game, Reward, Task
from rmgym.core.params import Amount
from rmgym.tasks.booking.task import Fares
from rmgym.tasks.protection import exact
from rmgym.tasks.protection.adversary import ProtectionAdversary
from rmgym.tasks.protection.demand import AnyTotals
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import ProtectionGame
from rmgym.tasks.totals.distributions import TotalsDistribution


class ProtectionLevels(Task, HasForecast, HasExactValues, Auditable):
    """Capacity sold in stages, with an amount held back in each."""

    env_id = "rmgym/ProtectionLevels-v0"

    capacity: Annotated[Amount, Field(le=limits.UNITS)] = 100
    fares: Annotated[Fares, Field(max_length=limits.STAGES)] = [400, 700, 550, 1000]
    demand: AnyTotals = {"kind": "normal", "mean": [60, 30, 35, 20], "std": [18, 10, 12, 8]}

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        _ = self.source, self.problem
        return self

    @cached_property
    def source(self) -> TotalsDistribution:
        """The distribution that episodes are drawn from."""
        with error_context("demand"):
            distribution: TotalsDistribution = self.demand.distribution(len(self.fares))
        return distribution

    @cached_property
    def problem(self) -> ProtectionProblem:
        told = getattr(self.demand, "forecast", None)
        with error_context("demand.forecast"):
            forecast = self.source if told is None else told.distribution(len(self.fares))
        return ProtectionProblem(self.capacity, np.array(self.fares), forecast)

    @property
    def bytes_per_episode(self) -> int:
        return 100 + 40 * len(self.fares)

    @property
    def follows_forecast(self) -> bool:
        return self.source is self.problem.forecast

    @property
    def notes(self) -> list[str]:
        return getattr(self.demand, "notes", None) or []

    def _game(self, size: int, reward: Reward) -> Game:
        return ProtectionGame(self.problem, self.source.draw, size, reward)

    def adversary(self, lower: object, upper: object) -> Adversary:
        told = getattr(self.demand, "forecast", None) or self.demand
        return ProtectionAdversary(self.problem, told.model_dump(exclude_none=True), lower, upper)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        return exact.expected_value(self.problem, self.source, agent, thorough)

    def exact_hindsight(self, thorough: bool) -> float | None:
        return exact.expected_hindsight(self.problem, self.source, thorough)
