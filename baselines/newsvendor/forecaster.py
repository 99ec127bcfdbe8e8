"""A forecast fitted as the episode goes: the advice, weighted by its error and less its bias."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines.newsvendor.base import Remembering, deviations_of_safety
from rmgym.core import Amount, Bools, Floats, Ints, Positive, Problem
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
        self._memory = memory
        self._prior = prior
        self._sharpness = sharpness
        self._deviations_of_safety = deviations_of_safety(self.problem)
        self._said = np.zeros((0, 0))

    def start(self, fresh: Bools) -> None:
        super().start(fresh)
        if len(fresh) != len(self._said):
            # A column for each expert; one that says 0, so that its bias is minus the mean demand;
            # and one for the pooled forecast.
            shape = len(fresh), self.problem.experts + 2
            self._said, self._bias, self._own_squares = np.zeros((3, *shape))
            self._past, self._pooled_squares = np.zeros((2, len(fresh), 1))
        for sums in (self._bias, self._own_squares, self._past, self._pooled_squares):
            sums[fresh] = 0.0

    def learn(self, rows: Ints, demand: Floats) -> None:
        """West's update of a weighted mean and its sum of squares."""
        self._past[rows] = past = self._memory * self._past[rows] + 1
        surprises = self._said[rows] - demand[:, None] - self._bias[rows]
        self._bias[rows] += surprises / past
        pooled = surprises[:, -1:]
        own = surprises - _COMMON_SHARE * pooled
        for squares, newest in ((self._own_squares, own), (self._pooled_squares, pooled)):
            squares[rows] = self._memory * squares[rows] + (1 - 1 / past) * newest**2

    def amounts(self, view: NewsvendorView) -> Floats:
        past = self._past[:, 0]
        weights = self._weights()
        self._said[:, :-2] = view.advice
        self._said[:, -1] = forecast = (weights * (self._said - self._bias)[:, :-1]).sum(axis=1)
        deviation = np.sqrt(self._pooled_squares[:, 0] / np.maximum(past - 1, 1))
        safety_stock = self._deviations_of_safety * deviation
        advice = np.column_stack([view.advice, safety_stock - self._bias[:, -2]])
        trust = past / (past + self._prior)
        pooled = (weights * advice).sum(axis=1)
        return np.asarray(trust * (forecast + safety_stock) + (1 - trust) * pooled)

    def _weights(self) -> Floats:
        errors = self._own_squares[:, :-1] + (_LEAST_ERROR * self.problem.width) ** 2
        weights = (errors.min(axis=1, keepdims=True) / errors) ** self._sharpness
        weights[:, -1] *= self._past[:, 0] > 1  # one period's demand has no spread
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))
