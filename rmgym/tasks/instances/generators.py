"""Generators, which make one instance from their keys. docs/inputs/instances.md has the recipes.

The draws are rmgym's own, so a seed gives the same instance in every release.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache
from itertools import permutations
from typing import Annotated, Any, ClassVar, Literal, get_type_hints

import numpy as np
from pydantic import Field, create_model

from rmgym.core import (
    Amount,
    Array,
    Floats,
    InputError,
    Params,
    Positive,
    Whole,
    limits,
    plain,
    uniform_rows,
    unknown,
)
from rmgym.system import GENERATORS
from rmgym.tasks.common import VARIATIONS, CoefficientOfVariation

_PHASES = 20
_MAP_SIZE = 100

_Resources = Annotated[Whole, Field(ge=1, le=limits.RESOURCES)]
_Count = Annotated[Whole, Field(ge=1)]


class Generator(Params, ABC):
    seed: Annotated[Whole, Field(lt=2**64)] = 0

    @abstractmethod
    def scenario(self) -> dict[str, Any]:
        """Return `env` and its arguments."""

    def draws(self, *counts: int) -> list[Floats]:
        numbers = uniform_rows(np.array([self.seed], np.uint64), sum(counts))[0]
        return np.split(numbers, np.cumsum(counts[:-1]))


class _Trips(Generator):
    """Trips that each take some resources, and are each sold at several fares."""

    periods: Annotated[Whole, Field(ge=_PHASES, le=limits.HORIZON, multiple_of=_PHASES)] = 200
    #: Expected demand for each resource over its capacity.
    load: Annotated[Positive, Field(ge=0.01, le=100)] = 1.6
    #: Each resource's own load is that times a factor within this much of 1.
    load_spread: Annotated[Amount, Field(le=0.9)] = 0
    fare_ratio: Annotated[Positive, Field(ge=1, le=1000)] = 4
    order: Literal["low-first", "mixed", "high-first"] = "low-first"
    #: With either of these, even 0, demand is Poisson, with the probabilities as its rates.
    volume_cv: CoefficientOfVariation | None = None
    product_cv: CoefficientOfVariation | None = None

    def _network(
        self, usage: Array, fares: Floats, chances: Floats, tightness: Floats
    ) -> dict[str, Any]:
        """`fares` is [trip, class], from low to high. Each trip has its chance in every period."""
        classes = fares.shape[1]
        usage = usage.repeat(classes, axis=1)
        # The lowest class has the first half to itself. Demand then moves up to the highest.
        level = np.clip(2 * (np.arange(_PHASES) + 0.5) / _PHASES - 1, 0, 1) * (classes - 1)
        reached = np.clip(level[:, None] - np.arange(-1, classes), 0, 1)
        by_class = reached[:, :-1] - reached[:, 1:]
        if self.order == "mixed":
            by_class[:] = by_class.mean(axis=0)
        elif self.order == "high-first":
            by_class = by_class[::-1]
        probabilities = by_class[:, None, :] * chances[:, None]
        probabilities = np.floor(probabilities.reshape(_PHASES, -1) * 1e9) / 1e9
        repeat = self.periods // _PHASES
        demand = (usage * probabilities.sum(axis=0)).sum(axis=1) * repeat
        loads = self.load * (1 + self.load_spread * (2 * tightness - 1))
        return {
            "env": "Network",
            "capacities": np.ceil(demand / loads).astype(int).tolist(),
            "fares": fares.ravel().tolist(),
            "usage": usage.astype(int).tolist(),
            "demand": self._demand(probabilities.tolist(), repeat),
        }

    def _at_two_fares(
        self, usage: Array, low_fares: Floats, popularity: Floats, tightness: Floats
    ) -> dict[str, Any]:
        fares = np.outer(np.ceil(low_fares), [1, self.fare_ratio])
        return self._network(usage, fares, popularity / popularity.sum(), tightness)

    def _demand(self, by_phase: list[list[float]], repeat: int) -> dict[str, Any]:
        if variations := self.model_dump(include=set(VARIATIONS), exclude_none=True):
            return {"kind": "poisson", "horizon": self.periods, "rates": by_phase, **variations}
        return {"kind": "periods", "probabilities": by_phase, "repeat": repeat}


class HubAndSpoke(_Trips):
    """An airline with one hub, after Topaloglu (2009)."""

    spokes: Annotated[Whole, Field(ge=1, le=limits.RESOURCES // 2)] = 4
    #: How many pairs of places are sold. By default all are.
    trips: _Count | None = None

    def scenario(self) -> dict[str, Any]:
        legs = 2 * self.spokes
        pairs = self.spokes * (self.spokes + 1)
        trips = pairs if self.trips is None else self.trips
        if not legs <= trips <= pairs:
            raise InputError(f"trips should be from {legs} to {pairs:,}, not {trips:,}")
        limits.require_at_most(2 * trips, limits.PRODUCTS, "products")

        places, popularity, luck, tightness = self.draws(legs, pairs, pairs, legs)
        places = np.vstack([[0.5, 0.5], places.reshape(-1, 2)]) * _MAP_SIZE  # the hub is place 0
        ends = np.array(list(permutations(range(self.spokes + 1), 2)))
        # Trips to and from the hub are always sold, so that no leg is idle.
        sold = np.sort(np.argsort(luck * ends.all(axis=1), kind="stable")[:trips])
        origin, destination = ends[sold].T
        spokes = np.arange(1, self.spokes + 1)[:, None]
        usage = np.vstack([origin == spokes, destination == spokes])
        distances = np.hypot(*(places[origin] - places[destination]).T)
        return self._at_two_fares(usage, distances, popularity[sold], tightness)


class Line(_Trips):
    """Legs in a row, as of a train, or a hotel's nights."""

    legs: _Resources = 6
    #: The most legs in a trip.
    longest: _Count = 3

    def scenario(self) -> dict[str, Any]:
        lengths = range(1, min(self.longest, self.legs) + 1)
        spans = [(first, first + n) for n in lengths for first in range(self.legs - n + 1)]
        limits.require_at_most(2 * len(spans), limits.PRODUCTS, "products")
        (first, end) = np.array(spans).T
        legs = np.arange(self.legs)[:, None]
        usage = (first <= legs) & (legs < end)
        prices, tightness, rebates, popularity = self.draws(*[self.legs] * 2, *[len(spans)] * 2)
        return self._at_two_fares(usage, _low_fares(usage, prices, rebates), popularity, tightness)


class RandomNetwork(_Trips):
    """Trips that take resources at random, and two units of some."""

    resources: _Resources = 8
    #: By default, three for each resource.
    trips: _Count | None = None
    #: The most resources in a trip.
    longest: _Count = 4
    #: The share of uses that take two units.
    doubles: Annotated[Amount, Field(le=1)] = 0.15

    def scenario(self) -> dict[str, Any]:
        resources = self.resources
        trips = self.trips or 3 * self.resources
        if trips < resources:
            raise InputError(f"trips should be at least resources, {resources}, not {trips}")
        limits.require_at_most(2 * trips, limits.PRODUCTS, "products")
        counts = *[resources] * 2, *[trips] * 3, *[resources * trips] * 2
        prices, tightness, rebates, popularity, lengths, turns, luck = self.draws(*counts)
        longest = min(self.longest, resources)
        turns = turns.reshape(resources, trips)
        lengths = np.ceil(lengths * longest)
        # No resource is idle, and the longest trip is as long in every instance.
        turns[np.arange(resources), np.arange(resources)] = -1
        lengths[0] = longest
        is_used = turns.argsort(axis=0).argsort(axis=0) < lengths
        usage = is_used * (1 + (luck.reshape(resources, trips) < self.doubles))
        return self._at_two_fares(usage, _low_fares(usage, prices, rebates), popularity, tightness)


class Leg(_Trips):
    """One flight, with several fare classes."""

    classes: Annotated[Whole, Field(ge=2, le=10)] = 4

    def scenario(self) -> dict[str, Any]:
        price, chance, tightness, gaps = self.draws(1, 1, 1, self.classes - 1)
        heights = np.append(0, np.cumsum(0.5 + gaps))
        fares = np.ceil(20 + 60 * price) * self.fare_ratio ** (heights / heights[-1])
        network = self._network(
            np.ones((1, 1)), fares.round(2)[None], 0.3 + 0.6 * chance, tightness
        )
        (capacity,) = network["capacities"]
        demand = network["demand"]
        return {
            "env": "SingleLeg",
            "capacity": capacity,
            "fares": network["fares"],
            "demand": demand,
        }


def _low_fares(usage: Array, prices: Floats, rebates: Floats) -> Floats:
    """A unit of each resource costs 20 to 80, and a trip is sold at up to 40% off their sum."""
    return np.asarray((usage * (20 + 60 * prices)[:, None]).sum(axis=0) * (1 - 0.4 * rebates))


class _FromFunction(Generator):
    """Another package's generator is a function of `seed` and its keys."""

    function: ClassVar[Callable[..., Any]]

    def scenario(self) -> dict[str, Any]:
        made = plain(type(self).function(**dict(self)))
        if not isinstance(made, dict):
            raise InputError(f"the generator should return a dict with env, not {made!r}")
        return made


_BUILT_IN: dict[str, type[Generator]] = {
    "hub-and-spoke": HubAndSpoke,
    "line": Line,
    "random-network": RandomNetwork,
    "leg": Leg,
}


def generator_names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, *GENERATORS.names()]))


def generator_named(name: object) -> type[Generator]:
    if isinstance(name, str) and name in _BUILT_IN:
        return _BUILT_IN[name]
    if name not in generator_names():
        *most, last = map(repr, generator_names())
        raise InputError(f"generator should be {', '.join(most)} or {last}, not {name!r}")
    return _around(GENERATORS.load(str(name)))


@cache
def _around(function: Callable[..., Any]) -> type[Generator]:
    hints = get_type_hints(function, include_extras=True)
    fields = dict[str, Any]()
    for key, parameter in inspect.signature(function).parameters.items():
        default = ... if parameter.default is parameter.empty else parameter.default
        fields[key] = hints.get(key, type(default) if type(default) is int else Any), default
    if fields.pop("seed", None) is None:
        raise InputError(f"the generator {function.__name__} should take a seed")
    kind: type[_FromFunction] = create_model(function.__name__, __base__=_FromFunction, **fields)
    kind.function = function
    kind.__doc__ = function.__doc__
    return kind


def is_range(value: object) -> bool:
    return isinstance(value, Mapping) and not value.keys().isdisjoint(("between", "one_of"))


def generated(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the instance that `generator` makes. Keys that are not its own go to the instance."""
    for key, value in arguments.items():
        if is_range(value):
            raise InputError(
                f"{key} is drawn from a range, so give instances too, as in instances=100"
            )
    others = dict(arguments)
    kind = generator_named(others.pop("generator"))
    own = {key: others.pop(key) for key in kind.model_fields if key in others}
    made = kind.parse(own).scenario()
    for key in others.keys() - {"env", *made, *_PASSED_ON}:
        raise unknown("key", key, [*kind.model_fields, *_PASSED_ON, "instances"])
    return made | others


_PASSED_ON = "forecast", "scale", "hindsight", "observation", "fair", "guarantee", "divisible"
