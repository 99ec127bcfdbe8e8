"""What the mechanisms for TradingCycles share.

A mechanism names the owner of each object that has none. A role is a seat in its rules: role r
belongs to agent r's group, whose roles are dealt to its agents at random.
"""

from abc import abstractmethod

import numpy as np

from baselines import needs
from rmgym.core import Agent, Array, Bools, Ints, Knowledge, Problem
from rmgym.tasks.allocation import TradingProblem, TradingView


class Mechanism(Agent):
    """A mechanism that makes a plan when an episode starts, and names owners by that plan."""

    knows: Knowledge = "nothing"
    problem: TradingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.trading(problem))
        #: Each agent's group. Only the order within groups counts, so lotteries try no others.
        self.shuffles_within = self.problem.group_of
        self._table = np.zeros((0, 0), np.int64)
        self._fresh = np.zeros(0, np.bool_)

    def start(self, fresh: Bools) -> None:
        self._fresh = fresh.copy()

    def act(self, view: TradingView) -> Ints:
        if self._fresh.all():
            self._table = np.array(self.plan(view, np.arange(len(view))))
        elif len(rows := np.flatnonzero(self._fresh)):
            self._table[rows] = self.plan(view, rows)
        self._fresh[:] = False
        return self.choose_owners(view, self._table)

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        """Return the plans of these episodes, which are just starting, with a row each.

        By default it is the agent in each role: a group's agents take its roles in random order.
        """
        group_of = self.shuffles_within
        orders = view.order[rows]
        by_group = group_of[orders].argsort(axis=1, kind="stable")
        agents = np.empty_like(orders)
        agents[:, group_of.argsort(kind="stable")] = np.take_along_axis(orders, by_group, axis=1)
        return agents

    @abstractmethod
    def choose_owners(self, view: TradingView, table: Ints) -> Ints:
        """Return the owner of `view.object` in each episode. `table` has all the plans."""


def first_allowed(view: TradingView, priorities: Array) -> Ints:
    """Return the agent with the lowest number in `priorities`, of those who may be named."""
    return np.asarray(np.where(view.mask, priorities, np.inf).argmin(axis=1))
