"""Bid prices from the deterministic linear program."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs
from rmgym import Agent, NotApplicableError
from rmgym.core.agent import Problem
from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.core.params import Whole
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import BookingProblem, BookingView

_TIE = 1e-9


class DeterministicLP(Agent):
    """Accept when the fare covers the dual prices of an LP on expected demand.

    The LP is solved `solves` times, evenly spaced from time 0, on the capacity that then remains.
    A fare equal to the prices is accepted. This is the DLP benchmark of Topaloglu (2009), who
    solves five times.
    """

    knows = "distribution"
    problem: BookingProblem

    def __init__(
        self, problem: Problem, solves: Annotated[Whole, Field(ge=1, le=10**9)] = 5
    ) -> None:
        super().__init__(needs.booking(problem))
        if self.problem.fare_range:
            raise NotApplicableError("needs a fare for each product", is_routine=True)
        self._forecast = needs.distribution(self.problem)
        self._solves = solves
        self._usage = self.problem.usage.T.copy()

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._solver = PackingSolver(self.problem.usage, self.problem.fares, len(fresh))
            self._expected = np.zeros((len(fresh), len(self.problem.fares)))
            self._epoch = np.empty(len(fresh))
        self._epoch[fresh] = -1

    def act(self, view: BookingView) -> Array:
        epoch = np.floor(view.time * self._solves / self.problem.horizon)
        if len(due := np.flatnonzero((epoch != self._epoch) & ~view.done)):
            self._epoch[due] = epoch[due]
            self._solve(view, due)
        cost: Floats = (self._usage[view.product] * self._solver.prices).sum(axis=1)
        return self.problem.sell(view, view.fits & (view.fare >= cost * (1 - _TIE)))

    def _solve(self, view: BookingView, due: Ints) -> None:
        # Nothing has been sold since the solve fell due, so it can be done late, as of that time.
        # A forecast that rests on what is seen now can only be had as of now.
        if self._forecast.learns_from_counts or self._forecast.states > 1:
            time = view.time[due]
        else:
            time = self._epoch[due] * self.problem.horizon / self._solves
        self._expected[due] = self._forecast.expected(time, view.state[due], view.seen[due])
        self._solver.forget(due)  # so that tied prices depend on the present alone
        self._solver.solve(due, view.remaining.copy(), self._expected)
