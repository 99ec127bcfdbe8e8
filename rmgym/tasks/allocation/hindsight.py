"""The assignment of most welfare that leaves no tenant worse off, and what is left of it."""

import numpy as np

from rmgym.core import Array, Floats, Ints
from rmgym.jit import as_tuple, compiled
from rmgym.lp.assignment import TAKEN_OUT, solve, take_out
from rmgym.tasks.allocation.markets import Markets, Progress, tenant_floors
from rmgym.tasks.allocation.preferences.sources import NONE


class Hindsight:
    """Keeps for each env a best plan for the agents who are still waiting."""

    def __init__(self, markets: Markets, tenant_of: Ints, size: int, are_fixed: bool) -> None:
        count, agents, objects = markets.scores.shape
        self._markets = markets
        self._tenant_of = tenant_of
        has_tenants = bool((tenant_of != NONE).any())
        self.weights = np.zeros_like(markets.scores) if has_tenants else markets.scores
        self._duals = np.zeros((size, agents + objects))
        self._mates = np.zeros((size, agents + objects), np.int64)
        self._solved = None
        if are_fixed:
            self._solve(np.arange(count))
            self._solved = self._duals[:count].copy(), self._mates[:count].copy()

    def open(self, env_indices: Ints) -> None:
        if self._solved is None:
            self._solve(env_indices)
        else:
            markets = env_indices % len(self.weights)
            self._duals[env_indices], self._mates[env_indices] = (
                part[markets] for part in self._solved
            )

    def best_total(self, env_indices: Ints, progress: Progress) -> Floats:
        """Return the best total score that keeps the matches made so far."""
        scores = self._markets.scores
        plans = (self._duals, self._mates)
        return _best_total(env_indices, self.weights, scores, *plans, as_tuple(progress))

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
    floors = tenant_floors(ranks, tenant_of, length)
    weights = scores.copy()
    bonus = 0.0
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
    env_indices: Ints,
    weights: Floats,
    scores: Floats,
    duals: Floats,
    mates: Ints,
    progress: Progress,
) -> Floats:
    matching, waiting, _, _, score = progress
    totals = score[env_indices]
    for row, env_index in enumerate(env_indices):
        market = env_index % len(weights)
        agents = waiting.shape[1]
        for agent in range(agents):
            if not waiting[env_index, agent] and mates[env_index, agent] != TAKEN_OUT:
                take_out(
                    weights[market],
                    agent,
                    matching[env_index, agent],
                    duals[env_index],
                    mates[env_index],
                )
        for agent in range(agents):
            if mates[env_index, agent] >= 0:
                totals[row] += scores[market, agent, mates[env_index, agent]]
    return totals
