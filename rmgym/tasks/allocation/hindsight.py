"""What a matching is judged by: hindsight, Pareto efficiency and the safety of tenants.

A matching gives each agent (person) at most one object, and its welfare is the sum of their
utilities. It is Pareto efficient if no agent can be made better off without making another worse
off. A tenant owns an object from the start, and is safe if it gets an object that it ranks at least
as high.

Hindsight is the assignment with the most welfare in which all tenants are safe. It is solved when
an episode starts, and updated as agents leave. The change at each step is the regret reward.
"""

from typing import Any

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled, no_refcount
from rmgym.lp.assignment import TAKEN_OUT, new_scratch, solve, take_out
from rmgym.tasks.allocation.preferences.places import as_objects
from rmgym.tasks.allocation.preferences.sources import NONE, Markets, Preferences


class Hindsight:
    """For each env, a best assignment of the free objects to the agents who still wait.

    It keeps references to the arrays of the game's `state`, and so sees each match as it is made.
    """

    def __init__(self, markets: Markets, tenant_of: Ints, state: Any, are_fixed: bool) -> None:
        count, agents, objects = markets.scores.shape
        self._markets = markets
        self._tenant_of = tenant_of
        self._progress = markets.scores, state.matching, state.waiting, state.score
        #: What the assignment maximises: the scores, or with tenants their `safe_weights`.
        self.weights = (
            np.zeros_like(markets.scores) if (tenant_of != NONE).any() else markets.scores
        )
        # The assignments, in the form of `rmgym.lp.assignment`.
        self._duals = np.zeros((len(state.step), agents + objects))
        self._mates = np.zeros_like(self._duals, int)
        self._solved = None
        if are_fixed:  # solve once, for all episodes
            self._solve(np.arange(count))
            self._solved = self._duals[:count].copy(), self._mates[:count].copy()

    def start(self, env_indices: Ints) -> None:
        """Find the best assignment of these envs' whole markets."""
        if self._solved is None:
            self._solve(env_indices)
        else:
            duals, mates = self._solved
            self._duals[env_indices] = duals[env_indices % len(duals)]
            self._mates[env_indices] = mates[env_indices % len(mates)]

    def best_total(self, env_indices: Ints) -> Floats:
        """Return the best total score that keeps the matches made so far."""
        return _best_total(env_indices, self.weights, self._duals, self._mates, *self._progress)

    def _solve(self, market_indices: Ints) -> None:
        rankings, ranks, scores = self._markets
        if self.weights is not scores:
            for market in market_indices:
                self.weights[market] = safe_weights(
                    ranks[market], scores[market], self._tenant_of, rankings.shape[2]
                )
        _solve_each(market_indices, self.weights, self._duals, self._mates)


@compiled
def safe_weights(ranks: Array, scores: Floats, tenant_of: Ints, length: int) -> Floats:
    """Return weights whose best assignment leaves no tenant worse off, and has most welfare.

    A tenant's weight is 0 for objects that it ranks below its own. For the rest it has a bonus that
    outweighs all welfare.
    """
    floors = _tenant_floors(ranks, tenant_of, length)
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
def _solve_each(market_indices: Ints, weights: Floats, duals: Floats, mates: Ints) -> None:
    weights, duals, mates = no_refcount((weights, duals, mates))
    scratch = new_scratch(duals.shape[1])
    for market in market_indices:
        solve(weights[market], duals[market], mates[market], scratch)


@compiled
def _best_total(
    env_indices: Ints,
    weights: Floats,
    duals: Floats,
    mates: Ints,
    scores: Floats,
    matching: Ints,
    waiting: Bools,
    score: Floats,
) -> Floats:
    """Return each env's score so far, plus the best score of the agents who still wait.

    Agents who have left are first removed from `mates` and `duals`, in place.
    """
    weights, duals, mates = no_refcount((weights, duals, mates))
    scratch = new_scratch(duals.shape[1])
    totals = score[env_indices]
    agents = waiting.shape[1]
    for row, env_index in enumerate(env_indices):
        market = env_index % len(weights)
        plan = mates[env_index]
        for agent in range(agents):
            if not waiting[env_index, agent] and plan[agent] != TAKEN_OUT:
                item = matching[env_index, agent]
                take_out(weights[market], agent, item, duals[env_index], plan, scratch)
        for agent in range(agents):
            if plan[agent] >= 0:
                totals[row] += scores[market, agent, plan[agent]]
    return totals


@compiled
def _tenant_floors(ranks: Array, tenant_of: Ints, length: int) -> Ints:
    """Return the rank of each agent's best object of its own, or `length` if it ranks none."""
    floors = np.full(len(ranks), length)
    for item, tenant in enumerate(tenant_of):
        if tenant != NONE:
            floors[tenant] = min(floors[tenant], ranks[tenant, item])
    return floors


def matching_outcomes(
    markets: Markets, matching: Ints, tenant_of: Ints, preferences: Preferences
) -> dict[str, Array]:
    """Return what each agent got, and whether that is Pareto efficient and safe for tenants."""
    rankings, ranks, _ = markets
    object_of = preferences.object_of
    if object_of is not None:  # each of an object's places is as good as its first
        # `object_of` is sorted, so searching it for itself finds each object's first place.
        ranks = np.ascontiguousarray(ranks[..., np.searchsorted(object_of, object_of)])
    received, efficient, safe = _judge(rankings, ranks, matching, tenant_of)
    if (object_ranks := preferences.object_ranks) is not None:
        agents = np.arange(len(object_ranks))
        received = np.where(received == NONE, NONE, object_ranks[agents, received])
    matched = as_objects(matching.copy(), object_of)
    outcomes = {"matching": matched, "ranks": received, "pareto_efficient": efficient}
    return outcomes | ({"tenants_safe": safe} if (tenant_of != NONE).any() else {})


@compiled
def _judge(
    rankings: Ints, ranks: Array, matching: Ints, tenant_of: Ints
) -> tuple[Ints, Bools, Bools]:
    """Return, by env, the rank that each agent received, efficiency, and tenants' safety."""
    num_envs, agents = matching.shape
    length = rankings.shape[2]
    received = np.full((num_envs, agents), length)
    efficient = np.empty(num_envs, np.bool_)
    safe = np.empty(num_envs, np.bool_)
    for env_index in range(num_envs):
        market = env_index % len(rankings)
        holders = np.full(len(tenant_of), NONE)
        for agent, item in enumerate(matching[env_index]):
            # An object that its holder did not rank is as good as free.
            if item != NONE and ranks[market, agent, item] < length:
                received[env_index, agent] = ranks[market, agent, item]
                holders[item] = agent
        efficient[env_index] = _is_efficient(rankings[market], received[env_index], holders)
        safe[env_index] = (
            received[env_index] <= _tenant_floors(ranks[market], tenant_of, length)
        ).all()
    return np.where(received < length, received, NONE), efficient, safe


@compiled
def _is_efficient(rankings: Ints, received: Ints, holders: Ints) -> bool:
    """Return whether a matching is Pareto efficient.

    It is, unless someone prefers a free object, or a cycle of agents would all gain by trading.
    """
    envied_by = np.zeros(len(rankings), np.int64)
    for agent in range(len(rankings)):
        for item in rankings[agent, : received[agent]]:
            if item != NONE:
                if holders[item] == NONE:
                    return False
                envied_by[holders[item]] += 1
    # Kahn's topological sort: take away those whom no one envies. Any envy left is from a cycle.
    unenvied = [agent for agent in range(len(rankings)) if not envied_by[agent]]
    while unenvied:
        agent = unenvied.pop()
        for item in rankings[agent, : received[agent]]:
            if item != NONE:
                envied_by[holders[item]] -= 1
                if envied_by[holders[item]] == 0:
                    unenvied.append(holders[item])
    return not envied_by.any()
