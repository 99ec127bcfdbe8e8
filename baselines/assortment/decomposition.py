"""`decomposition` for Assortment: a recursion for each leg (Liu and van Ryzin, 2008).

A *leg* is one resource, such as the seats of one flight. Dynamic programming over all legs at once
has too many states, so each leg i gets a value function V_i of its own units left. A product's
*margin* is then its fare less the sum, over its legs, of V_i(x_i) - V_i(x_i - units used). The
policy offers the set of products with the highest expected margin.
"""

import numpy as np

from baselines import usable_capacities
from baselines.assortment.base import ByMargins
from baselines.assortment.choice_lp import solved
from rmgym.core import Floats, Problem
from rmgym.tasks.assortment import AssortmentView


class Decomposition(ByMargins):
    """Open the set that is best at the legs' marginal values, each from a recursion of its own.

    One leg's recursion assumes that the other legs never run out. It charges a fixed *bid price*
    for each of their units, which is that leg's dual value in the choice-based LP.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem = self.problem
        self._tops = tops = usable_capacities(problem)
        count = int((tops + 1).sum())
        self.refuse_if_large(count)
        bid_prices = solved(problem).bid_prices
        self._units = units = problem.usage.astype(int)
        # A state is a leg and its units left. Leg i with x units left is state `_firsts[i] + x`.
        self._firsts = np.cumsum([0, *tops[:-1] + 1])
        states = np.arange(count)[:, None]
        legs = np.arange(len(tops)).repeat(tops + 1)
        # [state, product]: the product fits in this leg's units left, and in every leg's capacity.
        fits = units[legs] <= states - self._firsts[legs, None]
        fits &= (problem.capacities >= units.T).all(axis=1)
        # [leg, product]: the bid prices of what the product uses on all the other legs.
        elsewhere = np.einsum("i,ij->j", bid_prices, problem.usage) - bid_prices[:, None] * units
        fares = np.where(fits, problem.fares - elsewhere[legs], -1.0)
        self._values = self.values_by_period(fares, states - units[legs] * fits)

    def margins(self, view: AssortmentView) -> Floats:
        later = np.minimum(view.step + 1, self.problem.horizon)[:, None]
        left = np.minimum(view.remaining, self._tops).astype(int)
        margins = np.tile(self.problem.fares, (len(view), 1))
        for leg, (first, units) in enumerate(zip(self._firsts, self._units, strict=True)):
            using = np.flatnonzero(units)
            now = left[:, leg, None]
            after_sale = self._values[later, first + np.maximum(now - units[using], 0)]
            margins[:, using] += after_sale - self._values[later, first + now]
        return margins
