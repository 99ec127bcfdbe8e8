"""Assortment policies that solve an LP at evenly spaced times, on the capacity and periods left."""

from abc import abstractmethod
from itertools import pairwise
from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from baselines import refuse_if_large
from baselines.assortment.base import AssortmentPolicy
from baselines.assortment.choice_lp import solved
from baselines.network.bid_prices import Solves
from rmgym.core import (
    TOLERANCE,
    Amount,
    Array,
    Bools,
    Floats,
    Ints,
    NotApplicableError,
    Problem,
    Whole,
)
from rmgym.lp import PackingSolver
from rmgym.tasks.assortment import AssortmentView

_GOLDEN = (5**0.5 - 1) / 2


class _Resolving(AssortmentPolicy):
    """An agent that solves each episode's LP again at the start of each of `solves` equal spans."""

    #: The LP's matrix and objective, which a subclass sets.
    usage: Floats
    revenue: Floats
    #: The LPs that each episode has.
    samples = 1

    def __init__(self, problem: Problem, solves: Solves = 5) -> None:
        super().__init__(problem)
        self._solves = solves

    def use_choice_lp(self) -> None:
        """Take the choice-based LP's columns as this agent's LP."""
        self.columns = solved(self.problem).columns
        self.usage = self.columns.usage
        self.revenue = self.columns.revenue
        self.bytes_per_episode = 3 * self.samples * PackingSolver.bytes_per_env(*self.usage.shape)

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self.solver = PackingSolver(self.usage, self.revenue, len(fresh) * self.samples)
            self._spans = np.empty(len(fresh), np.int64)
            #: The periods that were left at each episode's last solve.
            self.periods = np.ones(len(fresh))
        self.solver.forget(np.flatnonzero(fresh.repeat(self.samples)))
        self._spans[fresh] = -1

    def act(self, view: AssortmentView) -> Array:
        spans = view.step * self._solves // self.problem.horizon
        if len(rows := np.flatnonzero((spans != self._spans) & ~view.done)):
            self._spans[rows] = spans[rows]
            self.periods[rows] = self.problem.horizon - view.step[rows]
            self.solve(view, rows)
        return self.offers(view)

    @abstractmethod
    def solve(self, view: AssortmentView, rows: Ints) -> None:
        """Solve the LPs of these rows."""

    @abstractmethod
    def offers(self, view: AssortmentView) -> Bools:
        """Return the products to open, by the last solutions."""


class ChoiceLP(_Resolving):
    """Open each set in the share of periods that the choice-based LP gives it."""

    def __init__(self, problem: Problem, solves: Solves = 5) -> None:
        super().__init__(problem, solves)
        if solves > 1 and not self.chooser.lists_all:
            self._solves = 1
            self.add_caveat("solves its LP only once, since so many products share segments")
        self.use_choice_lp()
        #: Each group's first column, and then the number of columns.
        self._edges = self.columns.group.searchsorted(np.arange(len(self.chooser.groups) + 1))

    def solve(self, view: AssortmentView, rows: Ints) -> None:
        periods = self.periods[:, None]
        limits = np.hstack([view.remaining, np.tile(periods, len(self.chooser.groups))])
        self.solver.solve(rows, limits, np.tile(periods, len(self.revenue)))
        #: For each group: the share of the periods that its sets have taken, up to each.
        self._ends = [
            self.solver.plan[:, first:end].cumsum(axis=1) / periods
            for first, end in pairwise(self._edges)
        ]

    def offers(self, view: AssortmentView) -> Bools:
        # Multiples of the golden ratio spread each set's periods more evenly than draws would.
        turn = (view.step[:, None] + 1) * _GOLDEN % 1
        offers = np.zeros_like(view.fits)
        for first, ends in zip(self._edges, self._ends, strict=False):
            passed = (ends <= turn).sum(axis=1)
            is_open = passed < ends.shape[1]
            offers[is_open] |= self.columns.offers[first + passed[is_open]]
        return offers


class RandomisedLP(_Resolving):
    """Open the best set at the choice-based LP's bid prices, averaged over shaken capacities.

    It knows the distribution. The LP's own prices jump with capacity, and leave many sets tied. So
    for a resource with x units left, each sample has x − 1/2 + `spread` √x z, where z is normal.
    Here a unit is the most that one sale takes. The z are the same in every episode.
    """

    def __init__(
        self,
        problem: Problem,
        solves: Solves = 200,
        samples: Annotated[Whole, Field(ge=1, le=1000)] = 16,
        spread: Annotated[Amount, Field(le=100)] = 1.5,
    ) -> None:
        super().__init__(problem, solves)
        if not self.chooser.lists_all:
            raise NotApplicableError("the problem is too large: too many products share segments")
        self.samples = samples
        self.use_choice_lp()
        lps = 100 * min(solves, self.problem.horizon) * samples  # in a small report
        refuse_if_large(self.bytes_per_episode // 8, lps * self.usage.size)
        self._units = self.problem.usage.max(axis=1).clip(1)
        # A Latin hypercube, whose second half mirrors its first.
        half = np.random.default_rng(0).normal(size=(-(-samples // 2), len(self._units)))
        ranks = np.vstack([half, -half])[:samples].argsort(axis=0).argsort(axis=0)
        self.shocks = spread * scipy.special.ndtri((ranks + 0.5) / samples)

    def solve(self, view: AssortmentView, rows: Ints) -> None:
        left = view.remaining[:, None] / self._units
        samples = self.samples
        # With no capacity at all, any high price would be optimal.
        shaken = self._units * (left - 0.5 + np.sqrt(left) * self.shocks).clip(1e-3)
        periods = self.periods.repeat(samples)[:, None]
        limits = np.hstack([np.concatenate(shaken), np.tile(periods, len(self.chooser.groups))])
        env_indices = (rows[:, None] * samples + np.arange(samples)).ravel()
        self.solver.solve(env_indices, limits, np.tile(2 * periods, len(self.revenue)))
        prices = self.solver.bid_prices.reshape(len(view), samples, -1).mean(axis=1)
        self.costs = np.einsum("ei,ij->ej", prices[:, : len(self._units)], self.problem.usage)

    def offers(self, view: AssortmentView) -> Bools:
        margins = self.problem.fares - self.costs * (1 - TOLERANCE)
        return self.chooser.best(np.where(view.fits, margins, -1.0))[0]


class IgnoringChoice(_Resolving):
    """Open the products whose fares cover the bid prices of an LP that ignores choice.

    It takes each product's demand to be its sales with all products open.
    """

    def __init__(self, problem: Problem, solves: Solves = 5) -> None:
        super().__init__(problem, solves)
        self.usage = self.problem.usage
        self.revenue = self.problem.fares
        self._sales = self.problem.forecast.sale_probabilities(np.ones(len(self.revenue)))

    def solve(self, view: AssortmentView, rows: Ints) -> None:
        self.solver.solve(rows, view.remaining, self.periods[:, None] * self._sales)
        self._costs = np.einsum("ei,ij->ej", self.solver.bid_prices, self.usage)

    def offers(self, view: AssortmentView) -> Bools:
        return np.asarray(self.revenue >= self._costs * (1 - TOLERANCE))
