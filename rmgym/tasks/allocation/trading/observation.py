"""The observation: the public state, scaled to about 1. The environment's page lists it."""

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints, Observations
from rmgym.jit import compiled
from rmgym.tasks.allocation.preferences.sources import NONE


@compiled
def encode(
    width: int,
    rankings: Ints,
    scores: Floats,
    unit: float,
    waiting: Bools,
    free: Bools,
    allowed: Bools,
    owners: Ints,
    cursors: Ints,
    chain: Ints,
    on_chain: Bools,
    lengths: Ints,
    asked: Ints,
) -> Observations:
    (size, agents), objects = waiting.shape, free.shape[1]
    observations = np.zeros((size, width), np.float32)
    tables = 1 + 2 * objects + 6 * agents
    for slot in range(size):
        row, market, item = observations[slot], slot % len(scores), asked[slot]
        for other in range(objects):
            row[1 + other], row[1 + objects + other] = other == item, free[slot, other]
        for agent in np.flatnonzero(waiting[slot]):
            own, worth = row[1 + 2 * objects + agent :], scores[market, agent]
            own[0], own[agents] = allowed[slot, agent], 1.0
            own[2 * agents] = on_chain[slot, agent]
            own[3 * agents] = chain[slot, lengths[slot] - 1] == agent
            own[4 * agents] = worth[item] * unit if item != NONE else 0.0
            own[5 * agents] = worth[rankings[market, agent, cursors[slot, agent]]] * unit
            for other in range(objects if width > tables else 0):
                place = tables + agent * objects + other
                row[place] = worth[other] * unit * free[slot, other]
                row[place + agents * objects] = owners[slot, other] == agent
        row[0] = waiting[slot].sum() / agents
    return observations
