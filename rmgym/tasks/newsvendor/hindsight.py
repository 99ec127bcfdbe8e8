"""Hindsight is the single expert whose advice costs least over the whole episode."""

import numpy as np

from rmgym.core.arrays import Floats
from rmgym.jit import inlined


@inlined
def period_cost(stock: float, demand: float, underage: float, overage: float) -> float:
    return max(overage * (stock - demand), underage * (demand - stock))


@inlined
def best_single_expert(
    buffer: Floats, slot: int, underage: float, overage: float
) -> tuple[int, float]:
    """Return that expert in one slot, and its total cost."""
    best, least = 0, np.inf
    for k in range(buffer.shape[2] - 1):
        total = 0.0
        for period in range(buffer.shape[1]):
            total += period_cost(
                buffer[slot, period, 1 + k], buffer[slot, period, 0], underage, overage
            )
        if total < least:
            best, least = k, total
    return best, least
