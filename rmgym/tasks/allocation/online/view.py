"""What an agent sees of a batch of online allocations: the present arrival, and none to come."""

from typing import NamedTuple

from rmgym.core.agent import View
from rmgym.core.arrays import Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.tasks.allocation.online.observation import encode
from rmgym.tasks.allocation.online.problem import OnlineProblem


class Arrival(NamedTuple):
    ranking: Ints  # [slot, rank]
    utilities: Floats  # [slot, object]
    #: The sum of the earlier arrivals' utilities.
    earlier: Floats  # [slot, object]


class OnlineView(View):
    def __init__(
        self,
        problem: OnlineProblem,
        arrival: Arrival,
        steps: Ints,
        episodes: Ints,
        keys: Keys,
        done: Bools,
        mask: Bools,
    ) -> None:
        super().__init__(episodes, keys, done, mask)
        self._problem, self._arrival, self._steps, self._free = (
            problem,
            arrival,
            steps,
            mask[:, :-1],
        )

    @property
    def step(self) -> Ints:
        return read_only(self._steps)

    @property
    def ranking(self) -> Ints:
        """The arriving agent's objects, best first, filled out with -1."""
        return read_only(self._arrival.ranking)

    @property
    def utilities(self) -> Floats:
        """What each object is worth to the arriving agent."""
        return read_only(self._arrival.utilities)

    @property
    def free(self) -> Bools:
        return read_only(self._free)

    def observation(self) -> Observations:
        _, utilities, earlier = self._arrival
        return encode(self._problem, self._steps, utilities, self._free, earlier)
