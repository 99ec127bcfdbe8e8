"""A newsvendor policy that combines the experts into a forecast, fitted as the episode goes."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from baselines.newsvendor.base import Remembering, safety_factor
from rmgym.core import Amount, Floats, Ints, Positive, Problem
from rmgym.tasks.newsvendor import NewsvendorView

# Much of the pooled error is demand's own noise, which tells no expert from another.
_COMMON_SHARE = 0.4
# Every expert is taken to have erred once by this share of the range.
_LEAST_ERROR = 0.05


class Forecaster(Remembering):
    """Pool the experts by their recent error, take away their bias, and add a safety stock.

    A period's weight is multiplied by `memory` with each period that follows. An expert weighs as
    its squared error to the power -`sharpness`, and the mean of past demand is one more expert. The
    fit is trusted by n / (n + `prior`), where n is the weight of the past; for the rest, the pooled
    advice is taken as it is.
    """

    knows = "nothing"

    def __init__(
        self,
        problem: Problem,
        memory: Annotated[Positive, Field(le=1)] = 0.9,
        prior: Positive = 5.0,
        sharpness: Annotated[Amount, Field(le=100)] = 1.0,
    ) -> None:
        super().__init__(problem)
        self._decay = memory
        self._prior = prior
        self._sharpness = sharpness
        self._safety_factor = safety_factor(self.problem)

    def initial_memory(self) -> dict[str, Any]:
        """Return the last forecasts, and weighted statistics of their errors.

        The first three have a column for each expert; then one for a forecast of 0, whose bias is
        minus the mean demand; and last one for the pooled forecast.
        """
        by_column = np.zeros(self.problem.experts + 2)
        return {
            "forecasts": by_column,
            "bias": by_column,
            "squares": by_column,
            "pooled_squares": 0.0,
            "past_weight": 0.0,
        }

    def learn(self, rows: Ints, demand: Floats) -> None:
        """Update the weighted means and sums of squares, by the method of West (1979)."""
        forecasts, bias, squares, pooled_squares, past_weight, _ = self.memory.values()
        past_weight[rows] = past = self._decay * past_weight[rows] + 1
        surprises = forecasts[rows] - demand[:, None] - bias[rows]
        bias[rows] += surprises / past[:, None]
        pooled = surprises[:, -1]
        own = surprises - _COMMON_SHARE * pooled[:, None]
        share = 1 - 1 / past
        squares[rows] = self._decay * squares[rows] + share[:, None] * own**2
        pooled_squares[rows] = self._decay * pooled_squares[rows] + share * pooled**2

    def amounts(self, view: NewsvendorView) -> Floats:
        forecasts, bias, squares, pooled_squares, past, _ = self.memory.values()
        errors = squares[:, :-1] + (_LEAST_ERROR * self.problem.width) ** 2
        weights = (errors.min(axis=1, keepdims=True) / errors) ** self._sharpness
        weights[:, -1] *= past > 1  # the mean demand counts once it has a variance
        weights /= weights.sum(axis=1, keepdims=True)

        forecasts[:, :-2] = view.advice
        forecasts[:, -1] = forecast = (weights * (forecasts - bias)[:, :-1]).sum(axis=1)
        safety_stock = self._safety_factor * np.sqrt(pooled_squares / np.maximum(past - 1, 1))
        advice = np.column_stack([view.advice, safety_stock - bias[:, -2]])
        trust = past / (past + self._prior)
        pooled = (weights * advice).sum(axis=1)
        return np.asarray(trust * (forecast + safety_stock) + (1 - trust) * pooled)
