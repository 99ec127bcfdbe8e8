"""Bid prices from linear programs: the DLP and RLP benchmarks of Topaloglu (2009)."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.network.resolving import TIE, Scheduled, Solves
from rmgym.core import Bools, Floats, Ints, NotApplicableError, Problem, Whole
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import BookingView

_Ties = Literal["accept", "refuse"]


class DeterministicLP(Scheduled):
    """Accept when the fare covers the bid prices of an LP on expected demand.

    The LP is solved `solves` times, evenly spaced from time 0, on the capacity that then remains.
    `ties=refuse` turns away a fare that only equals the bid prices, unless it is the highest fare.
    """

    def __init__(self, problem: Problem, solves: Solves = 5, ties: _Ties = "accept") -> None:
        super().__init__(problem)
        self.times = self.evenly(solves)
        self._usage = self.problem.usage.T.copy()
        self._tie_wins_from = self.problem.fares.max() if ties == "refuse" else 0.0

    def plan(self, view: BookingView, rows: Ints, time: Floats) -> None:
        self.solver.forget(rows)  # so that tied prices depend on the present alone
        self.solve(view, rows, time)

    def bid_prices(self, view: BookingView) -> Floats:
        return self.solver.bid_prices

    def accepts(self, view: BookingView) -> Bools:
        cost: Floats = (self._usage[view.product] * self.solver.bid_prices).sum(axis=1)
        is_covered = view.fare >= cost * (1 - TIE)
        is_exceeded = view.fare > cost * (1 + TIE)
        return np.where(view.fare >= self._tie_wins_from, is_covered, is_exceeded)


class RandomisedLP(DeterministicLP):
    """Accept when the fare covers the LP's bid prices, averaged over sampled demands."""

    def __init__(
        self,
        problem: Problem,
        solves: Solves = 5,
        samples: Annotated[Whole, Field(ge=1, le=1000)] = 50,
        ties: _Ties = "accept",
    ) -> None:
        super().__init__(problem, solves, ties)
        self._stream = needs.stream(self.problem)
        self._sampled = PackingSolver(self.problem.usage, self.problem.fares, samples)

    def plan(self, view: BookingView, rows: Ints, time: Floats) -> None:
        solver = self._sampled
        keys = (view.random() * 2**52).astype(np.uint64)
        env_indices = np.arange(len(solver.plan))
        left = np.empty_like(solver.bid_prices)
        for row, since in zip(rows.tolist(), time.tolist(), strict=True):
            demands = self._samples(view, row, since, keys[row], len(env_indices))
            left[:] = view.remaining[row]
            solver.forget(env_indices)
            solver.solve(env_indices, left, demands)
            self.solver.bid_prices[row] = solver.bid_prices.mean(axis=0)

    def _samples(self, view: BookingView, row: int, since: float, key: Any, count: int) -> Floats:
        if self._stream is self.forecast:
            return self._stream.sample_to_come(since, int(view.state[row]), key, count)
        # Demand is uncertain, so they are Poisson counts around the posterior mean.
        means = self.forecast.expected(since, 0, view.seen[[row]])[0]
        return np.asarray(
            np.random.default_rng(int(key)).poisson(means, (count, len(means))), float
        )


def dlp_bound(problem: Problem) -> tuple[str, float]:
    """No policy earns more on average than the LP on expected demand."""
    problem = needs.products(problem)
    forecast = needs.distribution(problem)
    if problem.divisible and problem.totals is not None:
        raise NotApplicableError("the forecast is of totals rounded to whole requests")
    demand = forecast.start @ forecast.expected_at_start()
    solver = PackingSolver(problem.usage, problem.fares, 1)
    solver.solve_first(problem.capacities, demand)
    return "DLP", float(solver.plan[0] @ problem.fares)
