"""What a finished matching gave each agent, and whether it is efficient and safe for tenants."""

import numpy as np

from rmgym.core import Array, Bools, Ints
from rmgym.jit import compiled
from rmgym.tasks.allocation.markets import Markets, tenant_floors
from rmgym.tasks.allocation.preferences.places import as_objects
from rmgym.tasks.allocation.preferences.sources import NONE, Preferences


def verdicts(
    markets: Markets, matching: Ints, tenant_of: Ints, preferences: Preferences
) -> dict[str, Array]:
    """With several places, each is as good as its object's first, and ranks count objects."""
    ranks = markets.ranks
    object_of = preferences.object_of
    if object_of is not None:
        ranks = np.ascontiguousarray(ranks[..., np.searchsorted(object_of, object_of)])
    received, efficient, safe = _judge(markets.rankings, ranks, matching, tenant_of)
    if (object_ranks := preferences.object_ranks) is not None:
        agents = np.arange(len(object_ranks))
        received = np.where(received == NONE, NONE, object_ranks[agents, received])
    matched = as_objects(matching.copy(), object_of)
    found = {"matching": matched, "ranks": received, "pareto_efficient": efficient}
    return found | ({"tenants_safe": safe} if (tenant_of != NONE).any() else {})


@compiled
def _judge(
    rankings: Ints, ranks: Array, matching: Ints, tenant_of: Ints
) -> tuple[Ints, Bools, Bools]:
    (size, agents) = matching.shape
    length = rankings.shape[2]
    received = np.full((size, agents), length)
    efficient = np.empty(size, np.bool_)
    safe = np.empty(size, np.bool_)
    for env_index in range(size):
        market = env_index % len(rankings)
        holders = np.full(len(tenant_of), NONE)
        for agent, item in enumerate(matching[env_index]):
            # An object that its holder did not rank is as good as free.
            if item != NONE and ranks[market, agent, item] < length:
                received[env_index, agent] = ranks[market, agent, item]
                holders[item] = agent
        efficient[env_index] = _is_efficient(rankings[market], received[env_index], holders)
        safe[env_index] = (
            received[env_index] <= tenant_floors(ranks[market], tenant_of, length)
        ).all()
    return np.where(received < length, received, NONE), efficient, safe


@compiled
def _is_efficient(rankings: Ints, received: Ints, holders: Ints) -> bool:
    """No one prefers a free object, and no ring of agents would all gain by passing theirs on."""
    admirers = np.zeros(len(rankings), np.int64)
    for agent in range(len(rankings)):
        for item in rankings[agent, : received[agent]]:
            if item != NONE:
                if holders[item] == NONE:
                    return False
                admirers[holders[item]] += 1
    # Those whom no one envies are in no ring. Taking them away leaves only rings.
    unenvied = [agent for agent in range(len(rankings)) if not admirers[agent]]
    cleared = 0
    while unenvied:
        agent = unenvied.pop()
        cleared = cleared + 1
        for item in rankings[agent, : received[agent]]:
            if item != NONE:
                admirers[holders[item]] -= 1
                if admirers[holders[item]] == 0:
                    unenvied.append(holders[item])
    return cleared == len(rankings)
