"""The base classes of the newsvendor policies, and the simple ones that learn within an episode.

In each period the seller chooses how much to stock, and then sees the demand. Each unit short costs
`underage`, and each unit left over costs `overage`. The best stock is the quantile of demand at
underage / (underage + overage), which is called the *critical fractile*. Before the seller chooses,
each of N *experts* advises an amount. An expert's cost is what following its advice would have cost
so far. T is the number of periods, and `width` is that of the range of demand.

Three policies follow the experts who have cost least: follow-the-leader, Hedge (Freund and
Schapire, 1997) and follow-the-perturbed-leader (Kalai and Vempala, 2005). `Quantile` stocks a
quantile of past demand (sample average approximation). `Forecaster` combines the experts' advice
into a forecast of demand.
"""

import math
from abc import abstractmethod
from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from baselines import needs
from rmgym.core import (
    Agent,
    Amount,
    Array,
    Bools,
    Floats,
    Ints,
    Knowledge,
    Positive,
    Problem,
    StrDict,
)
from rmgym.jit import compiled
from rmgym.tasks.newsvendor import NewsvendorProblem, NewsvendorView, fractile_rank

# Keeps the safety stock finite where a cost is 0.
_EXTREME_FRACTILE = 1e-6
# `Forecaster` subtracts this share of the pooled forecast's error from each expert's error. Much of
# the pooled error is noise in demand, which says nothing about which expert is better.
_COMMON_SHARE = 0.4
# `Forecaster` adds to each expert's errors one error of this share of the range of demand, so that
# no expert gets an infinite weight.
_LEAST_ERROR = 0.05


def safety_factor(problem: NewsvendorProblem) -> float:
    """Return z: how many standard deviations above its mean to stock, if demand is normal."""
    fractile = np.clip(problem.fractile, _EXTREME_FRACTILE, 1 - _EXTREME_FRACTILE)
    return float(scipy.special.ndtri(fractile))


class Newsvendor(Agent):
    """A policy that chooses amounts of stock, which are then turned into actions."""

    knows: Knowledge = "bounds"
    problem: NewsvendorProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.of_kind(problem, NewsvendorProblem, "NewsvendorExperts"))

    def act(self, view: NewsvendorView) -> Floats:
        return self.problem.stock(self.amounts(view))

    @abstractmethod
    def amounts(self, view: NewsvendorView) -> Floats:
        """Return how much to stock in each episode."""


class Remembering(Newsvendor):
    """A policy with a memory for each episode.

    It learns each period's demand once, however often it is asked to act in that period.
    """

    #: The arrays of `initial_memory`, in the same order, each with a first axis of episodes. The
    #: last key is "period": the period in which the policy was last asked to act.
    memory: dict[str, Array] = {}

    @abstractmethod
    def initial_memory(self) -> StrDict:
        """Return what one episode starts with, as numbers and arrays by name."""

    @abstractmethod
    def learn(self, rows: Ints, demand: Floats) -> None:
        """Take in the demand of the period that these episodes have just played."""

    def start(self, fresh: Bools) -> None:
        initial = self.initial_memory() | {"period": 0}
        if len(fresh) != len(self.memory.get("period", ())):
            self.memory = {name: np.repeat([x], len(fresh), axis=0) for name, x in initial.items()}
        for name, value in initial.items():
            self.memory[name][fresh] = value

    def act(self, view: NewsvendorView) -> Floats:
        period = self.memory["period"]
        rows = np.flatnonzero(view.step > period)
        self.learn(rows, view.last_demand[rows])
        period[rows] = view.step[rows]
        return super().act(view)


class FollowLeader(Newsvendor):
    """Take the advice of the expert who has cost least; the first, if several tie."""

    knows = "nothing"

    def amounts(self, view: NewsvendorView) -> Floats:
        return _advice_of_least(view.expert_costs, view)


class _WithLearningRate(Newsvendor):
    """A policy with the learning rate `rate` × √(ln(N) / T) / (the most a period can cost)."""

    def __init__(self, problem: Problem, rate: Positive = 1.0) -> None:
        super().__init__(problem)
        problem = self.problem
        costliest_period = problem.width * max(problem.underage, problem.overage) or 1.0
        self._rate = (
            rate * math.sqrt(math.log(problem.experts) / problem.horizon) / costliest_period
        )

    def _scaled_costs(self, view: NewsvendorView) -> Floats:
        """Return each expert's cost above the leader's, times the learning rate."""
        costs = view.expert_costs
        return np.asarray(self._rate * (costs - costs.min(axis=1, keepdims=True)))


class Hedge(_WithLearningRate):
    """Average the advice, with weights that fall exponentially with each expert's cost.

    At rate 1, regret is at most c·√(T·ln(N)/2), where c is the most that one period can cost.
    """

    def amounts(self, view: NewsvendorView) -> Floats:
        # With the factor √8, the rate is the one that gives the bound above.
        weights = np.exp(-math.sqrt(8) * self._scaled_costs(view))
        return np.asarray((weights * view.advice).sum(axis=1) / weights.sum(axis=1))


class PerturbedLeader(_WithLearningRate):
    """Follow the leader, after taking fresh exponential noise off each expert's cost."""

    def amounts(self, view: NewsvendorView) -> Floats:
        draws = np.column_stack([view.random(expert) for expert in range(self.problem.experts)])
        # The logarithm of a uniform draw is minus an exponential draw.
        return _advice_of_least(self._scaled_costs(view) + np.log(draws), view)


def _advice_of_least(scores: Floats, view: NewsvendorView) -> Floats:
    """Return the advice of the expert with the least score."""
    return np.asarray(view.advice[np.arange(len(view)), scores.argmin(axis=1)])


class Quantile(Remembering):
    """Stock the critical fractile of this episode's demand so far; at first, the mean advice."""

    knows = "nothing"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.bytes_per_episode = 8 * self.problem.horizon

    def initial_memory(self) -> StrDict:
        return {"sorted": np.zeros(self.problem.horizon), "count": 0, "stock": 0.0}

    def learn(self, rows: Ints, demand: Floats) -> None:
        memory = self.memory
        _insert(
            rows, demand, self.problem.fractile, memory["sorted"], memory["count"], memory["stock"]
        )

    def amounts(self, view: NewsvendorView) -> Floats:
        return np.where(self.memory["count"], self.memory["stock"], view.advice.mean(axis=1))


@compiled
def _insert(
    rows: Ints, demand: Floats, fractile: float, ordered: Floats, counts: Ints, stocks: Floats
) -> None:
    """Add one demand to each episode in `rows`, and update its stock, all in place.

    `ordered[row, :counts[row]]` holds the episode's demands so far, in rising order. `stocks[row]`
    is set to their quantile at `fractile`.
    """
    for k, row in enumerate(rows):
        position = counts[row]
        while position and ordered[row, position - 1] > demand[k]:
            ordered[row, position] = ordered[row, position - 1]
            position -= 1
        ordered[row, position] = demand[k]
        counts[row] += 1
        stocks[row] = ordered[row, fractile_rank(fractile, counts[row])]


class Forecaster(Remembering):
    """Pool the experts by their recent error, take away their bias, and add a safety stock.

    An expert's *bias* is the mean of (advice - demand) so far. Its *error* is the sum of squares of
    what the bias does not explain. In both, a period k periods ago has the weight `memory`^k, so
    `memory` is a decay factor. The mean of past demand serves as one more expert. In each period:

        weight[i] = error[i] ** -sharpness, scaled so that the weights add up to 1
        forecast  = sum of weight[i] * (advice[i] - bias[i])
        fitted    = forecast + z * (standard deviation of the past errors of `forecast`)
        trust     = n / (n + prior)
        stock     = trust * fitted + (1 - trust) * sum of weight[i] * advice[i]

    The term with z is the *safety stock*, and z is the standard normal quantile at the critical
    fractile. n is the total weight of the past periods. So the policy starts from the plain mean of
    the advice, and relies more on its own forecast as it sees more demand.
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

    def initial_memory(self) -> StrDict:
        """Return the last forecasts, and decayed statistics of their errors.

        "forecasts", "bias" and "squares" (the sum of squared errors) each have N + 2 columns:

            [:-2]  the N experts
            [-2]   the mean of past demand, held as a forecast that is always 0: its bias is minus
                   the mean demand, so forecast - bias is the mean demand
            [-1]   the pooled forecast

        "pooled_squares" is the pooled forecast's sum of squared errors, which sets the safety
        stock. "past_weight" is n. The other methods unpack the values in this order.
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
        # These are the arrays in `self.memory`, so assigning to their rows updates the memory.
        forecasts, bias, squares, pooled_squares, past_weight, _ = self.memory.values()
        past_weight[rows] = past = self._decay * past_weight[rows] + 1
        # [episode, column]: this period's error, less the part that the bias predicted.
        surprises = forecasts[rows] - demand[:, None] - bias[rows]
        bias[rows] += surprises / past[:, None]
        pooled_surprise = surprises[:, -1]
        own_surprises = surprises - _COMMON_SHARE * pooled_surprise[:, None]
        # West's factor, which allows for the surprise being measured from the old mean. It is 0 in
        # the first period, since one observation has no variance.
        correction = 1 - 1 / past
        squares[rows] = self._decay * squares[rows] + correction[:, None] * own_surprises**2
        pooled_squares[rows] = self._decay * pooled_squares[rows] + correction * pooled_surprise**2

    def amounts(self, view: NewsvendorView) -> Floats:
        forecasts, bias, squares, pooled_squares, past, _ = self.memory.values()
        # `errors` and `weights` leave out the pooled column, so their last column is the mean
        # demand. Dividing into the least error keeps a high power from overflowing.
        errors = squares[:, :-1] + (_LEAST_ERROR * self.problem.width) ** 2
        weights = (errors.min(axis=1, keepdims=True) / errors) ** self._sharpness
        weights[:, -1] *= past > 1  # the mean demand gets no weight until two periods are seen
        weights /= weights.sum(axis=1, keepdims=True)

        # Store this period's forecasts in the memory, for `learn` to compare with the demand.
        forecasts[:, :-2] = view.advice
        forecasts[:, -1] = forecast = (weights * (forecasts - bias)[:, :-1]).sum(axis=1)
        safety_stock = self._safety_factor * np.sqrt(pooled_squares / np.maximum(past - 1, 1))
        # The extra expert advises the mean demand, which is -bias[:, -2], plus the safety stock.
        advice = np.column_stack([view.advice, safety_stock - bias[:, -2]])
        trust = past / (past + self._prior)
        pooled_advice = (weights * advice).sum(axis=1)
        return np.asarray(trust * (forecast + safety_stock) + (1 - trust) * pooled_advice)
