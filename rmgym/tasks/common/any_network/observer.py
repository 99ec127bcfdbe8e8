"""The two observations' spaces, the "graph" itself, and the problems that can show either."""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from gymnasium import spaces

from rmgym.core import Floats, Observations, Problem, limits
from rmgym.jit import as_tuple
from rmgym.tasks.common.any_network.facts import Facts, Sizes
from rmgym.tasks.common.any_network.request import COLUMNS, Routes, room_for, write_rows

Observation = Literal["flat", "request", "graph"]

# Gymnasium wants finite bounds.
_MOST = 1e30


def _graph_shapes(sizes: Sizes) -> dict[str, tuple[int, ...]]:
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
    def __init__(self, kind: str, usage: Floats, sizes: Sizes) -> None:
        self._kind = kind
        self._usage = usage
        self._sizes = sizes
        self._routes = as_tuple(Routes.of(usage))
        self._work = room_for(len(usage), 0)

    def __call__(self, facts: Facts) -> Any:
        if self._kind == "graph":
            return self._graph(facts)
        rows = np.zeros((len(facts.route), self._sizes.rows, len(COLUMNS)), np.float32)
        if (entries := facts.to_come.shape[1] * self._sizes.rows) > len(self._work[-1]):
            self._work = room_for(len(self._usage), entries)
        write_rows(as_tuple(facts), self._routes, self._work, rows)
        return rows

    def _graph(self, facts: Facts) -> dict[str, Observations]:
        (resources, products) = self._usage.shape
        size = len(facts.route)
        shapes = _graph_shapes(self._sizes)
        graph = {key: np.zeros((size, *shape), np.float32) for key, shape in shapes.items()}
        graph["edges"][:, :resources, :products] = self._usage
        graph["resource_mask"][:, :resources] = graph["product_mask"][:, :products] = 1
        graph["resources"][:, :resources, 0] = facts.capacity
        graph["resources"][:, :resources, 1] = facts.remaining
        fares, to_come = _by_product(facts, products)
        graph["products"][:, :products, 0] = fares
        graph["products"][:, :products, 1] = to_come
        graph["products"][:, :products, 2] = facts.route[:, None] == np.arange(products)
        request = np.column_stack([facts.time_left, facts.fare, facts.units, facts.fits])
        graph["request"][:] = request * (facts.route >= 0)[:, None]
        return graph


def _by_product(facts: Facts, products: int) -> tuple[Floats, Floats]:
    """Return each one's fare and its requests to come. On a log, the fare is the mean of those."""
    if np.array_equal(facts.routes, [np.arange(products)]):
        return facts.fares, facts.to_come
    size = len(facts.route)
    cells = (facts.routes + products * np.arange(size)[:, None]).ravel()
    money, to_come = (
        np.bincount(cells, amounts.ravel(), size * products).reshape(size, products)
        for amounts in (facts.to_come * facts.fares, facts.to_come)
    )
    return money / np.where(to_come > 0, to_come, 1.0), np.asarray(to_come, np.float64)


class AnyNetwork(Problem):
    """A problem that has these observations beside its flat one."""

    _padding: Sizes | None = None

    @property
    @abstractmethod
    def sizes(self) -> Sizes:
        """The room that its own observations need."""

    def observing(self, kind: str, padding: Sizes | None = None) -> Self:
        if (kind, padding) == (self.observation, self._padding):
            return self
        other = copy.copy(self)
        for cached in ("encoder", "observer"):
            vars(other).pop(cached, None)
        vars(other).update(observation=kind, _padding=padding)
        return other

    @property
    def observation_space(self) -> Any:
        sizes = self._padding or self.sizes
        if self.observation == "flat":
            return super().observation_space
        if self.observation == "request":
            return spaces.Box(-1, 1, (sizes.rows, len(COLUMNS)), np.float32)
        limits.require_at_most(sizes.resources * sizes.products, limits.TABLE_CELLS, "edges")
        return spaces.Dict(
            {
                key: spaces.Box(0, 1 if key.endswith("mask") else _MOST, shape, np.float32)
                for key, shape in _graph_shapes(sizes).items()
            }
        )

    @property
    def observation_blocks(self) -> dict[str, int]:
        if self.observation == "flat":
            return super().observation_blocks
        rows, resources, products = self._padding or self.sizes
        if self.observation == "request":
            return {"request_row": rows}
        return {"graph_resource": resources, "graph_product": products}


class OneNetwork(AnyNetwork):
    #: The units of each resource (row) that each route (column) takes.
    usage: Floats

    @property
    def sizes(self) -> Sizes:
        return Sizes.of(self.usage)

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.observation, self.usage, self._padding or self.sizes)
