"""A newsvendor policy that tracks demand's level and season, and each expert's bias.

It is a Kalman filter, fitted by maximum likelihood. Amounts are scaled to shares of the range of
demand. `jumps.py` has a variant, and the `kalman` entry point that chooses between the two.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from baselines.newsvendor.base import Remembering, safety_factor
from baselines.size import refuse_if_large
from rmgym.core import Floats, Ints, NotApplicableError, Problem
from rmgym.tasks.newsvendor import NewsvendorView

_MAX_EXPERTS = 100
_LONGEST_SEASON = 53
# A fit reads about so many periods in all, and at most so many of an episode.
_FITTED_PERIODS = 10_000
_FITTED_HORIZON = 110
# A season must raise the log-likelihood of all examples by this much, or it may be chance.
_PENALTY = 10


class Deviations(NamedTuple):
    """The model's standard deviations, as shares of the range. The defaults are rough guesses."""

    #: At the start: of the level, of the season's two weights, and of each bias.
    level: float = 0.2
    swing: float = 0.2
    bias: float = 0.2
    #: Of a period's step in each bias, and in the level.
    drift: float = 0.03
    level_drift: float = 0.0
    #: Of the noise in advice, and in demand.
    advice: float = 0.05
    noise: float = 0.1

    def prior_covariance(self, season: int, experts: int) -> Floats:
        """Return the covariance of the state at the start."""
        return np.diag(
            np.square([self.level, *[self.swing * bool(season)] * 2, *[self.bias] * experts])
        )


class Filter:
    """A Kalman filter whose gains are computed in advance, since they do not depend on data.

    The state is the level, the season's weights c and s, and the biases. `opening` is its mean at
    the start.
    """

    def __init__(self, deviations: Deviations, season: int, periods: int, opening: Floats) -> None:
        self.opening = opening
        experts = len(opening) - 3
        angles = 2 * np.pi * np.arange(periods) / (season or 1)
        #: Mean demand is this row of each period, times the state.
        self.rows = np.zeros((periods, len(opening)))
        self.rows[:, :3] = np.column_stack([np.ones(periods), np.cos(angles), np.sin(angles)])
        self.advice_gains = np.empty((periods, len(opening), experts))
        self.demand_gains = np.empty_like(self.rows)
        self.variances = np.empty(periods)
        *_, drift, level_drift, advice, noise = np.square(deviations)
        covariance = deviations.prior_covariance(season, experts)
        steps = np.diag([level_drift, 0, 0, *[drift] * experts])
        own_bias = np.eye(len(opening))[3:]
        for period, row in enumerate(self.rows):
            seen = (row + own_bias) @ covariance
            gain = np.linalg.solve(seen @ (row + own_bias).T + advice * np.eye(experts), seen).T
            covariance = covariance - gain @ seen
            seen = covariance @ row
            self.variances[period] = variance = seen @ row + noise
            self.advice_gains[period] = gain
            self.demand_gains[period] = seen / variance
            covariance = covariance - np.outer(seen, seen) / variance + steps

    def mean(self, states: Floats, period: Ints | int) -> Floats:
        """Return the mean demand that each state implies."""
        return np.asarray((states * self.rows[period]).sum(axis=-1))

    def after_advice(self, states: Floats, period: Ints | int, advice: Floats) -> Floats:
        """Return the states after seeing a period's advice."""
        surprises = advice - states[:, 3:] - self.mean(states, period)[:, None]
        return np.asarray(
            states + np.einsum("...sk,...k->...s", self.advice_gains[period], surprises)
        )

    def after_demand(self, states: Floats, period: Ints | int, errors: Floats) -> Floats:
        """Return the states after seeing these errors in the forecast of demand."""
        return states + self.demand_gains[period] * errors[:, None]

    def loss(self, examples: Floats) -> float:
        """Return minus the mean log-likelihood of demand, given the advice and the past."""
        states = np.tile(self.opening, (len(examples), 1))
        total = 0.0
        for period, variance in enumerate(self.variances):
            states = self.after_advice(states, period, examples[:, period, 1:])
            errors = examples[:, period, 0] - self.mean(states, period)
            total += math.log(variance) + (errors**2).mean() / variance
            states = self.after_demand(states, period, errors)
        return total / 2 / len(self.variances)


class Kalman(Remembering):
    """Filter a level, a season and each expert's bias, and stock a normal quantile of demand.

    Demand is μ_t plus noise, where μ_t = level + c cos(2πt / season) + s sin(2πt / season).
    Expert k advises μ_t + bias_k plus noise, and the biases and the level are random walks. In each
    period it updates on the advice, stocks E[μ_t] + z σ_t, and updates on the demand.

    It knows what a learner would train on, and fits the deviations and the `season` (0 for none) to
    that. With nothing to `fit`, it takes rough ones, and scales σ_t by its errors so far.
    """

    def __init__(self, problem: Problem, season: int | None, fit: bool) -> None:
        super().__init__(problem)
        problem = self.problem
        if problem.experts > _MAX_EXPERTS:
            raise NotApplicableError(f"takes at most {_MAX_EXPERTS} experts")
        refuse_if_large(problem.horizon * (problem.experts + 3) ** 2, problem.horizon * 20_000)
        self._safety_factor = safety_factor(problem)
        examples = problem.examples(max(_FITTED_PERIODS // problem.horizon, 2)) if fit else None
        self._scales_by_errors = examples is None
        if examples is None:
            if fit:
                self.caveat = "has nothing to fit itself to here, so it takes rough deviations"
            self.set_model(Deviations(), season or 0)
        else:
            self.knows = "samples"
            rows = problem.training and problem.training.rows
            self.trained_until = rows[1] if rows else None
            examples = self._scaled(examples[:, :_FITTED_HORIZON])
            self._fit(examples, season, float(examples[..., 0].std()) or 1e-3)

    def _fit(self, examples: Floats, season: int | None, demand_std: float) -> None:
        """Set the model by maximum likelihood, starting from multiples of `demand_std`.

        With no `season` given, three are tried: none, the strongest frequency in demand, and the
        one that fits best at the starting point.
        """
        level, *advice = examples.mean(axis=(0, 1))
        opening = np.array([level, 0, 0, *(np.array(advice) - level)])
        periods = examples.shape[1]
        demand = examples[..., 0]
        start = np.log(demand_std * np.array(Deviations(0.7, 0.5, 0.7, 0.2, 0.1, 0.3, 0.5)))
        bounds = [(least_log_std(demand_std), 0.0)] * len(start)

        def loss(logs: Floats, season: int) -> float:
            return Filter(Deviations(*np.exp(logs)), season, periods, opening).loss(examples)

        def power(season: int) -> float:
            wave = np.exp(2j * np.pi * np.arange(periods) / season)
            return float((abs((demand - demand.mean(axis=1, keepdims=True)) @ wave) ** 2).sum())

        seasons = {season or 0}
        lengths = range(2, min(periods // 2, _LONGEST_SEASON) + 1)
        if season is None and lengths:
            seasons |= {max(lengths, key=power), min(lengths, key=lambda each: loss(start, each))}
        fits = {
            each: scipy.optimize.minimize(loss, start, (each,), bounds=bounds, tol=1e-4)
            for each in sorted(seasons)
        }
        best = min(fits, key=lambda each: fits[each].fun + _PENALTY * bool(each) / demand.size)
        self.set_model(Deviations(*np.exp(fits[best].x).tolist()), best, opening)

    def set_model(self, deviations: Deviations, season: int, opening: Floats | None = None) -> None:
        """Use this model. By default the level starts at 1/2, and each bias at the safety stock."""
        if opening is None:
            opening = np.array(
                [0.5, 0, 0, *[self._safety_factor * deviations.noise] * self.problem.experts]
            )
        self.deviations = deviations
        self.season = season
        self._filter = Filter(deviations, season, self.problem.horizon, opening)

    def limits(self) -> dict[str, float]:
        return {"season": self.season} | self.deviations._asdict()

    def _scaled(self, amounts: Floats) -> Floats:
        """Return amounts as shares of the range."""
        return (amounts - self.problem.low) / self.problem.width

    def initial_memory(self) -> dict[str, Any]:
        """Return the state's mean before and after the advice, and the sum of squared errors."""
        opening = self._filter.opening
        return {"state": opening, "advised": opening, "squares": 0.0}

    def learn(self, rows: Ints, demand: Floats) -> None:
        memory = self.memory
        advised = memory["advised"][rows]
        periods = memory["period"][rows]
        errors = self._scaled(demand) - self._filter.mean(advised, periods)
        memory["state"][rows] = self._filter.after_demand(advised, periods, errors)
        memory["squares"][rows] += errors**2 / self._filter.variances[periods]

    def amounts(self, view: NewsvendorView) -> Floats:
        memory = self.memory
        periods = np.minimum(view.step, self.problem.horizon - 1)
        advised = self._filter.after_advice(memory["state"], periods, self._scaled(view.advice))
        memory["advised"] = advised
        variances = self._filter.variances[periods]
        if self._scales_by_errors:
            variances = variances * (2 + memory["squares"]) / (2 + periods)
        return self._stock(self._filter.mean(advised, periods), variances)

    def _stock(self, means: Floats, variances: Floats) -> Floats:
        """Return the stock for a normal forecast of scaled demand, in the scenario's units."""
        shares = means + self._safety_factor * np.sqrt(variances)
        return self.problem.low + self.problem.width * shares


def least_log_std(demand_std: float) -> float:
    """Return the lower bound of a fit on the logarithm of each standard deviation."""
    return math.log(min(1e-4, demand_std / 1000))
