"""Mechanisms in which each object has a fixed order of priority: sections 2.4.1 and 2.4.2."""

import numpy as np

from baselines import needs
from baselines.allocation.base import Mechanism, cast_roles, first_allowed
from rmgym.core import Agent, InputError, Ints, Problem, require_length
from rmgym.tasks.allocation import OnlineProblem, OnlineView, TradingProblem, TradingView, places_in


def serial_dictatorship(problem: Problem, order: list[int] | None = None) -> Agent:
    """Agents take their best free object in a fixed order; online, in order of arrival."""
    if not isinstance(problem, OnlineProblem):
        return SerialDictatorship(_allocation(problem), order)
    if order is not None:
        raise InputError("takes no order in OnlineAllocation; set preferences.arrivals")
    return BestFreeObject(problem)


def random_priority(problem: Problem) -> Agent:
    """Serial dictatorship in a random order. A tenant keeps its object until it gets a better."""
    is_online = isinstance(problem, OnlineProblem)
    return BestFreeObject(problem) if is_online else SerialInGroups(_allocation(problem))


def _allocation(problem: Problem) -> TradingProblem:
    return needs.trading(problem, "OnlineAllocation and TradingCycles")


class BestFreeObject(Agent):
    knows = "nothing"
    problem: OnlineProblem

    def act(self, view: OnlineView) -> Ints:
        ranking = view.ranking
        rows = np.arange(len(view))
        wanted = np.take_along_axis(view.free, ranking, axis=1) & (ranking >= 0)
        best = ranking[rows, wanted.argmax(axis=1)]
        return np.where(wanted.any(axis=1), best, self.problem.nothing)


class SerialDictatorship(Mechanism):
    def __init__(self, problem: TradingProblem, order: list[int] | None) -> None:
        super().__init__(problem)
        if order is not None and sorted(order) != list(range(problem.agents)):
            raise InputError(f"order should list each agent from 0 to {problem.agents - 1} once")
        self._places = np.arange(problem.agents) if order is None else np.argsort(order)

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        return np.tile(self._places, (len(rows), 1))

    def name(self, view: TradingView, table: Ints) -> Ints:
        return first_allowed(view, table)


class SerialInGroups(Mechanism):
    """Carroll's RSDIG: each group's agents take turns in one random order, for all objects."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.shuffles_within = self.problem.group_of

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        """Return each agent's role."""
        return cast_roles(view.order[rows], self.problem.group_of).argsort(axis=1)

    def name(self, view: TradingView, table: Ints) -> Ints:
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
            self._places = (in_group - np.arange(objects)[:, None]) % np.bincount(group_of)[
                group_of
            ]
        else:
            require_length("orders", orders, objects, "objects")
            self._places = places_in(orders, "orders", len(group_of), "role")

    def name(self, view: TradingView, table: Ints) -> Ints:
        return first_allowed(view, self._places[view.object[:, None], table])
