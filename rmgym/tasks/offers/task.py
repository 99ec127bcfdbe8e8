"""The arguments that part the truth from the forecast."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Self, TypeVar

from pydantic import model_validator

from rmgym.core.capabilities import (
    WRONG_FORECAST,
    HasExactValues,
    HasForecast,
    with_forecast_as_demand,
)
from rmgym.core.errors import error_context
from rmgym.core.game import Task
from rmgym.core.params import Params
from rmgym.tasks.totals.kinds import Scale

_D = TypeVar("_D")


class OfferTask(Task, HasForecast, HasExactValues, Generic[_D]):
    family = "choice and pricing"
    hindsight_is_loose = True

    if TYPE_CHECKING:  # each task has these fields, with the kinds that it takes
        demand: Params
        forecast: Params | None
        scale: Scale | None

    @abstractmethod
    def _built(self, kind: Params, scale: float | list[float]) -> _D:
        """Return the demand that a table stands for, if it agrees with the other arguments."""

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        _ = self.problem, self.source
        return self

    @cached_property
    def _told(self) -> _D:
        with error_context("demand" if self.forecast is None else "forecast"):
            return self._built(self.forecast or self.demand, 1.0)

    @cached_property
    def source(self) -> _D:
        """The demand that episodes are drawn from. Agents are not given it."""
        with error_context("demand"):
            unscaled = self._built(self.demand, 1.0)
        if self.scale is None:
            return unscaled
        with error_context("scale"):
            return self._built(self.demand, self.scale)

    @property
    def follows_forecast(self) -> bool:
        factors = self.scale if isinstance(self.scale, list) else [self.scale]
        is_told = self.forecast is None or self.forecast.says_the_same(self.demand)
        return is_told and all(factor in (None, 1) for factor in factors)

    @property
    def notes(self) -> list[str]:
        foresight = "Hindsight knows each customer's mind, so no policy comes near it"
        return [foresight] if self.follows_forecast else [foresight, WRONG_FORECAST]

    def on_forecast(self) -> Self:
        return self if self.follows_forecast else with_forecast_as_demand(self)
