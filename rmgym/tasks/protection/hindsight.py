"""Hindsight sells to the stages in order of fare, while capacity lasts."""

import numpy as np

from rmgym.core.arrays import Floats, Ints
from rmgym.jit import compiled
from rmgym.tasks.booking.state import revenue


@compiled
def plan_sales(first: int, left: float, demand: Floats, highest_first: Ints, plan: Floats) -> None:
    """Fill `plan` with the best sales in the stages from `first` on."""
    for stage in highest_first:
        plan[stage] = min(left, demand[stage]) if stage >= first else 0.0
        left -= plan[stage]


@compiled
def set_hindsight(
    slots: Ints, capacity: float, demand: Floats, fares: Floats, highest_first: Ints, best: Floats
) -> None:
    plan = np.empty(len(fares))
    for slot in slots:
        plan_sales(0, capacity, demand[slot], highest_first, plan)
        best[slot] = revenue(plan, fares)
