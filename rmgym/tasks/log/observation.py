"""The public state, and the observation: that, scaled to about 1, as the manual lists it."""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Observations
from rmgym.jit import borrowed, compiled, inlined
from rmgym.tasks.log.problem import PRICE_LEVELS
from rmgym.tasks.log.reading.episodes import REQUEST
from rmgym.tasks.log.reading.history import SAMPLES, ClosedEpisodes

_LEVELS = len(PRICE_LEVELS)
_HISTORY = 7 + 3 * _LEVELS  # the first column after slack
# So far an episode is only evidence of its level: this many requests count as much as history.
_REQUESTS_TO_TRUST_PACE, _REQUESTS_TO_TRUST_PRICE = 100, 10


class State(NamedTuple):
    request: Annotated[Array, REQUEST]
    fits: Bools
    step: Ints
    capacity: Annotated[Floats, "resources"]
    remaining: Annotated[Floats, "resources"]
    #: The units of resources, and the money, in the requests so far, this one included.
    asked: Annotated[Floats, "totals"]


@compiled
def trends_of(state: State, closed: ClosedEpisodes, sizes: Floats) -> Floats:
    waiting, _, steps, _, _, asked = state
    past, lengths, samples, _, _ = closed
    trends = np.ones((len(waiting), 2))
    for slot in range(len(waiting)):
        count, units, money = 0, 0.0, 0.0
        for request in past[slot, : lengths[slot]]:
            if request.lead >= waiting[slot].lead:
                count, money = count + 1, money + request.fare
                units += request.units * sizes[request.route]
        if count:
            seen, usual = steps[slot] + 1, count / samples[slot]
            trends[slot, 0] = (seen + _REQUESTS_TO_TRUST_PACE) / (usual + _REQUESTS_TO_TRUST_PACE)
            trust = min(seen, count) / (min(seen, count) + _REQUESTS_TO_TRUST_PRICE)
            trends[slot, 1] = (asked[slot, 1] / asked[slot, 0] / (money / units)) ** trust
    return trends


@inlined
def _against(amount: float, other: float) -> float:
    """Return 0 for equal amounts, and toward 1 or -1 as either outgrows the other."""
    return (amount - other) / (amount + other) if amount + other else 0.0


@compiled
def encode(
    width: int, state: State, history: ClosedEpisodes, trends: Floats, routes: Floats
) -> Observations:
    waiting, fits, _, capacity, remaining, asked = state
    past, lengths, samples, distances, _ = history
    observations, sizes = np.zeros((len(waiting), width), np.float32), routes.sum(axis=1)
    past, routes, remaining = borrowed((past, routes, remaining))
    to_come, facts = np.empty((len(routes), _LEVELS)), np.empty((1 + _LEVELS, routes.shape[1]))
    for slot in range(len(waiting)):
        request, row = waiting[slot], observations[slot]
        if request.units == 0:
            continue
        size = request.units * sizes[request.route]
        price, pace, price_trend = request.fare / size, trends[slot, 0], trends[slot, 1]
        closed = past[slot, : lengths[slot]]
        units, money = _look_ahead(closed, request.lead, price, price_trend, sizes, to_come)
        row[0], row[3] = request.lead / (request.lead + 30), fits[slot]
        row[1] = _against(price, money / units) if units else 0.0
        row[2] = _against(price, asked[slot, 1] / asked[slot, 0])
        row[4] = size / (size + 3)

        used = 0  # `facts` gets the share left, and each slack, of the resources asked for
        for resource, share in enumerate(routes[request.route]):
            if share:
                facts[0, used] = remaining[slot, resource] / max(capacity[slot, resource], 1.0)
                left = max(remaining[slot, resource] - request.units * share, 0.0)
                for level in range(_LEVELS):
                    demand = 0.0
                    for route in range(len(routes)):
                        demand += to_come[route, level] * routes[route, resource]
                    demand *= pace / max(samples[slot], 1)
                    facts[1 + level, used] = _against(left + 1, demand + 1)
                used += 1
        row[5], row[6], _ = _least_mean_most(facts, 0, used)
        for level in range(_LEVELS):
            at = 7 + 3 * level
            row[at], row[at + 1], row[at + 2] = _least_mean_most(facts, 1 + level, used)
        row[_HISTORY] = samples[slot] / SAMPLES
        row[_HISTORY + 1] = distances[slot] / (distances[slot] + 30)
        row[_HISTORY + 2], row[_HISTORY + 3] = _against(pace, 1.0), _against(price_trend, 1.0)
    return observations


@inlined
def _look_ahead(
    closed: Array, lead: float, price: float, price_trend: float, sizes: Floats, to_come: Floats
) -> tuple[float, float]:
    """Return the units and money that came after this lead, and count them by route and level."""
    units, money = 0.0, 0.0
    to_come[:] = 0.0
    for later in closed:
        if later.lead < lead:
            size, fare = later.units * sizes[later.route], later.fare * price_trend
            units, money = units + size, money + fare
            for level in range(_LEVELS):
                is_higher = fare > PRICE_LEVELS[level] * price * size
                to_come[np.uint64(later.route), level] += later.units * is_higher
    return units, money


@inlined
def _least_mean_most(facts: Floats, row: int, count: int) -> tuple[float, float, float]:
    least, total, most = np.inf, 0.0, -np.inf
    for column in range(count):
        fact = facts[row, column]
        least, total, most = min(least, fact), total + fact, max(most, fact)
    return least, total / count, most
