"""What an agent sees of a batch of trading episodes. That includes all preferences."""

import numpy as np

from rmgym.core.agent import View
from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.core.streams import shuffled_rows
from rmgym.tasks.allocation.markets import Markets, Progress
from rmgym.tasks.allocation.trading.cycles import Trades
from rmgym.tasks.allocation.trading.observation import encode
from rmgym.tasks.allocation.trading.problem import TradingProblem


class TradingView(View):
    def __init__(
        self,
        problem: TradingProblem,
        markets: Markets,
        scale: float,
        state: Progress,
        trades: Trades,
        orders: Ints | None,
        episodes: Ints,
        keys: Keys,
        done: Bools,
        mask: Bools,
    ) -> None:
        super().__init__(episodes, keys, done, mask)
        self._problem, self._markets, self._scale = problem, markets, scale
        self._state, self._trades, self._orders, self._allowed = state, trades, orders, mask
        #: Whether `order` has been read.
        self.was_order_read = False

    @property
    def step(self) -> Ints:
        return read_only(self._state.steps)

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
    def waiting(self) -> Bools:
        return read_only(self._state.waiting)

    @property
    def free(self) -> Bools:
        return read_only(self._state.free)

    @property
    def matching(self) -> Ints:
        """Each agent's object, or -1."""
        return read_only(self._state.matching)

    @property
    def rankings(self) -> Ints:
        """[episode, agent, rank], filled out with -1."""
        return self._by_slot(self._markets.rankings)

    @property
    def utilities(self) -> Floats:
        """[episode, agent, object]"""
        return self._by_slot(self._markets.scores / self._scale)

    @property
    def utility_of_object(self) -> Floats:
        """What the object whose owner is to be named is worth to each agent."""
        scores = self._by_slot(self._markets.scores)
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

    def _by_slot(self, array: Array) -> Array:
        return np.broadcast_to(array, (len(self), *array.shape[1:]))

    def observation(self) -> Observations:
        problem, (rankings, _, scores) = self._problem, self._markets
        return encode(
            sum(problem.observation_blocks.values()),
            rankings,
            scores,
            1 / (self._scale * problem.top_utility),
            self._state.waiting,
            self._state.free,
            self._allowed,
            *self._trades,
        )
