"""Objects with several places (a capacity above one), such as courses or projects.

The games give each object to at most one agent (person), so each place is played as an object of
its own. `object_of` maps places back to objects. With capacities [2, 1] it is [0, 0, 1], and the
ranking of objects [1, 0] becomes the ranking of places [2, 0, 1].

An object's places have the same utility, and everyone ranks them in the same order. A matching that
is Pareto efficient for places is therefore efficient for objects too, and a false ranking of
objects can be written as a false ranking of places.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rmgym.core import InputError, Ints, require_length, unknown
from rmgym.system import listed
from rmgym.tables import TableOptions, read_table
from rmgym.tables.grid import label_key
from rmgym.tasks.allocation.preferences.sources import NONE, Given, Utilities, require_size

# Matches headings of a column of capacities, such as "places", "capacity" or "max".
_PLACES = re.compile(r"plac|[ck]apa|max|seats|slots|quota", re.IGNORECASE)

Counts = int | Sequence[int] | Mapping[str, int]


def with_places(market: Given, places: Counts, names: Sequence[str] | None) -> Given:
    """Return the market in which each object is replaced by its places."""
    counts = np.minimum(_counts(places, market.objects, names), market.agents)
    if not counts.any():
        raise InputError("places gives no object any place")
    require_size(market.agents, int(counts.sum()))
    object_of = np.arange(market.objects).repeat(counts)
    rankings = [as_places(ranking, object_of) for ranking in market.given[0]]
    shape = market.agents, max(1, *map(len, rankings))
    table = np.full(shape, NONE)
    ranks = np.zeros(shape, np.int64)
    for agent, (ranking, objects) in enumerate(zip(rankings, market.given[0], strict=True)):
        table[agent, : len(ranking)] = ranking
        repeats = np.where(objects == NONE, 0, counts[objects])
        ranks[agent, : len(ranking)] = np.arange(len(objects)).repeat(repeats)
    scores = np.take_along_axis(market.worth.scores, ranks, axis=1) * (table != NONE)
    expanded = Given(table[None], len(object_of), Utilities(scores, market.worth.scale), object_of)
    expanded.object_ranks = ranks
    return expanded


def places_in_file(path: str, names: Sequence[str] | None) -> tuple[dict[str, int], list[str]]:
    """Return each object's places by name, and notes, from a table with a row an object."""
    table = read_table(Path(path), TableOptions())
    known = set(map(label_key, names or ()))
    columns = list(range(table.width))
    # The column of names is the one that contains the most known objects.
    name_column = max(columns, key=lambda k: len(known.intersection(map(label_key, table.text(k)))))
    numeric = [k for k in columns if k != name_column and table.is_numeric(k)]
    headed = [k for k in numeric if table.names and _PLACES.search(table.names[k])]
    if len(numeric := headed or numeric) != 1:
        raise InputError("should have a column of objects, and one column of numbers: their places")
    found: dict[str, int] = {}
    for row, (name, count) in enumerate(
        zip(table.text(name_column), table.numbers(numeric[0]), strict=True)
    ):
        if count % 1 or count < 0 or label_key(name) in map(label_key, found):
            raise InputError(
                f"{table.where(row)}: give {name!r} once, with a whole number of places"
            )
        found[name] = int(count)
    unchosen = [name for name in found if names and label_key(name) not in known]
    notes = [f"No one chose {listed(unchosen)}, of {Path(path).name}"] if unchosen else []
    return {k: n for k, n in found.items() if k not in unchosen}, table.notes(path) + notes


def as_places(objects: Ints, object_of: Ints) -> Ints:
    """Return the ranking of places that a ranking of objects stands for."""
    ranked = objects[objects != NONE]
    firsts, ends = (np.searchsorted(object_of, ranked, side) for side in ("left", "right"))
    return np.concatenate([np.zeros(0, np.int64), *map(np.arange, firsts, ends)])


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


def _counts(places: Counts, objects: int, names: Sequence[str] | None) -> Ints:
    """Return each object's number of places, from one number, a list or a table by name."""
    if isinstance(places, int):
        return np.full(objects, places)
    if not isinstance(places, Mapping):
        require_length("places", places, objects, "objects")
        return np.array(places)
    known = names or list(map(str, range(objects)))
    by_name = {label_key(name): count for name, count in places.items()}
    for name in places:
        if label_key(name) not in map(label_key, known):
            raise InputError(f"places: {unknown('object', name, known)}")
    for name in (name for name in known if label_key(name) not in by_name):
        raise InputError(f"places has no entry for {name!r}")
    return np.array([by_name[label_key(name)] for name in known])
