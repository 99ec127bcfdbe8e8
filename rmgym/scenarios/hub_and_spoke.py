"""Seeded airline networks after Topaloglu (2009). docs/inputs/scenarios.md has the recipe."""

from itertools import permutations
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rmgym.core.streams import uniform_rows
from rmgym.inputs import limits
from rmgym.inputs.errors import InputError
from rmgym.inputs.params import Params, Positive, Whole
from rmgym.tasks.common.demand.kinds import VARIATIONS, CoefficientOfVariation

_PHASES = 20
_MAP_SIZE = 100


class HubAndSpoke(Params):
    """The draws are rmgym's own, so a seed gives the same network in every release."""

    generator: Literal["hub-and-spoke"]
    spokes: Annotated[Whole, Field(ge=1, le=limits.RESOURCES // 2)] = 4
    periods: Annotated[Whole, Field(ge=_PHASES, le=limits.HORIZON, multiple_of=_PHASES)] = 200
    #: Expected demand for each leg over its capacity.
    load: Annotated[Positive, Field(ge=0.01, le=100)] = 1.6
    fare_ratio: Annotated[Positive, Field(ge=1, le=1000)] = 4
    #: How many pairs of places are sold, each at two fares. By default all are.
    trips: Annotated[Whole, Field(ge=1)] | None = None
    seed: Annotated[Whole, Field(lt=2**64)] = 0
    #: With either of these, even 0, demand is Poisson, with the probabilities as its rates.
    volume_cv: CoefficientOfVariation | None = None
    product_cv: CoefficientOfVariation | None = None

    def network(self) -> dict[str, Any]:
        pairs = self.spokes * (self.spokes + 1)
        trips = pairs if self.trips is None else self.trips
        if not 2 * self.spokes <= trips <= pairs:
            raise InputError(f"trips should be from {2 * self.spokes} to {pairs:,}, not {trips:,}")
        limits.require_at_most(2 * trips, limits.PRODUCTS, "products")

        draws = uniform_rows(np.array([self.seed], np.uint64), 2 * self.spokes + 2 * pairs)[0]
        places, popularity, luck = np.split(draws, [2 * self.spokes, 2 * self.spokes + pairs])
        places = np.vstack([[0.5, 0.5], places.reshape(-1, 2)]) * _MAP_SIZE  # the hub is place 0
        ends = np.array(list(permutations(range(self.spokes + 1), 2)))
        # Trips to and from the hub are always sold, so that no leg is idle.
        sold = np.sort(np.argsort(luck * ends.all(axis=1), kind="stable")[:trips])
        (origin, destination), popularity = ends[sold].T, popularity[sold]

        spokes = np.arange(1, self.spokes + 1)[:, None]
        usage = np.vstack([origin == spokes, destination == spokes]).repeat(2, axis=1)
        low_fares = np.ceil(np.hypot(*(places[origin] - places[destination]).T))
        # The high fare's share of requests is 0 for the first half, and then rises to 1.
        high_share = np.clip(2 * (np.arange(_PHASES) + 0.5) / _PHASES - 1, 0, 1)
        by_class = np.column_stack([1 - high_share, high_share])
        probabilities = by_class[:, None, :] * (popularity / popularity.sum())[:, None]
        probabilities = np.floor(probabilities.reshape(_PHASES, -1) * 1e9) / 1e9
        repeat = self.periods // _PHASES
        demand = (usage * probabilities.sum(axis=0)).sum(axis=1) * repeat
        return {
            "env": "Network",
            "capacities": np.ceil(demand / self.load).astype(int).tolist(),
            "fares": np.outer(low_fares, [1, self.fare_ratio]).ravel().tolist(),
            "usage": usage.astype(int).tolist(),
            "demand": self._demand(probabilities.tolist(), repeat),
        }

    def _demand(self, by_phase: list[list[float]], repeat: int) -> dict[str, Any]:
        if variations := self.model_dump(include=set(VARIATIONS), exclude_none=True):
            return {"kind": "poisson", "horizon": self.periods, "rates": by_phase, **variations}
        return {"kind": "periods", "probabilities": by_phase, "repeat": repeat}
