"""What both allocation problems have in common."""

from dataclasses import dataclass

from rmgym.core import Ints, Problem


@dataclass(frozen=True, eq=False)
class AllocationProblem(Problem):
    always_shows_a_flag = True

    agents: int
    objects: int
    #: The most that any object is worth to any agent, or 1 if that is nothing.
    top_utility: float
    #: Each object's tenant, or -1.
    tenant_of: Ints
