"""The observation: the public state, scaled to about 1. The environment's page lists it."""

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Observations
from rmgym.jit import borrowed, compiled, inlined
from rmgym.tasks.log.demand.history import SAMPLES
from rmgym.tasks.log.problem import PRICE_LEVELS

_LEVELS = len(PRICE_LEVELS)
_HISTORY = 7 + 3 * _LEVELS  # the first column after slack


@inlined
def _against(amount: float, other: float) -> float:
    """Return 0 for equal amounts, and toward 1 or -1 as either outgrows the other."""
    return (amount - other) / (amount + other) if amount + other else 0.0


@compiled
def encode(
    width: int,
    waiting: Array,
    steps: Ints,
    capacity: Floats,
    remaining: Floats,
    asked: Floats,
    past: Array,
    lengths: Ints,
    samples: Ints,
    distances: Floats,
    trends: Floats,
    routes: Floats,
    allowed: Bools,
) -> Observations:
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
        row[0], row[3] = request.lead / (request.lead + 30), allowed[slot, 1]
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
