"""A Kalman filter of a level, a season and each expert's drifting bias."""

import math
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from baselines.newsvendor.base import Remembering, deviations_of_safety
from baselines.size import refuse_if_large
from rmgym.core import Bools, Floats, Ints, NotApplicableError, Problem, Whole
from rmgym.tasks.newsvendor import NewsvendorProblem, NewsvendorView

_MAX_EXPERTS = 100
_LONGEST_SEASON = 53
# A fit reads about so many periods in all, and at most so many of an episode.
_FITTED_PERIODS, _FITTED_HORIZON = 10_000, 110
# A season must raise the log-likelihood of all examples by this much, or it may be chance.
_PENALTY = 10


class Deviations(NamedTuple):
    """As shares of the range of demand. The defaults are rough guesses."""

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


class Filter:
    """The state is the level, the season's weights c and s, and the biases. Gains need no data."""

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
        level, swing, bias, drift, level_drift, advice, noise = np.square(deviations)
        covariance = np.diag([level, *[swing * bool(season)] * 2, *[bias] * experts])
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
        return np.asarray((states * self.rows[period]).sum(axis=-1))

    def after_advice(self, states: Floats, period: Ints | int, advice: Floats) -> Floats:
        surprises = advice - states[:, 3:] - self.mean(states, period)[:, None]
        return np.asarray(
            states + np.einsum("...sk,...k->...s", self.advice_gains[period], surprises)
        )

    def after_demand(self, states: Floats, period: Ints | int, errors: Floats) -> Floats:
        return np.asarray(states + self.demand_gains[period] * errors[:, None])

    def misfit(self, examples: Floats) -> float:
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

    def __init__(
        self,
        problem: Problem,
        season: Annotated[Whole, Field(le=10**6)] | None = None,
        fit: bool = True,
    ) -> None:
        super().__init__(problem)
        problem = self.problem
        experts = self.problem.experts
        if experts > _MAX_EXPERTS:
            raise NotApplicableError(f"takes at most {_MAX_EXPERTS} experts")
        refuse_if_large(problem.horizon * (experts + 3) ** 2, problem.horizon * 20_000)
        self._quantile = deviations_of_safety(problem)
        examples = fitting_examples(problem) if fit else None
        self._scales_by_errors = examples is None
        if examples is None:
            if fit:
                self.caveat = "has nothing to fit itself to here, so it takes rough deviations"
            self.set_model(Deviations(), season or 0)
        else:
            self.knows = "samples"
            rows = problem.training and problem.training.rows
            self.trained_until = rows[1] if rows else None
            self.set_model(*_fitted(examples, season))
        self._states = np.zeros((0, 0))

    def set_model(self, deviations: Deviations, season: int, opening: Floats | None = None) -> None:
        """By default the level starts in the middle, and each bias at the safety stock."""
        if opening is None:
            opening = np.array(
                [0.5, 0, 0, *[self._quantile * deviations.noise] * self.problem.experts]
            )
        self.deviations = deviations
        self.season = season
        self._filter = Filter(deviations, season, self.problem.horizon, opening)

    def limits(self) -> dict[str, float]:
        return {"season": self.season} | self.deviations._asdict()

    def _scaled(self, amounts: Floats) -> Floats:
        return (amounts - self.problem.low) / self.problem.width

    def start(self, fresh: Bools) -> None:
        super().start(fresh)
        if len(fresh) != len(self._states):
            self._states, self._advised = np.zeros((2, len(fresh), len(self._filter.opening)))
            self._periods = np.zeros(len(fresh), np.int64)
            self._squares = np.zeros(len(fresh))
        self._states[fresh] = self._filter.opening
        self._squares[fresh] = 0.0

    def learn(self, rows: Ints, demand: Floats) -> None:
        advised = self._advised[rows]
        periods = self._periods[rows]
        errors = self._scaled(demand) - self._filter.mean(advised, periods)
        self._states[rows] = self._filter.after_demand(advised, periods, errors)
        self._squares[rows] += errors**2 / self._filter.variances[periods]

    def amounts(self, view: NewsvendorView) -> Floats:
        self._periods = periods = np.minimum(view.step, self.problem.horizon - 1)
        self._advised = self._filter.after_advice(self._states, periods, self._scaled(view.advice))
        variances = self._filter.variances[periods]
        if self._scales_by_errors:
            variances = variances * (2 + self._squares) / (2 + periods)
        stock = self._filter.mean(self._advised, periods) + self._quantile * np.sqrt(variances)
        return np.asarray(self.problem.low + self.problem.width * stock)


def fitting_examples(problem: NewsvendorProblem) -> Floats | None:
    """Return what a fit reads, as shares of the range."""
    if (examples := problem.examples(max(_FITTED_PERIODS // problem.horizon, 2))) is None:
        return None
    return (examples[:, :_FITTED_HORIZON] - problem.low) / problem.width


def spread_of(examples: Floats) -> float:
    """Return the scale of a fit: the deviation of demand, however small a part of its range."""
    return float(examples[..., 0].std()) or 1e-3


def least_deviation(spread: float) -> float:
    return min(1e-4, spread / 1000)


def _fitted(examples: Floats, season: int | None) -> tuple[Deviations, int, Floats]:
    """Return the likeliest model: with no season, the strongest wave, or the best at first."""
    level, *advice = examples.mean(axis=(0, 1))
    opening = np.array([level, 0, 0, *(np.array(advice) - level)])
    periods = examples.shape[1]
    spread = spread_of(examples)
    start = np.log(spread * np.array(Deviations(0.7, 0.5, 0.7, 0.2, 0.1, 0.3, 0.5)))

    def misfit(logs: Floats, season: int) -> float:
        return Filter(Deviations(*np.exp(logs)), season, periods, opening).misfit(examples)

    def fit(season: int) -> tuple[float, Floats, int]:
        bounds = [(math.log(least_deviation(spread)), 0.0)] * len(start)
        found = scipy.optimize.minimize(misfit, start, (season,), bounds=bounds, tol=1e-4)
        return found.fun + _PENALTY * bool(season) / examples[..., 0].size, found.x, season

    seasons = [season or 0]
    if season is None:
        lengths = range(2, min(periods // 2, _LONGEST_SEASON) + 1)
        demand = examples[..., 0] - examples[..., 0].mean(axis=1, keepdims=True)
        waves = {each: np.exp(2j * np.pi * np.arange(periods) / each) for each in lengths}
        seasons += sorted(lengths, key=lambda each: -(abs(demand @ waves[each]) ** 2).sum())[:1]
        seasons += sorted(lengths, key=lambda each: misfit(start, each))[:1]
    _, logs, best = min(map(fit, sorted(set(seasons))), key=lambda each: each[0])
    return Deviations(*np.exp(logs).tolist()), best, opening
