"""A booking problem's best fare split, and the upper bound that it proves."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from baselines import needs
from baselines.network.fare_split import Schedule, add_gains, improve, solve_legs
from baselines.network.leg_prices import LegModel
from baselines.size import refuse_if_large
from baselines.time_grid import TimeGrid, poisson_steps
from rmgym.core import Floats, NotApplicableError, Problem
from rmgym.tasks.booking import BookingProblem, Periods

ITERATIONS = 120
_RATE = 0.6
_MOMENTUM = 0.7
# Poisson demand is cut into periods with at most this probability of a request.
_POISSON_PROBABILITY = 0.5
_MIN_POISSON_STEPS = 256
# About two seconds' work: what a report may spend on a bound that nobody asked for.
_QUICK_UPDATES = 3 * 10**9


class Relaxation(LegModel):
    def __init__(self, problem: BookingProblem, iterations: int) -> None:
        super().__init__(
            problem, lambda x: poisson_steps(x, 1 / _POISSON_PROBABILITY, _MIN_POISSON_STEPS)
        )
        self.iterations = iterations if self.shares_products else 0
        entries = self.legs.resource
        # Counted as two passes for each iteration and one more, with a loop's start as 20 cells.
        updates_a_pass = self.steps * self.states * int((self.tops[entries] + 20).sum())
        self.updates = (2 * self.iterations + 1) * updates_a_pass
        refuse_if_large(
            self.steps * self.states * max(self.cells, 3 * len(entries)), self.updates // 2
        )

    @cached_property
    def solution(self) -> tuple[Floats, Floats, float]:
        """The split [step, state, entry], the values [step, state, cell], and the bound."""
        legs = self.legs
        stream = self.stream
        counts = np.diff(legs.first_entry)
        even = np.repeat(legs.fares / np.maximum(counts, 1), counts)
        split = np.tile(even, (self.steps, self.states, 1))
        values = np.empty((self.steps, self.states, self.cells))
        start = stream.start.copy()
        schedule = Schedule(self.iterations, _RATE, _MOMENTUM)
        if self.shares_products:
            bound = improve(legs, self.arrivals, self.tops, start, schedule, split, values)
        else:  # there is nothing to split, nor to compile for that
            bound = solve_legs(legs, self.arrivals, self.tops, start, split, values)
        if not isinstance(stream, Periods):
            bound = self._bound_in_continuous_time(split)
        needs_nothing = counts == 0
        if needs_nothing.any():
            bound += float(stream.moments[0][needs_nothing] @ legs.fares[needs_nothing])
        return split, values, bound

    def _bound_in_continuous_time(self, split: Floats) -> float:
        """Periods vary less than Poisson arrivals do, so their bound is not one for these."""
        time_grid = TimeGrid(self.stream)

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            added = np.zeros_like(values)
            shares = split[step * self.steps // time_grid.steps, 0]
            add_gains(self.legs, self.tops, probabilities[0], shares, values[0], added[0])
            return added

        for _ in time_grid.backward((self.cells,), gains):
            pass
        return float(time_grid.opening[self.legs.first_cell[1:] - 1].sum())


_SOLVED: WeakKeyDictionary[BookingProblem, Relaxation] = WeakKeyDictionary()


def relaxation_of(problem: BookingProblem, iterations: int = ITERATIONS) -> Relaxation:
    """The default one is kept with its problem, since the policy and the report both want it."""
    if iterations != ITERATIONS:
        return Relaxation(problem, iterations)
    if problem not in _SOLVED:
        _SOLVED[problem] = Relaxation(problem, iterations)
    return _SOLVED[problem]


def lagrangian_bound(problem: Problem) -> tuple[str, float]:
    """The Lagrangian bound, if it is quick to compute."""
    relaxation = relaxation_of(needs.products(problem))
    if not relaxation.is_known:
        raise NotApplicableError("demand is uncertain")
    if relaxation.updates + 20_000 * relaxation.steps > _QUICK_UPDATES:
        raise NotApplicableError("it would take too long")
    return "Lagrangian", relaxation.solution[2]
