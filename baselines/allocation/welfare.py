"""The TradingCycles mechanism that maximises welfare. It reads preferences, so lies can pay."""

import math
from functools import cache

import numpy as np

from baselines.allocation.base import Mechanism, first_allowed
from rmgym.core import Floats, Ints, NotApplicableError, Problem
from rmgym.lp import solve_assignment
from rmgym.tasks.allocation import TradingView, safe_weights

_MAX_SEARCH = 500_000
# As a share of the highest utility. It decides only between assignments of equal welfare.
_BONUS_FOR_A_MATCH = 1e-10
#: Agents, each with the object that it takes.
_Pairs = tuple[tuple[int, int], ...]


class MaxWelfare(Mechanism):
    """Name as owner the agent who gets the object in the best assignment. Not strategy-proof.

    Of several such, it takes one that places the most agents. With no tenants or groups it has no
    regret. Where that agent may not be named, or there is none, it names the allowed agent who
    values the object most.

    Tenants' trades can put that assignment out of reach. With `search` it plans for the best that
    is within reach, and so is optimal.
    """

    knows = "preferences"

    def __init__(self, problem: Problem, search: bool = False) -> None:
        super().__init__(problem)
        self._searches = search
        agents, objects = self.problem.agents, self.problem.objects
        if search and np.ptp(self.problem.group_of):
            raise NotApplicableError("search takes no groups")
        if search and agents * math.comb(agents + objects, agents) > _MAX_SEARCH:
            raise NotApplicableError("would take too long to search a market this large")

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        """Return each object's agent in the best assignment, or a negative number."""
        utilities = view.utilities
        ranks = view.ranks
        length = view.rankings.shape[2]
        plans = []
        for row in rows:
            is_open = view.waiting[row, :, None] & view.free[row] & (ranks[row] < length)
            plan = self._assign(view, row, utilities[row] * is_open)
            matched = (plan >= 0).sum()
            if matched < min(is_open.any(axis=0).sum(), is_open.any(axis=1).sum()):
                bonus = _BONUS_FOR_A_MATCH * (utilities[row].max() or 1)
                fuller = self._assign(view, row, (utilities[row] + bonus) * is_open)
                if (fuller >= 0).sum() > matched:
                    plan = fuller
            plans.append(plan)
        return np.array(plans)

    def _assign(self, view: TradingView, row: int, worth: Floats) -> Ints:
        """Return each object's agent in one episode's assignment of most `worth`."""
        if self._searches:
            return _best_in_reach(view, row, worth)
        duals = np.empty(sum(worth.shape))
        mates = np.empty_like(duals, np.int64)
        weights = safe_weights(view.ranks[row], worth, view.owners[row], view.rankings.shape[2])
        solve_assignment(weights, duals, mates)
        return mates[len(worth) :]

    def choose_owners(self, view: TradingView, table: Ints) -> Ints:
        rows = np.arange(len(view))
        priorities = -view.utility_of_object
        planned = table[rows, view.object]
        priorities[rows[planned >= 0], planned[planned >= 0]] = -np.inf
        return first_allowed(view, priorities)


def _best_in_reach(view: TradingView, row: int, utilities: Floats) -> Ints:
    """Return each object's agent in the best assignment that some naming of owners reaches.

    It recurses on who waits and what is free. Tenants who point at each other in a cycle must
    trade. Otherwise any agent whose best free object has no waiting tenant may be named, and go
    next.
    """
    rankings = view.rankings[row].tolist()
    owners = view.owners[row].tolist()
    worth = utilities.tolist()

    @cache
    def best(waiting: frozenset[int], free: frozenset[int]) -> tuple[float, _Pairs]:
        tops = {a: next((o for o in rankings[a] if o in free), -1) for a in sorted(waiting)}
        tops = {agent: top for agent, top in tops.items() if top >= 0}  # the others leave
        trading = set(tops)
        while (pointed_at := {owners[tops[agent]] for agent in trading} & trading) != trading:
            trading = pointed_at
        turns = [sorted(trading)] if trading else [[a] for a in tops if owners[tops[a]] not in tops]
        plans = []
        for turn in turns:
            pairs = tuple((agent, tops[agent]) for agent in turn)
            value, rest = best(frozenset(tops).difference(turn), free - {o for _, o in pairs})
            plans.append((value + sum(worth[a][o] for a, o in pairs), pairs + rest))
        return max(plans, default=(0.0, ()))

    plan = np.full(len(owners), -1)
    opening = (frozenset(np.flatnonzero(each[row]).tolist()) for each in (view.waiting, view.free))
    for agent, item in best(*opening)[1]:
        plan[item] = agent
    best.cache_clear()  # it refers to itself, and would otherwise wait for the collector
    return plan
