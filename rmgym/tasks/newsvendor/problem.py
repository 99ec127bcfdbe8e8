"""A newsvendor problem as agents know it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core.actions import continuous_space
from rmgym.core.agent import Problem
from rmgym.core.arrays import Array, Floats


def critical_fractile(underage: float, overage: float) -> float:
    """Return the quantile of demand that is best to stock. With no costs, any is."""
    return underage / (underage + overage) if underage + overage else 0.5


@dataclass(frozen=True)
class NewsvendorProblem(Problem):
    underage: float
    overage: float
    horizon: int
    experts: int
    #: Demand, advice and stock all lie between these two.
    low: float
    high: float
    #: Whether demand and advice are known to be always `low` or `high`.
    is_all_or_nothing: bool = False

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def fractile(self) -> float:
        return critical_fractile(self.underage, self.overage)

    def stock(self, amount: Array) -> Floats:
        """Return the actions that stock these amounts."""
        return np.asarray(2 * (amount - self.low) / self.width - 1)

    def cost(self, stock: Array, demand: Array) -> Floats:
        return np.asarray(
            np.maximum(self.overage * (stock - demand), self.underage * (demand - stock))
        )

    @property
    def observation_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (sum(self.observation_blocks.values()),), np.float32)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return continuous_space()

    @property
    def observation_blocks(self) -> dict[str, int]:
        by_expert = dict.fromkeys(("advice", "behind", "recent_cost", "recent_error"), self.experts)
        return {"time_left": 1, "last_demand": 1, "recent_demand": 1} | by_expert
