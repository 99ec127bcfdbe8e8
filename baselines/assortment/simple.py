"""Assortment policies that need no forecast of how many customers will come."""

import numpy as np

from baselines import needs
from baselines.assortment.base import ByMargins
from rmgym.core import Agent, Array, Floats, Problem
from rmgym.tasks.assortment import AssortmentView


class OpenAll(Agent):
    """Open every product."""

    knows = "nothing"
    depends_on = "observation"

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.assortment(problem))

    def act(self, view: AssortmentView) -> Array:
        return np.ones_like(view.fits)


class InventoryBalancing(ByMargins):
    """Open the best set, with each fare discounted as the scarcest of its resources runs out.

    The discount is (1 - e^-x) / (1 - 1/e), for a share x that is left (Golrezaei, Nazerzadeh and
    Rusmevichientong, 2014). Their seller sees each customer's segment. This one knows their shares.
    """

    knows = "preferences"

    def margins(self, view: AssortmentView) -> Floats:
        shares = view.remaining / np.maximum(self.problem.capacities, 1)
        least = [shares[:, units > 0].min(axis=1, initial=1) for units in self.problem.usage.T]
        return np.asarray(self.problem.fares * np.expm1(-np.transpose(least)) / np.expm1(-1))
