"""Mechanisms (rules) that hand out objects to people, who rank the objects.

In this file's text an *agent* is one of those people, as in economics. The RL agent is the
mechanism, which is why the classes derive from `Agent`.

TradingCycles runs *top trading cycles*: each agent points to its best free object, each object
points to its owner, and the agents on a cycle take what they point to and leave. The mechanism's
only action is to name an owner for an object that has none. A *tenant* is an agent who owns an
object from the start. In *serial dictatorship*, agents take their best free object one by one.

A *role* is like a numbered ticket: the rules say what the holder of each ticket may do, and a
lottery decides who holds it. Agents may be divided into groups. Role r belongs to agent r's group,
and each episode deals a group's roles to its own agents at random. For example:

    role              0  1  2  3  4
    its group         A  A  A  B  B
    agent who has it  2  0  1  4  3     (one episode's deal)

All except `MaxWelfare` are from sections 2.4.1 and 2.4.2 of Lee's thesis, "Essays on inventory
management and object allocation" (2012). It shows that mechanisms which look different can give
each outcome the same probability. It takes some of them from two other researchers. From Carroll
come random serial dictatorship in groups (RSDIG) and within-group top trading cycles (WGTTC). From
Ekici comes the rule for tenants in `RandomEndowment`.
"""

import math
from abc import abstractmethod
from functools import cache

import numpy as np

from baselines import needs
from rmgym.core import (
    Agent,
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    Knowledge,
    NotApplicableError,
    Problem,
    require_length,
)
from rmgym.jit import compiled
from rmgym.lp import assignment_scratch, solve_assignment
from rmgym.tasks.allocation import (
    OnlineProblem,
    OnlineView,
    TradingProblem,
    TradingView,
    positions_in,
    safe_weights,
)

_GAMES = "OnlineAllocation and TradingCycles"
# The limit on agents × states for `_best_in_reach`. A state is who waits and what is free.
_MAX_SEARCH = 500_000
# A bonus for each matched agent, as a share of the highest utility. It is so small that it only
# breaks ties between assignments of equal welfare (total utility).
_BONUS_FOR_A_MATCH = 1e-10
#: Agents, each with the object that it takes.
_Pairs = tuple[tuple[int, int], ...]


class Mechanism(Agent):
    """A mechanism that makes a plan when an episode starts, and names owners by that plan.

    The plans are kept in a *table* with a row for each episode. By default a row maps each role to
    the agent who has it. A subclass that overrides `plan` says what its rows map.
    """

    knows: Knowledge = "nothing"
    problem: TradingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.of_kind(problem, TradingProblem, "TradingCycles"))
        #: Each agent's group. The plan depends only on the random order within each group, so an
        #: exact lottery needs to enumerate only those orders.
        self.shuffles_within = self.problem.group_of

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
        # Sort both the shuffled agents and the roles by group, and pair them off. The sorts are
        # stable, so each group's agents keep their random order.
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


def serial_dictatorship(problem: Problem, order: list[int] | None = None) -> Agent:
    """Agents take their best free object in a fixed order; online, in order of arrival."""
    if not isinstance(problem, OnlineProblem):
        return SerialDictatorship(needs.of_kind(problem, TradingProblem, _GAMES), order)
    if order is not None:
        raise InputError("takes no order in OnlineAllocation; set preferences.arrivals")
    return BestFreeObject(problem)


def random_priority(problem: Problem) -> Agent:
    """Serial dictatorship in a random order. A tenant keeps its object until it gets a better."""
    if isinstance(problem, OnlineProblem):
        return BestFreeObject(problem)
    return SerialInGroups(needs.of_kind(problem, TradingProblem, _GAMES))


class BestFreeObject(Agent):
    """Give each arrival its best free object: serial dictatorship in order of arrival."""

    knows = "nothing"
    problem: OnlineProblem

    def act(self, view: OnlineView) -> Ints:
        ranking = view.ranking
        rows = np.arange(len(view))
        wanted = np.take_along_axis(view.free, ranking, axis=1) & (ranking >= 0)
        # `wanted` is in order of preference, so argmax finds the first ranked object that is free.
        best = ranking[rows, wanted.argmax(axis=1)]
        # The action `objects`, one past the last object, gives the agent nothing.
        return np.where(wanted.any(axis=1), best, self.problem.objects)


class SerialDictatorship(Agent):
    """Name as owner the first allowed agent in one fixed order.

    `_positions` maps each agent to its position in that order.
    """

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
    """Carroll's RSDIG: each group's agents take turns in one random order, for all objects.

    The table maps [episode, agent] to the agent's role. The allowed agent with the lowest role is
    named as owner.
    """

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        """Return each agent's role."""
        return super().plan(view, rows).argsort(axis=1)

    def choose_owners(self, view: TradingView, table: Ints) -> Ints:
        return first_allowed(view, table)


class TradingInGroups(SerialInGroups):
    """Carroll's WGTTC: agents get random roles in their group, and each object orders the roles.

    The table maps [episode, agent] to the agent's role. `orders[o]` lists the roles in the order
    in which they may own object o. By default, that order starts at each group's o-th role.
    """

    def __init__(self, problem: Problem, orders: list[list[int]] | None = None) -> None:
        super().__init__(problem)
        group_of = self.problem.group_of
        objects = self.problem.objects
        if orders is None:
            # Number the roles 0, 1, 2, ... within each group.
            in_group = group_of.argsort(kind="stable").argsort()
            in_group -= np.searchsorted(np.sort(group_of), group_of)
            group_size = np.bincount(group_of)[group_of]
            # [object, role]: the role's place in that object's order, where 0 comes first.
            self._positions = (in_group - np.arange(objects)[:, None]) % group_size
        else:
            require_length("orders", orders, objects, "objects")
            self._positions = positions_in(orders, "orders", len(group_of), "role")

    def choose_owners(self, view: TradingView, table: Ints) -> Ints:
        return first_allowed(view, self._positions[view.object[:, None], table])


class RandomEndowment(Mechanism):
    """Deal the objects out at random, and let the agents trade.

    A tenant keeps its own object. The agent who was dealt that object becomes the tenant's *heir*,
    and inherits what the tenant was dealt once the tenant leaves.

    The thesis has as many agents as objects and full rankings, so an heir is always found. Here, if
    there are more objects than agents, the deal starts again from the first agent. If an agent who
    leaves has no heir, the next agent in the deal inherits.

    The table maps [episode, position in the deal] to an agent. Object o is dealt to position o.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.problem.group_of.max() > 0:
            raise NotApplicableError("has no groups; wgttc is the same idea with groups")
        tenant_of = self.problem.tenant_of
        # Reversed, so that a tenant's lowest-numbered object is written last below, and wins.
        occupied = np.flatnonzero(tenant_of >= 0)[::-1]
        # For each tenant, the position in the deal of whoever is dealt its first object.
        self._heir_position = np.full(self.problem.agents, -1)
        self._heir_position[tenant_of[occupied]] = occupied % self.problem.agents

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        """Return the deal: object o goes to the agent at position o of the random order."""
        return view.order[rows]

    def choose_owners(self, view: TradingView, table: Ints) -> Ints:
        return _heirs(view.object, table, view.waiting, self._heir_position)


@compiled
def _heirs(asked: Ints, deals: Ints, waiting: Bools, heir_position: Ints) -> Ints:
    """Return each object's owner: the agent who was dealt it, or its first heir who waits.

    `asked` has each episode's object that needs an owner, or a negative number. `deals` is indexed
    [episode, position], and holds agents. An agent "waits" until it leaves the market.
    """
    owners = np.zeros(len(asked), np.int64)
    agents = len(heir_position)
    for row in np.flatnonzero(asked >= 0):
        position = asked[row] % agents
        passed = np.zeros(agents, np.bool_)
        while not waiting[row, deals[row, position]]:
            passed[position] = True
            if heir_position[deals[row, position]] >= 0:
                position = heir_position[deals[row, position]]
            while passed[position]:
                position = (position + 1) % agents
        owners[row] = deals[row, position]
    return owners


class MaxWelfare(Mechanism):
    """Name as owner the agent who gets the object in the best assignment. Not strategy-proof.

    The best assignment has the most welfare, which is the sum of utilities. "Not strategy-proof"
    means that an agent could gain by lying about its preferences. Ties go to an assignment that
    serves the most agents. With no tenants or groups, this mechanism has no regret. If the planned
    agent may not be named, or the object has no planned agent, the mechanism names the allowed
    agent who values the object most.

    Trades among tenants can make the best assignment unreachable. With `search`, the mechanism
    plans for the best reachable assignment, and so is optimal.

    The table maps [episode, object] to the object's planned agent, or to a negative number.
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
            # [agent, object]: the agent waits, the object is free, and the agent ranks the object.
            is_open = view.waiting[row, :, None] & view.free[row] & (ranks[row] < length)
            plan = self._assign(view, row, utilities[row] * is_open)
            matched = (plan >= 0).sum()
            # The solver leaves out pairs of utility 0. A tiny bonus may bring more of them in.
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
        mates = np.empty_like(duals, int)
        weights = safe_weights(view.ranks[row], worth, view.owners[row], view.rankings.shape[2])
        solve_assignment(weights, duals, mates, assignment_scratch(len(duals)))
        # `mates` lists each agent's object, and then each object's agent.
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
        # Drop the agents whom nobody points at, until only those on cycles remain.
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
