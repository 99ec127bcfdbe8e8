"""A booking log as agents know it before an episode: its shape, and none of its bookings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core.agent import Problem
from rmgym.core.arrays import Floats

#: Slack is shown against the demand whose price is above each of these shares of the request's.
PRICE_LEVELS = (0.0, 0.75, 1.0, 1.33)


@dataclass(frozen=True, eq=False)
class LogProblem(Problem):
    variant = "log"

    #: [route, resource]: what one unit of a request takes.
    routes: Floats
    #: Where cancellations are replayed: the share refunded, and a denial's cost in fares.
    refund: float | None = None
    denial_cost: float | None = None

    @property
    def observation_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (sum(self.observation_blocks.values()),), np.float32)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(2)

    @property
    def observation_blocks(self) -> dict[str, int]:
        request = {"time_left": 1, "fare": 2, "fits": 1, "size": 1, "remaining": 2}
        blocks = request | {"slack": 3 * len(PRICE_LEVELS), "history": 2, "trend": 2}
        return blocks if self.refund is None else blocks | {"shows": 1, "held": 2, "room": 2}
