"""A batch of markets in arrays, and how far each has been matched."""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import as_tuple, compiled
from rmgym.tasks.allocation.preferences.sources import NONE, Preferences


class Markets(NamedTuple):
    """Slot s plays market s % len(rankings), so that one market can serve them all."""

    rankings: Ints  # [market, agent, rank]
    ranks: Array  # [market, agent, object]; an unranked object comes after the last rank
    scores: Floats  # [market, agent, object]


class Progress(NamedTuple):
    matching: Annotated[Ints, "agents"]
    waiting: Annotated[Bools, "agents"]
    free: Annotated[Bools, "objects"]
    step: Ints
    score: Floats


def new_markets(preferences: Preferences, size: int) -> Markets:
    count = size if preferences.given is None else len(preferences.given)
    shape = count, preferences.agents, preferences.objects
    rankings = np.zeros((*shape[:2], preferences.length), np.int64)
    markets = Markets(rankings, np.zeros(shape, np.int16), np.zeros(shape))
    if preferences.given is not None:
        put_markets(
            np.arange(count), preferences.given, preferences.worth.scores, as_tuple(markets)
        )
    return markets


@compiled
def put_markets(places: Ints, drawn: Ints, worth: Floats, markets: Markets) -> None:
    (rankings, ranks, scores) = markets
    (agents, length) = worth.shape
    for row, market in enumerate(places):
        ranks[market] = length
        scores[market] = 0.0
        for agent in range(agents):
            for rank in range(length):
                item = rankings[market, agent, rank] = drawn[row, agent, rank]
                if item != NONE:
                    ranks[market, agent, item] = rank
                    scores[market, agent, item] = worth[agent, rank]


@compiled
def tenant_floors(ranks: Array, tenant_of: Ints, length: int) -> Ints:
    """Return the rank of each agent's best object of its own, or `length` if it ranks none."""
    floors = np.full(len(ranks), length)
    for item, tenant in enumerate(tenant_of):
        if tenant != NONE:
            floors[tenant] = min(floors[tenant], ranks[tenant, item])
    return floors
