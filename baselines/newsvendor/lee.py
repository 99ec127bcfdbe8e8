"""OPT, APX and TRN, from chapter 3 of Lee, Essays on inventory management and object allocation.

All three use one rule. With t periods left, the experts' costs at M and their advice at ξ, stock

    (v(M + hξ, t − 1) − v(M + b(1 − ξ), t − 1) + b) / (b + h),

which leaves the same worst regret whether demand is 0 or 1. They differ in where v comes from.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from baselines.newsvendor.base import Newsvendor, Remembering
from rmgym.core import Bools, Floats, Ints, NotApplicableError, Problem
from rmgym.tasks.newsvendor import (
    MAX_CELLS,
    MAX_STEPS,
    Minimax,
    NewsvendorProblem,
    NewsvendorView,
    common_steps,
    table_cells,
    updates_an_episode,
)

#: Takes the gap between two experts' costs and the periods left, and gives the regret to come.
RegretToCome = Callable[[Floats, Ints], Floats]

_MAX_UPDATES_AN_EPISODE = 10**9


def mix(
    problem: NewsvendorProblem, to_come: RegretToCome, costs: Floats, advice: Floats, played: Ints
) -> Floats:
    """Return the stock for pairs of experts, who stand side by side on the last axis."""
    b = problem.underage
    h = problem.overage
    if b == 0 or h == 0:  # one end of the range costs nothing, whatever the demand
        return np.full(advice.shape[:-1], problem.high if b else problem.low)
    if advice.shape[-1] == 1:
        return advice[..., 0]
    later = np.maximum(problem.horizon - played - 1, 0)
    behind = costs - costs.min(axis=-1, keepdims=True)

    def v(added: Floats) -> Floats:  # less a term that is the same for both demands
        first, second = np.moveaxis(behind + added, -1, 0)
        return np.asarray(np.minimum(first, second) - to_come(np.abs(second - first), later))

    none_wanted = v(h * (advice - problem.low))
    all_wanted = v(b * (problem.high - advice))
    return problem.low + (none_wanted - all_wanted + b * problem.width) / (b + h)


class _ForTwo(Newsvendor):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.problem.experts > 2:
            raise NotApplicableError("is for two experts; trn takes any number")

    def to_come(self, gaps: Floats, periods: Ints) -> Floats:
        return _normal_approximation(self.problem, gaps, periods)

    def amounts(self, view: NewsvendorView) -> Floats:
        return mix(self.problem, self.to_come, view.expert_costs, view.advice, view.step)


class Optimal(_ForTwo):
    """Lee's OPT: the least worst-case regret that any policy can have with two experts."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        costs = self.problem.underage, self.problem.overage
        self.guarantee = 0.0
        if min(costs) > 0 and self.problem.experts == 2:
            self._game = _solved(self.problem)
            self._step = self.problem.width * min(costs) / self._game.steps.short
            self.guarantee = float(self.to_come(np.zeros(1), np.array([self.problem.horizon]))[0])

    def to_come(self, gaps: Floats, periods: Ints) -> Floats:
        return self._step * self._game.regret_to_come(gaps / self._step, periods)

    def limits(self) -> dict[str, Any]:
        return {"guaranteed_regret": self.guarantee}


def _solved(problem: NewsvendorProblem) -> Minimax:
    costs = f"costs of {problem.underage:,.10g} and {problem.overage:,.10g}"
    steps = common_steps(problem.underage, problem.overage)
    if steps is None:
        raise NotApplicableError(
            f"is exact only where the costs have a common factor of at least 1/{MAX_STEPS}"
            f" of the smaller, and {costs} have none; use apx"
        )
    is_tabled = steps.short == 1 or problem.is_all_or_nothing
    if table_cells(steps, problem.horizon) > MAX_CELLS or not (
        is_tabled or updates_an_episode(*steps, problem.horizon) <= _MAX_UPDATES_AN_EPISODE
    ):
        raise NotApplicableError(
            f"would take too long: {costs} are {steps.long} and {steps.short} times their common"
            f" factor, which is too fine for {problem.horizon:,} periods; use apx"
        )
    return Minimax(steps, problem.horizon)


class Approximate(_ForTwo):
    """Lee's APX: OPT with a normal approximation, for any two costs."""


def _normal_approximation(problem: NewsvendorProblem, gaps: Floats, periods: Ints) -> Floats:
    """Return s·L(gap/s), where L is the normal loss function and s² is bht: section 3.5.1."""
    spread = problem.width * problem.underage**0.5 * problem.overage**0.5 * np.sqrt(periods)
    z = np.minimum(gaps / np.where(spread > 0, spread, 1.0), 40.0)
    return np.asarray(
        spread * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * scipy.special.ndtr(-z))
    )


class Tournament(Remembering):
    """Lee's TRN: APX merges experts in pairs, and then those pairs, until one is left.

    In a round with an odd number, the last goes through as it is.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        # A column for each pair that is merged, round by round.
        self._stocks = self._costs = np.zeros((0, self.problem.experts - 1))

    def start(self, fresh: Bools) -> None:
        super().start(fresh)
        if len(fresh) != len(self._costs):
            self._stocks, self._costs = np.zeros((2, len(fresh), self.problem.experts - 1))
        self._costs[fresh] = 0

    def learn(self, rows: Ints, demand: Floats) -> None:
        self._costs[rows] += self.problem.cost(self._stocks[rows], demand[:, None])

    def amounts(self, view: NewsvendorView) -> Floats:
        to_come = partial(_normal_approximation, self.problem)
        advice = view.advice
        costs = view.expert_costs
        merged = 0
        while pairs := advice.shape[1] // 2:
            past, now = (each[:, : 2 * pairs].reshape(-1, pairs, 2) for each in (costs, advice))
            nodes = slice(merged, merged + pairs)
            self._stocks[:, nodes] = mix(self.problem, to_come, past, now, view.step[:, None])
            advice = np.hstack([self._stocks[:, nodes], advice[:, 2 * pairs :]])
            costs = np.hstack([self._costs[:, nodes], costs[:, 2 * pairs :]])
            merged += pairs
        return advice[:, 0]
