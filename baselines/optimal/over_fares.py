"""The optimal policy when each request brings its own fare."""

import numpy as np

from baselines.optimal.base import TIE, OptimalPolicy, value_at
from baselines.size import refuse_if_large, usable_capacities
from baselines.time_grid import TimeGrid
from rmgym.core import Array, Floats
from rmgym.tasks.booking import BookingProblem, BookingView, FareStream


class OptimalBidPrice(OptimalPolicy):
    """The bid price is what the last remaining seat is worth from the next period on."""

    problem: BookingProblem

    def __init__(self, problem: BookingProblem, stream: FareStream) -> None:
        super().__init__(problem)
        time_grid = TimeGrid(stream)
        seats = int(usable_capacities(problem)[0])
        refuse_if_large(time_grid.steps * (seats + 2), time_grid.sweeps * seats)

        def gains(values: Floats, probabilities: Floats, period: int) -> Floats:
            surplus = stream.mean_surplus(period, np.diff(values[0]))
            return np.append(0.0, probabilities[0, 0] * surplus)[None]

        seat_values = np.diff(time_grid.table((seats + 1,), gains)[:, 0])
        # By period and seat: there is no seat 0 to sell, and one past the last is worth nothing.
        self._prices = np.pad(seat_values, ((0, 0), (1, 1)), constant_values=(np.inf, 0.0))
        self._time_grid = time_grid
        self.expected_value = value_at(problem.capacities[0], time_grid.opening)

    def act(self, view: BookingView) -> Array:
        period = self._time_grid.step_at(view.time)
        left = view.remaining[:, 0]
        last = np.ceil(left).astype(np.int64)

        def is_covered(seat: Array) -> Array:
            price = self._prices[period, seat.clip(0, self._prices.shape[1] - 1)]
            return np.asarray(view.fare * TIE >= price)

        # Where seats are divisible, a request can span what is left of one seat and the next.
        return self.problem.sell(view, is_covered(last) * (left - last + 1) + is_covered(last - 1))
