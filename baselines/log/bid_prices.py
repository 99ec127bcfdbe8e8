"""Bid prices from linear programs over history's own requests, solved again at each request."""

import numpy as np

from baselines.log.base import FromHistory, Request
from rmgym.core import TOLERANCE, Array, Floats
from rmgym.lp import PackingSolver


class _Program:
    """The LP of most revenue from the requests still to come, each of which counts for `weight`."""

    def __init__(self, requests: Array, routes: Floats, weight: float) -> None:
        self._leads = requests["lead"].copy()
        self._weight = weight
        usage = routes[requests["route"]].T * requests["units"]
        self._solver = PackingSolver(usage, requests["fare"].copy(), 1) if len(requests) else None

    def cost(self, request: Request) -> float:
        """Return the price of what the request needs, with half of that taken as gone."""
        if self._solver is None:
            return 0.0
        bounds = np.where(self._leads < request.days_left, self._weight, 0.0)
        self._solver.solve_first(request.remaining - request.needs / 2, bounds)
        return float((self._solver.bid_prices[0] * request.needs).sum())


class DeterministicLP(FromHistory):
    """Accept when the fare covers the bid prices of one LP on the mean of the closed episodes."""

    def fit(self, to_come: Array, samples: int, request: Request) -> list[_Program]:
        return [_Program(to_come, self.problem.routes, 1 / samples)]

    def accepts(self, model: list[_Program], request: Request) -> bool:
        costs = [program.cost(request) for program in model]
        return request.fare >= self.pooled(costs) * (1 - TOLERANCE)

    def pooled(self, costs: list[float]) -> float:
        """Return the one cost that a fare must cover, from those of the LPs."""
        return sum(costs) / len(costs)


class RandomisedLP(DeterministicLP):
    """Accept when the fare covers the mean of the prices from an LP for each closed episode."""

    def fit(self, to_come: Array, samples: int, request: Request) -> list[_Program]:
        episodes = (to_come[to_come["sample"] == sample] for sample in range(samples))
        return [_Program(requests, self.problem.routes, 1.0) for requests in episodes]


class BayesSelector(RandomisedLP):
    """Accept when at least half of the closed episodes' LPs would."""

    def pooled(self, costs: list[float]) -> float:
        return sorted(costs)[(len(costs) - 1) // 2]
