"""The observation: the public state, scaled to about 1. The environment's page lists it."""

import numpy as np

from rmgym.core.arrays import Floats, Ints, Observations
from rmgym.tasks.protection.problem import ProtectionProblem


def encode(
    problem: ProtectionProblem, stage: Ints, fare: Floats, remaining: Floats
) -> Observations:
    stages = len(problem.fares)
    observations = np.empty((len(stage), 3 + stages), np.float32)
    observations[:, 0] = 1 - stage / stages
    observations[:, 1] = fare / (problem.fares.max() or 1)
    observations[:, 2] = remaining[:, 0] / (problem.capacity or 1)
    observations[:, 3:] = stage[:, None] == np.arange(stages)
    return observations
