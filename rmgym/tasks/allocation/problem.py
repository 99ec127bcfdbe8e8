"""What a policy knows of an allocation game before an episode, and checks on tenants and groups.

An "agent" here is a person who wants an object. A tenant is one who owns an object from the start.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gymnasium import spaces

from rmgym.core import Block, InputError, Ints, Knowledge, Layout, Problem, Space
from rmgym.tasks.allocation.preferences.sources import NONE, Preferences

# If agents * objects exceeds this, observations omit the blocks `utilities` and `owns`.
_MAX_PAIRS_OBSERVED = 2500


@dataclass(frozen=True, eq=False)
class AllocationProblem(Problem):
    """What both games' problems have in common."""

    always_shows_a_flag = True

    agents: int
    objects: int
    #: The most that any object is worth to any agent, or 1 if all utilities are 0.
    top_utility: float
    #: Each object's tenant, or -1.
    tenant_of: Ints


@dataclass(frozen=True, eq=False)
class OnlineProblem(AllocationProblem):
    """The problem of OnlineAllocation. An action is the object to give, or `objects` for none."""

    variant = "allocation"
    #: The distribution of the rankings, or None where they are fixed or from a user's own model.
    forecast: Preferences | None

    @property
    def action_space(self) -> Space:
        return spaces.Discrete(self.objects + 1)

    @property
    def layout(self) -> Layout:
        by_object = (Block(name, "resources") for name in ("utility", "free", "popularity"))
        return Layout(Block("time_left"), *by_object, resources=self.objects)


@dataclass(frozen=True, eq=False)
class TradingProblem(AllocationProblem):
    """The problem of TradingCycles. An action is the agent to name as an object's owner."""

    #: Each agent's group.
    group_of: Ints
    #: Each group's priority for each object, as [object, group], with 0 first. An object's owner
    #: must be named from the first group that still has a waiting agent.
    precedence: Ints
    #: How many objects each agent is sure to rank.
    fewest_ranked: Ints

    @property
    def action_space(self) -> Space:
        return spaces.Discrete(self.agents)

    @property
    def observation_knows(self) -> Knowledge:
        return "preferences"

    @cached_property
    def layout(self) -> Layout:
        by_agent = ("allowed", "waiting", "on_chain", "asking", "utility", "best_utility")
        blocks = [Block("time_left"), Block("object", "resources"), Block("free", "resources")]
        blocks += [Block(name, width=self.agents) for name in by_agent]
        if (pairs := self.agents * self.objects) <= _MAX_PAIRS_OBSERVED:
            blocks += [Block("utilities", width=pairs), Block("owns", width=pairs)]
        return Layout(*blocks, resources=self.objects)


def tenant_table(tenants: Mapping[int, Sequence[int]], agents: int, objects: int) -> Ints:
    """Return each object's tenant, or NONE, from the objects that each tenant owns."""
    tenant_of = np.full(objects, NONE)
    for agent, items in tenants.items():
        _require_known("tenants", "agent", agent, agents)
        for item in items:
            _require_known("tenants", "object", item, objects)
            if tenant_of[item] not in (NONE, agent):
                raise InputError(
                    f"agents {tenant_of[item]} and {agent} are both tenants of object {item}"
                )
            tenant_of[item] = agent
    return tenant_of


def group_table(groups: Sequence[Sequence[int]], agents: int) -> Ints:
    """Return each agent's group. The agents who are in no group make up a last one."""
    group_of = np.full(agents, len(groups))
    for group, members in enumerate(groups):
        for agent in members:
            _require_known(f"groups[{group}]", "agent", agent, agents)
            if (other := group_of[agent]) == group:
                raise InputError(f"groups[{group}] has agent {agent} twice")
            if other < group:
                raise InputError(f"groups {other} and {group} overlap: both have agent {agent}")
            group_of[agent] = group
    return group_of


def positions_in(orders: Sequence[Sequence[int]], name: str, count: int, of: str) -> Ints:
    """Return each entry's position in each order, as [order, entry].

    Each order must list 0 to `count` - 1 once. Errors call the orders `name`, and an entry `of`.
    """
    for row, order in enumerate(orders):
        if sorted(order) != list(range(count)):
            raise InputError(f"{name}[{row}] should list each {of} from 0 to {count - 1} once")
    return np.argsort(np.array(orders), axis=1)


def _require_known(where: str, what: str, number: int, count: int) -> None:
    if not 0 <= number < count:
        raise InputError(f"{where}: there is no {what} {number}; they run from 0 to {count - 1}")
