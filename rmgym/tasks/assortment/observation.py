"""The observation: time, and each resource's stock against the demand that is left for it."""

import numpy as np
from gymnasium import spaces

from rmgym.core.arrays import Bools, Floats, Ints, Observations
from rmgym.jit import compiled
from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.state import AssortmentState

_ONE, _PER_DEVIATION, _TINY = np.float32(1), np.float32(1 / 4), np.float32(1e-9)


class AssortmentEncoder:
    def __init__(
        self, capacities: Floats, usage: Floats, horizon: int, forecast: ChoiceDemand
    ) -> None:
        resources, products = usage.shape
        self.blocks: dict[str, int] = {"time_left": 1, "remaining": resources, "pace": resources}
        self.blocks |= {"slack": resources, "fits": products}
        if len(forecast.prior) > 1:
            self.blocks["posterior"] = len(forecast.prior)
        (sales,) = forecast.sale_probabilities(np.ones(products))
        even_use = np.minimum(capacities, horizon * (usage * sales).sum(axis=1))
        self._constants = horizon, np.maximum(capacities, 1.0), even_use

    def space(self) -> spaces.Box:
        low = np.repeat([-(name == "slack") for name in self.blocks], list(self.blocks.values()))
        return spaces.Box(low.astype(np.float32), np.ones(len(low), np.float32), dtype=np.float32)

    def encode(self, state: AssortmentState) -> Observations:
        observations = np.empty((len(state.step), sum(self.blocks.values())), np.float32)
        known = state.step, state.remaining, state.fits, state.posterior
        _encode(observations, *known, *self._constants)
        return observations


@compiled
def _encode(
    out: Observations,
    step: Ints,
    remaining: Floats,
    fits: Bools,
    posterior: Floats,
    horizon: int,
    capacities: Floats,
    even_use: Floats,
) -> None:
    resources, products = np.uint64(len(capacities)), np.uint64(fits.shape[1])
    first_pace = np.uint64(1) + resources
    first_slack, first_fit = first_pace + resources, first_pace + resources + resources
    for slot in range(len(step)):
        out[slot, 0] = time_left = np.float32(horizon - step[slot]) / np.float32(horizon)
        for resource in range(resources):
            left = np.float32(remaining[slot, resource])
            to_come = np.float32(even_use[resource]) * time_left
            slack = (left - to_come) * _PER_DEVIATION / np.sqrt(to_come + _ONE)
            out[slot, np.uint64(1) + resource] = left / np.float32(capacities[resource])
            out[slot, first_pace + resource] = left / (left + to_come + _TINY)
            out[slot, first_slack + resource] = min(max(slack, -_ONE), _ONE)
        for product in range(products):
            out[slot, first_fit + product] = fits[slot, product]
    if posterior.shape[1] > 1:
        out[:, -posterior.shape[1] :] = posterior
