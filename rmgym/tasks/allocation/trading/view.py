"""What an agent sees of a batch of trading episodes. That includes all preferences."""

import numpy as np

from rmgym.core import Array, Bools, Floats, Game, Ints, Observations, read_only, shuffled_rows
from rmgym.jit import as_tuple, compiled
from rmgym.tasks.allocation.markets import Markets, Progress
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.trading.cycles import Trades
from rmgym.tasks.allocation.trading.problem import TradingProblem
from rmgym.tasks.common import Shown, StateView


class TradingView(StateView[TradingProblem, Progress]):
    waiting = Shown[Bools]()
    free = Shown[Bools]()
    #: Each agent's object, or -1.
    matching = Shown[Ints]()

    def __init__(
        self,
        problem: TradingProblem,
        state: Progress,
        game: Game,
        markets: Markets,
        scale: float,
        trades: Trades,
        orders: Ints | None,
    ) -> None:
        super().__init__(problem, state, game)
        self._markets = markets
        self._scale = scale
        self._trades = trades
        self._orders = orders
        #: Whether `order` has been read.
        self.was_order_read = False

    @property
    def object(self) -> Ints:
        """The object whose owner is to be named, or -1 if there is none."""
        return read_only(self._trades.asked)

    @property
    def asking(self) -> Ints:
        """The agent whose wish for that object has brought it up."""
        return read_only(self._trades.chain[np.arange(len(self)), self._trades.lengths - 1])

    @property
    def owners(self) -> Ints:
        """Each object's owner, or -1."""
        return read_only(self._trades.owners)

    @property
    def rankings(self) -> Ints:
        """[episode, agent, rank], filled out with -1."""
        return self._by_env(self._markets.rankings)

    @property
    def utilities(self) -> Floats:
        """[episode, agent, object]"""
        return self._by_env(self._markets.scores / self._scale)

    @property
    def utility_of_object(self) -> Floats:
        """What the object whose owner is to be named is worth to each agent."""
        scores = self._by_env(self._markets.scores)
        return read_only(scores[np.arange(len(self)), :, self._trades.asked] / self._scale)

    @property
    def order(self) -> Ints:
        """The agents in a random order that holds for the whole episode.

        A mechanism that takes all its randomness from this has an exact lottery.
        """
        self.was_order_read = True
        if self._orders is not None:
            return read_only(self._orders)
        self.was_drawn_from = True
        return read_only(shuffled_rows(self._keys, self._problem.agents, 0))

    def _by_env(self, array: Array) -> Array:
        return np.broadcast_to(array, (len(self), *array.shape[1:]))

    def observation(self) -> Observations:
        assert self._mask is not None
        width = self._problem.layout.width
        unit = 1 / (self._scale * self._problem.top_utility)
        state = as_tuple(self._state)
        trades = as_tuple(self._trades)
        return encode(width, as_tuple(self._markets), unit, state, trades, self._mask)


@compiled
def encode(
    width: int, markets: Markets, unit: float, progress: Progress, trades: Trades, allowed: Bools
) -> Observations:
    (rankings, _, scores) = markets
    (_, waiting, free, _, _) = progress
    owners, cursors, chain, on_chain, lengths, asked = trades
    (size, agents) = waiting.shape
    objects = free.shape[1]
    observations = np.zeros((size, width), np.float32)
    tables = 1 + 2 * objects + 6 * agents
    for env_index in range(size):
        row = observations[env_index]
        market = env_index % len(scores)
        item = asked[env_index]
        for other in range(objects):
            row[1 + other] = other == item
            row[1 + objects + other] = free[env_index, other]
        for agent in np.flatnonzero(waiting[env_index]):
            own = row[1 + 2 * objects + agent :]
            worth = scores[market, agent]
            own[0] = allowed[env_index, agent]
            own[agents] = 1.0
            own[2 * agents] = on_chain[env_index, agent]
            own[3 * agents] = chain[env_index, lengths[env_index] - 1] == agent
            own[4 * agents] = worth[item] * unit if item != NONE else 0.0
            own[5 * agents] = worth[rankings[market, agent, cursors[env_index, agent]]] * unit
            if width > tables:
                for other in range(objects):
                    place = tables + agent * objects + other
                    row[place] = worth[other] * unit * free[env_index, other]
                    row[place + agents * objects] = owners[env_index, other] == agent
        row[0] = waiting[env_index].sum() / agents
    return observations
