"""Policies that follow the experts who have cost least so far."""

import math

import numpy as np

from baselines.newsvendor.base import Newsvendor
from rmgym.core import Floats, Positive, Problem
from rmgym.tasks.newsvendor import NewsvendorView


class FollowLeader(Newsvendor):
    """Take the advice of the expert who has cost least; the first, if several tie."""

    knows = "nothing"

    def amounts(self, view: NewsvendorView) -> Floats:
        return _advice_of_least(view.expert_costs, view)


class _Softened(Newsvendor):
    def __init__(self, problem: Problem, rate: Positive = 1.0) -> None:
        super().__init__(problem)
        problem = self.problem
        costliest_period = problem.width * max(problem.underage, problem.overage) or 1.0
        self._rate = (
            rate * math.sqrt(math.log(problem.experts) / problem.horizon) / costliest_period
        )

    def _scaled_lags(self, view: NewsvendorView) -> Floats:
        costs = view.expert_costs
        return np.asarray(self._rate * (costs - costs.min(axis=1, keepdims=True)))


class Hedge(_Softened):
    """Average the advice, with weights that fall exponentially with each expert's cost.

    At rate 1, regret is at most c·√(T·ln(N)/2), where c is the most that one period can cost.
    """

    def amounts(self, view: NewsvendorView) -> Floats:
        weights = np.exp(-math.sqrt(8) * self._scaled_lags(view))
        return np.asarray((weights * view.advice).sum(axis=1) / weights.sum(axis=1))


class PerturbedLeader(_Softened):
    """Follow the leader, after taking fresh exponential noise off each expert's cost."""

    def amounts(self, view: NewsvendorView) -> Floats:
        draws = np.column_stack([view.random(expert) for expert in range(self.problem.experts)])
        return _advice_of_least(self._scaled_lags(view) + np.log(draws), view)


def _advice_of_least(scores: Floats, view: NewsvendorView) -> Floats:
    return np.asarray(view.advice[np.arange(len(view)), scores.argmin(axis=1)])
