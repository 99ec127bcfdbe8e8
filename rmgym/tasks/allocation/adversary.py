"""Audits of an allocation mechanism: the markets to search, and false rankings that gain.

A mechanism is the policy that gives objects to agents (people). It is strategy-proof if no agent
gains by reporting a false ranking while all others tell the truth.

A script is one market, as an array with one row for each agent. `script[i, 1:]` is agent i's
ranking, best first, and `script[k, 0]` is the agent who arrives k-th.

An object that several people can share, such as a course, has several *places*. The game treats
each place as an object of its own, so a script then ranks places. `object_of` maps each place to
its object: if two objects have 2 places and 1, it is [0, 0, 1]. It is None if no places were given.

In the code, a parameter `agent` is the mechanism under audit, and `liar` is a person.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rmgym.core import (
    TOLERANCE,
    Adversary,
    Agent,
    Estimate,
    Floats,
    Ints,
    Misreport,
    NotExactError,
    Reward,
    Rng,
    Script,
    StrDict,
    estimate,
    limits,
    play_out,
)
from rmgym.system import shortened
from rmgym.tasks.allocation.lottery import Setup
from rmgym.tasks.allocation.preferences.places import as_places, ranked_objects
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.rules import AllocationGame, listed

# An audit works out many exact lotteries, and so only small ones.
_MAX_ORDERS = math.factorial(7)
_DRAWN_OPENINGS = 64
_RANKINGS_SHOWN = 3

_LIES_A_MARKET = 16
# Against a randomised mechanism each lie is played a few times, and the best few many times.
_SEARCH_DRAWS = 8
_FINALISTS = 8
_FINAL_DRAWS = 2000
_BATCH_CELLS = 2_000_000
# A sampled gain must be this many 95% margins, about 4 standard errors, as several are tested.
_MARGINS = 2.0


class _Lie(NamedTuple):
    """A true script, and the false ranking that one agent reports in it."""

    truth: Script
    liar: int
    ranking: Ints

    @property
    def reported(self) -> Script:
        script = self.truth.copy()
        script[self.liar, 1:] = self.ranking
        return script


class AllocationAdversary(Adversary):
    """Chooses any rankings of the scenario's size, or for fixed ones only the order of arrival.

    `table` is the scenario's `preferences`, from which the arguments of a replay are made.
    """

    def __init__(self, setup: Setup, table: StrDict) -> None:
        self._setup = setup
        self._table = table
        self._preferences = preferences = setup.preferences
        self._is_online = setup.is_online
        self._is_fixed = preferences.given is not None
        agents, objects = preferences.agents, preferences.objects
        limits.require_at_most(
            agents * objects, limits.AUDITED_REQUESTS, "agents × objects to audit"
        )
        if not self._is_fixed:
            self.scope = f"any {agents} rankings of {preferences.length} of the {objects} objects"
            self.described_as = "rankings"
        elif self._is_online:
            self.scope = "these rankings, arriving in any order"
            self.described_as = "the order of arrival"
        else:
            self.scope = "these rankings"
            self.described_as = "it is given"

    def openings(self) -> list[Script]:
        """Return the markets that a search starts from, drawn from the scenario with a fixed seed.

        Where the adversary chooses the rankings, everyone has the same ranking in the first market.
        """
        count = 1 if self._is_fixed and not self._is_online else _DRAWN_OPENINGS
        scripts = self._draw(count, np.random.default_rng(0))
        if not self._is_fixed:
            scripts[0][:, 1:] = np.arange(self._preferences.length)  # all want the same
        return scripts

    def _draw(self, count: int, rng: Rng) -> list[Script]:
        markets = self._preferences.draw(rng.integers(2**63, size=count, dtype=np.uint64))
        order = rng.permutation if self._is_fixed and self._is_online else np.arange
        return [np.column_stack([order(len(market)), market]) for market in markets]

    def everything(self, agent: Agent, most: int) -> list[Script] | None:
        """Return every market in scope, or None if they are too many to list.

        Only fixed rankings are listed. They give one market, or online one for each order of
        arrival, provided that there are at most `most` orders.
        """
        if not self._is_fixed:
            return None
        script = self.openings()[0]
        if not self._is_online:
            return [script]
        if math.factorial(len(script)) > most:
            return None
        return [
            np.column_stack([order, script[:, 1:]]) for order in permutations(range(len(script)))
        ]

    def mutate(self, script: Script, rng: Rng) -> Script:
        script = script.copy()
        one, other = rng.integers(len(script), size=2)
        if self._is_fixed:  # swap two arrivals
            script[[one, other], 0] = script[[other, one], 0]
        elif rng.random() < 0.25:  # copy a ranking
            script[one, 1:] = script[other, 1:]
        else:  # put an object at another rank
            ranking = script[one, 1:]
            item = rng.integers(self._preferences.objects)
            if length := (ranking != NONE).sum():
                rank = rng.integers(length)
                ranking[ranking == item] = ranking[rank]
                ranking[rank] = item
        return script

    def game(self, scripts: Sequence[Script], reward: Reward | None = "value") -> AllocationGame:
        stacked = np.array(scripts)
        orders = stacked[:, :, 0].copy() if self._is_online else None
        return self._setup.game(stacked[:, :, 1:].copy(), orders, reward)

    def expected_values(self, scripts: Sequence[Script], agent: Agent) -> Floats | None:
        if self._is_fixed and not self._is_online:
            with suppress(NotExactError):
                welfare = self._setup.expected_welfare(agent, scripts[0][:, 1:].copy(), _MAX_ORDERS)
                return np.full(len(scripts), welfare)
        return None

    def arguments(self, script: Script) -> StrDict:
        """Return the scenario arguments that replay this market.

        Rankings that the adversary chose become a `preferences` table of the kind "fixed", with the
        same utilities. Online, the order of arrival is added, and a table of random preferences
        becomes the forecast, so that the mechanism expects what it expected in the audit.
        """
        table = self._table
        if not self._is_fixed:
            rankings = [ranked_objects(row, None) for row in script[:, 1:]]
            fixed = {"kind": "fixed", "rankings": rankings, "objects": self._preferences.objects}
            if "utilities" in table:
                fixed["utilities"] = table["utilities"]
            if table["kind"] == "object":  # its longest ranking may not be among these
                scores, scale = self._preferences.worth
                fixed["utilities"] = (scores[0] / scale).tolist()
            elif self._is_online:
                fixed["forecast"] = table
            table = fixed
        arrivals = {"arrivals": script[:, 0].tolist()} if self._is_online else {}
        return {"preferences": table | arrivals}

    def describe(self, script: Script) -> str:
        if self._is_fixed:
            return listed(script[:, 0]) if self._is_online else "the scenario's own"
        rankings = [listed(row[row != NONE]) for row in script[:, 1:]]
        return shortened(rankings, _RANKINGS_SHOWN, "; ")

    def misreport(self, agent: Agent, is_randomised: bool, episodes: int, seed: int) -> Misreport:
        """Try random lies, and return the one that gains most, if any is shown to gain."""
        draws = _SEARCH_DRAWS if is_randomised else 1
        lies = self._draw_lies(max(episodes // draws, 1), np.random.default_rng(seed))
        self._episodes_played = 0
        gains = self._gains(agent, seed, lies, draws).mean(axis=1)
        least_gain = TOLERANCE * self._setup.problem.top_utility

        def expected_gain(index: int) -> Estimate:
            """Return a lie's gain over the mechanism's draws: exactly, or else from new samples."""
            if not is_randomised:
                return Estimate(gains[index], None)
            with suppress(NotExactError):
                return Estimate(self._exact_gain(agent, lies[index]), None)
            return estimate(self._gains(agent, seed, [lies[index]], _FINAL_DRAWS)[0])

        finalists = np.argsort(-gains, kind="stable")[:_FINALISTS]
        proven = {}
        for index in finalists[gains[finalists] > least_gain]:
            mean, margin = expected_gain(index)
            if mean > _MARGINS * (margin or 0) + least_gain:
                proven[index] = mean
        if not proven:
            return Misreport(len(lies))
        best = max(proven, key=proven.__getitem__)
        # Selecting the largest of several estimates biases it upwards.
        mean, margin = expected_gain(best)  # afresh, since the best of several is too high
        truth, liar, ranking = lies[best]
        object_of = self._preferences.object_of
        return Misreport(
            tried=len(lies),
            agent=liar,
            truth=ranked_objects(truth[liar, 1:], object_of),
            lie=ranked_objects(ranking, object_of),
            gain=float(mean),
            margin=margin,
            scenario=self.arguments(truth),
        )

    def _draw_lies(self, count: int, rng: Rng) -> list[_Lie]:
        scripts = self._draw(math.ceil(count / _LIES_A_MARKET), rng)
        lies = []
        for index, liar in enumerate(rng.integers(self._preferences.agents, size=count).tolist()):
            script = scripts[index // _LIES_A_MARKET]
            lies.append(_Lie(script, liar, self._draw_ranking(script[liar, 1:], rng)))
        return lies

    def _draw_ranking(self, true: Ints, rng: Rng) -> Ints:
        """Return a false ranking, given a person's true one.

        With places, the lie is drawn as a ranking of objects, and then expanded into their places.
        """
        if (object_of := self._preferences.object_of) is None:
            return _false_ranking(true, self._preferences.objects, rng)
        objects = np.array([*ranked_objects(true, object_of), NONE])
        objects = _false_ranking(objects, int(object_of[-1]) + 1, rng)
        # Drop the last objects until their places fit in a row of the script.
        while len(places := as_places(objects, object_of)) > len(true):
            objects = objects[:-1]
        return np.pad(places, (0, len(true) - len(places)), constant_values=NONE)

    def _exact_gain(self, agent: Agent, lie: _Lie) -> float:
        """Return the liar's expected gain from the two lotteries, or raise NotExactError."""
        setup = self._setup._replace(arrivals=lie.truth[None, :, 0] if self._is_online else None)
        truthful, lying = (
            setup.expected_utilities(
                setup.lottery(agent, script[:, 1:], _MAX_ORDERS), lie.truth[:, 1:]
            )
            for script in (lie.truth, lie.reported)
        )
        return float(lying[lie.liar] - truthful[lie.liar])

    def _gains(self, agent: Agent, seed: int, lies: list[_Lie], draws: int) -> Floats:
        """Return the liars' gains in new episodes, as [lie, draw].

        The mechanism's random numbers are the same for the truth and the lie.
        """
        preferences = self._preferences
        scores, scale = preferences.worth
        plays = [lie for lie in lies for _ in range(draws)]
        num_envs = max(_BATCH_CELLS // (preferences.agents * preferences.objects), 1)
        gains = []
        for first in range(0, len(plays), num_envs):
            batch = plays[first : first + num_envs]
            liars = [lie.liar for lie in batch]
            true_rankings = np.array([lie.truth[lie.liar, 1:] for lie in batch])
            utilities = []
            for scripts in ([lie.reported for lie in batch], [lie.truth for lie in batch]):
                game = self.game(scripts, reward=None)
                game.start_all(seed, self._episodes_played)
                play_out(game, agent)
                got = game.state.matching[np.arange(len(batch)), liars, None]
                is_received = (true_rankings == got) & (got != NONE)
                utilities.append((scores[liars] * is_received).sum(axis=1) / scale)
            gains.append(np.subtract(*utilities))
            self._episodes_played += len(batch)
        return np.concatenate(gains).reshape(len(lies), draws)


def _false_ranking(true: Ints, objects: int, rng: Rng) -> Ints:
    """Return a random lie, padded or cut to the length of `true`.

    The five moves are: cut the ranking short, keep one object only, drop one object, put an object
    at a new rank, and draw a whole new ranking.
    """
    ranking: list[int] = true[true != NONE].tolist()
    move = rng.integers(5) if ranking else 4
    # Squaring favours the top of the ranking.
    rank = int(len(ranking) * rng.random() ** 2)
    if move == 0:
        ranking = ranking[: rank + 1]
    elif move == 1:
        ranking = [ranking[rank]]
    elif move == 2:
        del ranking[rank]
    elif move == 3:
        item = int(rng.integers(objects))
        ranking = [other for other in ranking if other != item]
        ranking.insert(rank, item)
    else:
        ranking = rng.permutation(objects)[: rng.integers(len(true)) + 1].tolist()
    return np.array([*ranking, *[NONE] * len(true)][: len(true)])
