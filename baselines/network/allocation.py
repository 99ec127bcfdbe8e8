"""Policies that accept each product with a probability taken from a linear program (LP).

The deterministic LP plans how many of each product to sell, as if demand equalled its mean. If it
plans to sell 30 of 40 expected requests, these policies accept such a request with probability 3/4.
They differ in when they solve the LP again, and in whether they round probabilities that are near 0
or 1. An *epoch* is the time from one solve to the next. *Regret* is the expected revenue lost
against a seller who knows all requests in advance.

From Bumpensanti and Wang, "A re-solving heuristic with uniformly bounded loss for network revenue
management" (2020). Their x_j / λ_j is here the planned sales divided by the expected demand to
come. The two agree for constant rates, and this form also serves when rates vary. T is the horizon,
and τ is the time left at a solve.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.network.bid_prices import DlpAgent, Scheduled, Solves
from rmgym.core import TOLERANCE, Array, Bools, Count, Floats, Ints, Problem
from rmgym.jit import compiled
from rmgym.tasks.booking import BookingView


class StaticAllocation(Scheduled):
    """Accept each product with a probability set once by the LP (Algorithm 1).

    Its regret grows as the square root of the horizon.
    """

    #: A threshold for each epoch. A probability below the threshold becomes 0. Otherwise, a
    #: probability above 1 - threshold becomes 1.
    thresholds: Floats = np.zeros(1)
    has_thresholds = False

    def solve_at(self, times: Floats) -> None:
        """Set the times of the solves, and the thresholds: τ^(-1/4) if `has_thresholds`, or 0."""
        if not self.problem.estimate:
            needs.stream(self.problem)
        self.times = times
        self.thresholds = self.has_thresholds * (self.problem.horizon - times) ** -0.25

    def accepts(self, view: BookingView) -> Bools:
        return _accepts(
            view.product,
            view.random(),
            self.solver.plan,
            self.expected,
            self.epoch,
            self.thresholds,
        )


class FrequentResolving(StaticAllocation):
    """Allocation with the LP solved again at each whole time (Algorithm 2).

    Its regret is bounded if the LP is not degenerate. Otherwise the regret can grow as the square
    root of the horizon.
    """

    def __init__(self, problem: Problem, solves: Solves | None = None) -> None:
        super().__init__(problem)
        self.solve_at(self.evenly(solves) if solves else np.arange(self.problem.horizon))


class FrequentThresholds(FrequentResolving):
    """Frequent re-solving, with probabilities near 0 or 1 rounded to it (Algorithm 4)."""

    has_thresholds = True


class InfrequentResolving(StaticAllocation):
    """Allocation with the LP solved again only when T^(5/6), T^(25/36), ... of the time is left."""

    def __init__(
        self, problem: Problem, solves: Annotated[Count, Field(le=100)] | None = None
    ) -> None:
        super().__init__(problem)
        horizon = self.problem.horizon
        if horizon <= 1:
            solves = 1  # the powers of such a horizon do not shrink
        elif solves is None:
            # Solve until the time left, T^((5/6)^k), has fallen to e or less.
            solves = 1 + max(math.ceil(math.log(math.log(horizon)) / math.log(6 / 5)), 0)
        self.solve_at(horizon - horizon ** (5 / 6) ** np.arange(solves))
        self.thresholds[-1] = 0.0  # the last epoch does not round its probabilities


class InfrequentThresholds(InfrequentResolving):
    """Infrequent re-solving, with probabilities near 0 or 1 rounded to it (Algorithm 3).

    Its regret is bounded whatever the horizon and the capacities (Theorem 1).
    """

    has_thresholds = True


@compiled
def _accepts(
    products: Array, draws: Floats, plan: Floats, expected: Floats, epoch: Ints, thresholds: Floats
) -> Bools:
    """Accept with probability plan / expected, once that is rounded by the thresholds."""
    accepts = np.empty(len(products), np.bool_)
    for row, product in enumerate(products):
        demand = expected[row, product]
        probability = plan[row, product] / demand if demand > 0 else 1.0
        threshold = thresholds[epoch[row]]
        # Near the end the two thresholds overlap, and the paper tests for rejection first.
        is_rejected = probability < threshold - TOLERANCE
        accepts[row] = ~is_rejected & (
            (probability > 1 - threshold + TOLERANCE) | (draws[row] < probability)
        )
    return accepts


class BayesSelector(DlpAgent):
    """Solve the LP at each request, and accept if it takes half of that product's demand.

    From Vera and Banerjee. Its regret is bounded whatever the horizon and the capacities.
    """

    def act(self, view: BookingView) -> Array:
        rows = np.flatnonzero(view.fits)
        self.solve(view, rows, view.time[rows])
        asked = (rows, view.product[rows])
        accepts = np.zeros(len(view), bool)
        accepts[rows] = self.solver.plan[asked] >= self.expected[asked] * (0.5 - TOLERANCE)
        return self.problem.sell(view, accepts)
