"""Bellman's recursion over the capacity that remains, backward in time."""

import math
from collections.abc import Iterator

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints
from rmgym.core.compiled import compiled
from rmgym.tasks.booking import BookingProblem
from rmgym.tasks.booking.demand import Periods, Poisson

_STEPS_A_REQUEST = 8
_LEAST_POISSON_STEPS = 512


class Recursion:
    """The values of a problem, on a grid with a cell for each vector of remaining capacities.

    Periods are exact. Poisson demand gives a differential equation, which is integrated by the
    classical Runge-Kutta method in steps of at most an eighth of the mean gap between requests.
    Nothing large is allocated before `backward`.
    """

    def __init__(self, problem: BookingProblem) -> None:
        assert isinstance(problem.forecast, Periods | Poisson)
        self._problem = problem
        self._demand = demand = problem.forecast
        # Capacity beyond what all requests together could use changes nothing.
        usable = problem.usage.max(axis=1) * demand.most_requests
        self.tops: Ints = np.minimum(problem.capacities, usable).astype(np.int64)
        self.cells = math.prod(top + 1 for top in self.tops.tolist())
        self.states = demand.states
        if isinstance(demand, Periods):
            self.steps, sweeps = demand.periods, 1
        else:
            requests = demand.horizon * demand.rates.sum()
            self.steps = max(math.ceil(_STEPS_A_REQUEST * requests), _LEAST_POISSON_STEPS)
            sweeps = 4
        self.updates = sweeps * self.steps * self.states * self.cells * len(problem.fares)
        #: The expected revenue of the optimal policy, once `backward` has run.
        self.expected_value = math.nan

    def step_at(self, time: Floats) -> Ints:
        per_time = self.steps / self._problem.horizon
        return np.minimum((time * per_time).astype(np.int64), self.steps - 1)

    def cell_of(self, remaining: Floats) -> Ints:
        """Return the cell of each row of capacities."""
        strides = np.cumprod(self.tops + 1) // (self.tops + 1)
        cells: Ints = np.minimum(remaining.astype(np.int64), self.tops) @ strides
        return cells

    def backward(self) -> Iterator[tuple[int, Floats]]:
        """Yield each step, last first, with the value [state, cell] of going on after a request."""
        demand, usage = self._demand, self._problem.usage
        self._fares = self._problem.fares.copy()
        self._shifts = self.cell_of(usage.T)
        self._fits = np.ones((usage.shape[1], self.cells), np.bool_)
        cells = np.arange(self.cells)
        for units, top in zip(usage, self.tops, strict=True):
            cells, left = np.divmod(cells, top + 1)
            self._fits &= units[:, None] <= left
        values = np.zeros((self.states, self.cells))
        for step in reversed(range(self.steps)):
            if isinstance(demand, Periods):
                later = np.einsum("sr,rc->sc", demand.transition, values)
                values = later + self._gains(later, demand.chances(step))
                yield step, later
            else:
                later = values
                values = self._integrate(later, demand.rates[None] * demand.horizon / self.steps)
                yield step, (later + values) / 2
        start = demand.start if isinstance(demand, Periods) else np.ones(1)
        self.expected_value = float(start @ values[:, -1])

    def _gains(self, values: Floats, chances: Floats) -> Floats:
        return _gains(values, chances, self._fares, self._shifts, self._fits)

    def _integrate(self, values: Floats, chances: Floats) -> Floats:
        first = self._gains(values, chances)
        second = self._gains(values + first / 2, chances)
        third = self._gains(values + second / 2, chances)
        fourth = self._gains(values + third, chances)
        return values + (first + 2 * (second + third) + fourth) / 6


@compiled
def _gains(values: Floats, chances: Floats, fares: Floats, shifts: Ints, fits: Bools) -> Floats:
    """Return what the chance of a request adds: its fare less the value of the units, if more."""
    gains = np.zeros_like(values)
    for state in range(len(values)):
        for product, shift in enumerate(shifts):
            chance, fare = chances[state, product], fares[product]
            kept, sold = values[state, shift:], values[state]
            gain, allowed = gains[state, shift:], fits[product, shift:]
            for cell in range(len(kept)):
                gain[cell] += chance * allowed[cell] * max(fare + sold[cell] - kept[cell], 0.0)
    return gains
