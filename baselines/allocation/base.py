"""What the top-trading-cycles mechanisms share."""

from abc import abstractmethod

import numpy as np

from baselines import needs
from rmgym.core import Agent, Array, Bools, Ints, Knowledge, Problem
from rmgym.tasks.allocation import TradingProblem, TradingView


class Mechanism(Agent):
    """Names owners by a table that it draws up once for each episode."""

    knows: Knowledge = "nothing"
    problem: TradingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.trading(problem))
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
        return self.name(view, self._table)

    @abstractmethod
    def plan(self, view: TradingView, rows: Ints) -> Ints:
        """Return the table's rows for these episodes, which are just starting."""

    @abstractmethod
    def name(self, view: TradingView, table: Ints) -> Ints:
        """Return the owner of `view.object` in each episode."""


def first_allowed(view: TradingView, places: Array) -> Ints:
    """Return the agent with the lowest place, of those who may be named."""
    assert view.mask is not None
    return np.asarray(np.where(view.mask, places, np.inf).argmin(axis=1))


def cast_roles(orders: Ints, group_of: Ints) -> Ints:
    """Return the agent in each role. Role r is in agent r's group, whose roles go out in order."""
    by_group = np.take_along_axis(orders, group_of[orders].argsort(axis=1, kind="stable"), axis=1)
    agents = np.empty_like(orders)
    agents[:, group_of.argsort(kind="stable")] = by_group
    return agents
