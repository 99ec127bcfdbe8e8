"""The mechanism that reads all preferences, and so can be lied to."""

import numpy as np

from baselines.allocation.base import Mechanism, first_allowed
from rmgym.core import Ints
from rmgym.lp import solve_assignment
from rmgym.tasks.allocation import TradingView, safe_weights


class MaxWelfare(Mechanism):
    """Name as owner the agent who gets the object in the best assignment. Not strategy-proof.

    With no tenants or groups it has no regret. Where that agent may not be named, or there is
    none, it names the allowed agent who values the object most.
    """

    knows = "preferences"

    def draw_up(self, view: TradingView, rows: Ints) -> Ints:
        """Return each object's agent in the plan, or a negative number."""
        agents, objects = self.problem.agents, self.problem.objects
        rankings, utilities = view.rankings, view.utilities
        length = rankings.shape[2]
        duals, plans = np.empty(agents + objects), np.empty((len(rows), agents + objects), np.int64)
        for row, plan in zip(rows, plans, strict=True):
            ranks = np.full((agents, objects + 1), length, np.int16)  # the last takes the -1s
            np.put_along_axis(ranks, rankings[row], np.arange(length), axis=1)
            left = utilities[row] * view.waiting[row, :, None] * view.free[row]
            solve_assignment(safe_weights(ranks, left, view.owners[row], length), duals, plan)
        return plans[:, agents:]

    def name(self, view: TradingView, table: Ints) -> Ints:
        rows, places = np.arange(len(view)), -view.utility_of_object
        planned = table[rows, view.object]
        places[rows[planned >= 0], planned[planned >= 0]] = -np.inf
        return first_allowed(view, places)
