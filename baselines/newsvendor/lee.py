"""OPT, APX and TRN, from chapter 3 of Lee, Essays on inventory management and object allocation.

In each period a seller chooses how much to stock before seeing demand, with advice from experts. A
unit short costs b, and a unit left over costs h. *Regret* is the seller's total cost less that of
the best expert. These policies assume nothing of demand except its range, and aim for the least
regret in the worst case.

All three use one rule for two experts. Scale demand to lie between 0 and 1. With t periods left,
let M be the experts' costs so far and ξ their advice. The rule stocks

    (v(M + hξ, t − 1) − v(M + b(1 − ξ), t − 1) + b) / (b + h),

which leaves the same worst-case regret whether demand is 0 or 1. v(M, t) is the best expert's
expected final cost under the worst advice. OPT computes v exactly, and APX approximates it. TRN
applies APX to pairs of experts, so that it can take any number of them.
"""

import numpy as np
import scipy

from baselines.newsvendor.online import Newsvendor, Remembering
from rmgym.core import Floats, Ints, NotApplicableError, Problem, StrDict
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
    """The rule in the module's docstring, by default with APX's approximation of v."""

    def mix(self, costs: Floats, advice: Floats, played: Ints) -> Floats:
        """Return the stock by Lee's rule. The last axis of `costs` and `advice` is two experts.

        `played` is the number of periods already played.
        """
        problem = self.problem
        b, h = problem.underage, problem.overage
        if b == 0 or h == 0:  # one end of the range costs nothing, whatever the demand
            return np.full(advice.shape[:-1], problem.high if b else problem.low)
        if advice.shape[-1] == 1:
            return advice[..., 0]
        later = np.maximum(problem.horizon - played - 1, 0)
        behind = costs - costs.min(axis=-1, keepdims=True)

        # v once `added` is added to the costs, less a constant that cancels in the rule.
        def v(added: Floats) -> Floats:
            first, second = np.moveaxis(behind + added, -1, 0)
            return np.asarray(
                np.minimum(first, second) - self.to_come(np.abs(second - first), later)
            )

        if_least_demand = v(h * (advice - problem.low))
        if_most_demand = v(b * (problem.high - advice))
        return problem.low + (if_least_demand - if_most_demand + b * problem.width) / (b + h)

    def to_come(self, gaps: Floats, periods: Ints) -> Floats:
        """Return the regret still to come, given the gap between the experts' costs.

        Section 3.5.1 approximates it as s·L(gap/s). L(z) = E[max(Z - z, 0)] for a standard normal
        Z, and s² = b·h·t with t `periods` left.
        """
        problem = self.problem
        std = problem.width * problem.underage**0.5 * problem.overage**0.5 * np.sqrt(periods)
        # L(40) is already 0 in floating point, and the cap keeps z * z from overflowing.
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
        # The exact v needs both costs to be whole multiples of one common factor. `steps.short` and
        # `steps.long` are the multiples for the smaller and the larger cost.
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

    def limits(self) -> StrDict:
        return {"guaranteed_regret": self.guarantee}


class Tournament(Remembering, _LeeRule):
    """Lee's TRN: APX merges experts in pairs, and then those pairs, until one is left.

    Each merged pair acts as one expert in the next round. If a round has an odd number of experts,
    the last one passes to the next round unmerged.
    """

    def initial_memory(self) -> StrDict:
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
            # The costs and the advice, as [episode, pair, expert of the pair].
            past, now = (each[:, : 2 * pairs].reshape(-1, pairs, 2) for each in (costs, advice))
            # This round's columns in the memory, which has one for each of the N - 1 merges.
            nodes = slice(merged, merged + pairs)
            stocks = self.mix(past, now, view.step[:, None])
            self.memory["stocks"][:, nodes] = stocks
            advice = np.hstack([stocks, advice[:, 2 * pairs :]])
            costs = np.hstack([self.memory["costs"][:, nodes], costs[:, 2 * pairs :]])
            merged += pairs
        return advice[:, 0]
