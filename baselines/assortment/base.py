"""What the assortment policies share."""

from abc import abstractmethod

import numpy as np

from baselines import needs
from baselines.assortment.best_offer import OfferChooser
from rmgym.core import Agent, Array, Floats, Ints, Knowledge, Problem
from rmgym.tasks.assortment import AssortmentProblem, AssortmentView


class AssortmentPolicy(Agent):
    knows: Knowledge = "distribution"
    problem: AssortmentProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.assortment(problem))
        self.chooser = OfferChooser(self.problem.forecast)
        if len(self.problem.forecast.prior) > 1:
            self.add_caveat("plans for the mean demand, and does not learn")

    def add_caveat(self, caveat: str) -> None:
        self.caveat = caveat if self.caveat is None else f"{self.caveat}; it {caveat}"


class ByMargins(AssortmentPolicy):
    """Opens the set that gains most in this period, at margins that a subclass gives."""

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

    def values_by_period(self, fares: Floats, after_sale: Ints) -> Floats:
        """Return V_t(x), given each [state, product]'s fare and the state that its sale leaves."""
        values = np.zeros((self.problem.horizon + 1, len(fares)))
        for period in reversed(range(self.problem.horizon)):
            later = values[period + 1]
            margins = later.take(after_sale) - later[:, None] + fares
            values[period] = later + self.chooser.best(margins)[1]
        return values

    def act(self, view: AssortmentView) -> Array:
        return self.chooser.best(np.where(view.fits, self.margins(view), -1.0))[0]
