"""The adversary that chooses fares from a range."""

import math
from typing import Any

import numpy as np

from rmgym.core import Script, limits
from rmgym.tasks.booking.adversary.base import BookingAdversary
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.common import REQUEST

_RUNGS = 32


class FareAdversary(BookingAdversary):
    def __init__(self, problem: BookingProblem, told: dict[str, Any] | None, ticks: bool) -> None:
        super().__init__(problem, True, told, ticks)
        assert problem.fare_range is not None
        self._low, self._high = problem.fare_range
        self._seats = max(math.ceil(problem.capacities[0]), 1)
        limits.require_at_most(2 * self._seats, limits.AUDITED_REQUESTS, "requests to audit")
        self._rungs = min(_RUNGS, limits.AUDITED_REQUESTS // self._seats)
        self._longest = self._rungs * self._seats
        self.scope = (
            f"up to {self._longest:,} requests at fares from {self._low:,g} to {self._high:,g},"
            f" {self._any_time}"
        )

    def openings(self) -> list[Script]:
        """Ball and Queyranne's ladders: a plane-load at each rising fare, stopping at any rung."""
        rungs = np.geomspace(self._low, self._high, self._rungs).clip(self._low, self._high)
        ladders = [rungs[: top + 1] for top in range(len(rungs))]
        return self._timed(self._loads(fares) for fares in [*ladders, rungs[[0, -1]], rungs[-1:]])

    def _loads(self, fares: Script) -> Script:
        script = np.zeros(len(fares) * self._seats, REQUEST)
        script["fare"] = np.repeat(fares, self._seats)
        script["units"] = 1.0
        return script

    def _in_scope(self, script: Script) -> bool:
        return len(script) <= self._longest

    def _relabel(self, run: Script, rng: np.random.Generator) -> None:
        nudge = (self._high / self._low) ** (rng.uniform(-1, 1) ** 5)
        fares = run["fare"] if rng.random() < 0.5 else run["fare"].max()
        run["fare"] = np.clip(np.maximum(fares, self._low) * nudge, self._low, self._high)

    def _asked(self, script: Script) -> dict[str, Any]:
        return {"fares": script["fare"].tolist()}
