"""The integer optimum of a packing problem, by depth-first branch and bound."""

import numpy as np

from rmgym.core import Floats
from rmgym.jit import inlined
from rmgym.lp.matrix import Matrix
from rmgym.lp.simplex import Basis, Lp, Scratch, solve

# Past these, HiGHS's cuts and presolve repay the milliseconds that it takes to start.
_MAX_NODES = 3_000
_MAX_DEPTH = 200
_WHOLE = 1e-7
_RELATIVE = 1e-13


@inlined
def round_if_whole(matrix: Matrix, scratch: Scratch, lp: Lp) -> bool:
    """Round down the LP's plan, and return whether it was whole but for noise, and still fits."""
    plan = lp.plan
    is_done = True
    for product in range(len(plan)):
        whole = np.floor(plan[product] + _WHOLE)
        is_done &= plan[product] - whole <= _WHOLE
        plan[product] = whole
    return is_done and _leaves_room(matrix, lp.capacities, plan, scratch.free)


@inlined
def solve_integer(matrix: Matrix, basis: Basis, scratch: Scratch, lp: Lp, grain: float) -> bool:
    """Fill the plan with the best whole numbers, and return whether that was proved.

    Every revenue is a multiple of `grain`, which is 0 when the fares share no whole factor.
    """
    capacities, bounds, plan, bid_prices = lp
    products = len(bounds)
    lower = np.zeros(products)
    upper = bounds.copy()
    room = np.empty(products)
    trial = np.empty(products)
    free = np.empty(len(capacities))
    # For each branching on the way down: its product, the range before, and the split point,
    # which is set to -1 once the upper side has been taken.
    trail = np.empty((_MAX_DEPTH, 4))
    depth = 0
    best = -1.0
    for _ in range(_MAX_NODES):
        split = -1
        if _leaves_room(matrix, capacities, lower, free):
            for product in range(products):
                room[product] = upper[product] - lower[product]
            if not solve(matrix, basis, scratch, Lp(free, room, trial, bid_prices)):
                return False
            ceiling, split = _round_down(matrix, lower, trial)
            if not _leaves_room(matrix, capacities, trial, free):
                return False
            revenue = 0.0
            for product in range(products):
                revenue += matrix.fares[product] * trial[product]
            if revenue > best:
                best = revenue
                for product in range(products):
                    plan[product] = trial[product]
            if ceiling <= best + max(grain * 0.999 - 1e-9 * ceiling, _RELATIVE * ceiling):
                split = -1
        if split >= 0:
            if depth == _MAX_DEPTH:
                return False
            trail[depth, 0] = split
            trail[depth, 1] = lower[split]
            trail[depth, 2] = upper[split]
            trail[depth, 3] = trial[split]
            upper[split] = trial[split]
            depth += 1
            continue
        while depth and trail[depth - 1, 3] < 0:
            depth -= 1
            lower[int(trail[depth, 0])] = trail[depth, 1]
        if not depth:
            return True
        split = int(trail[depth - 1, 0])
        lower[split] = trail[depth - 1, 3] + 1
        upper[split] = trail[depth - 1, 2]
        trail[depth - 1, 3] = -1
    return False


@inlined
def _leaves_room(matrix: Matrix, capacities: Floats, sales: Floats, free: Floats) -> bool:
    """Set `free` to what `sales` leave of the capacities, and return whether they fit."""
    starts, rows, units = matrix.by_variable
    for resource in range(len(free)):
        free[resource] = capacities[resource]
    fits = True
    for product in range(len(sales)):
        for entry in range(starts[product], starts[product + 1]):
            free[rows[entry]] -= units[entry] * sales[product]
            fits &= free[rows[entry]] >= 0
    return fits


@inlined
def _round_down(matrix: Matrix, lower: Floats, trial: Floats) -> tuple[float, int]:
    """Add `lower` to a node's LP plan and round it down in place.

    Return the LP's revenue, and the fractional product with most at stake (-1 if there is none).
    """
    ceiling = 0.0
    split = -1
    most = -1.0
    for product in range(len(trial)):
        level = lower[product] + trial[product]
        ceiling += matrix.fares[product] * level
        trial[product] = np.floor(level + _WHOLE)
        part = level - trial[product]
        stake = matrix.fares[product] * min(part, 1 - part)
        if part > _WHOLE and stake > most:
            split = product
            most = stake
    return ceiling, split
