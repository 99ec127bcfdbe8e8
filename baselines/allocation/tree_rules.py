"""Inheritance trees as rules, which give a node's role from the path that leads to it."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations, product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from rmgym.core import InputError, Ints, Params, Row, Whole, require_length
from rmgym.tasks.allocation import places_in

#: The arcs from the root: each role that has left, with the object that it took or None.
Path = Sequence[tuple[int, int | None]]
#: Takes an object and a path in its tree, and gives the role at the path's end.
Rule = Callable[[int, Path], int]
#: The object, or None, that each role which has left took.
Assignment = dict[int, int | None]

_MAX_ASSIGNMENTS = 1_000_000


class _Tree(Params):
    order: Row[Whole]
    #: The role after a path whose objects are these, as in "1 2". Others follow `order`.
    after: dict[str, Whole] = {}


def listed_rule(trees: Sequence[Any], agents: int, objects: int) -> Rule:
    """Return the rule for a tree an object, each an order of the roles or a table like _Tree."""
    require_length("trees", trees, objects, "objects")
    parsed = [_Tree.parse(tree if isinstance(tree, dict) else {"order": tree}) for tree in trees]
    places_in([tree.order for tree in parsed], "trees", agents, "role")
    branches = [{_arcs(key, objects): role for key, role in t.after.items()} for t in parsed]

    def rule(item: int, path: Path) -> int:
        if not branches[item]:
            return parsed[item].order[len(path)]
        if (arcs := tuple(taken for _, taken in path)) in branches[item]:
            return branches[item][arcs]
        gone = {role for role, _ in path}
        return next(role for role in parsed[item].order if role not in gone)

    return rule


def _arcs(key: str, objects: int) -> tuple[int | None, ...]:
    names: dict[str, int | None] = {"-": None} | {str(item): item for item in range(objects)}
    if not set(key.split()) <= names.keys():
        raise InputError(f"after: {key!r} should be objects with spaces between, and - for none")
    return tuple(names[word] for word in key.split())


def default_rule(group_of: Ints, precedence: Ints) -> Rule:
    """Return G-invariant trees that no order can stand for.

    Object o starts at each group's o-th role. It goes round the group one way if that role took
    an even object, and otherwise the other.
    """
    members = [np.flatnonzero(group_of == group).tolist() for group in range(group_of.max() + 1)]
    by_depth: dict[bytes, list[tuple[list[int], int]]] = {}

    def rule(item: int, path: Path) -> int:
        if (key := precedence[item].tobytes()) not in by_depth:
            groups = [members[group] for group in precedence[item].argsort()]
            by_depth[key] = [(roles, turn) for roles in groups for turn in range(len(roles))]
        roles, turn = by_depth[key][len(path)]
        way = -1 if turn and (path[-turn][1] or 0) % 2 else 1
        role: int = roles[(item + way * turn) % len(roles)]
        return role

    return rule


def heir(rule: Rule, item: int, left: Assignment, group_of: list[int], relabel: bool) -> int:
    """Return the role that owns `item`. With `relabel`, each group's roles come in rising order."""
    path: list[tuple[int, int | None]] = []
    passed: set[int] = set()
    latest: dict[int, int] = {}
    while True:
        role = written = rule(item, path)
        if not isinstance(written, Integral) or written in passed or not 0 <= role < len(group_of):
            raise InputError(
                f"object {item}'s tree gives {written!r} after {path}, and should give a role from"
                f" 0 to {len(group_of) - 1} that is not on the path"
            )
        if relabel:
            group = group_of[written]
            role = latest[group] = group_of.index(group, latest.get(group, -1) + 1)
        if role not in left:
            return role
        passed.add(written)
        path.append((written, left[role]))


class Breach(NamedTuple):
    """Two assignments that give each group the same objects, and `object` to different groups."""

    object: int
    first: Assignment
    second: Assignment


def g_invariance_breach(
    rule: Rule, group_of: list[int], objects: int, ranked: list[int]
) -> Breach | None:
    """Try every partial assignment that can occur if agents rank at least `ranked` objects.

    The trees are G-invariant just if an owner's group rests on which objects each group has taken,
    since each node of an updated tree is the owner under some longer assignment.
    """
    agents = len(group_of)
    count = objects * sum(
        math.comb(agents, served) * math.perm(objects - 1, served) * 2 ** (agents - served)
        for served in range(min(agents, objects, 20))
    )
    if count > _MAX_ASSIGNMENTS:
        raise InputError(
            f"the market is too large: G-invariance is tested on at most {_MAX_ASSIGNMENTS:,}"
            " assignments, which is about 6 agents and 6 objects"
        )
    for item in range(objects):
        met: dict[Any, tuple[int, Assignment]] = {}
        for left in _assignments(agents, [other for other in range(objects) if other != item]):
            if not _can_occur(left, group_of, ranked):
                continue
            by_group = sorted((group_of[role], -1 if o is None else o) for role, o in left.items())
            group = group_of[heir(rule, item, left, group_of, relabel=False)]
            first_group, first = met.setdefault(tuple(by_group), (group, left))
            if first_group != group:
                return Breach(item, first, left)
    return None


def _can_occur(left: Assignment, group_of: list[int], ranked: list[int]) -> bool:
    """One leaves with nothing only once all that it ranks is gone. It may play any of its group."""
    empty_handed = Counter(group_of[role] for role, item in left.items() if item is None)
    served = len(left) - empty_handed.total()
    return empty_handed <= Counter(g for g, n in zip(group_of, ranked, strict=True) if n <= served)


def _assignments(agents: int, items: list[int]) -> Iterator[Assignment]:
    """Yield those in which some role still waits; first those with none empty-handed."""
    for empty_handed, served in product(range(agents), repeat=2):
        if served + empty_handed >= agents:
            continue
        for roles in combinations(range(agents), served):
            others = [role for role in range(agents) if role not in roles]
            for taken, gone in product(
                permutations(items, served), combinations(others, empty_handed)
            ):
                yield dict.fromkeys(gone) | dict(zip(roles, taken, strict=True))
