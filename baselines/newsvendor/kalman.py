"""`kalman`: a newsvendor policy that tracks demand's level and season, and each expert's bias.

In each period the seller gets advice from several experts, chooses how much to stock, and then sees
the demand. The policy forecasts demand with a Kalman filter, whose parameters are fitted by maximum
likelihood. The filter's hidden state is the vector

    [level, c, s, bias of expert 1, ..., bias of expert N]

The *level* is mean demand apart from the season. c and s weigh a cosine and a sine whose period is
`season`. An expert's *bias* is how far its advice lies above mean demand. All amounts are scaled so
that the range of demand is 0 to 1. `examples` are episodes to fit to, as [episode, period, column],
with demand in column 0 and the experts' advice after it.

`JumpingKalman` is a switching Kalman filter. It allows the level and the biases to jump, and it
learns the variances of the noise within the episode.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from baselines import refuse_if_large
from baselines.newsvendor.online import Remembering, safety_factor
from rmgym.core import TOLERANCE, Array, Floats, Ints, NotApplicableError, Problem, StrDict, Whole
from rmgym.jit import compiled, inlined
from rmgym.tasks.newsvendor import NewsvendorProblem, NewsvendorView

_MAX_EXPERTS = 100
_MAX_EXPERTS_WITH_JUMPS = 10
# The longest season that a fit tries, in periods: enough for a year of weeks.
_LONGEST_SEASON = 53
# A fit draws episodes with about this many periods in all, and reads at most the first
# `_FITTED_HORIZON` periods of each.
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
        # From here on these four are variances, not standard deviations.
        *_, drift, level_drift, advice, noise = np.square(deviations)
        covariance = deviations.prior_covariance(season, experts)
        steps = np.diag([level_drift, 0, 0, *[drift] * experts])
        own_bias = np.eye(len(opening))[3:]
        for period, row in enumerate(self.rows):
            # Update on the advice, where expert k observes (row + own_bias[k]) @ state. `seen` is
            # the covariance of the observations with the state.
            seen = (row + own_bias) @ covariance
            gain = np.linalg.solve(seen @ (row + own_bias).T + advice * np.eye(experts), seen).T
            covariance = covariance - gain @ seen
            # Then update on the demand, and add the variance of the random walks' `steps`.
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

    It fits the standard deviations and the `season` (0 for none) to the episodes that a learning
    agent would train on. If there are none, or with `fit=false`, it uses rough guesses and scales
    σ_t by its errors so far. z is the normal quantile at underage / (underage + overage), the costs
    of a unit short and of a unit left over.
    """

    def __init__(self, problem: Problem, season: int | None, fit: bool) -> None:
        super().__init__(problem)
        problem = self.problem
        if problem.experts > _MAX_EXPERTS:
            raise NotApplicableError(f"takes at most {_MAX_EXPERTS} experts")
        # Each period is counted as a square matrix on the state, and as 20,000 updates.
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
        # The search is over the logarithms of the deviations, which keeps them positive.
        start = np.log(demand_std * np.array(Deviations(0.7, 0.5, 0.7, 0.2, 0.1, 0.3, 0.5)))
        bounds = [(_least_log_std(demand_std), 0.0)] * len(start)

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

    def initial_memory(self) -> StrDict:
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
            # Scale by the mean of error² / variance so far. The 2s add two imagined periods in
            # which that ratio was 1.
            variances = variances * (2 + memory["squares"]) / (2 + periods)
        return self._stock(self._filter.mean(advised, periods), variances)

    def _stock(self, means: Floats, variances: Floats) -> Floats:
        """Return the stock for a normal forecast of scaled demand, in the scenario's units."""
        shares = means + self._safety_factor * np.sqrt(variances)
        return self.problem.low + self.problem.width * shares


def _least_log_std(demand_std: float) -> float:
    """Return the lower bound of a fit on the logarithm of each standard deviation."""
    return math.log(min(1e-4, demand_std / 1000))


def kalman(
    problem: Problem,
    season: Annotated[Whole, Field(le=10**6)] | None = None,
    fit: bool = True,
    jumps: bool = False,
) -> Kalman:
    """Filter a level, a season and each expert's bias, and stock a normal quantile of demand."""
    if (
        jumps
        and isinstance(problem, NewsvendorProblem)
        and problem.experts > _MAX_EXPERTS_WITH_JUMPS
    ):
        raise NotApplicableError(f"takes at most {_MAX_EXPERTS_WITH_JUMPS} experts with jumps")
    return (JumpingKalman if jumps else Kalman)(problem, season, fit)


# `JumpingKalman.model` is an array of these eleven numbers, here with rough guesses. Entries 0 to 6
# are the `Deviations`. Entries 7 and 8 are the odds of a jump in the level and in the biases,
# against no jump. Entries 9 and 10 are 1 / n for the noise in demand and in advice, where n is the
# number of observations that the fitted variance counts for.
_ROUGH = Deviations()._asdict() | {
    "level_jump": 0.03,
    "bias_jump": 0.03,
    "noise_doubt": 0.3,
    "advice_doubt": 0.3,
}
#: The state's mean, its covariance, and the variances of the noise in demand and in each advice.
_Beliefs = tuple[Array, ...]
_BELIEFS = "mean", "covariance", "noises"


class JumpingKalman(Kalman):
    """`Kalman`'s model, in which the level or the biases may also be drawn afresh in any period.

    In each period it updates the filter under three cases: no jump, a jump in the level, and a jump
    in the biases. It weighs the cases by likelihood, and merges them into one normal distribution.
    It estimates each noise's variance as the mean of that noise's expected squares so far, in which
    the fitted variance counts as n observations.

    It fits the standard deviations, the odds of each jump and n to the episodes that a learning
    agent would train on.
    """

    def __init__(self, problem: Problem, season: int | None, fit: bool) -> None:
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

        # Start the seven deviations at rough multiples of demand's. The bounds are on the
        # logarithms of those seven, and then of the two odds and the two values of 1 / n.
        self.model[:7] = demand_std * np.array([7, 5, 7, 1, 1, 5, 5]) / 10
        bounds = [(_least_log_std(demand_std), math.log(4))] * 7 + [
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

    def initial_memory(self) -> StrDict:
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

    `seen` is [episode, column], with demand in column 0 and then the advice. `rows` holds each
    episode's row of `Filter.rows`. `model` has the entries of `_ROUGH`. The result is [2, episode]:
    the error and the variance of the forecast of demand, given the advice.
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
            # model[7] and model[8] are the odds of the two jumps.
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
            # A running mean over n + (periods seen) terms. model[9] and model[10] are 1 / n.
            noises[k] += (square - noises[k]) / (1 / model[10 if k else 9] + periods[episode] + 1)
        # model[4] is `level_drift`, and model[3] is the biases' `drift`.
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
