"""A mechanism's exact distribution over matchings, from playing every order of the agents."""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, islice, permutations, product
from typing import NamedTuple

import numpy as np

from rmgym.core import Agent, Ints, NotExactError, Reward, limits, play_out
from rmgym.tasks.allocation.online import OnlineGame
from rmgym.tasks.allocation.preferences.sources import Given, Preferences
from rmgym.tasks.allocation.problem import AllocationProblem
from rmgym.tasks.allocation.rules import AllocationGame

#: Each agent's object, with -1 for none.
Matching = tuple[int, ...]

MAX_ORDERS = math.factorial(9)
#: An audit works out many lotteries, and so only smaller ones.
MAX_ORDERS_AUDITED = math.factorial(7)

_MAX_CELLS_PLAYED = 2 * 10**8
_BATCH = 8192
_REPEATS_OF_A_FUNCTION = 200


class Setup(NamedTuple):
    """All that is needed to play chosen markets in chosen orders, for lotteries and audits."""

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
        """Return a game with an env for each order, or if there are none for each market."""
        given = Given(
            markets, self.problem.objects, self.preferences.worth, self.preferences.object_of
        )
        size = len(markets if orders is None else orders)
        return self.game_type(self.problem, given, size, reward, orders)


def exact_lottery(
    setup: Setup, agent: Agent, market: Ints, most_orders: int = MAX_ORDERS
) -> dict[Matching, Fraction]:
    """Return each matching's probability in one market, or raise NotExactError."""
    agents = setup.problem.agents
    first = np.arange(agents)[None] if setup.arrivals is None else setup.arrivals
    shuffled = [np.arange(agents)] if setup.is_online and setup.arrivals is None else []
    _require_few(shuffled, most_orders, setup)
    # A function may hide a generator, which shows only in what it does.
    repeats = _REPEATS_OF_A_FUNCTION if agent.depends_on == "unknown" else 1
    matchings, read_order = _play(setup, agent, market, first.repeat(repeats, axis=0))
    if (matchings != matchings[0]).any():
        raise NotExactError("it does not always act alike in the same state")
    if read_order:
        group_of = getattr(agent, "shuffles_within", np.zeros(agents))
        shuffled = [np.flatnonzero(group_of == group) for group in np.unique(group_of)]
        _require_few(shuffled, most_orders, setup)

    counts: Counter[Matching] = Counter()
    for orders in _orders(first[0], shuffled):
        matchings = _play(setup, agent, market, orders)[0] if shuffled else matchings[:1]
        counts.update(map(tuple, matchings.tolist()))
    total = counts.total()
    return {matching: Fraction(count, total) for matching, count in counts.items()}


def _require_few(groups: list[Ints], most: int, setup: Setup) -> None:
    count = math.prod(math.factorial(len(group)) for group in groups)
    problem = setup.problem
    most = min(most, max(_MAX_CELLS_PLAYED // (problem.agents * problem.objects), 1))
    if count > most:
        shown = limits.in_words(count)
        raise NotExactError(
            f"the market is too large: its agents have {shown} orders, and the limit is {most:,}"
        )


def _orders(first: Ints, groups: list[Ints]) -> Iterator[Ints]:
    """Yield, in batches, every order that moves agents only among their own group's places."""
    places = np.concatenate([*groups, np.zeros(0, np.int64)])
    every = product(*(permutations(group.tolist()) for group in groups))
    while batch := [list(chain(*parts)) for parts in islice(every, _BATCH)]:
        orders = np.tile(first, (len(batch), 1))
        orders[:, places] = batch
        yield orders


def _play(setup: Setup, agent: Agent, market: Ints, orders: Ints) -> tuple[Ints, bool]:
    game = setup.game(market[None], orders)
    game.start_all()
    view = play_out(game, agent)
    if view.was_drawn_from:
        raise NotExactError("it draws random numbers other than an order of the agents")
    return game.state.matching, getattr(view, "was_order_read", False)


def mean_utilities(setup: Setup, truth: Ints, lottery: dict[Matching, Fraction]) -> list[Fraction]:
    """Return what each agent expects from the lottery, by its true ranking."""
    scores, scale = setup.preferences.worth
    means = []
    for agent, ranking in enumerate(truth.tolist()):
        worth = dict(zip(ranking, map(Fraction, scores[agent]), strict=True)) | {-1: Fraction()}
        expected = sum(
            probability * worth.get(got[agent], 0) for got, probability in lottery.items()
        )
        means.append(expected / Fraction(scale))
    return means
