"""The "request" and "graph" observations, which mean the same on a network of any size.

One policy can thus train on some networks and play others; see docs/guides/transfer.md. This file
holds their spaces and the "graph" itself. `request_observation.py` computes "request".

A *network* is a set of resources (such as flights) and of products that take units of them. A
*route* is the set of resources that a request takes. "request" has a row of features for each
resource that the waiting request uses. "graph" is a dict of arrays that describe the whole network.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from rmgym.core import Floats, Ints, Observations, Problem, limits
from rmgym.jit import as_tuple, compiled, inlined, no_refcount
from rmgym.tasks.common.request_observation import COLUMNS, Facts, Routes, write_rows
from rmgym.tasks.common.state import PlainTuple

Observation = Literal["flat", "request", "graph"]

# Stands for infinity, as Gymnasium wants finite bounds.
_UNBOUNDED = 1e30


class Sizes(NamedTuple):
    """The sizes that an observation has room for. A smaller network is padded with zeros."""

    #: The most resources that one request uses.
    rows: int
    resources: int
    products: int


def _graph_shapes(sizes: Sizes) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array in one "graph" observation."""
    _, resources, products = sizes
    return {
        "edges": (resources, products),
        "product_mask": (products,),
        "products": (products, 3),
        "request": (4,),
        "resource_mask": (resources,),
        "resources": (resources, 2),
    }


@compiled
def write_observations(
    fact_arrays: PlainTuple,
    route_arrays: PlainTuple,
    places: Ints,
    rows: Observations | None,
    graph: PlainTuple | None,
) -> None:
    """Write each env's observation at its place in `rows` or `graph`. A place of -1 is none."""
    facts = Facts(*no_refcount(fact_arrays))
    routes = Routes(*no_refcount(route_arrays))
    if rows is not None:
        write_rows(facts, routes, places, rows)
    if graph is not None:
        _write_graph(facts, routes, places, no_refcount(graph))


@inlined
def _write_graph(facts: Facts, routes: Routes, places: Ints, graph: PlainTuple) -> None:
    """Write the "graph" observations.

    In a log of bookings, a product is a route that has many kinds of request. Its fare is then the
    mean over those kinds, weighted by their expected counts.
    """
    edges, product_mask, products, request, resource_mask, resources = graph
    money = np.empty(len(routes.size))
    to_come = np.empty(len(routes.size))
    for env_index, place in enumerate(places):
        if place < 0:
            continue
        for resource, left in enumerate(facts.remaining[env_index]):
            resource_mask[place, resource] = 1
            resources[place, resource, 0] = facts.capacity[
                env_index % len(facts.capacity), resource
            ]
            resources[place, resource, 1] = left
        money[:] = to_come[:] = 0.0
        row = env_index % len(facts.fares)
        for kind, count in enumerate(facts.to_come[env_index]):
            to_come[facts.routes[row, kind]] += count
            money[facts.routes[row, kind]] += count * facts.fares[row, kind]
        for product, count in enumerate(to_come):
            product_mask[place, product] = 1
            products[place, product, 0] = (
                facts.fares[0, product] if facts.are_products else money[product] / (count or 1.0)
            )
            products[place, product, 1] = count
            for entry in range(routes.first_entry[product], routes.first_entry[product + 1]):
                edges[place, routes.resource[entry], product] = routes.units[entry]
        if facts.route[env_index] >= 0:
            products[place, facts.route[env_index], 2] = 1
            request[place, 0] = facts.time_left[env_index]
            request[place, 1] = facts.fare[env_index]
            request[place, 2] = facts.units[env_index]
            request[place, 3] = facts.fits[env_index]


class AnyNetwork(Problem):
    """A Problem that has the "request" and "graph" observations beside its flat one."""

    #: The sizes to pad observations to, in a set of instances.
    _padding: Sizes | None = None

    @property
    @abstractmethod
    def sizes(self) -> Sizes:
        """The sizes of its observations: its own, or those that it is padded to."""

    def observing(self, kind: str, padding: Sizes | None = None) -> Self:
        """Return this problem with another kind of observation, padded to `padding` if given."""
        if (kind, padding) == (self.observation, self._padding):
            return self
        other = copy.copy(self)
        for cached in ("encoder", "sizes"):
            vars(other).pop(cached, None)
        vars(other).update(observation=kind, _padding=padding)
        return other

    def observed(self, num_envs: int, write: Callable[..., None], *arguments: Any) -> Any:
        """Return observations that `write(*arguments, rows, graph)` fills. One of those is None."""
        if self.observation == "request":
            rows = np.zeros((num_envs, self.sizes.rows, len(COLUMNS)), np.float32)
            write(*arguments, rows, None)
            return rows
        shapes = _graph_shapes(self.sizes)
        graph = {key: np.zeros((num_envs, *shape), np.float32) for key, shape in shapes.items()}
        write(*arguments, None, tuple(graph.values()))
        return graph

    @property
    def observation_space(self) -> Any:
        sizes = self.sizes
        if self.observation == "flat":
            return super().observation_space
        if self.observation == "request":
            return spaces.Box(-1, 1, (sizes.rows, len(COLUMNS)), np.float32)
        limits.require_at_most(sizes.resources * sizes.products, limits.TABLE_CELLS, "edges")
        return spaces.Dict(
            {
                key: spaces.Box(0, 1 if key.endswith("mask") else _UNBOUNDED, shape, np.float32)
                for key, shape in _graph_shapes(sizes).items()
            }
        )

    @property
    def observation_blocks(self) -> dict[str, int]:
        if self.observation == "flat":
            return super().observation_blocks
        rows, resources, products = self.sizes
        if self.observation == "request":
            return {"request_row": rows}
        return {"graph_resource": resources, "graph_product": products}


class OneNetwork(AnyNetwork):
    """An `AnyNetwork` problem on one network, as opposed to a set of instances."""

    #: The units of each resource (row) that each route (column) takes.
    usage: Floats

    @cached_property
    def sizes(self) -> Sizes:
        rows = int((self.usage > 0).sum(axis=0).max())
        return self._padding or Sizes(max(rows, 1), *self.usage.shape)

    @cached_property
    def route_arrays(self) -> PlainTuple:
        return as_tuple(Routes.of(self.usage))
