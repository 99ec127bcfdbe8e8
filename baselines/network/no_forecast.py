"""Bid prices that are learned within an episode, knowing only its horizon."""

import math

import numpy as np

from baselines import needs
from baselines.network.resolving import TIE
from rmgym.core import Agent, Array, Bools, Floats, NotApplicableError, Positive, Problem
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import BookingProblem, BookingView


class DualDescent(Agent):
    """Bid prices that rise when a resource sells ahead of an even pace, and else fall.

    After Balseiro, Lu and Mirrokni. Between two requests each bid price moves by
    η × (units used - capacity × time passed / horizon), from 0 up to its resource's highest fare.
    Here η = step × the highest fare per unit / √T. T is the horizon, or the largest capacity if
    that is more, since a horizon of 1 may hold any number of requests.
    """

    knows = "nothing"
    problem: BookingProblem

    def __init__(self, problem: Problem, step: Positive = 2.0) -> None:
        super().__init__(_with_a_clock(needs.booking(problem)))
        capacities = self.problem.capacities
        horizon = self.problem.horizon
        self._usage = self.problem.usage.T.copy()
        self._pace = capacities / horizon
        per_unit = (self.problem.fares / np.maximum(self._usage.sum(axis=1), 1)).max()
        by_unit = self.problem.fares[:, None] / np.where(self._usage > 0, self._usage, np.inf)
        self._ceiling = by_unit.max(axis=0)  # a higher bid price would turn every request away
        self._step = step * per_unit / math.sqrt(max(horizon, capacities.max()))

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._bid_prices, self._ahead = np.empty((2, len(fresh), len(self._pace)))
        self._bid_prices[fresh] = self._ahead[fresh] = 0.0

    def act(self, view: BookingView) -> Array:
        ahead = self.problem.capacities - view.remaining - view.time[:, None] * self._pace
        moved = self._bid_prices + self._step * (ahead - self._ahead)
        self._bid_prices = moved.clip(0.0, self._ceiling)
        self._ahead = ahead
        return _sell_if_covered(self.problem, view, self._usage, self._bid_prices)

    def bid_prices(self, view: BookingView) -> Floats:
        return self._bid_prices


class EmpiricalLP(Agent):
    """Bid prices from an LP on the rates seen so far, solved again at each request.

    After Li and Ye. The LP has the capacity that remains, and for each product the demand
    (requests so far) × (time left) / (time passed).
    """

    knows = "nothing"
    problem: BookingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(_with_a_clock(needs.products(problem)))
        self._usage = self.problem.usage.T.copy()

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._solver = PackingSolver(self.problem.usage, self.problem.fares, len(fresh))
        else:
            self._solver.forget(np.flatnonzero(fresh))

    def act(self, view: BookingView) -> Array:
        passed = view.time + (view.time % 1 == 0)  # a request at a whole time takes up a period
        to_come = view.asked * ((self.problem.horizon - view.time) / passed)[:, None]
        self._solver.solve(np.flatnonzero(view.fits), view.remaining, to_come)
        return _sell_if_covered(self.problem, view, self._usage, self._solver.bid_prices)


def _with_a_clock(problem: BookingProblem) -> BookingProblem:
    if problem.forecast is not None and problem.forecast.stages is not None:
        raise NotApplicableError("needs requests over time, not one class after another", True)
    return problem


def _sell_if_covered(
    problem: BookingProblem, view: BookingView, usage: Floats, bid_prices: Floats
) -> Array:
    cost = (usage[view.product] * bid_prices).sum(axis=1)
    return problem.sell(view, view.fits & (view.fare >= cost * (1 - TIE)))
