"""A booking game's present, as the "request" and "graph" observations take it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats
from rmgym.jit import borrowed, compiled
from rmgym.tasks.booking.observation import Observed
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common.any_network import Facts
from rmgym.tasks.common.demand import Distribution, Periods, Poisson
from rmgym.tasks.common.kernels import ACCEPT
from rmgym.tasks.common.state import Packed


class FactsEncoder:
    def __init__(self, problem: Observed, observer: Callable[[Facts], Any]) -> None:
        self._observer, self._problem = observer, problem
        self._in_periods = bool(problem.forecast and problem.forecast.counts_in_periods)
        self._overdispersion = overdispersion(problem.forecast, problem.usage)
        self._make_room(0)

    def _make_room(self, size: int) -> None:
        """A small batch would spend more time on new arrays than on filling them."""
        problem, self._rows = self._problem, np.zeros(size, np.int64)
        self._now, time_left, units, fare, periods_left = np.zeros((5, size))
        self._request = time_left, np.zeros(size, np.int32), units, fare, np.zeros(size, np.bool_)
        self._capacity, products = problem.capacities[None].copy(), len(problem.fares)
        kinds = problem.fares[None].copy(), np.arange(products, dtype=np.int32)[None]
        self._demand = np.zeros((size, products)), *kinds, self._overdispersion, periods_left

    def encode(self, state: BookingState) -> Any:
        if len(state.step) != len(self._rows):
            self._make_room(len(state.step))
        forecast, horizon, to_come = self._problem.forecast, self._problem.horizon, self._demand[0]
        out = *self._request, self._rows, self._now, self._demand[-1]
        waiting = _read_requests(state.request, state.allowed, horizon, self._in_periods, out)
        rows, now = self._rows[:waiting], self._now[:waiting]
        if waiting < len(to_come):
            to_come.fill(0.0)
        if forecast is None:  # each product is expected to go on at about its pace so far
            to_come[rows] = state.seen[rows] * ((horizon - now) / (now + horizon / 20))[:, None]
        else:
            forecast.write_expected(rows, now, state.request["state"], state.seen, to_come)
        stock = self._capacity, state.remaining
        return self._observer(Facts._make(self._request + stock + self._demand))


@compiled
def _read_requests(
    requests: Array, allowed: Bools, horizon: float, in_periods: bool, out: Packed
) -> int:
    """Return how many wait. For those, list the rows, and the times from which the rest come."""
    time_left, route, units, fare, fits, rows, now, periods_left = borrowed(out)
    waiting = 0
    for slot, request in enumerate(requests):
        time_left[slot], route[slot] = 1 - request.time / horizon, request.product
        units[slot], fare[slot] = request.units, request.fare * request.units
        fits[slot] = allowed[slot, ACCEPT]
        periods_left[slot] = max(horizon - request.time - 1, 1.0) if in_periods else np.inf
        rows[waiting], now[waiting] = slot, request.time + 0.5 * in_periods  # this one is over
        waiting += request.product >= 0
    return waiting


def overdispersion(forecast: Distribution | None, usage: Floats) -> Floats:
    """Of each resource's requests in a whole episode. It is 0 where they come independently."""
    if forecast is None or (isinstance(forecast, Periods | Poisson) and forecast.states == 1):
        return np.zeros(len(usage))
    mean, variance = (forecast.start @ each[0] for each in forecast.moments_to_come(np.sign(usage)))
    relative = (variance - mean) / np.maximum(mean, 1e-9) ** 2
    return np.asarray(relative + forecast.counts_in_periods / forecast.horizon)
