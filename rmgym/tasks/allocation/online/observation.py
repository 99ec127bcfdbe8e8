"""The observation: the public state, scaled to about 1. The environment's page lists it."""

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints, Observations
from rmgym.tasks.allocation.online.problem import OnlineProblem


def encode(
    problem: OnlineProblem, steps: Ints, utilities: Floats, free: Bools, earlier: Floats
) -> Observations:
    """`earlier` is the sum of the utilities of those who came before."""
    blocks = [
        1 - steps[:, None] / problem.agents,
        utilities * free / problem.top_utility,
        free,
        earlier / (np.maximum(steps, 1)[:, None] * problem.top_utility),
    ]
    return np.concatenate(blocks, axis=1, dtype=np.float32)
