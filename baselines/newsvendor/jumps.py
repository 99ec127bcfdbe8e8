"""The `kalman` entry point, and the variant of `kalman.py` that allows for jumps.

That variant is a switching Kalman filter, which also learns each noise within the episode.
"""

import math
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import Field

from baselines import needs
from baselines.newsvendor.kalman import Deviations, Kalman, least_log_std
from rmgym.core import TOLERANCE, Array, Floats, Ints, NotApplicableError, Problem, Whole
from rmgym.jit import compiled, inlined
from rmgym.tasks.newsvendor import NewsvendorView

_MAX_EXPERTS = 10
# A model is an array of these eleven numbers, here with rough guesses: the `Deviations`, the odds
# of each jump, and for each noise the doubt 1 / n that `JumpingKalman` explains.
_ROUGH = Deviations()._asdict() | {
    "level_jump": 0.03,
    "bias_jump": 0.03,
    "noise_doubt": 0.3,
    "advice_doubt": 0.3,
}
#: The state's mean, its covariance, and the variances of the noise in demand and in each advice.
_Beliefs = tuple[Array, ...]
_BELIEFS = "mean", "covariance", "noises"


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

    def __init__(self, problem: Problem, season: int | None, fit: bool) -> None:
        if needs.newsvendor(problem).experts > _MAX_EXPERTS:
            raise NotApplicableError(f"takes at most {_MAX_EXPERTS} experts with jumps")
        self.model = np.array([*_ROUGH.values()])
        super().__init__(problem, season, fit)

    def _fit(self, examples: Floats, season: int | None, demand_std: float) -> None:
        """Take the season and the opening state from the plain filter, and fit `model`."""
        super()._fit(examples, season, demand_std)
        by_period = examples.transpose(1, 0, 2).copy()

        def loss(logs: Floats) -> float:
            model = np.exp(logs)
            beliefs = tuple(np.repeat([each], len(examples), axis=0) for each in self._prior(model))
            total = 0.0
            for period, seen in enumerate(by_period):
                errors, variances = self._step(model, beliefs, np.full(len(seen), period), seen)
                total += (np.log(variances) + errors**2 / variances).mean()
            return total / 2 / len(by_period)

        self.model[:7] = demand_std * np.array([7, 5, 7, 1, 1, 5, 5]) / 10
        bounds = [(least_log_std(demand_std), math.log(4))] * 7 + [
            (math.log(1e-4), math.log(4))
        ] * 4
        self.model = np.exp(
            scipy.optimize.minimize(loss, np.log(self.model), bounds=bounds, tol=1e-4).x
        )

    def limits(self) -> dict[str, float]:
        return {"season": self.season} | dict(zip(_ROUGH, self.model.tolist(), strict=True))

    def _prior(self, model: Floats) -> _Beliefs:
        """Return one episode's beliefs at its start. What jumps is drawn from these too."""
        std = Deviations(*model[:7])
        experts = self.problem.experts
        noises = np.square([std.noise, *[std.advice] * experts])
        return self._filter.opening, std.prior_covariance(self.season, experts), noises

    def _step(self, model: Floats, beliefs: _Beliefs, periods: Ints, seen: Floats) -> Floats:
        return _advance(
            model, self._prior(model), beliefs, self._filter.rows[periods], periods, seen
        )

    def initial_memory(self) -> dict[str, Any]:
        """Return the beliefs, and this period's demand (0 until it is known) and advice."""
        beliefs = dict(zip(_BELIEFS, self._prior(self.model), strict=True))
        return beliefs | {"seen": np.zeros(1 + self.problem.experts)}

    def learn(self, rows: Ints, demand: Floats) -> None:
        memory = self.memory
        seen = memory["seen"][rows]
        seen[:, 0] = self._scaled(demand)
        beliefs = tuple(memory[name][rows] for name in _BELIEFS)
        self._step(self.model, beliefs, memory["period"][rows], seen)
        for name, updated in zip(_BELIEFS, beliefs, strict=True):
            memory[name][rows] = updated

    def amounts(self, view: NewsvendorView) -> Floats:
        memory = self.memory
        periods = np.minimum(view.step, self.problem.horizon - 1)
        memory["seen"][:, 1:] = self._scaled(view.advice)
        # Step a copy of the beliefs with a demand of 0, whose error is minus the forecast.
        beliefs = tuple(memory[name].copy() for name in _BELIEFS)
        errors, variances = self._step(self.model, beliefs, periods, memory["seen"])
        return self._stock(-errors, variances)


@compiled
def _advance(
    model: Floats, prior: _Beliefs, beliefs: _Beliefs, rows: Floats, periods: Ints, seen: Floats
) -> Floats:
    """Update each episode's `beliefs` in place, on the demand and advice that are `seen`.

    Return the error and the variance of demand's forecast, given the advice. `rows` are those of
    `Filter`.
    """
    size = rows.shape[1]
    forecasts = np.empty((2, len(seen)))
    means = np.empty((3, size))
    covariances = np.empty((3, size, size))
    cross = np.empty(size)
    # Each case's log weight before and after seeing demand, and its forecast's error and variance.
    before, after, errors, variances = np.empty((4, 3))
    for episode in range(len(seen)):
        mean, covariance, noises = beliefs[0][episode], beliefs[1][episode], beliefs[2][episode]
        row = rows[episode]
        # Update under each case: no jump, a new level, or new biases.
        for case in range(3):
            own_mean = means[case]
            own_covariance = covariances[case]
            first, end = ((0, 0), (0, 1), (3, size))[case]  # the entries that jump
            for i in range(size):
                own_mean[i] = prior[0][i] if first <= i < end else mean[i]
                for j in range(size):
                    is_new = first <= i < end or first <= j < end
                    own_covariance[i, j] = prior[1][i, j] if is_new else covariance[i, j]
            after[case] = np.log(model[6 + case]) if case else 0.0
            for k in range(len(noises) - 1, -1, -1):  # demand comes last
                expected, variance = _predict(own_mean, own_covariance, row, k, cross)
                errors[case] = error = seen[episode, k] - expected
                variances[case] = variance = variance + noises[k]
                before[case] = after[case]
                after[case] -= (np.log(variance) + error**2 / variance) / 2
                for i in range(size):
                    gain = cross[i] / variance
                    own_mean[i] += gain * error
                    for j in range(size):
                        own_covariance[i, j] -= gain * cross[j]
        # Merge the cases into one normal, with the same mean and covariance as their mixture.
        for weights in (before, after):
            weights[:] = np.exp(weights - weights.max())
            weights /= weights.sum()
        forecasts[0, episode] = error = (before * errors).sum()
        forecasts[1, episode] = (before * (variances + (errors - error) ** 2)).sum()
        for i in range(size):
            mean[i] = after[0] * means[0, i] + after[1] * means[1, i] + after[2] * means[2, i]
            for j in range(i + 1):
                merged = 0.0
                for case in range(3):
                    gaps = (means[case, i] - mean[i]) * (means[case, j] - mean[j])
                    merged += after[case] * (covariances[case, i, j] + gaps)
                covariance[i, j] = covariance[j, i] = merged
        # Learn each noise's variance, and then let the level and the biases drift.
        for k in range(len(noises)):
            expected, variance = _predict(mean, covariance, row, k, cross)
            square = (seen[episode, k] - expected) ** 2 + max(variance, TOLERANCE * noises[k])
            noises[k] += (square - noises[k]) / (1 / model[10 if k else 9] + periods[episode] + 1)
        covariance[0, 0] += model[4] ** 2
        for i in range(3, size):
            covariance[i, i] += model[3] ** 2
    return forecasts


@inlined
def _predict(
    mean: Floats, covariance: Floats, row: Floats, k: int, cross: Floats
) -> tuple[float, float]:
    """Return the mean and variance of demand (k = 0) or of the k-th advice, before noise.

    Its covariance with the state is written to `cross`.
    """
    for i in range(len(mean)):
        cross[i] = _observe(covariance[i], row, k)
    return _observe(mean, row, k), _observe(cross, row, k)


@inlined
def _observe(state: Floats, row: Floats, k: int) -> float:
    """Return the demand (k = 0) or the k-th advice that a state implies."""
    return float(state[0] + row[1] * state[1] + row[2] * state[2] + (state[2 + k] if k else 0.0))
