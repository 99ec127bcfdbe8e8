"""What an agent sees of a batch of newsvendor episodes, in the scenario's own units."""

from rmgym.core.agent import View
from rmgym.core.arrays import Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.tasks.newsvendor.observation import encode
from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.state import State


class NewsvendorView(View):
    def __init__(
        self, problem: NewsvendorProblem, state: State, episodes: Ints, keys: Keys, done: Bools
    ) -> None:
        super().__init__(episodes, keys, done, None)
        self._problem = problem
        self._state = state

    @property
    def step(self) -> Ints:
        return read_only(self._state.sellers["period"])

    @property
    def advice(self) -> Floats:
        """What each expert would stock in this period, a column an expert."""
        return read_only(self._state.experts["advice"])

    @property
    def expert_costs(self) -> Floats:
        """What following each expert would have cost so far."""
        return read_only(self._state.experts["cost"])

    @property
    def last_demand(self) -> Floats:
        """The demand of the period before; at the start, the middle of the range."""
        return read_only(self._state.sellers["last_demand"])

    def observation(self) -> Observations:
        return encode(self._problem, self._state)
