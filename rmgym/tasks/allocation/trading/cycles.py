"""Clearing top trading cycles, by following one chain of agents at a time.

Each agent on the chain wants most an object that the next one owns. An agent joins the chain once
and each ranking is read once, so a whole market takes time in proportion to its rankings.
"""

from typing import Annotated, NamedTuple

from rmgym.core import Bools, Ints
from rmgym.jit import compiled, inlined
from rmgym.tasks.allocation.markets import Markets, Progress
from rmgym.tasks.allocation.preferences.sources import NONE


class Trades(NamedTuple):
    owners: Annotated[Ints, "objects"]
    #: The rank of each agent's best free object.
    cursors: Annotated[Ints, "agents"]
    chain: Annotated[Ints, "agents"]
    on_chain: Annotated[Bools, "agents"]
    lengths: Ints
    #: The ownerless object that the chain's last agent wants, or NONE when all have left.
    asked: Ints


@compiled
def clear(
    env_indices: Ints, is_opening: bool, markets: Markets, progress: Progress, trades: Trades
) -> None:
    """Clear cycles until an ownerless object is wanted, or until no one waits."""
    (rankings, _, scores) = markets
    (matching, waiting, free, _, score) = progress
    owners, cursors, chain, on_chain, lengths, asked = trades
    for env_index in env_indices:
        market = env_index % len(rankings)
        agents = waiting.shape[1]
        wishes = rankings[market], cursors[env_index], free[env_index]
        state = (
            owners[env_index],
            matching[env_index],
            waiting[env_index],
            chain[env_index],
            on_chain[env_index],
        )
        if is_opening:  # the trades that need no naming
            for agent in range(agents):
                _follow(agent, 0, wishes, state)
                on_chain[env_index] = False
        for agent in range(agents):
            lengths[env_index], asked[env_index] = _follow(agent, lengths[env_index], wishes, state)
            if asked[env_index] != NONE:
                break

        score[env_index] = 0.0
        for agent in range(agents):
            if matching[env_index, agent] != NONE:
                score[env_index] += scores[market, agent, matching[env_index, agent]]
            elif waiting[env_index, agent]:
                waiting[env_index, agent] = _wanted(agent, *wishes) != NONE
        for item, owner in enumerate(owners[env_index]):
            if owner != NONE and not waiting[env_index, owner]:
                owners[env_index, item] = NONE


@inlined
def _wanted(agent: int, rankings: Ints, cursors: Ints, free: Bools) -> int:
    while cursors[agent] < rankings.shape[1]:
        item: int = rankings[agent, cursors[agent]]
        if item == NONE or free[item]:
            return item
        cursors[agent] += 1
    return NONE


@compiled
def _follow(
    first: int,
    length: int,
    wishes: tuple[Ints, Ints, Bools],
    state: tuple[Ints, Ints, Bools, Ints, Bools],
) -> tuple[int, int]:
    """Follow the chain, or start one at `first`. Return its length and the object it awaits."""
    rankings, cursors, free = wishes
    owners, matching, waiting, chain, on_chain = state
    if length == 0 and waiting[first]:
        chain[0] = first
        on_chain[first] = True
        length = 1
    while length:
        last = chain[length - 1]
        item = _wanted(last, rankings, cursors, free)
        if item == NONE:
            waiting[last] = False
            on_chain[last] = False
            length = length - 1
            continue
        owner = owners[item]
        if owner == NONE or not waiting[owner]:
            return length, item
        if not on_chain[owner]:
            chain[length] = owner
            on_chain[owner] = True
            length = length + 1
            continue
        while on_chain[owner]:
            length -= 1
            agent = chain[length]
            matching[agent] = rankings[agent, cursors[agent]]
            free[matching[agent]] = waiting[agent] = on_chain[agent] = False
    return 0, NONE
