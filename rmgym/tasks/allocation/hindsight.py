"""The assignment of most welfare that leaves no tenant worse off, and what is left of it."""

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.jit import compiled, unnamed
from rmgym.lp.assignment import TAKEN_OUT, solve, take_out
from rmgym.tasks.allocation.markets import Markets, Progress, tenant_floors
from rmgym.tasks.allocation.preferences.sources import NONE


class Hindsight:
    """Keeps for each slot a best plan for the agents who are still waiting."""

    def __init__(self, markets: Markets, tenant_of: Ints, size: int, are_fixed: bool) -> None:
        count, agents, objects = markets.scores.shape
        self._markets, self._tenant_of = markets, tenant_of
        has_tenants = bool((tenant_of != NONE).any())
        self.weights = np.zeros_like(markets.scores) if has_tenants else markets.scores
        self._duals = np.zeros((size, agents + objects))
        self._mates = np.zeros((size, agents + objects), np.int64)
        self._solved = None
        if are_fixed:
            self._solve(np.arange(count))
            self._solved = self._duals[:count].copy(), self._mates[:count].copy()

    def open(self, slots: Ints) -> None:
        if self._solved is None:
            self._solve(slots)
        else:
            markets = slots % len(self.weights)
            self._duals[slots], self._mates[slots] = (part[markets] for part in self._solved)

    def best_total(self, slots: Ints, progress: Progress) -> Floats:
        """Return the best total score that keeps the matches made so far."""
        scores, plans = self._markets.scores, (self._duals, self._mates)
        return _best_total(slots, self.weights, scores, *plans, unnamed(progress))

    def _solve(self, places: Ints) -> None:
        rankings, ranks, scores = self._markets
        if self.weights is not scores:
            for market in places:
                self.weights[market] = safe_weights(
                    ranks[market], scores[market], self._tenant_of, rankings.shape[2]
                )
        _solve_each(places, self.weights, self._duals, self._mates)


@compiled
def safe_weights(ranks: Array, scores: Floats, tenant_of: Ints, length: int) -> Floats:
    """Return weights under which keeping one more tenant safe outweighs all welfare."""
    floors, weights, bonus = tenant_floors(ranks, tenant_of, length), scores.copy(), 0.0
    for row in scores:
        bonus += 2 * row.max()
    for agent in np.flatnonzero(floors < length):
        for item in range(len(tenant_of)):
            is_safe = ranks[agent, item] <= floors[agent]
            weights[agent, item] = scores[agent, item] + (bonus or 1.0) if is_safe else 0.0
    return weights


@compiled
def _solve_each(places: Ints, weights: Floats, duals: Floats, mates: Ints) -> None:
    for place in places:
        solve(weights[place], duals[place], mates[place])


@compiled
def _best_total(
    slots: Ints, weights: Floats, scores: Floats, duals: Floats, mates: Ints, progress: Progress
) -> Floats:
    matching, waiting, _, _, score = progress
    totals = score[slots]
    for row, slot in enumerate(slots):
        market, agents = slot % len(weights), waiting.shape[1]
        for agent in range(agents):
            if not waiting[slot, agent] and mates[slot, agent] != TAKEN_OUT:
                take_out(weights[market], agent, matching[slot, agent], duals[slot], mates[slot])
        for agent in range(agents):
            if mates[slot, agent] >= 0:
                totals[row] += scores[market, agent, mates[slot, agent]]
    return totals
