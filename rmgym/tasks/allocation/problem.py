"""What both allocation problems have in common."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from rmgym.core.agent import Problem
from rmgym.core.arrays import Ints


@dataclass(frozen=True, eq=False)
class AllocationProblem(Problem):
    agents: int
    objects: int
    #: The most that any object is worth to any agent, or 1 if that is nothing.
    top_utility: float
    #: Each object's tenant, or -1.
    tenant_of: Ints

    @property
    def observation_space(self) -> spaces.Box:
        return spaces.Box(0.0, 1.0, (sum(self.observation_blocks.values()),), np.float32)
