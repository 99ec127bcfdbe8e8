"""The base classes of the assortment policies, and two that need no forecast of arrivals.

In each period an assortment policy chooses a set of products to *open*, or offer, and a customer
buys at most one. A sale earns the product's *fare* (price), and uses up resources such as seats. A
product's *margin* is its fare less the opportunity cost of those resources.
"""

from abc import abstractmethod

import numpy as np

from baselines import needs, refuse_if_large
from baselines.assortment.best_offer import OfferChooser
from rmgym.core import Agent, Array, Floats, Ints, Knowledge, Problem
from rmgym.tasks.assortment import AssortmentProblem, AssortmentView


class AssortmentPolicy(Agent):
    """An agent that chooses which products to open, for the mean of the forecast."""

    knows: Knowledge = "distribution"
    problem: AssortmentProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.of_kind(problem, AssortmentProblem, "Assortment"))
        self.chooser = OfferChooser(self.problem.forecast)
        # A mixture forecast has several possible models of demand, and one of them is true.
        self.is_mixture = len(self.problem.forecast.prior) > 1
        if self.is_mixture:
            self.caveat = "plans for the mean demand, and does not learn"

    def add_caveat(self, caveat: str) -> None:
        self.caveat = f"{self.caveat}; it {caveat}" if self.caveat else caveat


class ByMargins(AssortmentPolicy):
    """Open the set that gains most in this period, at margins that a subclass gives."""

    depends_on = "observation"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if not self.chooser.is_exact:
            self.add_caveat(
                "cuts its search among so many products short, and may miss the best set"
            )

    @abstractmethod
    def margins(self, view: AssortmentView) -> Floats:
        """Return what a sale of each product would gain, a row an episode."""

    def act(self, view: AssortmentView) -> Array:
        # A negative margin keeps closed any product for which too little capacity is left.
        return self.chooser.best(np.where(view.fits, self.margins(view), -1.0))[0]

    def refuse_if_large(self, states: int) -> None:
        """Refuse a `values_by_period` over too many states."""
        periods = self.problem.horizon + 1
        stored = states * max(periods, len(self.problem.fares))
        refuse_if_large(stored, states * periods * self.chooser.work)

    def values_by_period(self, fares: Floats, after_sale: Ints) -> Floats:
        """Return the optimal values V_t(x), indexed [period, state], by backward induction.

            margin[j] = fares[x, j] + V_t+1(after_sale[x, j]) - V_t+1(x)
            V_t(x) = V_t+1(x) + max over sets S of sum(P(j sells | S is open) * margin[j])

        Both arguments are indexed [state, product]. `fares` is what a sale earns, or -1 if there is
        no room for it. `after_sale` is the state that the sale leads to.
        """
        values = np.zeros((self.problem.horizon + 1, len(fares)))
        for period in reversed(range(self.problem.horizon)):
            later = values[period + 1]
            margins = later.take(after_sale) - later[:, None] + fares
            values[period] = later + self.chooser.best(margins)[1]
        return values


class OpenAll(Agent):
    """Open every product."""

    knows = "nothing"
    depends_on = "observation"

    def act(self, view: AssortmentView) -> Array:
        return np.ones_like(view.fits)


class InventoryBalancing(ByMargins):
    """Open the best set, with each fare discounted as the scarcest of its resources runs out.

    A fare is multiplied by (1 - e^-x) / (1 - 1/e), where x is the share of that resource that is
    left (Golrezaei, Nazerzadeh and Rusmevichientong, 2014). In their paper the seller sees each
    customer's segment (type). This policy knows only how common each segment is.
    """

    knows = "preferences"

    def margins(self, view: AssortmentView) -> Floats:
        shares = view.remaining / np.maximum(self.problem.capacities, 1)
        # [product, episode]: the smallest share left of any resource that the product uses.
        least = [shares[:, units > 0].min(axis=1, initial=1) for units in self.problem.usage.T]
        return np.asarray(self.problem.fares * np.expm1(-np.transpose(least)) / np.expm1(-1))
