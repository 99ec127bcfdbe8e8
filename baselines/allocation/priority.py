"""Serial dictatorship and its kin, in which each object has an order of priority over agents.

They are from sections 2.4.1 and 2.4.2 of Lee (2012). RSDIG is random serial dictatorship in groups,
and WGTTC is within-group top trading cycles. `base.py` explains roles.
"""

import numpy as np

from baselines import needs
from baselines.allocation.base import Mechanism, first_allowed
from rmgym.core import Agent, InputError, Ints, Problem, require_length
from rmgym.tasks.allocation import (
    OnlineProblem,
    OnlineView,
    TradingProblem,
    TradingView,
    positions_in,
)

_GAMES = "OnlineAllocation and TradingCycles"


def serial_dictatorship(problem: Problem, order: list[int] | None = None) -> Agent:
    """Agents take their best free object in a fixed order; online, in order of arrival."""
    if not isinstance(problem, OnlineProblem):
        return SerialDictatorship(needs.trading(problem, _GAMES), order)
    if order is not None:
        raise InputError("takes no order in OnlineAllocation; set preferences.arrivals")
    return BestFreeObject(problem)


def random_priority(problem: Problem) -> Agent:
    """Serial dictatorship in a random order. A tenant keeps its object until it gets a better."""
    is_online = isinstance(problem, OnlineProblem)
    return BestFreeObject(problem) if is_online else SerialInGroups(needs.trading(problem, _GAMES))


class BestFreeObject(Agent):
    """Give each arrival its best free object: serial dictatorship in order of arrival."""

    knows = "nothing"
    problem: OnlineProblem

    def act(self, view: OnlineView) -> Ints:
        ranking = view.ranking
        rows = np.arange(len(view))
        wanted = np.take_along_axis(view.free, ranking, axis=1) & (ranking >= 0)
        best = ranking[rows, wanted.argmax(axis=1)]
        return np.where(wanted.any(axis=1), best, self.problem.objects)


class SerialDictatorship(Agent):
    """Name as owner the first allowed agent in one fixed order."""

    knows = "nothing"

    def __init__(self, problem: TradingProblem, order: list[int] | None) -> None:
        super().__init__(problem)
        agents = list(range(problem.agents))
        if order is not None and sorted(order) != agents:
            raise InputError(f"order should list each agent from 0 to {problem.agents - 1} once")
        self._positions = np.argsort(order or agents)

    def act(self, view: TradingView) -> Ints:
        return first_allowed(view, self._positions)


class SerialInGroups(Mechanism):
    """Carroll's RSDIG: each group's agents take turns in one random order, for all objects."""

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        """Return each agent's role."""
        return super().plan(view, rows).argsort(axis=1)

    def choose_owners(self, view: TradingView, table: Ints) -> Ints:
        return first_allowed(view, table)


class TradingInGroups(SerialInGroups):
    """Carroll's WGTTC: agents get random roles in their group, and each object orders the roles.

    `orders` has a row an object. By default, object o starts at a group's o-th role.
    """

    def __init__(self, problem: Problem, orders: list[list[int]] | None = None) -> None:
        super().__init__(problem)
        group_of = self.problem.group_of
        objects = self.problem.objects
        if orders is None:
            in_group = group_of.argsort(kind="stable").argsort()
            in_group -= np.searchsorted(np.sort(group_of), group_of)
            group_size = np.bincount(group_of)[group_of]
            self._positions = (in_group - np.arange(objects)[:, None]) % group_size
        else:
            require_length("orders", orders, objects, "objects")
            self._positions = positions_in(orders, "orders", len(group_of), "role")

    def choose_owners(self, view: TradingView, table: Ints) -> Ints:
        return first_allowed(view, self._positions[view.object[:, None], table])
