"""The public state, and its observation: time, stock, and each price's sales against forecast."""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core import Block, Floats, Ints, Layout, Observations
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common import Encoder, PlainTuple, posterior_block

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
def _encode(out: Observations, arrays: PlainTuple, constants: PlainTuple) -> None:
    state = PricingState(*no_refcount(arrays))
    at_tries, at_surprise, at_posterior, horizon, capacity = constants
    for env_index in range(len(out)):
        periods = np.float32(horizon - state.step[env_index])
        stock = np.float32(state.remaining[env_index])
        out[env_index, 0] = periods / np.float32(horizon)
        out[env_index, 1] = stock / np.float32(capacity)
        out[env_index, 2] = stock / max(periods, stock, np.float32(1))
        for level in range(np.uint64(state.tries.shape[1])):
            weight = 1 / (state.tries[env_index, level] + _PRIOR_TRIES)
            surprise = state.sales[env_index, level] - state.expected[env_index, level]
            out[env_index, np.uint64(at_tries) + level] = state.tries[env_index, level] * weight
            out[env_index, np.uint64(at_surprise) + level] = surprise * weight
    if at_posterior:
        for env_index in range(len(out)):
            for component in range(state.posterior.shape[1]):
                out[env_index, at_posterior + component] = state.posterior[env_index, component]
