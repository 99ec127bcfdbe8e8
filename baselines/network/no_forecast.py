"""Bid prices that are learned within an episode, knowing only its horizon.

A request is accepted when its fare covers the bid prices of the resources that it takes.
"""

import math

import numpy as np

from baselines import needs
from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats, NotApplicableError, Positive, Problem
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import BookingProblem, BookingView


class _WithoutForecast(Agent):
    """An agent that takes demand to be steady, and so refuses classes that come in turn."""

    knows = "nothing"
    problem: BookingProblem

    def __init__(self, problem: BookingProblem) -> None:
        super().__init__(problem)
        if problem.forecast and problem.forecast.stages is not None:
            raise NotApplicableError("needs requests over time, not one class after another", True)
        self._usage = problem.usage.T.copy()

    def _sell_at(self, view: BookingView, bid_prices: Floats) -> Array:
        """Return the actions that accept the requests whose fares cover these bid prices."""
        cost = (self._usage[view.product] * bid_prices).sum(axis=1)
        return self.problem.sell(view, view.fits & (view.fare >= cost * (1 - TOLERANCE)))


class DualDescent(_WithoutForecast):
    """Bid prices that rise when a resource sells ahead of an even pace, and else fall.

    After Balseiro, Lu and Mirrokni. Between two requests each bid price moves by
    η × (units used - capacity × time passed / horizon), from 0 up to its resource's highest fare.
    Here η = step × the highest fare per unit / √T. T is the horizon, or the largest capacity if
    that is more, since a horizon of 1 may hold any number of requests.
    """

    def __init__(self, problem: Problem, step: Positive = 2.0) -> None:
        super().__init__(problem := needs.booking(problem))
        usage = problem.usage
        self._pace = problem.capacities / problem.horizon
        # A higher bid price would turn every request away.
        self._ceiling = (problem.fares / np.where(usage > 0, usage, np.inf)).max(axis=1)
        per_unit = (problem.fares / usage.sum(axis=0).clip(1)).max()
        self._step = step * per_unit / math.sqrt(max(problem.horizon, *problem.capacities))

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._bid_prices, self._ahead = np.empty((2, len(fresh), len(self._pace)))
        self._bid_prices[fresh] = self._ahead[fresh] = 0.0

    def act(self, view: BookingView) -> Array:
        ahead = self.problem.capacities - view.remaining - view.time[:, None] * self._pace
        moved = self._bid_prices + self._step * (ahead - self._ahead)
        self._bid_prices = moved.clip(0.0, self._ceiling)
        self._ahead = ahead
        return self._sell_at(view, self._bid_prices)

    def bid_prices(self, view: BookingView) -> Floats:
        return self._bid_prices


class EmpiricalLP(_WithoutForecast):
    """Bid prices from an LP on the rates seen so far, solved again at each request.

    After Li and Ye. The LP has the capacity that remains, and for each product the demand
    (requests so far) × (time left) / (time passed).
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.products(problem))

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._solver = PackingSolver(self.problem.usage, self.problem.fares, len(fresh))
        else:
            self._solver.forget(np.flatnonzero(fresh))

    def act(self, view: BookingView) -> Array:
        passed = view.time + (view.time % 1 == 0)  # a request at a whole time takes up a period
        to_come = view.asked * ((self.problem.horizon - view.time) / passed)[:, None]
        self._solver.solve(np.flatnonzero(view.fits), view.remaining, to_come)
        return self._sell_at(view, self._solver.bid_prices)
