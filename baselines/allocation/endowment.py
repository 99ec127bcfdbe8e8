"""The random endowment mechanism, with Ekici's rule for tenants: section 2.4.1 of Lee (2012)."""

import numpy as np

from baselines.allocation.base import Mechanism
from rmgym.core import Bools, Ints, NotApplicableError, Problem
from rmgym.jit import compiled
from rmgym.tasks.allocation import TradingView


class RandomEndowment(Mechanism):
    """Deal the objects out at random, and trade. Whoever is dealt a tenant's object is its heir.

    The thesis has as many agents as objects and full rankings, where an heir is always found. Here
    the deal goes round again if objects are left, and with no heir the next in the deal inherits.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.problem.group_of.max() > 0:
            raise NotApplicableError("has no groups; wgttc is the same idea with groups")
        tenant_of = self.problem.tenant_of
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
    """Return each object's owner: the agent who was dealt it, or its first heir who waits."""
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
