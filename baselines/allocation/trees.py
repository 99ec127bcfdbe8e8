"""Top trading cycles with an inheritance tree for each object: section 2.5."""

from typing import Any

import numpy as np

from baselines.allocation import tree_rules
from baselines.allocation.base import Mechanism, cast_roles
from rmgym.core import InputError, Ints, Problem, plain
from rmgym.tasks.allocation import TradingView, group_table


class InheritanceTrees(Mechanism):
    """Each object passes down its own tree of roles, by what the earlier owners took.

    If the trees are G-invariant, `relabel` does not change the lottery (Theorem 2.5.1). `groups`
    stands in for the scenario's, for trees in which the groups have no one order.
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
            self._rule = tree_rules.default_rule(group_of, precedence)
        elif isinstance(trees, list):
            self._rule = tree_rules.listed_rule(trees, problem.agents, problem.objects)
        elif callable(trees):
            self._rule = trees
        else:
            raise InputError("trees should be a list with a tree an object, or a function")
        self.shuffles_within = group_of
        self._group_of = group_of.tolist()
        self._relabel = relabel

    def g_invariance_breach(self) -> tree_rules.Breach | None:
        """Return what shows that the trees are not G-invariant, or None if they are."""
        objects = self.problem.objects
        ranked = self.problem.fewest_ranked.tolist()
        return tree_rules.g_invariance_breach(self._rule, self._group_of, objects, ranked)

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        """Return the agent in each role."""
        return cast_roles(view.order[rows], self.shuffles_within)

    def name(self, view: TradingView, table: Ints) -> Ints:
        owners = np.zeros(len(view), np.int64)
        asked = view.object
        rows = np.flatnonzero(asked >= 0)
        waiting, matching = (
            np.take_along_axis(each, table, axis=1)[rows].tolist()
            for each in (view.waiting, view.matching)
        )
        for row, item, waits, took in zip(
            rows, asked[rows].tolist(), waiting, matching, strict=True
        ):
            left = {role: None if o < 0 else o for role, o in enumerate(took) if not waits[role]}
            owners[row] = table[
                row, tree_rules.heir(self._rule, item, left, self._group_of, self._relabel)
            ]
        assert view.mask is not None
        if len(barred := rows[~view.mask[rows, owners[rows]]]):
            raise InputError(
                f"object {asked[barred[0]]}'s tree names agent {owners[barred[0]]}, whom the"
                " scenario's groups do not allow; give the groups to the agent instead"
            )
        return owners
