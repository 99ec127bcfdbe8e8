"""The observation: the public state, scaled to about 1. The environment's page lists it."""

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Observations
from rmgym.jit import compiled, inlined
from rmgym.tasks.log.demand.history import SAMPLES
from rmgym.tasks.log.problem import PRICE_LEVELS

_HISTORY = 7 + 3 * len(PRICE_LEVELS)  # the first column after slack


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
    levels = len(PRICE_LEVELS)
    for slot in range(len(waiting)):
        request, row = waiting[slot], observations[slot]
        if request.units == 0:
            continue
        used, size = np.flatnonzero(routes[request.route]), request.units * sizes[request.route]
        price, pace, price_trend = request.fare / size, trends[slot, 0], trends[slot, 1]
        to_come, units, money = np.zeros((len(routes), levels)), 0.0, 0.0
        for later in past[slot, : lengths[slot]]:
            if later.lead < request.lead:
                later_size = later.units * sizes[later.route]
                units, money = units + later_size, money + later.fare * price_trend
                for level in range(levels):
                    is_higher = later.fare * price_trend > PRICE_LEVELS[level] * price * later_size
                    to_come[later.route, level] += later.units * is_higher

        shares = remaining[slot][used] / np.maximum(capacity[slot][used], 1.0)
        row[0], row[3], row[4] = (
            request.lead / (request.lead + 30),
            allowed[slot, 1],
            size / (size + 3),
        )
        row[1] = _against(price, money / units) if units else 0.0
        row[2] = _against(price, asked[slot, 1] / asked[slot, 0])
        row[5], row[6] = shares.min(), shares.mean()
        slack = np.empty(len(used))
        for level in range(levels):
            for k, resource in enumerate(used):
                demand = 0.0
                for route in range(len(routes)):
                    demand += to_come[route, level] * routes[route, resource]
                demand *= pace / max(samples[slot], 1)
                left = remaining[slot, resource] - request.units * routes[request.route, resource]
                slack[k] = _against(max(left, 0.0) + 1, demand + 1)
            row[7 + 3 * level], row[8 + 3 * level] = slack.min(), slack.mean()
            row[9 + 3 * level] = slack.max()
        row[_HISTORY] = samples[slot] / SAMPLES
        row[_HISTORY + 1] = distances[slot] / (distances[slot] + 30)
        row[_HISTORY + 2], row[_HISTORY + 3] = _against(pace, 1.0), _against(price_trend, 1.0)
    return observations
