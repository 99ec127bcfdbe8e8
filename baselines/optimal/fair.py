"""The optimal fair policy."""

import numpy as np

from baselines.optimal.base import TIE, OptimalPolicy
from baselines.single_leg.leg import FareLevels
from baselines.size import refuse_if_large, usable_capacities
from baselines.time_grid import TimeGrid
from rmgym.core import Bools, Floats
from rmgym.tasks.booking import BookingProblem, BookingView


class OptimalFair(OptimalPolicy):
    """Values are indexed [state, highest level rejected, cheapest level accepted, seats]."""

    def __init__(self, problem: BookingProblem, time_grid: TimeGrid) -> None:
        super().__init__(problem)
        self._time_grid = time_grid
        self._levels = FareLevels(problem.fares)
        self._top = int(usable_capacities(problem)[0])
        count = len(self._levels)
        cells = count**2 * (self._top + 1)
        # These updates run in NumPy, at about a tenth of the compiled speed.
        refuse_if_large(
            time_grid.steps * time_grid.states * cells, 10 * time_grid.sweeps * cells * count
        )
        self._values = time_grid.table((count, count, self._top + 1), self._gains)
        self.expected_value = float(time_grid.opening[-1, 0, -1])

    def _gains(self, values: Floats, probabilities: Floats, step: int) -> Floats:
        levels = np.arange(len(self._levels))
        gains = np.zeros_like(values)
        for level, probability in enumerate(self._levels.add_up(probabilities).T):
            accept = self._levels.fares[level] + values[:, :, np.maximum(levels, level), :-1]
            reject = values[:, np.minimum(levels, level), :, 1:]
            best = np.maximum(accept, reject)
            best[:, :, level + 1 :] = accept[:, :, level + 1 :]  # a cheaper fare was accepted
            best[:, :level] = reject[:, :level]  # a higher fare was rejected
            gains[..., 1:] += probability[:, None, None, None] * (best - values[..., 1:])
        return gains

    def act(self, view: BookingView) -> Bools:
        now = (self._time_grid.step_at(view.time), view.state)
        level = self._levels.of[view.product]
        rejected, accepted = self._levels.at(view.fair_range).T
        seats = view.remaining[:, 0].astype(np.int64)
        sold = self._values[*now, rejected, level, np.clip(seats - 1, 0, self._top)]
        kept = self._values[*now, level, accepted, np.minimum(seats, self._top)]
        accept: Bools = view.fits & ((level < accepted) | (view.fare * TIE >= kept - sold))
        return accept
