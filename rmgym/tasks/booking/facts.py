"""The "request" and "graph" observations of a booking episode, from the `Facts` of its state."""

from typing import Any

import numpy as np

from rmgym.core import TOLERANCE, Floats, Ints, Observations
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import (
    ACCEPT,
    NO_FACTORS,
    Distribution,
    GammaPoisson,
    Periods,
    PlainTuple,
    Poisson,
    Stream,
    apply_posterior,
    write_observations,
    write_to_come,
)


class FactsEncoder:
    """Turns a BookingProblem's states into observations."""

    def __init__(self, problem: Any) -> None:
        self._problem = problem
        forecast = problem.forecast
        self.constants = (
            float(problem.horizon),
            bool(forecast and forecast.counts_in_periods),
            problem.capacities[None].copy(),
            problem.fares[None].copy(),
            np.arange(len(problem.fares))[None],
            overdispersion(forecast, problem.usage),
            problem.route_arrays,
        )
        #: The forecast for compiled code, or None for a kind that only Python can compute.
        self.forecast: PlainTuple | None = None
        if isinstance(forecast, GammaPoisson):
            self.forecast = forecast.mean.to_come, forecast.prior
        elif isinstance(forecast, Stream):
            self.forecast = forecast.to_come, NO_FACTORS

    def encode(self, state: BookingState) -> Any:
        arrays = tuple(state)
        to_come = self._to_come(state) if self.forecast is None else None
        arguments = arrays, self.constants, self.forecast, to_come, np.arange(len(state.step))
        return self._problem.observed(len(state.step), observe, *arguments)

    def _to_come(self, state: BookingState) -> Floats:
        """Return the expected requests after each env's waiting one."""
        horizon, in_periods, *_ = self.constants
        to_come = np.zeros(state.seen.shape)
        rows = np.flatnonzero(state.request["product"] >= 0)
        now = state.request["time"][rows] + 0.5 * in_periods
        if forecast := self._problem.forecast:
            forecast.write_expected(rows, now, state.request["state"], state.seen, to_come)
        else:  # each product is expected to go on at about its pace so far
            # Adding a twentieth of the horizon keeps the pace finite at time 0.
            to_come[rows] = state.seen[rows] * ((horizon - now) / (now + horizon / 20))[:, None]
        return to_come


@compiled
def observe(
    arrays: PlainTuple,
    constants: PlainTuple,
    forecast: PlainTuple | None,
    given: Floats | None,
    places: Ints,
    rows: Observations | None,
    graph: PlainTuple | None,
) -> None:
    """Write the observations. The requests to come are `given`, or follow from the `forecast`."""
    state = BookingState(*no_refcount(arrays))
    horizon, in_periods, capacity, fares, routes, dispersion, route_arrays = no_refcount(constants)
    count = len(places)
    time_left, units, fare, periods_left, now = np.empty((5, count))
    route, demand_state, waiting = np.empty((3, count), np.int64)
    fits = np.empty(count, np.bool_)
    asking = 0
    for env_index, request in enumerate(state.request):
        time_left[env_index] = 1 - request.time / horizon
        route[env_index] = request.product
        units[env_index] = request.units
        fare[env_index] = request.fare * request.units
        fits[env_index] = state.allowed[env_index, ACCEPT]
        periods_left[env_index] = max(horizon - request.time - 1, 1.0) if in_periods else np.inf
        demand_state[env_index] = request.state
        # Always write the next entry, but keep it (by counting it) only if the env has a request.
        waiting[asking] = env_index
        now[asking] = min(request.time + 0.5 * in_periods, horizon)  # its period brings no other
        asking += request.product >= 0
    if given is not None:
        to_come = given
    if forecast is not None:
        to_come = np.zeros(state.seen.shape)
        write_to_come(forecast[0], waiting[:asking], now, demand_state, to_come)
        if len(forecast[1][0]):
            apply_posterior(forecast[1], waiting[:asking], state.seen, to_come, to_come, None)
    facts = (time_left, route, units, fare, fits, capacity, state.remaining, to_come, fares, routes)
    write_observations((*facts, dispersion, periods_left, True), route_arrays, places, rows, graph)


def overdispersion(forecast: Distribution | None, usage: Floats) -> Floats:
    """Return c for each resource, where its total demand of mean m has variance m (1 + c m).

    Where demand comes in periods, 1 / periods is added, so that c is 0 for independent requests.
    """
    if forecast is None or (isinstance(forecast, Periods | Poisson) and forecast.states == 1):
        return np.zeros(len(usage))
    mean, variance = (forecast.start @ each[0] for each in forecast.moments_to_come(np.sign(usage)))
    relative = (variance - mean) / np.maximum(mean, TOLERANCE) ** 2
    return np.asarray(relative + forecast.counts_in_periods / forecast.horizon)
