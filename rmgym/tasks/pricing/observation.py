"""The public state, and its observation: time, stock, and each price's sales against forecast."""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core.arrays import Floats, Ints, Observations
from rmgym.core.layout import Block, Layout
from rmgym.jit import borrowed, compiled
from rmgym.tasks.common.game import Encoder, posterior_block
from rmgym.tasks.common.state import Packed

# The forecast counts as this many tries of each price.
_PRIOR_TRIES = 10.0


class PricingState(NamedTuple):
    step: Ints
    remaining: Ints
    tries: Annotated[Floats, "levels"]
    sales: Annotated[Floats, "levels"]
    #: The sales that the forecast expected of those tries.
    expected: Annotated[Floats, "levels"]
    posterior: Annotated[Floats, "components"]


class PricingEncoder(Encoder[PricingState]):
    def __init__(self, capacity: int, horizon: int, levels: int, components: int) -> None:
        self.layout = Layout(
            Block("time_left"),
            Block("remaining", "resources"),
            Block("pace", "resources"),
            Block("tries", width=levels),
            Block("surprise", width=levels, low=-1),
            posterior_block(components),
            resources=1,
        )
        self._constants = *self.starts("tries", "surprise", "posterior"), horizon, max(capacity, 1)

    def write(self, state: PricingState, out: Observations) -> None:
        _encode(out, state[:], self._constants)  # a slice is the quickest way to a plain tuple


@compiled
def _encode(out: Observations, arrays: Packed, constants: Packed) -> None:
    state = PricingState(*borrowed(arrays))
    at_tries, at_surprise, at_posterior, horizon, capacity = constants
    for slot in range(len(out)):
        periods, stock = np.float32(horizon - state.step[slot]), np.float32(state.remaining[slot])
        out[slot, 0], out[slot, 1] = periods / np.float32(horizon), stock / np.float32(capacity)
        out[slot, 2] = stock / max(periods, stock, np.float32(1))
        for level in range(np.uint64(state.tries.shape[1])):
            weight = 1 / (state.tries[slot, level] + _PRIOR_TRIES)
            surprise = state.sales[slot, level] - state.expected[slot, level]
            out[slot, np.uint64(at_tries) + level] = state.tries[slot, level] * weight
            out[slot, np.uint64(at_surprise) + level] = surprise * weight
    if at_posterior:
        for slot in range(len(out)):
            for component in range(state.posterior.shape[1]):
                out[slot, at_posterior + component] = state.posterior[slot, component]
