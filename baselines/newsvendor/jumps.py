"""A Kalman filter that allows for jumps, and learns each noise within the episode."""

import math
from functools import partial
from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from baselines import needs
from baselines.newsvendor.base import Remembering
from baselines.newsvendor.kalman import (
    Deviations,
    Kalman,
    fitting_examples,
    least_deviation,
    spread_of,
)
from rmgym.core import Bools, Floats, Ints, NotApplicableError, Problem, Whole
from rmgym.jit import compiled, inlined
from rmgym.tasks.newsvendor import NewsvendorView

_MAX_EXPERTS = 10
# What follows the deviations in a model, with rough guesses. A doubt is 1 / n, below.
_ROUGH = {"level_jump": 0.03, "bias_jump": 0.03, "noise_doubt": 0.3, "advice_doubt": 0.3}
#: By episode: the state's mean, its covariance, and the noise's variance in demand and in advice.
_Beliefs = tuple[Floats, Floats, Floats]


def kalman(
    problem: Problem,
    season: Annotated[Whole, Field(le=10**6)] | None = None,
    fit: bool = True,
    jumps: bool = False,
) -> Kalman:
    """Filter a level, a season and each expert's bias, and stock a normal quantile of demand."""
    return (JumpingKalman if jumps else Kalman)(problem, season, fit)


class JumpingKalman(Kalman):
    """`Kalman`'s model, in which the level or the biases may also be drawn afresh in any period.

    It updates under each case (no jump, the level's, the biases'), weighs them by likelihood, and
    merges them into one normal. Each noise's variance is the mean of its expected squares so far,
    with the model's own counted n times.

    It knows what a learner would train on, and fits the deviations, the odds of each jump and n.
    """

    def __init__(self, problem: Problem, season: int | None = None, fit: bool = True) -> None:
        if needs.newsvendor(problem).experts > _MAX_EXPERTS:
            raise NotApplicableError(f"takes at most {_MAX_EXPERTS} experts with jumps")
        super().__init__(problem, season, fit)
        self.model = np.array([*Deviations(), *_ROUGH.values()])
        if fit and (examples := fitting_examples(self.problem)) is not None:
            spread = spread_of(examples)
            self.model[:7] = spread * np.array([7, 5, 7, 1, 1, 5, 5]) / 10
            least = [least_deviation(spread)] * 7 + [1e-4] * len(_ROUGH)
            start = np.log(self.model)
            bounds = [(math.log(x), math.log(4)) for x in least]
            misfit = partial(self._misfit, examples=examples)
            found = scipy.optimize.minimize(misfit, start, bounds=bounds, tol=1e-4)
            self.model = np.exp(found.x)
        self._said = np.zeros((0, 0))

    def limits(self) -> dict[str, float]:
        names = *Deviations._fields, *_ROUGH
        return {"season": self.season} | dict(zip(names, self.model.tolist(), strict=True))

    def _opening(self, model: Floats, count: int) -> _Beliefs:
        (level, swing, bias, _, _, advice, noise) = model[:7] ** 2
        experts = self.problem.experts
        covariance = np.diag([level, *[swing * bool(self.season)] * 2, *[bias] * experts])
        one = self._filter.opening, covariance, np.array([noise, *[advice] * experts])
        means, covariances, noises = (np.repeat(each[None], count, axis=0) for each in one)
        return means, covariances, noises

    def _step(self, model: Floats, beliefs: _Beliefs, periods: Ints, seen: Floats) -> Floats:
        fresh = self._opening(model, 1)
        return _advance(model, fresh, beliefs, self._filter.rows[periods], periods, seen)

    def _misfit(self, logs: Floats, examples: Floats) -> float:
        model = np.exp(logs)
        total = 0.0
        beliefs = self._opening(model, len(examples))
        for period, seen in enumerate(examples.transpose(1, 0, 2).copy()):
            errors, variances = self._step(model, beliefs, np.full(len(seen), period), seen)
            total += (np.log(variances) + errors**2 / variances).mean()
        return total / 2 / len(examples[0])

    def start(self, fresh: Bools) -> None:
        Remembering.start(self, fresh)
        if len(fresh) != len(self._said):
            self._said = np.zeros((len(fresh), 1 + self.problem.experts))
            self._beliefs = self._opening(self.model, len(fresh))
            self._periods = np.zeros(len(fresh), np.int64)
        for own, opening in zip(self._beliefs, self._opening(self.model, 1), strict=True):
            own[fresh] = opening

    def learn(self, rows: Ints, demand: Floats) -> None:
        (means, covariances, noises) = self._beliefs
        seen = self._said[rows]
        own = (means[rows], covariances[rows], noises[rows])
        seen[:, 0] = self._scaled(demand)
        self._step(self.model, own, self._periods[rows], seen)
        means[rows], covariances[rows], noises[rows] = own

    def amounts(self, view: NewsvendorView) -> Floats:
        self._periods = np.minimum(view.step, self.problem.horizon - 1)
        self._said[:, 1:] = self._scaled(view.advice)
        # On a copy, a demand of 0 errs by minus the forecast.
        means, covariances, noises = (each.copy() for each in self._beliefs)
        copy = means, covariances, noises
        errors, variances = self._step(self.model, copy, self._periods, self._said)
        stock = self._quantile * np.sqrt(variances) - errors
        return np.asarray(self.problem.low + self.problem.width * stock)


@compiled
def _advance(
    model: Floats, fresh: _Beliefs, beliefs: _Beliefs, rows: Floats, periods: Ints, seen: Floats
) -> Floats:
    """Take in a period. Return the error and variance of demand's forecast, given the advice."""
    size = rows.shape[1]
    forecasts = np.empty((2, len(seen)))
    means = np.empty((3, size))
    covariances = np.empty((3, size, size))
    work = np.empty(size)
    before, after, errors, variances = np.empty((4, 3))
    for e in range(len(seen)):
        mean = beliefs[0][e]
        covariance = beliefs[1][e]
        noises = beliefs[2][e]
        row = rows[e]
        for case in range(3):
            own = means[case]
            spread = covariances[case]
            first, end = ((0, 0), (0, 1), (3, size))[case]
            for i in range(size):
                own[i] = fresh[0][0, i] if first <= i < end else mean[i]
                for j in range(size):
                    is_new = first <= i < end or first <= j < end
                    spread[i, j] = fresh[1][0, i, j] if is_new else covariance[i, j]
            after[case] = np.log(model[6 + case]) if case else 0.0
            for k in range(len(noises) - 1, -1, -1):  # demand comes last
                expected, variance = _reading(own, spread, row, k, work)
                errors[case] = error = seen[e, k] - expected
                variances[case] = variance = variance + noises[k]
                before[case] = after[case]
                after[case] -= (np.log(variance) + error**2 / variance) / 2
                for i in range(size):
                    gain = work[i] / variance
                    own[i] += gain * error
                    for j in range(size):
                        spread[i, j] -= gain * work[j]
        for weights in (before, after):
            weights[:] = np.exp(weights - weights.max())
            weights /= weights.sum()
        forecasts[0, e] = error = (before * errors).sum()
        forecasts[1, e] = (before * (variances + (errors - error) ** 2)).sum()
        for i in range(size):
            mean[i] = after[0] * means[0, i] + after[1] * means[1, i] + after[2] * means[2, i]
            for j in range(i + 1):
                merged = 0.0
                for case in range(3):
                    gaps = (means[case, i] - mean[i]) * (means[case, j] - mean[j])
                    merged += after[case] * (covariances[case, i, j] + gaps)
                covariance[i, j] = covariance[j, i] = merged
        for k in range(len(noises)):
            expected, variance = _reading(mean, covariance, row, k, work)
            square = (seen[e, k] - expected) ** 2 + max(variance, 1e-9 * noises[k])
            noises[k] += (square - noises[k]) / (1 / model[10 if k else 9] + periods[e] + 1)
        covariance[0, 0] += model[4] ** 2
        for i in range(3, size):
            covariance[i, i] += model[3] ** 2
    return forecasts


@inlined
def _reading(
    mean: Floats, covariance: Floats, row: Floats, k: int, shared: Floats
) -> tuple[float, float]:
    """Return the moments of demand (k = 0) or advice, less noise; `shared` gets its covariances."""
    for i in range(len(mean)):
        shared[i] = _read(covariance[i], row, k)
    return _read(mean, row, k), _read(shared, row, k)


@inlined
def _read(state: Floats, row: Floats, k: int) -> float:
    return float(state[0] + row[1] * state[1] + row[2] * state[2] + (state[2 + k] if k else 0.0))
