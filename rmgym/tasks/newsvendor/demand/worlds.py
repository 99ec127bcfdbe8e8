"""Random worlds in which demand has a pattern, and experts have flaws that can be learned."""

from typing import Literal, get_args

import numpy as np

from rmgym.core import Floats, Ints, Keys, uniform
from rmgym.jit import compiled, inlined
from rmgym.tasks.newsvendor.demand.source import Source

Pattern = Literal["steady", "seasonal", "switching"]
Flaw = Literal["biased", "noisy", "trading"]

#: The mean stays this near to 1/2, which leaves the rest of the range for noise.
SWING = 0.2

_SEASONAL = 1
_SWITCHING = 2
_NOISY = 1
_TRADING = 2
# Even an expert who is not noisy wavers by this share of `error`.
_WAVER = 0.2
_Sizes = tuple[float, float, float, float]


class World(Source):
    def __init__(
        self,
        horizon: int,
        experts: int,
        fractile: float,
        pattern: Pattern,
        flaw: Flaw,
        noise: float,
        error: float,
        season: int,
        switch: float,
    ) -> None:
        self.horizon = horizon
        self.experts = experts
        self._kinds = get_args(Pattern).index(pattern), get_args(Flaw).index(flaw)
        self._wave = np.sin(2 * np.pi * np.arange(season) / season).round(12)
        self._sizes = noise, noise * _triangular(fractile), error, switch

    @property
    def for_fitting(self) -> Source:
        return self

    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        _fill(buffer, env_indices, keys, self._kinds, self._wave, self._sizes)


@inlined
def _triangular(probability: float) -> float:
    """Return a quantile of the triangular distribution on [-1, 1]."""
    distance: float = np.copysign(
        1 - np.sqrt(2 * min(probability, 1 - probability)), probability - 0.5
    )
    return distance


@compiled
def _fill(
    buffer: Floats,
    env_indices: Ints,
    keys: Keys,
    kinds: tuple[int, int],
    wave: Floats,
    sizes: _Sizes,
) -> None:
    (pattern, flaw) = kinds
    (noise, safety_stock, error, switch) = sizes
    horizon = buffer.shape[1]
    experts = buffer.shape[2] - 1
    bias = np.zeros(experts)
    spread = np.full(experts, _WAVER * error)
    draws_a_period = 3 + experts
    for row, env_index in enumerate(env_indices):
        key = keys[row]
        level = 2 * uniform(key, 0) - 1
        phase = int(uniform(key, 1) * len(wave))
        sound = int(uniform(key, 2) * experts) if flaw == _TRADING else -1
        for k in range(experts):
            if flaw == _NOISY:
                spread[k] = 2 * error * uniform(key, 3 + k)
            else:
                bias[k] = error * (2 * uniform(key, 3 + k) - 1)

        for period in range(horizon):
            first = (1 + period) * draws_a_period
            # A draw below `switch` is uniform below it, so it also says what to switch to.
            if pattern == _SWITCHING and uniform(key, first) < switch:
                level = 2 * uniform(key, first) / switch - 1
            if flaw == _TRADING and uniform(key, first + 1) < switch:
                onward = 1 + int(uniform(key, first + 1) / switch * (experts - 1))
                sound = (sound + onward) % experts
            swing = 0.25 * level + 0.75 * wave[phase] if pattern == _SEASONAL else level
            phase = phase + 1 if phase + 1 < len(wave) else 0
            mean = 0.5 + SWING * swing
            demand = mean + noise * _triangular(uniform(key, first + 2))
            buffer[env_index, period, 0] = min(max(demand, 0.0), 1.0)
            for k in range(experts):
                miss = spread[k] * (2 * uniform(key, first + 3 + k) - 1) + bias[k] * (k != sound)
                buffer[env_index, period, 1 + k] = min(max(mean + safety_stock + miss, 0.0), 1.0)
