"""The episodes that an audit of an allocation mechanism chooses among."""

import math
from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from rmgym.core import (
    Adversary,
    Agent,
    Floats,
    Game,
    Ints,
    Misreport,
    NotExactError,
    Script,
    limits,
)
from rmgym.system import shortened
from rmgym.tasks.allocation.lottery import MAX_ORDERS_AUDITED, Setup, exact_lottery, mean_utilities
from rmgym.tasks.allocation.misreports import Lie, MisreportSearch, false_ranking
from rmgym.tasks.allocation.preferences.places import as_places, ranked_objects
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.render import listed

_DRAWN_OPENINGS = 64
_LIES_A_MARKET = 16
_RANKINGS_SHOWN = 3


class AllocationAdversary(Adversary):
    """A script has a row an agent, with its ranking. Its first column is the order of arrival.

    Fixed preferences are the user's own market, and stay as they are.
    """

    def __init__(self, setup: Setup, told: dict[str, Any]) -> None:
        problem = setup.problem
        pairs = problem.agents * problem.objects
        limits.require_at_most(pairs, limits.AUDITED_REQUESTS, "agents × objects to audit")
        self._setup = setup
        self._told = told
        self._is_fixed = setup.preferences.given is not None
        if self._is_fixed:
            self.scope = (
                "these rankings, arriving in any order" if setup.is_online else "these rankings"
            )
            self.described_as = "the order of arrival" if setup.is_online else "it is given"
        else:
            length = setup.preferences.length
            self.scope = (
                f"any {problem.agents} rankings of {length} of the {problem.objects} objects"
            )
            self.described_as = "rankings"

    def openings(self) -> list[Script]:
        if self._is_fixed and not self._setup.is_online:
            return self._drawn(1, np.random.default_rng(0))
        drawn = self._drawn(_DRAWN_OPENINGS, np.random.default_rng(0))
        if not self._is_fixed:
            drawn[0][:, 1:] = np.arange(self._setup.preferences.length)  # all want the same
        return drawn

    def _drawn(self, count: int, rng: np.random.Generator) -> list[Script]:
        markets = self._setup.preferences.draw(rng.integers(2**63, size=count, dtype=np.uint64))
        order = rng.permutation if self._is_fixed and self._setup.is_online else np.arange
        return [np.column_stack([order(len(market)), market]) for market in markets]

    def everything(self, agent: Agent, most: int) -> list[Script] | None:
        if not self._is_fixed:
            return None
        (script, *_) = self.openings()
        agents = self._setup.problem.agents
        if not self._setup.is_online:
            return [script]
        if math.factorial(agents) > most:
            return None
        return [np.column_stack([order, script[:, 1:]]) for order in permutations(range(agents))]

    def mutate(self, script: Script, rng: np.random.Generator) -> Script:
        script, (one, other) = script.copy(), rng.integers(len(script), size=2)
        if self._is_fixed:
            script[[one, other], 0] = script[[other, one], 0]
        elif rng.random() < 0.25:
            script[one, 1:] = script[other, 1:]
        else:
            ranking = script[one, 1:]
            item = rng.integers(self._setup.problem.objects)
            ranking = ranking[ranking != NONE]
            if len(ranking):
                place = rng.integers(len(ranking))
                ranking[ranking == item] = ranking[place]
                ranking[place] = item
                script[one, 1 : 1 + len(ranking)] = ranking
        return script

    def game(self, scripts: Sequence[Script]) -> Game:
        stacked = np.array(scripts)
        orders = stacked[:, :, 0].copy() if self._setup.is_online else None
        return self._setup.game(stacked[:, :, 1:].copy(), orders, "value")

    def expected_values(self, scripts: Sequence[Script], agent: Agent) -> Floats | None:
        if self._setup.is_online or not self._is_fixed:
            return None
        market = scripts[0][:, 1:].copy()
        try:
            lottery = exact_lottery(self._setup, agent, market, MAX_ORDERS_AUDITED)
        except NotExactError:
            return None
        return np.full(len(scripts), float(sum(mean_utilities(self._setup, market, lottery))))

    def misreport(self, agent: Agent, is_randomised: bool, episodes: int, seed: int) -> Misreport:
        search = MisreportSearch(self._setup, agent, seed, is_randomised)
        rng = np.random.default_rng(seed)
        count = max(episodes // search.draws, 1)
        object_of = self._setup.preferences.object_of
        scripts = self._drawn(-(-count // _LIES_A_MARKET), rng)
        lies = []
        for number, liar in enumerate(
            rng.integers(self._setup.problem.agents, size=count).tolist()
        ):
            script = scripts[number // _LIES_A_MARKET]
            told = self._false_ranking(script[liar, 1:], rng)
            lies.append(Lie(script[:, 1:], script[:, 0], liar, told))
        if (found := search.best(lies)) is None:
            return Misreport(count)
        lie, gain = found
        return Misreport(
            tried=count,
            agent=lie.liar,
            truth=ranked_objects(lie.market[lie.liar], object_of),
            lie=ranked_objects(lie.ranking, object_of),
            gain=float(gain.mean),
            margin=gain.margin,
            scenario=self.arguments(np.column_stack([lie.arrivals, lie.market])),
        )

    def _false_ranking(self, true: Ints, rng: np.random.Generator) -> Ints:
        """One can lie about objects, but not about which of an object's places one prefers."""
        if (object_of := self._setup.preferences.object_of) is None:
            return false_ranking(true, self._setup.problem.objects, rng)
        objects = np.array([*ranked_objects(true, object_of), NONE])
        objects = false_ranking(objects, int(object_of[-1]) + 1, rng)
        while len(places := as_places(objects, object_of)) > len(true):
            objects = objects[:-1]
        return np.pad(places, (0, len(true) - len(places)), constant_values=NONE)

    def arguments(self, script: Script) -> dict[str, Any]:
        table = self._told
        if not self._is_fixed:
            rankings = [ranked_objects(row, None) for row in script[:, 1:]]
            objects = self._setup.problem.objects
            table = {"kind": "fixed", "rankings": rankings, "objects": objects}
            table |= {key: self._told[key] for key in ("utilities",) if key in self._told}
            if self._told["kind"] == "object":  # its longest ranking may not be among these
                scores, scale = self._setup.preferences.worth
                table["utilities"] = (scores[0] / scale).tolist()
            elif self._setup.is_online:
                table["forecast"] = self._told
        arrivals = {"arrivals": script[:, 0].tolist()} if self._setup.is_online else {}
        return {"preferences": table | arrivals}

    def describe(self, script: Script) -> str:
        if self._is_fixed:
            return listed(script[:, 0]) if self._setup.is_online else "the scenario's own"
        rankings = [listed(row[row != NONE]) for row in script[:, 1:]]
        return shortened(rankings, _RANKINGS_SHOWN, "; ")
