"""The sources of each episode's market: given, drawn, or sampled by a user's own model.

A market is a ranking of objects, best first, for each agent (person), as [agent, rank].
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from rmgym.core import (
    Array,
    Floats,
    InputError,
    Ints,
    Keys,
    Rng,
    error_context,
    generator_for,
    limits,
    plain,
    uniform,
    whole_number,
)
from rmgym.jit import as_tuple, compiled, no_refcount

#: No object, or no agent. It also pads a short ranking.
NONE = -1

_ALWAYS_LOOKED_AT = 8


class Utilities(NamedTuple):
    """The utility of each rank: an agent's k-th choice is worth scores[agent, k] / scale.

    The default scores are whole numbers, which keeps their sums exact.
    """

    scores: Floats
    scale: float = 1.0


def utilities_by_rank(agents: int, length: int, utilities: Sequence[float] | None) -> Utilities:
    """Return the same utilities for all agents. By default they fall from 1 to 1 / `length`."""
    if utilities is None:
        return Utilities(np.tile(np.arange(length, 0, -1.0), (agents, 1)), length)
    if len(utilities) < length:
        raise InputError(f"utilities has length {len(utilities)}, but a ranking has {length}")
    if len(rising := np.flatnonzero(np.diff(utilities) > 0)):
        raise InputError(f"utilities[{rising[0] + 1}] is above the one before; they go best first")
    return Utilities(np.tile(np.array(utilities[:length], float), (agents, 1)))


def checked_rankings(rankings: Sequence[Sequence[int]], objects: int, length: int = 1) -> Ints:
    """Check rankings, and return them as one padded array, at least `length` wide."""
    limits.require_market(len(rankings), objects)
    for agent, ranking in enumerate(rankings):
        seen = set()
        for item in ranking:
            if not 0 <= item < objects:
                raise InputError(
                    f"agent {agent} ranks object {item}, but objects run from 0 to {objects - 1}"
                )
            if item in seen:
                raise InputError(f"agent {agent} ranks object {item} twice")
            seen.add(item)
    table = np.full((len(rankings), max(length, *map(len, rankings))), NONE)
    for row, ranking in zip(table, rankings, strict=True):
        row[: len(ranking)] = ranking
    return table


class Markets(NamedTuple):
    """The markets of a batch. Env i plays market i % len(rankings), so one can serve them all."""

    rankings: Ints  # [market, agent, rank]
    ranks: Array  # [market, agent, object]; an unranked object comes after the last rank
    scores: Floats  # [market, agent, object]


@compiled
def put_markets(market_indices: Ints, drawn: Ints, worth: Floats, markets: Markets) -> None:
    """Write the `drawn` rankings into these markets. `worth` has the scores by [agent, rank]."""
    rankings, ranks, scores = no_refcount(markets)
    agents, length = worth.shape
    for row, market in enumerate(market_indices):
        ranks[market] = length
        scores[market] = 0.0
        for agent in range(agents):
            for rank in range(length):
                item = rankings[market, agent, rank] = drawn[row, agent, rank]
                if item != NONE:
                    ranks[market, agent, item] = rank
                    scores[market, agent, item] = worth[agent, rank]


class Preferences(ABC):
    """A source of markets of one size, in which a ranking has at most `length` objects."""

    #: Markets that never change, [market, agent, rank]: one for all envs, or one an env.
    given: Ints | None = None
    #: Where objects have several places, the object of each. `objects` then counts the places.
    object_of: Ints | None = None
    #: With places, the rank of the object behind each [agent, rank of a place].
    object_ranks: Ints | None = None

    def __init__(self, objects: int, worth: Utilities) -> None:
        self.agents = len(worth.scores)
        self.length = len(worth.scores.T)
        self.objects = objects
        self.worth = worth
        worth.scores.flags.writeable = False  # policies can reach it through their forecast

    def fewest_ranked(self) -> Ints:
        """Return how many objects each agent is sure to rank."""
        if self.given is None:
            return np.zeros(self.agents, int)
        return np.asarray((self.given != NONE).sum(axis=2).min(axis=0))

    def markets(self, num_envs: int) -> Markets:
        """Return the markets of a batch: filled in if the rankings are fixed, else blank."""
        count = num_envs if self.given is None else len(self.given)
        shape = count, self.agents, self.objects
        rankings = np.zeros((*shape[:2], self.length), int)
        markets = Markets(rankings, np.zeros(shape, np.int16), np.zeros(shape))
        if self.given is not None:
            put_markets(np.arange(count), self.given, self.worth.scores, as_tuple(markets))
        return markets

    @abstractmethod
    def draw(self, keys: Keys) -> Ints:
        """Return a market for each key, [market, agent, rank]."""


class Given(Preferences):
    """Fixed markets, which the envs take in turn."""

    given: Ints

    def __init__(
        self, markets: Ints, objects: int, worth: Utilities, object_of: Ints | None = None
    ) -> None:
        super().__init__(objects, worth)
        self.given = markets
        self.object_of = object_of

    def draw(self, keys: Keys) -> Ints:
        return self.given[np.arange(len(keys)) % len(self.given)]


class Mallows(Preferences):
    """Independent rankings from the model of Mallows (1957), centred on 0, 1, 2, ...

    A ranking's probability falls by the factor `dispersion` for each pair that is out of order.
    """

    def __init__(self, objects: int, worth: Utilities, dispersion: float) -> None:
        super().__init__(objects, worth)
        self._dispersion = dispersion

    def fewest_ranked(self) -> Ints:
        return np.full(self.agents, self.length)

    def draw(self, keys: Keys) -> Ints:
        return _draw(keys, self.agents, self.objects, self.length, self._dispersion)


@compiled
def _draw(keys: Keys, agents: int, objects: int, length: int, dispersion: float) -> Ints:
    """Draw Mallows rankings. Each choice skips j of the objects left, with weight dispersion^j."""
    markets = np.empty((len(keys), agents, length), np.int64)
    cumulative = 1 - dispersion ** np.arange(objects + 1)
    remaining = np.empty(objects, np.int64)
    for market in range(len(keys)):
        for agent in range(agents):
            for item in range(objects):
                remaining[item] = item
            for rank in range(length):
                draw = uniform(keys[market], agent * length + rank)
                left = objects - rank
                if dispersion == 1:  # the order of what is left does not matter
                    position = rank + int(draw * left)
                    chosen = remaining[position]
                    remaining[position] = remaining[rank]
                else:
                    # Draw j by inverting the CDF of a geometric distribution cut off at `left`.
                    # The objects that are passed over each move one place back. The first few are
                    # always looked at, since a processor could not predict where to stop.
                    chosen = remaining[rank]
                    draw *= cumulative[left]
                    for skipped in range(1, left):
                        is_passed = cumulative[skipped] <= draw
                        if skipped > _ALWAYS_LOOKED_AT and not is_passed:
                            break
                        change = (remaining[rank + skipped] - chosen) * is_passed
                        remaining[rank + skipped] -= change
                        chosen += change
                markets[market, agent, rank] = chosen
    return markets


@runtime_checkable
class PreferenceModel(Protocol):
    """A user's own preferences. Its `length`, the longest ranking, is `objects` unless given."""

    objects: int

    def sample(self, rng: Rng) -> Any:
        """Return one market's rankings, each best first."""


class Sampled(Preferences):
    """Markets from a PreferenceModel, which gets a generator of its own for each."""

    def __init__(self, model: PreferenceModel) -> None:
        self._model = model
        self.objects = objects = whole_number("objects", model.objects, 1, limits.AGENTS)
        self.length = length = whole_number("length", getattr(model, "length", objects), 1, objects)
        super().__init__(objects, utilities_by_rank(len(self._market(0)), length, None))

    def draw(self, keys: Keys) -> Ints:
        markets = [self._market(key) for key in keys.tolist()]
        if any(len(market) != self.agents for market in markets):
            raise InputError(f"sample should always return {self.agents} rankings")
        return np.array(markets)

    def _market(self, key: int) -> Ints:
        """Sample one market from the model, and check it."""
        drawn = plain(self._model.sample(generator_for(key)))
        with error_context(f"{type(self._model).__name__}.sample"):
            try:
                rankings = [[item.__index__() for item in ranking] for ranking in drawn]
            except (TypeError, AttributeError):
                rankings = []
            if not rankings or max(map(len, rankings)) > self.length:
                raise InputError(f"should return rankings of at most {self.length} whole numbers")
            return checked_rankings(rankings, self.objects, self.length)
