"""Clearing top trading cycles, by following one chain of agents at a time.

Each agent on the chain wants most an object that the next one owns. An agent joins the chain once
and each ranking is read once, so a whole market takes time in proportion to its rankings.
"""

from typing import Annotated, NamedTuple

from rmgym.core.arrays import Bools, Ints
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
    slots: Ints, is_opening: bool, markets: Markets, progress: Progress, trades: Trades
) -> None:
    """Clear cycles until an ownerless object is wanted, or until no one waits."""
    (rankings, _, scores), (matching, waiting, free, _, score) = markets, progress
    owners, cursors, chain, on_chain, lengths, asked = trades
    for slot in slots:
        market, agents = slot % len(rankings), waiting.shape[1]
        wishes = rankings[market], cursors[slot], free[slot]
        state = owners[slot], matching[slot], waiting[slot], chain[slot], on_chain[slot]
        if is_opening:  # the trades that need no naming
            for agent in range(agents):
                _follow(agent, 0, wishes, state)
                on_chain[slot] = False
        for agent in range(agents):
            lengths[slot], asked[slot] = _follow(agent, lengths[slot], wishes, state)
            if asked[slot] != NONE:
                break

        score[slot] = 0.0
        for agent in range(agents):
            if matching[slot, agent] != NONE:
                score[slot] += scores[market, agent, matching[slot, agent]]
            elif waiting[slot, agent]:
                waiting[slot, agent] = _wanted(agent, *wishes) != NONE
        for item, owner in enumerate(owners[slot]):
            if owner != NONE and not waiting[slot, owner]:
                owners[slot, item] = NONE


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
        chain[0], on_chain[first], length = first, True, 1
    while length:
        last = chain[length - 1]
        item = _wanted(last, rankings, cursors, free)
        if item == NONE:
            waiting[last], on_chain[last], length = False, False, length - 1
            continue
        owner = owners[item]
        if owner == NONE or not waiting[owner]:
            return length, item
        if not on_chain[owner]:
            chain[length], on_chain[owner], length = owner, True, length + 1
            continue
        while on_chain[owner]:
            length -= 1
            agent = chain[length]
            matching[agent] = rankings[agent, cursors[agent]]
            free[matching[agent]] = waiting[agent] = on_chain[agent] = False
    return 0, NONE
