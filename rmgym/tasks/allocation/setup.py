"""Playing chosen markets in chosen orders, for lotteries and audits."""

from typing import NamedTuple

from rmgym.core.arrays import Ints
from rmgym.core.game import Reward
from rmgym.tasks.allocation.online import OnlineGame
from rmgym.tasks.allocation.preferences.sources import Given, Preferences
from rmgym.tasks.allocation.problem import AllocationProblem
from rmgym.tasks.allocation.rules import AllocationGame


class Setup(NamedTuple):
    game_type: type[AllocationGame]
    problem: AllocationProblem
    preferences: Preferences
    #: The order of arrival, as one row, if the scenario fixes it.
    arrivals: Ints | None = None

    @property
    def is_online(self) -> bool:
        return self.game_type is OnlineGame

    def game(
        self, markets: Ints, orders: Ints | None, reward: Reward | None = None
    ) -> AllocationGame:
        """Return a game with a slot for each order, or if there are none for each market."""
        given = Given(
            markets, self.problem.objects, self.preferences.worth, self.preferences.object_of
        )
        size = len(markets if orders is None else orders)
        return self.game_type(self.problem, given, size, reward, orders)
