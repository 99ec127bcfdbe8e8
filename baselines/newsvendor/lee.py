"""OPT, APX and TRN, from chapter 3 of Lee, Essays on inventory management and object allocation.

All three use one rule. With t periods left, the experts' costs at M and their advice at ξ, stock

    (v(M + hξ, t − 1) − v(M + b(1 − ξ), t − 1) + b) / (b + h),

which leaves the same worst regret whether demand is 0 or 1. A unit short costs b, and a unit over
costs h. v is the best expert's expected final cost under the worst advice. The three policies
differ in where v comes from.
"""

from typing import Any

import numpy as np
import scipy

from baselines.newsvendor.online import Newsvendor, Remembering
from rmgym.core import Floats, Ints, NotApplicableError, Problem
from rmgym.tasks.newsvendor import (
    MAX_CELLS,
    MAX_STEPS,
    Minimax,
    NewsvendorView,
    common_steps,
    table_cells,
    updates_an_episode,
)

_MAX_UPDATES_AN_EPISODE = 10**9


class _LeeRule(Newsvendor):
    """The rule above, by default with APX's approximation of v."""

    def mix(self, costs: Floats, advice: Floats, played: Ints) -> Floats:
        """Return the stock by the rule above, for pairs of experts that lie along the last axis."""
        problem = self.problem
        b, h = problem.underage, problem.overage
        if b == 0 or h == 0:  # one end of the range costs nothing, whatever the demand
            return np.full(advice.shape[:-1], problem.high if b else problem.low)
        if advice.shape[-1] == 1:
            return advice[..., 0]
        later = np.maximum(problem.horizon - played - 1, 0)
        behind = costs - costs.min(axis=-1, keepdims=True)

        def v(added: Floats) -> Floats:  # less a term that is the same for both demands
            first, second = np.moveaxis(behind + added, -1, 0)
            return np.asarray(
                np.minimum(first, second) - self.to_come(np.abs(second - first), later)
            )

        none_wanted = v(h * (advice - problem.low))
        all_wanted = v(b * (problem.high - advice))
        return problem.low + (none_wanted - all_wanted + b * problem.width) / (b + h)

    def to_come(self, gaps: Floats, periods: Ints) -> Floats:
        """Return the regret still to come, at these gaps in cost and with these periods left.

        Section 3.5.1 takes it as s·L(gap/s), where L is the normal loss function and s² is bht.
        """
        problem = self.problem
        std = problem.width * problem.underage**0.5 * problem.overage**0.5 * np.sqrt(periods)
        z = np.minimum(gaps / np.where(std > 0, std, 1.0), 40.0)
        return np.asarray(
            std * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * scipy.special.ndtr(-z))
        )


class Approximate(_LeeRule):
    """Lee's APX: OPT with a normal approximation, for any two costs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.problem.experts > 2:
            raise NotApplicableError("is for two experts; trn takes any number")

    def amounts(self, view: NewsvendorView) -> Floats:
        return self.mix(view.expert_costs, view.advice, view.step)


class Optimal(Approximate):
    """Lee's OPT: the least worst-case regret that any policy can have with two experts."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem = self.problem
        b, h, horizon = problem.underage, problem.overage, problem.horizon
        self.guarantee = 0.0
        if min(b, h) == 0 or problem.experts == 1:
            return  # there is no regret, and `mix` needs no v
        costs = f"costs of {b:,.10g} and {h:,.10g}"
        steps = common_steps(b, h)
        if steps is None:
            raise NotApplicableError(
                f"is exact only where the costs have a common factor of at least 1/{MAX_STEPS}"
                f" of the smaller, and {costs} have none; use apx"
            )
        is_tabled = steps.short == 1 or problem.is_all_or_nothing
        if table_cells(steps, horizon) > MAX_CELLS or not (
            is_tabled or updates_an_episode(steps, horizon) <= _MAX_UPDATES_AN_EPISODE
        ):
            raise NotApplicableError(
                f"would take too long: {costs} are {steps.long} and {steps.short} times their"
                f" common factor, which is too fine for {horizon:,} periods; use apx"
            )
        self._minimax = Minimax(steps, horizon)
        self._step = problem.width * min(b, h) / steps.short
        self.guarantee = float(self.to_come(np.zeros(1), np.array([horizon]))[0])

    def to_come(self, gaps: Floats, periods: Ints) -> Floats:
        return self._step * self._minimax.regret_to_come(gaps / self._step, periods)

    def limits(self) -> dict[str, Any]:
        return {"guaranteed_regret": self.guarantee}


class Tournament(Remembering, _LeeRule):
    """Lee's TRN: APX merges experts in pairs, and then those pairs, until one is left.

    In a round with an odd number, the last goes through as it is.
    """

    def initial_memory(self) -> dict[str, Any]:
        """Return the last stock and the total cost of each merged pair, round by round."""
        return dict.fromkeys(("stocks", "costs"), np.zeros(self.problem.experts - 1))

    def learn(self, rows: Ints, demand: Floats) -> None:
        self.memory["costs"][rows] += self.problem.cost(
            self.memory["stocks"][rows], demand[:, None]
        )

    def amounts(self, view: NewsvendorView) -> Floats:
        advice = view.advice
        costs = view.expert_costs
        merged = 0
        while pairs := advice.shape[1] // 2:
            past, now = (each[:, : 2 * pairs].reshape(-1, pairs, 2) for each in (costs, advice))
            nodes = slice(merged, merged + pairs)
            stocks = self.mix(past, now, view.step[:, None])
            self.memory["stocks"][:, nodes] = stocks
            advice = np.hstack([stocks, advice[:, 2 * pairs :]])
            costs = np.hstack([self.memory["costs"][:, nodes], costs[:, 2 * pairs :]])
            merged += pairs
        return advice[:, 0]
