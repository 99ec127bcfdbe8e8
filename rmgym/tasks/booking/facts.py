"""A booking game's present, as the "request" and "graph" observations take it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats
from rmgym.jit import compiled
from rmgym.tasks.booking.observation import Observed
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common.any_network import Facts
from rmgym.tasks.common.demand import Distribution, Periods, Poisson
from rmgym.tasks.common.kernels import ACCEPT
from rmgym.tasks.common.state import Packed


class FactsEncoder:
    def __init__(self, problem: Observed, observer: Callable[[Facts], Any]) -> None:
        self._observer, self._forecast, self._horizon = observer, problem.forecast, problem.horizon
        self._capacity, self._fares = problem.capacities[None].copy(), problem.fares[None].copy()
        self._routes = np.arange(len(problem.fares), dtype=np.int32)[None]
        self._overdispersion = _overdispersion(problem.forecast, problem.usage)

    def encode(self, state: BookingState) -> Any:
        forecast, in_periods = (
            self._forecast,
            bool(self._forecast and self._forecast.counts_in_periods),
        )
        rows, now, periods_left, *asked = _of_requests(
            state.request, state.allowed, self._horizon, in_periods
        )
        if forecast is None:  # each product is expected to go on at its pace so far
            to_come = state.seen * ((self._horizon - now) / (now + self._horizon / 100))[:, None]
        else:
            to_come = np.zeros(state.seen.shape)
            forecast.write_expected(rows, now[rows], state.request["state"], state.seen, to_come)
        demand = to_come, self._fares, self._routes, self._overdispersion, periods_left
        return self._observer(Facts._make((*asked, self._capacity, state.remaining, *demand)))


@compiled
def _of_requests(requests: Array, allowed: Bools, horizon: float, in_periods: bool) -> Packed:
    """Return the rows that have one, when the rest starts, the periods in it, and the first facts."""
    size = len(requests)
    now, periods_left, time_left = np.empty(size), np.empty(size), np.empty(size)
    units, fare = np.empty(size), np.empty(size)
    route, fits = np.empty(size, np.int32), np.empty(size, np.bool_)
    for slot, request in enumerate(requests):
        now[slot] = request.time + 0.5 * in_periods  # this period has had its request
        periods_left[slot] = max(horizon - request.time - 1, 1.0) if in_periods else np.inf
        time_left[slot], route[slot] = 1 - request.time / horizon, request.product
        units[slot], fare[slot] = request.units, request.fare * request.units
        fits[slot] = allowed[slot, ACCEPT]
    return np.flatnonzero(route >= 0), now, periods_left, time_left, route, units, fare, fits


def _overdispersion(forecast: Distribution | None, usage: Floats) -> Floats:
    """Of each resource's requests in a whole episode. It is 0 where they come independently."""
    if forecast is None or (isinstance(forecast, Periods | Poisson) and forecast.states == 1):
        return np.zeros(len(usage))
    mean, variance = (
        forecast.start @ each[0] for each in forecast.moments_to_come(1.0 * (usage > 0))
    )
    relative = (variance - mean) / np.maximum(mean, 1e-9) ** 2
    return np.asarray(relative + forecast.counts_in_periods / forecast.horizon)
