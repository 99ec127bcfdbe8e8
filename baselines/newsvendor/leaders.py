"""Newsvendor policies from online learning, which follow the experts who have cost least.

They are follow-the-leader, Hedge (Freund and Schapire, 1997) and follow-the-perturbed-leader (Kalai
and Vempala, 2005). T is the horizon, and N the number of experts.
"""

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


class _WithLearningRate(Newsvendor):
    """A policy whose learning rate is `rate` × √(ln(N) / T), over the costliest period's cost."""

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
        weights = np.exp(-math.sqrt(8) * self._scaled_costs(view))
        return np.asarray((weights * view.advice).sum(axis=1) / weights.sum(axis=1))


class PerturbedLeader(_WithLearningRate):
    """Follow the leader, after taking fresh exponential noise off each expert's cost."""

    def amounts(self, view: NewsvendorView) -> Floats:
        draws = np.column_stack([view.random(expert) for expert in range(self.problem.experts)])
        return _advice_of_least(self._scaled_costs(view) + np.log(draws), view)


def _advice_of_least(scores: Floats, view: NewsvendorView) -> Floats:
    """Return the advice of the expert with the least score."""
    return np.asarray(view.advice[np.arange(len(view)), scores.argmin(axis=1)])
