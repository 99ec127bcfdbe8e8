"""An online allocation problem as agents know it."""

from dataclasses import dataclass
from typing import Any

from gymnasium import spaces

from rmgym.tasks.allocation.preferences.sources import Preferences
from rmgym.tasks.allocation.problem import AllocationProblem


@dataclass(frozen=True, eq=False)
class OnlineProblem(AllocationProblem):
    #: The distribution of the rankings, or None where they are fixed or from a user's own model.
    forecast: Preferences | None

    @property
    def nothing(self) -> int:
        """The action that gives no object."""
        return self.objects

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.objects + 1)

    @property
    def observation_blocks(self) -> dict[str, int]:
        return {"time_left": 1} | dict.fromkeys(("utility", "free", "popularity"), self.objects)
