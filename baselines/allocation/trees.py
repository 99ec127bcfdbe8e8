"""Top trading cycles with an inheritance tree for each object: section 2.5 of Lee (2012).

In top trading cycles, agents (people) trade the objects that they own, and leave. An object whose
owner has left needs a new owner, and its *inheritance tree* says who that is. A tree's nodes are
*roles*: numbered places that are dealt at random to the agents of a group. The root owns the object
first. When an owner leaves, the arc labelled with the object that it took leads to the next owner.

Trees are *G-invariant* if the group of an object's owner depends only on which objects each group
has taken, and not on who in the group took which. A full tree is huge, so trees are held as
*rules*: functions that give a node's role from the path to that node.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations, product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from baselines.allocation.mechanisms import Mechanism
from rmgym.core import InputError, Ints, Params, Problem, Row, Whole, plain, require_length
from rmgym.tasks.allocation import TradingView, group_table, positions_in

#: The arcs from the root: each role that has left, with the object that it took or None.
Path = Sequence[tuple[int, int | None]]
#: Takes an object and a path in its tree, and gives the role at the path's end.
Rule = Callable[[int, Path], int]
#: The object, or None, that each role which has left took.
Assignment = dict[int, int | None]

_MAX_ASSIGNMENTS = 1_000_000


class Breach(NamedTuple):
    """Two assignments that give each group the same objects, and `object` to different groups."""

    object: int
    first: Assignment
    second: Assignment


class InheritanceTrees(Mechanism):
    """Each object passes down its own tree of roles, by what the earlier owners took.

    `relabel` renames the roles on each path, so that each group's roles come in rising order. If
    the trees are G-invariant, that does not change the lottery, which is the distribution over
    final matchings (Theorem 2.5.1). `groups` replaces the scenario's groups. It is for trees that
    do not always put the groups in the same order.
    """

    def __init__(
        self,
        problem: Problem,
        trees: Any = None,
        groups: list[list[int]] | None = None,
        relabel: bool = False,
    ) -> None:
        super().__init__(problem)
        problem = self.problem
        group_of = problem.group_of
        precedence = problem.precedence
        if groups is not None:
            group_of = group_table(plain(groups), problem.agents)
            precedence = np.tile(np.arange(group_of.max() + 1), (problem.objects, 1))
        if trees is None:
            self._rule = _default_rule(group_of, precedence)
        elif isinstance(trees, list):
            self._rule = _listed_rule(trees, problem.agents, problem.objects)
        elif callable(trees):
            self._rule = trees
        else:
            raise InputError("trees should be a list with a tree an object, or a function")
        self.shuffles_within = group_of
        self._group_of = group_of.tolist()
        self._relabel = relabel

    def g_invariance_breach(self) -> Breach | None:
        """Return what shows that the trees are not G-invariant, or None if they are.

        They are G-invariant if an owner's group depends only on which objects each group has taken.
        Every partial assignment that can occur is tried.
        """
        agents, objects = self.problem.agents, self.problem.objects
        group_of = self._group_of
        ranked = self.problem.fewest_ranked.tolist()
        # An estimate: for each object, choose who is served, what they take, and which of the
        # others left with nothing. 20 served is already far over the limit, so the sum stops there.
        count = objects * sum(
            math.comb(agents, served) * math.perm(objects - 1, served) * 2 ** (agents - served)
            for served in range(min(agents, objects, 20))
        )
        if count > _MAX_ASSIGNMENTS:
            raise InputError(
                "the market is too large: G-invariance is tested on at most"
                f" {_MAX_ASSIGNMENTS:,} assignments, which is about 6 agents and 6 objects"
            )
        for item in range(objects):
            # Keyed by what each group took: the owner's group, and the first such assignment.
            met: dict[Any, tuple[int, Assignment]] = {}
            for left in _assignments(agents, [other for other in range(objects) if other != item]):
                if not _can_occur(left, group_of, ranked):
                    continue
                by_group = sorted(
                    (group_of[role], -1 if o is None else o) for role, o in left.items()
                )
                group = group_of[self._heir(item, left, relabel=False)]
                first_group, first = met.setdefault(tuple(by_group), (group, left))
                if first_group != group:
                    return Breach(item, first, left)
        return None

    def _heir(self, item: int, left: Assignment, relabel: bool) -> int:
        """Return the role that owns `item`: the first on its tree's path that has not left."""
        group_of = self._group_of
        path: list[tuple[int, int | None]] = []
        passed: set[int] = set()
        latest: dict[int, int] = {}
        while True:
            role = written = self._rule(item, path)
            if (
                not isinstance(written, Integral)
                or written in passed
                or not 0 <= role < len(group_of)
            ):
                raise InputError(
                    f"object {item}'s tree gives {written!r} after {path}, and should give a role"
                    f" from 0 to {len(group_of) - 1} that is not on the path"
                )
            if relabel:  # take the group's next role, in rising order
                group = group_of[written]
                role = latest[group] = group_of.index(group, latest.get(group, -1) + 1)
            if role not in left:
                return role
            passed.add(written)
            path.append((written, left[role]))

    def choose_owners(self, view: TradingView, table: Ints) -> Ints:
        owners = np.zeros(len(view), int)
        asked = view.object
        rows = np.flatnonzero(asked >= 0)
        # `table` has the agent in each role, so this turns [episode, agent] into [episode, role].
        waiting, matching = (
            np.take_along_axis(each, table, axis=1)[rows].tolist()
            for each in (view.waiting, view.matching)
        )
        for row, item, waits, took in zip(
            rows, asked[rows].tolist(), waiting, matching, strict=True
        ):
            left = {role: None if o < 0 else o for role, o in enumerate(took) if not waits[role]}
            owners[row] = table[row, self._heir(item, left, self._relabel)]
        if len(barred := rows[~view.mask[rows, owners[rows]]]):
            raise InputError(
                f"object {asked[barred[0]]}'s tree names agent {owners[barred[0]]}, whom the"
                " scenario's groups do not allow; give the groups to the agent instead"
            )
        return owners


class _Tree(Params):
    """One object's tree, as a user lists it."""

    order: Row[Whole]
    #: Exceptions to `order`. {"1 2": 3} means that role 3 inherits if the first owner took object 1
    #: and the second took object 2.
    after: dict[str, Whole] = {}


def _listed_rule(trees: Sequence[Any], agents: int, objects: int) -> Rule:
    """Return the rule for one tree per object, each an order of the roles or a dict like _Tree."""
    require_length("trees", trees, objects, "objects")
    parsed = [_Tree.parse(tree if isinstance(tree, dict) else {"order": tree}) for tree in trees]
    positions_in([tree.order for tree in parsed], "trees", agents, "role")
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
    """Return the objects, or None for `-`, in a key of `after`."""
    names: dict[str, int | None] = {"-": None} | {str(item): item for item in range(objects)}
    if not set(key.split()) <= names.keys():
        raise InputError(f"after: {key!r} should be objects with spaces between, and - for none")
    return tuple(names[word] for word in key.split())


def _default_rule(group_of: Ints, precedence: Ints) -> Rule:
    """Return G-invariant trees that cannot be written as one fixed order of roles per object.

    Object o passes through the groups in their order of `precedence`, and starts at each group's
    o-th role. If that role took an odd-numbered object, o goes round the rest of the group
    backward. Otherwise it goes forward.
    """
    members = [np.flatnonzero(group_of == group).tolist() for group in range(group_of.max() + 1)]
    by_depth: dict[bytes, list[tuple[list[int], int]]] = {}

    def rule(item: int, path: Path) -> int:
        if (key := precedence[item].tobytes()) not in by_depth:
            groups = [members[group] for group in precedence[item].argsort()]
            by_depth[key] = [(roles, turn) for roles in groups for turn in range(len(roles))]
        roles, turn = by_depth[key][len(path)]
        # `turn` roles of this group have left, so path[-turn] is the group's first owner.
        way = -1 if turn and (path[-turn][1] or 0) % 2 else 1
        return roles[(item + way * turn) % len(roles)]

    return rule


def _can_occur(left: Assignment, group_of: list[int], ranked: list[int]) -> bool:
    """Return whether an assignment can occur, if each agent ranks at least `ranked` objects.

    An agent leaves with nothing only once all that it ranks is gone. It may have any role of its
    group.
    """
    empty_handed = Counter(group_of[role] for role, item in left.items() if item is None)
    served = len(left) - empty_handed.total()
    # Counters compare group by group: each group needs enough agents with such short rankings.
    return empty_handed <= Counter(g for g, n in zip(group_of, ranked, strict=True) if n <= served)


def _assignments(agents: int, items: list[int]) -> Iterator[Assignment]:
    """Yield the assignments in which some role still waits; first those with none empty-handed."""
    for empty_handed, served in product(range(agents), repeat=2):
        if served + empty_handed >= agents:
            continue
        for roles in combinations(range(agents), served):
            others = [role for role in range(agents) if role not in roles]
            for taken, gone in product(
                permutations(items, served), combinations(others, empty_handed)
            ):
                yield dict.fromkeys(gone) | dict(zip(roles, taken, strict=True))
