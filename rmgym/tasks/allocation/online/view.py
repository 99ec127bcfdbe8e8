"""What an agent knows of an online allocation: the present arrival, and none to come."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from gymnasium import spaces

from rmgym.core import Block, Bools, Floats, Game, Ints, Layout, Observations, read_only
from rmgym.tasks.allocation.markets import Progress
from rmgym.tasks.allocation.preferences.sources import Preferences
from rmgym.tasks.allocation.problem import AllocationProblem
from rmgym.tasks.common import Shown, StateView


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
    def layout(self) -> Layout:
        by_object = (Block(name, "resources") for name in ("utility", "free", "popularity"))
        return Layout(Block("time_left"), *by_object, resources=self.objects)


class Arrival(NamedTuple):
    ranking: Annotated[Ints, "ranks"]
    utilities: Annotated[Floats, "objects"]
    #: The sum of the earlier arrivals' utilities.
    earlier: Annotated[Floats, "objects"]


class OnlineView(StateView[OnlineProblem, Progress]):
    free = Shown[Bools]()

    def __init__(
        self, problem: OnlineProblem, state: Progress, game: Game, arrival: Arrival
    ) -> None:
        super().__init__(problem, state, game)
        self._arrival = arrival

    @property
    def ranking(self) -> Ints:
        """The arriving agent's objects, best first, filled out with -1."""
        return read_only(self._arrival.ranking)

    @property
    def utilities(self) -> Floats:
        """What each object is worth to the arriving agent."""
        return read_only(self._arrival.utilities)

    def observation(self) -> Observations:
        problem = self._problem
        steps = self._state.step[:, None]
        free = self._state.free
        blocks = [
            1 - steps / problem.agents,
            self._arrival.utilities * free / problem.top_utility,
            free,
            self._arrival.earlier / (np.maximum(steps, 1) * problem.top_utility),
        ]
        return np.concatenate(blocks, axis=1, dtype=np.float32)
