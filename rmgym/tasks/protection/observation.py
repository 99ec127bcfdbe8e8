"""The observation: the public state, scaled to about 1. The environment's page lists it."""

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints, Observations
from rmgym.tasks.protection.problem import ProtectionProblem


def encode(
    problem: ProtectionProblem,
    stage: Ints,
    fare: Floats,
    remaining: Floats,
    sold: Floats,
    sold_out: Bools,
) -> Observations:
    stages, blocks = len(problem.fares), problem.observation_blocks
    observations = np.empty((len(stage), sum(blocks.values())), np.float32)
    observations[:, 0] = 1 - stage / stages
    observations[:, 1] = fare / (problem.fares.max() or 1)
    observations[:, 2] = remaining[:, 0] / (problem.capacity or 1)
    observations[:, 3 : 3 + stages] = stage[:, None] == np.arange(stages)
    if "sold" in blocks:
        observations[:, 3 + stages :] = np.hstack([sold / (problem.capacity or 1), sold_out])
    return observations
