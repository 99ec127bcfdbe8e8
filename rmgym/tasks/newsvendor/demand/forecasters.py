"""Experts made from a series itself. Each one's advice for a row rests on earlier rows alone."""

import math
from typing import Literal

import numpy as np

from rmgym.core import Floats
from rmgym.jit import compiled, inlined

Forecaster = Literal["last-value", "same-weekday", "rolling-quantile"]

WEEK = 7


def rows_needed(name: Forecaster) -> int:
    """Return how many rows must pass before the forecaster has any advice."""
    return WEEK if name == "same-weekday" else 1


def forecast(name: Forecaster, demand: Floats, fractile: float, lookback: int) -> Floats:
    """Return the advice for each row, with NaN where there is none yet."""
    if name == "rolling-quantile":
        return _rolling_quantile(demand, fractile, lookback)
    return np.concatenate([np.full(rows_needed(name), np.nan), demand])[: len(demand)]


@inlined
def fractile_rank(fractile: float, count: int) -> int:
    """Return the place, from 0, of the least of `count` sorted values that covers the fractile."""
    return max(math.ceil(fractile * count - 1e-9) - 1, 0)


@compiled
def _rolling_quantile(demand: Floats, fractile: float, lookback: int) -> Floats:
    advice = np.full(len(demand), np.nan)
    for row in range(1, len(demand)):
        past = np.sort(demand[max(row - lookback, 0) : row])
        advice[row] = past[fractile_rank(fractile, len(past))]
    return advice
