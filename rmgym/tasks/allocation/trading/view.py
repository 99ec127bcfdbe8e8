"""What an agent sees of a batch of trading episodes. That includes all preferences."""

import numpy as np

from rmgym.core.agent import View
from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.core.streams import shuffled_rows
from rmgym.jit import compiled
from rmgym.tasks.allocation.markets import Markets, Progress
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.trading.cycles import Trades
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
        return _encode(
            sum(problem.observation_blocks.values()),
            rankings,
            scores,
            1 / (self._scale * problem.top_utility),
            self._state.waiting,
            self._state.free,
            self._allowed,
            *self._trades,
        )


@compiled
def _encode(
    width: int,
    rankings: Ints,
    scores: Floats,
    unit: float,
    waiting: Bools,
    free: Bools,
    allowed: Bools,
    owners: Ints,
    cursors: Ints,
    chain: Ints,
    on_chain: Bools,
    lengths: Ints,
    asked: Ints,
) -> Observations:
    (size, agents), objects = waiting.shape, free.shape[1]
    observations = np.zeros((size, width), np.float32)
    tables = 1 + 2 * objects + 6 * agents
    for slot in range(size):
        row, market, item = observations[slot], slot % len(scores), asked[slot]
        for other in range(objects):
            row[1 + other], row[1 + objects + other] = other == item, free[slot, other]
        for agent in np.flatnonzero(waiting[slot]):
            own, worth = row[1 + 2 * objects + agent :], scores[market, agent]
            own[0], own[agents] = allowed[slot, agent], 1.0
            own[2 * agents] = on_chain[slot, agent]
            own[3 * agents] = chain[slot, lengths[slot] - 1] == agent
            own[4 * agents] = worth[item] * unit if item != NONE else 0.0
            own[5 * agents] = worth[rankings[market, agent, cursors[slot, agent]]] * unit
            for other in range(objects if width > tables else 0):
                place = tables + agent * objects + other
                row[place] = worth[other] * unit * free[slot, other]
                row[place + agents * objects] = owners[slot, other] == agent
        row[0] = waiting[slot].sum() / agents
    return observations
