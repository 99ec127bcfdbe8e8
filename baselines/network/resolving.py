"""What the policies that re-solve the deterministic LP (DLP) on a schedule have in common."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs
from rmgym.core import Agent, Array, Bools, Floats, Ints, Problem, Whole, limits
from rmgym.jit import compiled
from rmgym.lp import PackingSolver
from rmgym.tasks.booking import BookingProblem, BookingView

Solves = Annotated[Whole, Field(ge=1, le=limits.HORIZON)]

#: A fare this close to a price, in proportion, is equal to it.
TIE = 1e-9


class DlpAgent(Agent):
    """Holds an LP for each episode: the most revenue from expected demand and what remains."""

    knows = "distribution"
    problem: BookingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.products(problem))
        self.forecast = needs.distribution(self.problem)

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self.solver = PackingSolver(self.problem.usage, self.problem.fares, len(fresh))
            self.expected = np.zeros((len(fresh), len(self.problem.fares)))
        else:
            self.solver.forget(np.flatnonzero(fresh))

    def solve(self, view: BookingView, rows: Ints, time: Floats) -> None:
        """Solve for these rows, with the demand from `time` on, and keep it in `expected`."""
        self.forecast.write_expected(rows, time, view.state, view.seen, self.expected)
        self.solver.solve(rows, view.remaining, self.expected)


class Scheduled(DlpAgent):
    """Plans again at each of `times`, the first of which is 0."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.times: Floats = np.zeros(1)

    def evenly(self, solves: int) -> Floats:
        return np.arange(solves) * self.problem.horizon / solves

    def start(self, fresh: Bools) -> None:
        super().start(fresh)
        if fresh.all():
            self.epoch = np.empty(len(fresh), np.int64)
        self.epoch[fresh] = -1

    def act(self, view: BookingView) -> Array:
        due = _advance(self.times, view.time, view.done, self.epoch)
        if len(due):
            # Nothing has been sold since a solve fell due, so it can be done late, as of that time.
            # A forecast that rests on what is seen now can only be had as of now.
            is_of_now = self.forecast.learns_from_counts or self.forecast.states > 1
            self.plan(view, due, view.time[due] if is_of_now else self.times[self.epoch[due]])
        return self.problem.sell(view, self.accepts(view) & view.fits)

    def plan(self, view: BookingView, rows: Ints, time: Floats) -> None:
        self.solve(view, rows, time)

    @abstractmethod
    def accepts(self, view: BookingView) -> Bools: ...


@compiled
def _advance(times: Floats, now: Floats, done: Bools, epoch: Ints) -> Ints:
    """Move each episode to the last of `times` that has come, and return those that moved."""
    due = np.empty(len(now), np.int64)
    count = 0
    for row in range(len(now)):
        before = epoch[row]
        while not done[row] and epoch[row] + 1 < len(times) and times[epoch[row] + 1] <= now[row]:
            epoch[row] += 1
        due[count] = row
        count += epoch[row] != before
    return due[:count]
