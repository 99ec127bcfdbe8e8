"""Generators, each of which makes a random booking scenario from a seed and a few keys.

docs/inputs/instances.md gives the recipes. The random numbers are rmgym's own and not NumPy's, so a
seed gives the same instance in every release.

A resource is something with limited capacity, such as the seats on one flight (a leg). A trip uses
one or more resources, and is sold at several prices (fare classes). A generator's keys are its
options.
"""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cache
from itertools import permutations
from typing import Annotated, Any, ClassVar, Literal, get_type_hints

import numpy as np
from pydantic import Field, create_model

from rmgym.core import (
    Amount,
    Array,
    Count,
    Floats,
    InputError,
    Params,
    Positive,
    Share,
    StrDict,
    Whole,
    limits,
    plain,
    uniform_rows,
    unknown,
)
from rmgym.system import GENERATORS
from rmgym.tasks.common import VARIATIONS, CoefficientOfVariation, PeriodCount

# The horizon is cut into this many phases, within each of which demand is steady.
_PHASES = 20
_MAP_SIZE = 100
# The optional arguments of an environment, which may be given beside a generator's keys.
_PASSED_ON = "forecast", "scale", "hindsight", "observation", "fair", "guarantee", "divisible"

_Resources = Annotated[Count, Field(le=limits.RESOURCES)]


class Generator(Params):
    """A generator, with its keys as fields. `rmgym list` shows its docstring's first line."""

    seed: Annotated[Whole, Field(lt=2**64)] = 0

    @abstractmethod
    def scenario(self) -> StrDict:
        """Return `env` and its arguments."""

    def draws(self, *counts: int) -> list[Floats]:
        """Return arrays of uniform numbers of these lengths, one after another from the seed."""
        numbers = uniform_rows(np.array([self.seed], np.uint64), sum(counts))[0]
        return np.split(numbers, np.cumsum(counts[:-1]))


class _Trips(Generator):
    """The base of the built-in generators. They sell *trips*, each at several fares.

    A trip takes some resources, and a product is a trip in one fare class.
    """

    periods: Annotated[Whole, Field(ge=_PHASES, le=limits.HORIZON, multiple_of=_PHASES)] = 200
    #: Expected demand for each resource over its capacity.
    load: Annotated[Positive, Field(ge=0.01, le=100)] = 1.6
    #: Each resource's own load is that times a factor within this much of 1.
    load_spread: Annotated[Amount, Field(le=0.9)] = 0
    #: A trip's highest fare over its lowest.
    fare_ratio: Annotated[Positive, Field(ge=1, le=1000)] = 4
    order: Literal["low-first", "mixed", "high-first"] = "low-first"
    #: With either of these, even 0, demand is Poisson, with the probabilities as its rates.
    volume_cv: CoefficientOfVariation | None = None
    product_cv: CoefficientOfVariation | None = None

    def _network(
        self, usage: Array, fares: Floats, probabilities: Floats, load_draws: Floats
    ) -> StrDict:
        """Return the Network scenario that sells these trips.

        Args:
            usage: The units of each resource (row) that each trip (column) takes.
            fares: Indexed [trip, class], with the classes from low to high.
            probabilities: The probability that a period has a request for each trip.
            load_draws: A uniform number for each resource, which sets its load.
        """
        classes = fares.shape[1]
        usage = usage.repeat(classes, axis=1)
        # `level` is the class in demand in each phase. It is 0 (the cheapest) for the first half of
        # the horizon, and then rises linearly towards the dearest. `by_class`, as [phase, class],
        # splits demand between the two nearest classes: level 1.25 gives 75% to class 1 and 25% to
        # class 2.
        level = np.clip(2 * (np.arange(_PHASES) + 0.5) / _PHASES - 1, 0, 1) * (classes - 1)
        reached = np.clip(level[:, None] - np.arange(-1, classes), 0, 1)
        by_class = reached[:, :-1] - reached[:, 1:]
        if self.order == "mixed":
            by_class[:] = by_class.mean(axis=0)
        elif self.order == "high-first":
            by_class = by_class[::-1]
        by_phase = (by_class[:, None, :] * probabilities[:, None]).reshape(_PHASES, -1)
        # Round down, so that a period's probabilities never sum to more than 1.
        by_phase = np.floor(by_phase * 1e9) / 1e9
        repeat = self.periods // _PHASES
        expected_use = (usage * by_phase.sum(axis=0)).sum(axis=1) * repeat
        loads = self.load * (1 + self.load_spread * (2 * load_draws - 1))
        rows = by_phase.tolist()
        if variations := self.model_dump(include=set(VARIATIONS), exclude_none=True):
            demand = {"kind": "poisson", "horizon": self.periods, "rates": rows, **variations}
        else:
            demand = {"kind": "periods", "probabilities": rows, "repeat": repeat}
        return {
            "env": "Network",
            "capacities": np.ceil(expected_use / loads).astype(int).tolist(),
            "fares": fares.ravel().tolist(),
            "usage": usage.astype(int).tolist(),
            "demand": demand,
        }

    def _at_two_fares(
        self, usage: Array, low_fares: Floats, popularity: Floats, load_draws: Floats
    ) -> StrDict:
        """Return the Network with a low and a high fare per trip, and a request in every period."""
        fares = np.outer(np.ceil(low_fares), [1, self.fare_ratio])
        return self._network(usage, fares, popularity / popularity.sum(), load_draws)


class HubAndSpoke(_Trips):
    """An airline with one hub, after Topaloglu (2009)."""

    spokes: Annotated[Count, Field(le=limits.RESOURCES // 2)] = 4
    #: How many pairs of places are sold. By default all are.
    trips: Count | None = None

    def scenario(self) -> StrDict:
        legs = 2 * self.spokes
        pairs = self.spokes * (self.spokes + 1)
        trips = pairs if self.trips is None else self.trips
        if not legs <= trips <= pairs:
            raise InputError(f"trips should be from {legs} to {pairs:,}, not {trips:,}")
        limits.require_at_most(2 * trips, limits.PRODUCTS, "products")

        places, popularity, priorities, load_draws = self.draws(legs, pairs, pairs, legs)
        places = np.vstack([[0.5, 0.5], places.reshape(-1, 2)]) * _MAP_SIZE  # the hub is place 0
        ends = np.array(list(permutations(range(self.spokes + 1), 2)))
        # Trips to and from the hub (place 0) get priority 0. They are thus always sold, and no leg
        # is idle.
        sold = np.sort(np.argsort(priorities * ends.all(axis=1), kind="stable")[:trips])
        origin, destination = ends[sold].T
        spokes = np.arange(1, self.spokes + 1)[:, None]
        # As [leg, trip]: first the legs from each spoke to the hub, then those from the hub.
        usage = np.vstack([origin == spokes, destination == spokes])
        distances = np.hypot(*(places[origin] - places[destination]).T)
        return self._at_two_fares(usage, distances, popularity[sold], load_draws)


class Line(_Trips):
    """Legs in a row, as of a train, or a hotel's nights."""

    legs: _Resources = 6
    #: The most legs in a trip.
    longest: Count = 3

    def scenario(self) -> StrDict:
        usage = _runs_of_legs(self.legs, self.longest)
        limits.require_at_most(2 * len(usage.T), limits.PRODUCTS, "products")
        prices, load_draws, rebates, popularity = self.draws(*[self.legs] * 2, *[len(usage.T)] * 2)
        return self._at_two_fares(usage, _low_fares(usage, prices, rebates), popularity, load_draws)


class RandomNetwork(_Trips):
    """Trips that take resources at random, and two units of some."""

    resources: _Resources = 8
    #: By default, three for each resource.
    trips: Count | None = None
    #: The most resources in a trip.
    longest: Count = 4
    #: The share of uses that take two units.
    doubles: Share = 0.15

    def scenario(self) -> StrDict:
        resources = self.resources
        trips = self.trips or 3 * self.resources
        if trips < resources:
            raise InputError(f"trips should be at least resources, {resources}, not {trips}")
        limits.require_at_most(2 * trips, limits.PRODUCTS, "products")
        counts = *[resources] * 2, *[trips] * 3, *[resources * trips] * 2
        prices, load_draws, rebates, popularity, lengths, priorities, doubling = self.draws(*counts)
        longest = min(self.longest, resources)
        priorities = priorities.reshape(resources, trips)
        lengths = np.ceil(lengths * longest)
        # No resource is idle, and the longest trip is as long in every instance.
        priorities[np.arange(resources), np.arange(resources)] = -1
        lengths[0] = longest
        # A trip takes the first `lengths` resources in its own random order. Applying argsort twice
        # gives each resource's position in that order.
        is_used = priorities.argsort(axis=0).argsort(axis=0) < lengths
        usage = is_used * (1 + (doubling.reshape(resources, trips) < self.doubles))
        return self._at_two_fares(usage, _low_fares(usage, prices, rebates), popularity, load_draws)


class Leg(_Trips):
    """One flight, with several fare classes."""

    classes: Annotated[Whole, Field(ge=2, le=10)] = 4

    def scenario(self) -> StrDict:
        price, activity, load_draws, gaps = self.draws(1, 1, 1, self.classes - 1)
        # Fares are spaced at random on a log scale, from the lowest to `fare_ratio` times that.
        heights = np.append(0, np.cumsum(0.5 + gaps))
        fares = np.ceil(20 + 60 * price) * self.fare_ratio ** (heights / heights[-1])
        network = self._network(
            np.ones((1, 1)), fares.round(2)[None], 0.3 + 0.6 * activity, load_draws
        )
        return {
            "env": "SingleLeg",
            "capacity": network["capacities"][0],
            "fares": network["fares"],
            "demand": network["demand"],
        }


class BusLine(Generator):
    """Laumer and Barz's bus line, where every run of legs is a product. It has no randomness."""

    legs: Annotated[Count, Field(le=140)] = 8
    seats: Annotated[Count, Field(le=limits.UNITS)] = 8
    periods: PeriodCount = 32

    def scenario(self) -> StrDict:
        usage = _runs_of_legs(self.legs, self.legs)
        trips = usage.shape[1]
        return {
            "env": "Network",
            "capacities": [self.seats] * self.legs,
            "fares": np.sqrt(usage.sum(axis=0)).tolist(),
            "usage": usage.astype(int).tolist(),
            "demand": {
                "kind": "periods",
                "horizon": self.periods,
                "probabilities": [0.8 / trips] * trips,
            },
        }


def _runs_of_legs(legs: int, longest: int) -> Array:
    """Return the usage, as [leg, trip], of every run of up to `longest` neighbouring legs."""
    lengths = range(1, min(longest, legs) + 1)
    first, end = np.array([(first, first + n) for n in lengths for first in range(legs - n + 1)]).T
    limits.require_at_most(len(first), limits.PRODUCTS, "trips")
    each_leg = np.arange(legs)[:, None]
    return np.asarray((first <= each_leg) & (each_leg < end))


def _low_fares(usage: Array, prices: Floats, rebates: Floats) -> Floats:
    """Return each trip's low fare: the sum of its units' prices, 20 to 80, less up to 40%."""
    return np.asarray((usage * (20 + 60 * prices)[:, None]).sum(axis=0) * (1 - 0.4 * rebates))


class _FromFunction(Generator):
    """A user's generator, which is a function of `seed` and its keys."""

    function: ClassVar[Callable[..., Any]]

    def scenario(self) -> StrDict:
        made = plain(type(self).function(**dict(self)))
        if not isinstance(made, dict):
            raise InputError(f"the generator should return a dict with env, not {made!r}")
        return made


_BUILT_IN: dict[str, type[Generator]] = {
    "hub-and-spoke": HubAndSpoke,
    "line": Line,
    "random-network": RandomNetwork,
    "leg": Leg,
    "bus-line": BusLine,
}


def generator_names() -> list[str]:
    """Return the names of the built-in generators, and then of those that packages register."""
    return list(dict.fromkeys([*_BUILT_IN, *GENERATORS.names()]))


def generator_named(name: object) -> type[Generator]:
    """Return the generator of this name or function. An error lists the names."""
    if isinstance(name, str) and name in _BUILT_IN:
        return _BUILT_IN[name]
    if inspect.isfunction(name):
        return _from_function(name)
    if name not in generator_names():
        names = ", ".join(map(repr, generator_names()))
        raise InputError(f"generator should be {names}, a function or module:name, not {name!r}")
    return _from_function(GENERATORS.load(str(name)))


@cache
def _from_function(function: Callable[..., Any]) -> type[Generator]:
    """Return a Generator whose keys are the function's parameters.

    A parameter with no annotation takes integers if its default is one, and otherwise anything.
    """
    hints = get_type_hints(function, include_extras=True)
    fields: StrDict = {}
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
    """Return whether a key's value is a range to draw from, as a set of instances allows."""
    return isinstance(value, Mapping) and not value.keys().isdisjoint(("between", "one_of"))


def generated(arguments: Mapping[str, Any]) -> StrDict:
    """Return the scenario that the key `generator` makes.

    Keys that are not the generator's own go to the scenario. With no `generator`, all keys do.
    """
    others = dict(arguments)
    if "generator" not in others:
        return others
    for key, value in arguments.items():
        if is_range(value):
            raise InputError(
                f"{key} is drawn from a range, so give instances too, as in instances=100"
            )
    kind = generator_named(others.pop("generator"))
    own = {key: others.pop(key) for key in kind.model_fields if key in others}
    made = kind.parse(own).scenario()
    for key in others.keys() - {"env", *made, *_PASSED_ON}:
        raise unknown("key", key, [*kind.model_fields, *_PASSED_ON, "instances"])
    return made | others
