"""Objects with several places (a capacity above one), such as courses or projects.

The games give each object to at most one agent (person), so each place is played as an object of
its own. `object_of` maps places back to objects. With capacities [2, 1] it is [0, 0, 1], and the
ranking of objects [1, 0] becomes the ranking of places [2, 0, 1].

An object's places have the same utility, and everyone ranks them in the same order. A matching that
is Pareto efficient for places is therefore efficient for objects too, and a false ranking of
objects can be written as a false ranking of places.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from rmgym.core import InputError, Ints, limits, require_length, unknown
from rmgym.readers import label_key
from rmgym.tasks.allocation.preferences.sources import NONE, Given, Utilities

Counts = int | Sequence[int] | Mapping[str, int]


def with_places(market: Given, places: Counts, names: Sequence[str]) -> Given:
    """Return the market in which each object is replaced by its places."""
    counts = np.minimum(_counts(places, market.objects, names), market.agents)
    if not counts.any():
        raise InputError("places gives no object any place")
    limits.require_market(market.agents, int(counts.sum()))
    object_of = np.arange(market.objects).repeat(counts)
    rankings = [as_places(ranking, object_of) for ranking in market.given[0]]
    shape = market.agents, max(1, *map(len, rankings))
    table = np.full(shape, NONE)
    ranks = np.zeros(shape, int)
    for agent, (ranking, objects) in enumerate(zip(rankings, market.given[0], strict=True)):
        table[agent, : len(ranking)] = ranking
        repeats = np.where(objects == NONE, 0, counts[objects])
        ranks[agent, : len(ranking)] = np.arange(len(objects)).repeat(repeats)
    scores = np.take_along_axis(market.worth.scores, ranks, axis=1) * (table != NONE)
    expanded = Given(table[None], len(object_of), Utilities(scores, market.worth.scale), object_of)
    expanded.object_ranks = ranks
    return expanded


def as_places(objects: Ints, object_of: Ints) -> Ints:
    """Return the ranking of places that a ranking of objects stands for."""
    ranked = objects[objects != NONE]
    firsts, ends = (np.searchsorted(object_of, ranked, side) for side in ("left", "right"))
    return np.concatenate([np.zeros(0, int), *map(np.arange, firsts, ends)])


def as_objects(places: Ints, object_of: Ints | None) -> Ints:
    """Return the object of each place, with NONE kept as it is."""
    return places if object_of is None else np.where(places == NONE, NONE, object_of[places])


def ranked_objects(places: Ints, object_of: Ints | None) -> list[int]:
    """Return the ranking of objects that a ranking of places stands for."""
    return list(dict.fromkeys(as_objects(places[places != NONE], object_of).tolist()))


def tenants_in_places(owned: Mapping[int, list[int]], object_of: Ints) -> dict[int, list[int]]:
    """Return the places that each tenant owns: of each of its objects, the next free one."""
    free = {item: np.flatnonzero(object_of == item).tolist() for item in set(object_of.tolist())}
    placed: dict[int, list[int]] = {agent: [] for agent in owned}
    for agent, items in sorted(owned.items()):
        for item in dict.fromkeys(items):
            if not free.get(item):
                raise InputError(f"tenants: object {item} has no place left for agent {agent}")
            placed[agent].append(free[item].pop(0))
    return placed


def _counts(places: Counts, objects: int, names: Sequence[str]) -> Ints:
    """Return each object's number of places, from one number, a list or a table by name."""
    if isinstance(places, int):
        return np.full(objects, places)
    if not isinstance(places, Mapping):
        require_length("places", places, objects, "objects")
        return np.array(places)
    by_name = {label_key(name): count for name, count in places.items()}
    for name in places:
        if label_key(name) not in map(label_key, names):
            raise InputError(f"places: {unknown('object', name, names)}")
    for name in names:
        if label_key(name) not in by_name:
            raise InputError(f"places has no entry for {name!r}")
    return np.array([by_name[label_key(name)] for name in names])
