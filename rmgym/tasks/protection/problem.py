"""A protection problem as agents know it."""

from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from rmgym.core.actions import continuous_space
from rmgym.core.agent import Problem
from rmgym.core.arrays import Array, Floats, read_only
from rmgym.tasks.totals.distributions import MixedTotals, TotalsDistribution


class _Stock(Protocol):
    @property
    def remaining(self) -> Floats: ...


class ProtectionProblem(Problem):
    def __init__(self, capacity: float, fares: Floats, forecast: TotalsDistribution) -> None:
        self.capacity = capacity
        #: The fare of each stage, in order of arrival.
        self.fares = read_only(fares)
        self.forecast = forecast

    def protect(self, level: Array) -> Floats:
        """Return the actions that protect these amounts."""
        return np.asarray(2 * np.clip(level, 0, self.capacity) / (self.capacity or 1) - 1)

    def sell(self, view: _Stock, amount: Array) -> Floats:
        """Return the actions that sell at most `amount` in this stage."""
        return self.protect(view.remaining[:, 0] - np.maximum(amount, 0))

    @property
    def observation_space(self) -> spaces.Box:
        return spaces.Box(0.0, 1.0, (sum(self.observation_blocks.values()),), np.float32)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return continuous_space()

    @property
    def observation_blocks(self) -> dict[str, int]:
        blocks = {"time_left": 1, "fare": 1, "remaining": 1, "stage": len(self.fares)}
        if isinstance(self.forecast, MixedTotals):  # the sales so far tell which component it is
            blocks |= {"sold": len(self.fares), "sold_out": len(self.fares)}
        return blocks
