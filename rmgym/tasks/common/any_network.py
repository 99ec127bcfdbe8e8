"""The "request" and "graph" observations, which mean the same on a network of any size.

One policy can thus train on some networks and play others; see docs/guides/transfer.md. This file
holds their spaces and the "graph" itself. `request_observation.py` computes "request".

A *network* is a set of resources (such as flights) and of products that take units of them. A
*route* is the set of resources that a request takes. "request" has a row of features for each
resource that the waiting request uses. "graph" is a dict of arrays that describe the whole network.
"""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from rmgym.core import Array, Floats, Observations, Problem, limits
from rmgym.jit import as_tuple
from rmgym.tasks.common.request_observation import COLUMNS, Facts, Routes, new_scratch, write_rows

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


class Observer:
    """Turns a batch's Facts into "request" or "graph" observations, for one network."""

    def __init__(self, kind: str, usage: Floats, sizes: Sizes) -> None:
        self._kind = kind
        self._usage = usage
        self._sizes = sizes
        self._routes = as_tuple(Routes.of(usage))
        self._scratch = new_scratch(len(usage), 0)

    def __call__(self, facts: Facts) -> Any:
        if self._kind == "graph":
            return self._graph(facts)
        rows = np.zeros((len(facts.route), self._sizes.rows, len(COLUMNS)), np.float32)
        # Grow the working arrays if needed. The last has a row per kind of request and resource.
        if (uses := facts.to_come.shape[1] * self._sizes.rows) > len(self._scratch[-1]):
            self._scratch = new_scratch(len(self._usage), uses)
        write_rows(as_tuple(facts), self._routes, self._scratch, rows)
        return rows

    def _graph(self, facts: Facts) -> dict[str, Observations]:
        resources, products = self._usage.shape
        graph = {
            key: np.zeros((len(facts.route), *shape), np.float32)
            for key, shape in _graph_shapes(self._sizes).items()
        }
        graph["edges"][:, :resources, :products] = self._usage
        graph["resource_mask"][:, :resources] = 1
        graph["product_mask"][:, :products] = 1
        graph["resources"][:, :resources, 0] = facts.capacity
        graph["resources"][:, :resources, 1] = facts.remaining
        fares, to_come = _by_product(facts, products)
        graph["products"][:, :products, 0] = fares
        graph["products"][:, :products, 1] = to_come
        graph["products"][:, :products, 2] = facts.route[:, None] == np.arange(products)
        request = np.column_stack([facts.time_left, facts.fare, facts.units, facts.fits])
        graph["request"][:] = request * (facts.route >= 0)[:, None]
        return graph


def _by_product(facts: Facts, products: int) -> tuple[Array, Array]:
    """Return each product's fare and its expected requests to come.

    In data from a log of bookings, a product is a route that has many kinds of request. Its fare is
    then the mean over those kinds, weighted by their expected counts.
    """
    if np.array_equal(facts.routes, [np.arange(products)]):
        return facts.fares, facts.to_come
    num_envs = len(facts.route)
    # Number each (env, product) pair, so that one `bincount` adds up the whole batch.
    cells = (facts.routes + products * np.arange(num_envs)[:, None]).ravel()
    money, to_come = (
        np.bincount(cells, amounts.ravel(), num_envs * products).reshape(num_envs, products)
        for amounts in (facts.to_come * facts.fares, facts.to_come)
    )
    return money / np.where(to_come > 0, to_come, 1.0), to_come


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
        for cached in ("encoder", "observer"):
            vars(other).pop(cached, None)
        vars(other).update(observation=kind, _padding=padding)
        return other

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

    @property
    def sizes(self) -> Sizes:
        rows = int((self.usage > 0).sum(axis=0).max())
        return self._padding or Sizes(max(rows, 1), *self.usage.shape)

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.observation, self.usage, self.sizes)
