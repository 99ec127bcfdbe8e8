"""The Bayes selector of Vera and Banerjee (2019), as Bumpensanti and Wang (2020) describe it."""

import numpy as np

from baselines.network.resolving import TIE, DlpAgent
from rmgym.core import Array
from rmgym.tasks.booking import BookingView


class BayesSelector(DlpAgent):
    """Solve the LP at each request, and accept if it takes half of that product's demand.

    Its regret is bounded whatever the horizon and the capacities.
    """

    def act(self, view: BookingView) -> Array:
        rows = np.flatnonzero(view.fits)
        self.solve(view, rows, view.time[rows])
        asked, accepts = (rows, view.product[rows]), np.zeros(len(view), np.bool_)
        accepts[rows] = self.solver.plan[asked] >= self.expected[asked] * (0.5 - TIE)
        return self.problem.sell(view, accepts)
