"""Tasks whose `forecast` and `scale` may part what agents are told from the true demand."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Self, TypeVar

from pydantic import model_validator

from rmgym.core import HasExactValues, HasForecast, Params, Task, error_context
from rmgym.tasks.common.demand import HiddenState
from rmgym.tasks.common.game import SellingProblem
from rmgym.tasks.common.totals import Scale

_D = TypeVar("_D")

#: A report's note where `forecast` or `scale` parts the forecast from the truth.
WRONG_FORECAST = (
    "Agents are told a forecast that differs from the true demand, so dp need not be optimal, and"
    " hindsight is the only bound"
)
_HIDDEN_STATE = (
    "The state of demand is hidden, and agents are told only each period's mean probabilities. No"
    " baseline infers the state from the requests, so dp is not optimal, and an agent may beat it"
)


class ForecastTask(Task, HasForecast, HasExactValues):
    @property
    @abstractmethod
    def problem(self) -> SellingProblem: ...

    @property
    @abstractmethod
    def source(self) -> object:
        """The demand that episodes are drawn from. Agents are not given it."""

    @property
    @abstractmethod
    def is_misled(self) -> bool:
        """Whether `scale` or `forecast` parts what agents are told from the truth."""

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        _ = self.problem, self.source
        return self

    @property
    def follows_forecast(self) -> bool:
        return self.source is self.problem.forecast

    @property
    def notes(self) -> list[str]:
        if self.is_misled:
            return [WRONG_FORECAST]
        return [_HIDDEN_STATE] if isinstance(self.source, HiddenState) else []

    def on_forecast(self) -> Self:
        if not self.is_misled:
            return self
        arguments = self.as_given()
        arguments.pop("scale", None)
        if (forecast := arguments.pop("forecast", None)) is not None:
            arguments["demand"] = forecast
        return self.parse(arguments)


class OfferTask(ForecastTask, Generic[_D]):
    """The seller makes an offer in each period, and sees only what is bought."""

    family = "choice and pricing"
    hindsight_is_loose = True

    if TYPE_CHECKING:  # each task has these fields, with the kinds that it takes
        demand: Params
        forecast: Params | None
        scale: Scale | None

    @abstractmethod
    def _built(self, kind: Params, scale: float | list[float]) -> _D:
        """Return the demand that a table stands for, if it agrees with the other arguments."""

    @cached_property
    def _told(self) -> _D:
        with error_context("demand" if self.forecast is None else "forecast"):
            return self._built(self.forecast or self.demand, 1.0)

    @cached_property
    def source(self) -> _D:
        with error_context("demand"):
            unscaled = self._built(self.demand, 1.0)
        if self.scale is None:
            return unscaled
        with error_context("scale"):
            return self._built(self.demand, self.scale)

    @property
    def is_misled(self) -> bool:
        factors = self.scale if isinstance(self.scale, list) else [self.scale]
        is_told = self.forecast is None or self.forecast.says_the_same(self.demand)
        return not is_told or any(factor not in (None, 1) for factor in factors)

    @property
    def follows_forecast(self) -> bool:
        return not self.is_misled

    @property
    def notes(self) -> list[str]:
        return ["Hindsight knows each customer's mind, so no policy comes near it", *super().notes]
