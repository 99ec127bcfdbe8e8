"""A booking game's present, as the "request" and "graph" observations take it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmgym.core.arrays import Floats
from rmgym.tasks.booking.observation import Observed
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common.any_network import Facts
from rmgym.tasks.common.demand import Distribution, Periods, Poisson
from rmgym.tasks.common.kernels import ACCEPT


class FactsEncoder:
    def __init__(self, problem: Observed, observer: Callable[[Facts], Any]) -> None:
        self._observer, self._forecast, self._horizon = observer, problem.forecast, problem.horizon
        self._capacity, self._fares = problem.capacities[None].copy(), problem.fares[None].copy()
        self._routes = np.arange(len(problem.fares), dtype=np.int32)[None]
        self._overdispersion = _overdispersion(problem.forecast, problem.usage)

    def encode(self, state: BookingState) -> Any:
        request, forecast = state.request, self._forecast
        time, units = request["time"], request["units"].copy()
        left, periods_left = self._horizon - time, np.full(len(time), np.inf)
        if forecast is None:  # each product is expected to go on at its pace so far
            to_come = state.seen * (left / (time + self._horizon / 100))[:, None]
        else:
            to_come, now = np.empty(state.seen.shape), time.copy()
            if forecast.counts_in_periods:  # this period has had its request
                now, periods_left = time + 0.5, np.maximum(left - 1, 1.0)
            forecast.write_expected(np.arange(len(now)), now, request["state"], state.seen, to_come)
        asked = request["product"].copy(), units, request["fare"] * units
        stock = state.allowed[:, ACCEPT].copy(), self._capacity, state.remaining
        demand = to_come, self._fares, self._routes, self._overdispersion, periods_left
        return self._observer(Facts(left / self._horizon, *asked, *stock, *demand))


def _overdispersion(forecast: Distribution | None, usage: Floats) -> Floats:
    """Of each resource's requests in a whole episode. It is 0 where they come independently."""
    if forecast is None or (isinstance(forecast, Periods | Poisson) and forecast.states == 1):
        return np.zeros(len(usage))
    mean, variance = (
        forecast.start @ each[0] for each in forecast.moments_to_come(1.0 * (usage > 0))
    )
    relative = (variance - mean) / np.maximum(mean, 1e-9) ** 2
    return np.asarray(relative + forecast.counts_in_periods / forecast.horizon)
