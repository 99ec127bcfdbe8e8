"""The deterministic LP (DLP), its upper bound, and policies with one bid price for each resource.

Each product has a fare, and takes units of one or more resources, as an itinerary takes seats on
flights. The DLP plans the sales y of each product as if demand equalled its mean:

    maximise fares @ y, subject to usage @ y <= capacities and 0 <= y <= expected demand

A resource's *bid price* is an estimate of what one of its units is worth, here the dual value of
its capacity constraint. A request is accepted if its fare covers the bid prices of the units that
it takes.

`dlp` and `rlp` are the benchmarks of Topaloglu (2009). `dual-descent` and `empirical-lp` have no
forecast: they know only the horizon, and learn bid prices within an episode.
"""

import math
from abc import abstractmethod
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from baselines import needs
from rmgym.core import (
    TOLERANCE,
    Agent,
    Array,
    Bools,
    Count,
    Floats,
    Ints,
    NotApplicableError,
    Positive,
    Problem,
)
from rmgym.jit import compiled
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import BookingProblem, BookingView
from rmgym.tasks.common import PeriodCount

#: A number of solves, which may be as many as the longest horizon has periods.
Solves = PeriodCount
_Ties = Literal["accept", "refuse"]


class DlpAgent(Agent):
    """An agent with a DLP for each episode, on the capacity and the expected demand that remain."""

    problem: BookingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.products(problem))
        self.forecast = needs.samples(self.problem)
        self.knows = self.problem.observation_knows

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self.solver = PackingSolver(self.problem.usage, self.problem.fares, len(fresh))
            self.expected = np.zeros_like(self.solver.plan)
        else:
            self.solver.forget(np.flatnonzero(fresh))

    def solve(self, view: BookingView, rows: Ints, time: Floats) -> None:
        """Solve the DLP of the episodes in `rows`, for the expected demand from `time` on.

        That demand is left in `self.expected`, as [episode, product].
        """
        self.forecast.write_expected(rows, time, view.state, view.seen, self.expected)
        self.solver.solve(rows, view.remaining, self.expected)


class Scheduled(DlpAgent):
    """An agent that solves its DLP at each of `times`. An *epoch* lasts from one to the next."""

    times: Floats = np.zeros(1)

    def evenly(self, solves: int) -> Floats:
        """Return `solves` evenly spaced times, starting at 0."""
        return np.arange(solves) * self.problem.horizon / solves

    def start(self, fresh: Bools) -> None:
        super().start(fresh)
        if fresh.all():
            self.epoch = np.empty(len(fresh), int)
        self.epoch[fresh] = -1

    def act(self, view: BookingView) -> Array:
        due = _advance(self.times, view.time, view.done, self.epoch)
        if len(due):
            # A solve is done at the first request after its scheduled time. Nothing has been sold
            # in between, so it can use the demand expected from the scheduled time. But a forecast
            # that depends on the requests seen, or on a Markov state, is available only for the
            # present time.
            is_of_now = self.forecast.learns_from_counts or self.forecast.states > 1
            self.solve(view, due, view.time[due] if is_of_now else self.times[self.epoch[due]])
        return self.problem.sell(view, self.accepts(view) & view.fits)

    @abstractmethod
    def accepts(self, view: BookingView) -> Bools:
        """Return whether to accept each request, if it fits, by the last solution."""


@compiled
def _advance(times: Floats, now: Floats, done: Bools, epoch: Ints) -> Ints:
    """Update each episode's `epoch` in place, and return the episodes whose epoch changed.

    The epoch is the index of the latest of `times` that has been reached.
    """
    due = np.empty(len(now), np.int64)
    count = 0
    for row, time in enumerate(now):
        before = epoch[row]
        while not done[row] and epoch[row] + 1 < len(times) and times[epoch[row] + 1] <= time:
            epoch[row] += 1
        # The row is always written, but is kept only if `count` then moves past it.
        due[count] = row
        count += epoch[row] != before
    return due[:count]


class DeterministicLP(Scheduled):
    """Accept when the fare covers the bid prices of an LP on expected demand.

    The LP is solved `solves` times, evenly spaced from time 0, on the capacity that then remains.
    `ties=refuse` turns away a fare that only equals the bid prices, unless it is the highest fare.
    """

    def __init__(self, problem: Problem, solves: Solves = 5, ties: _Ties = "accept") -> None:
        super().__init__(problem)
        self.times = self.evenly(solves)
        self._usage = self.problem.usage.T.copy()
        # The lowest fare that is accepted when it exactly equals the bid prices.
        self._tie_wins_from = self.problem.fares.max() if ties == "refuse" else 0.0

    def solve(self, view: BookingView, rows: Ints, time: Floats) -> None:
        # An LP can have several optimal bid prices. Drop the warm start, so that the choice among
        # them does not depend on earlier solves.
        self.solver.forget(rows)
        super().solve(view, rows, time)

    def bid_prices(self, view: BookingView) -> Floats:
        return self.solver.bid_prices

    def accepts(self, view: BookingView) -> Bools:
        fare = view.fare
        cost = (self._usage[view.product] * self.solver.bid_prices).sum(axis=1)
        wins_ties = fare >= self._tie_wins_from
        return np.asarray(
            np.where(wins_ties, fare >= cost * (1 - TOLERANCE), fare > cost * (1 + TOLERANCE))
        )


class RandomisedLP(DeterministicLP):
    """Accept when the fare covers the LP's bid prices, averaged over sampled demands."""

    def __init__(
        self,
        problem: Problem,
        solves: Solves = 5,
        samples: Annotated[Count, Field(le=1000)] = 50,
        ties: _Ties = "accept",
    ) -> None:
        super().__init__(problem, solves, ties)
        self._stream = self.problem.estimate or needs.stream(self.problem)
        self._sampled = PackingSolver(self.problem.usage, self.problem.fares, samples)

    def solve(self, view: BookingView, rows: Ints, time: Floats) -> None:
        sampled = self._sampled
        samples = np.arange(len(sampled.plan))
        # Turn each episode's uniform draw into an integer seed.
        keys = (view.random() * 2**52).astype(np.uint64)
        for row, since in zip(rows, time.tolist(), strict=True):
            if self._stream is self.forecast:
                state = int(view.state[row])
                demands = self._stream.sample_to_come(since, state, keys[row], len(samples))
            else:  # demand is uncertain, so draw Poisson counts around the posterior mean
                means = self.forecast.expected(since, 0, view.seen[[row]])
                rng = np.random.default_rng(int(keys[row]))
                demands = rng.poisson(means[0], sampled.plan.shape).astype(float)
            sampled.forget(samples)
            sampled.solve(samples, view.remaining[row, None].repeat(len(samples), 0), demands)
            self.solver.bid_prices[row] = sampled.bid_prices.mean(axis=0)


def dlp_bound(problem: Problem) -> tuple[str, float]:
    """No policy earns more on average than the LP on expected demand."""
    problem = needs.products(problem)
    forecast = needs.distribution(problem)
    if problem.divisible and problem.totals is not None:
        raise NotApplicableError("the forecast is of totals rounded to whole requests")
    solver = PackingSolver(problem.usage, problem.fares, 1)
    solver.solve_first(problem.capacities, forecast.start @ forecast.expected_at_start())
    return "DLP", float(solver.plan[0] @ problem.fares)


class _WithoutForecast(Agent):
    """An agent that takes demand to be steady, and so refuses classes that come in turn."""

    knows = "nothing"
    problem: BookingProblem

    def __init__(self, problem: BookingProblem) -> None:
        super().__init__(problem)
        if problem.forecast and problem.forecast.stages is not None:
            # True marks the refusal as routine, so reports do not mention it.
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
        # [episode, resource]: the units sold beyond what an even pace would have sold by now.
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
