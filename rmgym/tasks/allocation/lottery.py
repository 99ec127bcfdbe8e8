"""A mechanism's lottery: its exact distribution over matchings, on one small market.

A mechanism is the policy that gives objects to agents (people), and a market is the agents'
rankings. The lottery is found by playing every order of the agents and counting the matchings. That
is exact only if the order is the mechanism's sole source of randomness.
"""

import math
from collections import Counter
from fractions import Fraction
from itertools import chain, islice, permutations, product
from typing import NamedTuple

import numpy as np

from rmgym.core import Agent, Ints, NotExactError, Reward, in_words, play_out
from rmgym.tasks.allocation.online import OnlineGame
from rmgym.tasks.allocation.preferences.sources import NONE, Given, Preferences
from rmgym.tasks.allocation.problem import AllocationProblem
from rmgym.tasks.allocation.rules import AllocationGame

#: The probability of each matching, which is each agent's object, with -1 for none.
Lottery = dict[tuple[int, ...], Fraction]

MAX_ORDERS = math.factorial(9)

# The limit on orders * agents * objects, which bounds the time taken.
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
        """Return a game with one env for each order, or for each market if `orders` is None."""
        preferences = self.preferences
        given = Given(markets, preferences.objects, preferences.worth, preferences.object_of)
        num_envs = len(markets if orders is None else orders)
        return self.game_type(self.problem, given, num_envs, reward, orders)

    def lottery(self, mechanism: Agent, market: Ints, max_orders: int) -> Lottery:
        """Return each matching's probability on these rankings, or raise NotExactError."""
        agents, objects = self.problem.agents, self.problem.objects
        max_orders = min(max_orders, max(_MAX_CELLS_PLAYED // (agents * objects), 1))

        def play(orders: Ints) -> tuple[Ints, bool]:
            """Return the matching in each order, and whether the mechanism read `view.order`."""
            game = self.game(market[None], orders)
            game.start_all()
            view = play_out(game, mechanism)
            if view.was_drawn_from:
                raise NotExactError("it draws random numbers other than an order of the agents")
            return game.state.matching, getattr(view, "was_order_read", False)

        first = np.arange(agents)[None] if self.arrivals is None else self.arrivals
        # The groups of agents within which the order is random.
        groups = [np.arange(agents)] if self.is_online and self.arrivals is None else []
        _require_few_orders(groups, max_orders)
        # A user's function may hide its own random generator. Replaying one order exposes that.
        repeats = _REPEATS_OF_A_FUNCTION if mechanism.depends_on == "unknown" else 1
        matchings, was_order_read = play(first.repeat(repeats, axis=0))
        if (matchings != matchings[0]).any():
            raise NotExactError("it does not always act alike in the same state")
        if was_order_read:
            group_of = getattr(mechanism, "shuffles_within", np.zeros(agents))
            groups = [np.flatnonzero(group_of == group) for group in np.unique(group_of)]
            _require_few_orders(groups, max_orders)
        if not groups:
            return {tuple(matchings[0].tolist()): Fraction(1)}

        counts: Counter[tuple[int, ...]] = Counter()
        shuffles = product(*(permutations(group.tolist()) for group in groups))
        while batch := [list(chain(*parts)) for parts in islice(shuffles, _BATCH)]:
            orders = np.tile(first, (len(batch), 1))
            orders[:, np.concatenate(groups)] = batch
            counts.update(map(tuple, play(orders)[0].tolist()))
        total = counts.total()
        return {matching: Fraction(count, total) for matching, count in counts.items()}

    def expected_utilities(self, lottery: Lottery, truth: Ints) -> list[Fraction]:
        """Return each agent's expected utility from a lottery, by the true rankings."""
        scores, scale = self.preferences.worth
        means = []
        for agent, ranking in enumerate(truth.tolist()):
            worth = dict(zip(ranking, map(Fraction, scores[agent]), strict=True)) | {
                NONE: Fraction()
            }
            expected = sum(
                probability * worth.get(got[agent], 0) for got, probability in lottery.items()
            )
            means.append(expected / Fraction(scale))
        return means

    def expected_welfare(self, mechanism: Agent, market: Ints, max_orders: int) -> float:
        """Return the mechanism's expected value on these rankings, or raise NotExactError."""
        lottery = self.lottery(mechanism, market, max_orders)
        return float(sum(self.expected_utilities(lottery, market)))


def _require_few_orders(groups: list[Ints], max_orders: int) -> None:
    count = math.prod(math.factorial(len(group)) for group in groups)
    if count > max_orders:
        raise NotExactError(
            f"the market is too large: its agents have {in_words(count)} orders, and the limit is"
            f" {max_orders:,}"
        )
