"""The public state, and its observation: time, and stock against the demand that is left for it."""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core import Block, Bools, Floats, Ints, Layout, Observations
from rmgym.jit import compiled
from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.common import Encoder, PlainTuple, posterior_block

_ONE = np.float32(1)
_PER_DEVIATION = np.float32(1 / 4)
_TINY = np.float32(1e-9)


class AssortmentState(NamedTuple):
    step: Ints
    remaining: Annotated[Floats, "resources"]
    fits: Annotated[Bools, "products"]
    sold: Annotated[Floats, "products"]
    last_sale: Ints
    posterior: Annotated[Floats, "components"]


class AssortmentEncoder(Encoder[AssortmentState]):
    def __init__(
        self, capacities: Floats, usage: Floats, horizon: int, forecast: ChoiceDemand
    ) -> None:
        resources, products = usage.shape
        self.layout = Layout(
            Block("time_left"),
            Block("remaining", "resources"),
            Block("pace", "resources"),
            Block("slack", "resources", low=-1),
            Block("fits", "products"),
            posterior_block(len(forecast.prior)),
            resources=resources,
            products=products,
        )
        (sales,) = forecast.sale_probabilities(np.ones(products))
        even_use = np.minimum(capacities, horizon * (usage * sales).sum(axis=1))
        starts = self.starts("remaining", "pace", "slack", "fits")
        self._constants = starts, horizon, np.maximum(capacities, 1.0), even_use

    def write(self, state: AssortmentState, out: Observations) -> None:
        _encode(out, state.step, state.remaining, state.fits, self._constants)
        if "posterior" in self.layout.columns:
            out[:, self.layout.columns["posterior"]] = state.posterior


@compiled
def _encode(
    out: Observations, step: Ints, remaining: Floats, fits: Bools, constants: PlainTuple
) -> None:
    starts, horizon, capacities, even_use = constants
    at_remaining, at_pace, at_slack, at_fits = starts
    for env_index in range(len(step)):
        out[env_index, 0] = time_left = np.float32(horizon - step[env_index]) / np.float32(horizon)
        for resource in range(np.uint64(len(capacities))):
            left = np.float32(remaining[env_index, resource])
            to_come = np.float32(even_use[resource]) * time_left
            slack = (left - to_come) * _PER_DEVIATION / np.sqrt(to_come + _ONE)
            out[env_index, np.uint64(at_remaining) + resource] = left / np.float32(
                capacities[resource]
            )
            out[env_index, np.uint64(at_pace) + resource] = left / (left + to_come + _TINY)
            out[env_index, np.uint64(at_slack) + resource] = min(max(slack, -_ONE), _ONE)
        for product in range(np.uint64(fits.shape[1])):
            out[env_index, np.uint64(at_fits) + product] = fits[env_index, product]
