"""The episodes among which an audit of a newsvendor agent searches for the worst."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from rmgym.core import Adversary, Game, Script, limits
from rmgym.system import shortened
from rmgym.tasks.newsvendor.demand.source import Replay, Setting
from rmgym.tasks.newsvendor.demand.synthetic import MinimaxAdversary, greedy_trap
from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.rules import NewsvendorGame

_MINIMAX_OPENINGS = 32
_MAX_SHOWN = 4


class NewsvendorAdversary(Adversary):
    """Chooses any demand and advice within the range.

    A script has a row a period: the demand and then the advice, each as a share of the range.
    """

    # The best expert can be made to cost nothing, which leaves no ratio to speak of.
    measures = ("regret",)
    described_as = "demand (advice) by period"

    def __init__(self, problem: NewsvendorProblem) -> None:
        limits.require_at_most(
            problem.horizon * problem.experts, limits.AUDITED_REQUESTS, "periods × experts to audit"
        )
        self._problem = problem
        self.scope = (
            f"{problem.horizon:,} periods of any demand and advice from {problem.low:,.10g} to"
            f" {problem.high:,.10g}"
        )

    def openings(self) -> list[Script]:
        problem = self._problem
        shape = problem.horizon, problem.experts
        traps = [greedy_trap(*shape, first_advice) for first_advice in (0.5, 1 - 1e-6)]
        steady = [
            np.tile([demand, first, *[others] * (problem.experts - 1)], (problem.horizon, 1))
            for demand, first, others in product((0.0, 1.0), repeat=3)
        ]
        swinging = np.tile(np.arange(problem.horizon)[:, None] % 2.0, 1 + problem.experts)
        source = MinimaxAdversary(Setting(problem.underage, problem.overage, *shape))
        drawn = source.draw(np.arange(_MINIMAX_OPENINGS, dtype=np.uint64))
        return [*traps, *(1 - trap for trap in traps), *steady, swinging, 1 - swinging, *drawn]

    def mutate(self, script: Script, rng: np.random.Generator) -> Script:
        """Flip, shift, set or nudge the amounts in a run of periods."""
        script = script.copy()
        periods, columns = script.shape
        first = rng.integers(periods)
        length = int((periods + 1) ** rng.random() ** 2)
        rows = slice(first, first + length)
        column = rng.integers(columns)
        move = rng.integers(5)
        if move == 0:
            script[rows] = 1 - script[rows]
        elif move == 1:
            script[rows] = np.roll(script, rng.integers(1, 5), axis=0)[rows]
        elif move == 2:
            script[rows, column] = rng.integers(2)
        elif move == 3:
            script[rows] = rng.integers(2, size=columns)
        else:
            script[rows, column] = (script[rows, column] + rng.uniform(-1, 1) ** 3).clip(0, 1)
        return script

    def game(self, scripts: Sequence[Script]) -> Game:
        source = Replay(self._in_units(np.array(scripts)))
        return NewsvendorGame(self._problem, source, len(scripts), "value")

    def arguments(self, script: Script) -> dict[str, Any]:
        amounts = self._in_units(script)
        problem = self._problem
        demand = {
            "kind": "sequence",
            "range": [problem.low, problem.high],
            "demand": amounts[:, 0].tolist(),
            "advice": amounts[:, 1:].tolist(),
        }
        return {"demand": demand}

    def describe(self, script: Script) -> str:
        periods = [
            f"{demand:.6g} ({shortened([f'{each:.6g}' for each in advice], _MAX_SHOWN, ' ')})"
            for demand, *advice in self._in_units(script[: _MAX_SHOWN + 1])
        ]
        return shortened(periods, _MAX_SHOWN, ", ")

    def _in_units(self, shares: Script) -> Script:
        """Return shares of the range as amounts in the scenario's units."""
        return np.minimum(self._problem.low + shares * self._problem.width, self._problem.high)
