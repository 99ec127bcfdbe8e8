"""The episodes that an audit of a protection agent chooses among."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from rmgym.core import Adversary, Game, Script
from rmgym.tasks.common import bounds_in_words, extreme_profiles, resolved_bounds
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.rules import scripted_game

_MAX_STAGES_FOR_CORNERS = 10


class ProtectionAdversary(Adversary):
    """A script is the demand in each stage. It is continuous, so no search covers it all."""

    def __init__(
        self, problem: ProtectionProblem, told: dict[str, Any], lower: object, upper: object
    ) -> None:
        self._problem = problem
        self._told = told
        full = np.full(len(problem.fares), float(problem.capacity))
        bounds = resolved_bounds(
            lower, upper, problem.forecast.bounds or (0 * full, full), whole=False
        )
        self._lower, self._upper = bounds
        self.scope = bounds_in_words(*bounds)

    def openings(self) -> list[Script]:
        scripts = extreme_profiles(self._problem.fares, self._lower, self._upper)
        if len(self._lower) <= _MAX_STAGES_FOR_CORNERS:
            scripts += map(np.array, product(*zip(self._lower, self._upper, strict=True)))
        return scripts

    def mutate(self, script: Script, rng: np.random.Generator) -> Script:
        moved = rng.random(len(script)) < 1.5 / len(script)
        shift = moved * rng.uniform(-1, 1, len(script)) ** 5 * (self._upper - self._lower)
        return np.asarray(np.clip(script + shift, self._lower, self._upper))

    def game(self, scripts: Sequence[Script]) -> Game:
        return scripted_game(self._problem, np.array(scripts))

    def arguments(self, script: Script) -> dict[str, Any]:
        demand = {"kind": "samples", "rows": [script.tolist()], "forecast": self._told}
        return {"demand": demand, "forecast": None, "scale": None}

    def describe(self, script: Script) -> str:
        pairs = zip(script, self._problem.fares, strict=True)
        return ", ".join(f"{demand:.5g} at {fare:,.6g}" for demand, fare in pairs)
