"""Random endowment, with Ekici's rule for tenants: section 2.4.1."""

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
        self._heir_place = np.full(self.problem.agents, -1)
        self._heir_place[tenant_of[occupied]] = occupied % self.problem.agents

    def plan(self, view: TradingView, rows: Ints) -> Ints:
        return view.order[rows]

    def name(self, view: TradingView, table: Ints) -> Ints:
        return _heirs(view.object, table, view.waiting, self._heir_place)


@compiled
def _heirs(asked: Ints, deals: Ints, waiting: Bools, heir_place: Ints) -> Ints:
    owners = np.zeros(len(asked), np.int64)
    agents = len(heir_place)
    for row in np.flatnonzero(asked >= 0):
        place = asked[row] % agents
        passed = np.zeros(agents, np.bool_)
        while not waiting[row, deals[row, place]]:
            passed[place] = True
            if heir_place[deals[row, place]] >= 0:
                place = heir_place[deals[row, place]]
            while passed[place]:
                place = (place + 1) % agents
        owners[row] = deals[row, place]
    return owners
