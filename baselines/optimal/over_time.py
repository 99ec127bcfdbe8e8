"""The optimal policy when requests arrive independently over time, given the state of demand."""

import math

import numpy as np

from baselines.optimal.base import TIE, OptimalPolicy, value_at
from baselines.size import refuse_if_large, usable_capacities
from baselines.time_grid import Gains, TimeGrid
from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking import BookingProblem, BookingView


class OptimalLeg(OptimalPolicy):
    """Each further seat is worth less, so a protection level for each time and class is enough."""

    problem: BookingProblem

    def __init__(self, problem: BookingProblem, time_grid: TimeGrid) -> None:
        super().__init__(problem)
        self._time_grid = time_grid
        grid = _Grid(problem, time_grid)
        shape = time_grid.steps, time_grid.states, len(problem.fares)
        refuse_if_large(math.prod(shape), grid.updates)
        self._protected = np.empty(shape, np.int32)
        for step, values in time_grid.backward((grid.cells,), grid.gains()):
            for state, seat_values in enumerate(np.diff(values)):
                self._protected[step, state] = np.searchsorted(-seat_values, -problem.fares * TIE)
        self.expected_value = value_at(problem.capacities[0], time_grid.opening)

    def act(self, view: BookingView) -> Array:
        protected = self._protected[self._time_grid.step_at(view.time), view.state, view.product]
        return self.problem.sell(view, view.remaining[:, 0] - protected)


class OptimalNetwork(OptimalPolicy):
    """Accept when the fare covers the fall in the value of what remains."""

    def __init__(self, problem: BookingProblem, time_grid: TimeGrid) -> None:
        super().__init__(problem)
        self._time_grid = time_grid
        self._grid = grid = _Grid(problem, time_grid)
        refuse_if_large(
            max(time_grid.steps * time_grid.states, len(problem.fares)) * grid.cells, grid.updates
        )
        self._values = time_grid.table((grid.cells,), grid.gains())
        self.expected_value = float(time_grid.opening[-1])

    def act(self, view: BookingView) -> Bools:
        now = self._time_grid.step_at(view.time), view.state
        after_sale = view.remaining - self.problem.usage.T[view.product] * view.fits[:, None]
        kept = self._values[*now, self._grid.cell_of(view.remaining)]
        sold = self._values[*now, self._grid.cell_of(after_sale)]
        accept: Bools = view.fits & (view.fare * TIE >= kept - sold)
        return accept


class _Grid:
    """A cell for each vector of remaining capacities. Nothing large is allocated before `gains`."""

    def __init__(self, problem: BookingProblem, time_grid: TimeGrid) -> None:
        self._problem = problem
        self._tops = usable_capacities(problem)
        self.cells = math.prod(top + 1 for top in self._tops.tolist())
        self.updates = time_grid.sweeps * self.cells * len(problem.fares)

    def cell_of(self, remaining: Floats) -> Ints:
        strides = np.cumprod(self._tops + 1) // (self._tops + 1)
        cells: Ints = np.minimum(remaining.astype(np.int64), self._tops) @ strides
        return cells

    def gains(self) -> Gains:
        usage = self._problem.usage
        fares = self._problem.fares.copy()
        shifts = self.cell_of(usage.T)
        fits = np.ones((len(fares), self.cells), np.bool_)
        cells = np.arange(self.cells)
        for units, top in zip(usage, self._tops, strict=True):
            cells, left = np.divmod(cells, top + 1)
            fits &= units[:, None] <= left
        return lambda values, probabilities, step: _gains(
            values, probabilities, fares, shifts, fits
        )


@compiled
def _gains(
    values: Floats, probabilities: Floats, fares: Floats, shifts: Ints, fits: Bools
) -> Floats:
    """Return what a possible request adds: its fare less the value of the units, if more."""
    gains = np.zeros_like(values)
    for state in range(len(values)):
        for product, shift in enumerate(shifts):
            probability = probabilities[state, product]
            fare = fares[product]
            kept = values[state, shift:]
            sold = values[state]
            gain = gains[state, shift:]
            allowed = fits[product, shift:]
            for cell in range(len(kept)):
                gain[cell] += probability * allowed[cell] * max(fare + sold[cell] - kept[cell], 0.0)
    return gains
