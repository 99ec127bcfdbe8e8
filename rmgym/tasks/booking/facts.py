"""A booking game's present, as the "request" and "graph" observations take it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmgym.core import Array, Bools, Floats
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.booking.observation import Observed
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import ACCEPT, Distribution, Facts, Periods, PlainTuple, Poisson


class FactsEncoder:
    def __init__(self, problem: Observed, observer: Callable[[Facts], Any]) -> None:
        self._observer = observer
        self._problem = problem
        self._in_periods = bool(problem.forecast and problem.forecast.counts_in_periods)
        self._overdispersion = overdispersion(problem.forecast, problem.usage)
        self._make_room(0)

    def _make_room(self, size: int) -> None:
        """A small batch would spend more time on new arrays than on filling them."""
        problem = self._problem
        self._rows = np.zeros(size, np.int64)
        self._now, time_left, units, fare, periods_left = np.zeros((5, size))
        self._request = time_left, np.zeros(size, np.int32), units, fare, np.zeros(size, np.bool_)
        self._capacity = problem.capacities[None].copy()
        products = len(problem.fares)
        kinds = problem.fares[None].copy(), np.arange(products, dtype=np.int32)[None]
        self._demand = np.zeros((size, products)), *kinds, self._overdispersion, periods_left

    def encode(self, state: BookingState) -> Any:
        if len(state.step) != len(self._rows):
            self._make_room(len(state.step))
        forecast = self._problem.forecast
        horizon = self._problem.horizon
        to_come = self._demand[0]
        out = *self._request, self._rows, self._now, self._demand[-1]
        waiting = _read_requests(state.request, state.allowed, horizon, self._in_periods, out)
        rows = self._rows[:waiting]
        now = self._now[:waiting]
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
    requests: Array, allowed: Bools, horizon: float, in_periods: bool, out: PlainTuple
) -> int:
    """Return how many wait. For those, list the rows, and the times from which the rest come."""
    time_left, route, units, fare, fits, rows, now, periods_left = no_refcount(out)
    waiting = 0
    for env_index, request in enumerate(requests):
        time_left[env_index] = 1 - request.time / horizon
        route[env_index] = request.product
        units[env_index] = request.units
        fare[env_index] = request.fare * request.units
        fits[env_index] = allowed[env_index, ACCEPT]
        periods_left[env_index] = max(horizon - request.time - 1, 1.0) if in_periods else np.inf
        rows[waiting], now[waiting] = env_index, request.time + 0.5 * in_periods  # this one is over
        waiting += request.product >= 0
    return waiting


def overdispersion(forecast: Distribution | None, usage: Floats) -> Floats:
    """Of each resource's requests in a whole episode. It is 0 where they come independently."""
    if forecast is None or (isinstance(forecast, Periods | Poisson) and forecast.states == 1):
        return np.zeros(len(usage))
    mean, variance = (forecast.start @ each[0] for each in forecast.moments_to_come(np.sign(usage)))
    relative = (variance - mean) / np.maximum(mean, 1e-9) ** 2
    return np.asarray(relative + forecast.counts_in_periods / forecast.horizon)
