"""The observation: time and stock, and how sales at each price compare with the forecast."""

import numpy as np
from gymnasium import spaces

from rmgym.core.arrays import Floats, Ints, Observations
from rmgym.jit import compiled
from rmgym.tasks.pricing.state import PricingState

# The forecast counts as this many tries of each price.
_PRIOR_TRIES = 10.0


class PricingEncoder:
    def __init__(self, capacity: int, horizon: int, levels: int, components: int) -> None:
        self.blocks = {
            "time_left": 1,
            "remaining": 1,
            "pace": 1,
            "tries": levels,
            "surprise": levels,
        }
        if components > 1:
            self.blocks["posterior"] = components
        self._constants = horizon, max(capacity, 1)

    def space(self) -> spaces.Box:
        low = np.repeat([-(name == "surprise") for name in self.blocks], list(self.blocks.values()))
        return spaces.Box(low.astype(np.float32), np.ones(len(low), np.float32), dtype=np.float32)

    def encode(self, state: PricingState) -> Observations:
        observations = np.empty((len(state.step), sum(self.blocks.values())), np.float32)
        _encode(observations, *state, *self._constants)
        return observations


@compiled
def _encode(
    out: Observations,
    step: Ints,
    remaining: Ints,
    tries: Floats,
    sales: Floats,
    expected: Floats,
    posterior: Floats,
    horizon: int,
    capacity: int,
) -> None:
    levels, first = np.uint64(tries.shape[1]), np.uint64(3)
    for slot in range(len(step)):
        periods, stock = np.float32(horizon - step[slot]), np.float32(remaining[slot])
        out[slot, 0], out[slot, 1] = periods / np.float32(horizon), stock / np.float32(capacity)
        out[slot, 2] = stock / max(periods, stock, np.float32(1))
        for level in range(levels):
            weight = 1 / (tries[slot, level] + _PRIOR_TRIES)
            out[slot, first + level] = tries[slot, level] * weight
            out[slot, first + levels + level] = (
                sales[slot, level] - expected[slot, level]
            ) * weight
    if posterior.shape[1] > 1:
        out[:, -posterior.shape[1] :] = posterior
