"""The integer optimum of a packing problem, by depth-first branch and bound over the simplex.

The problem is to maximise fares·x in whole numbers, with usage·x ≤ capacities and 0 ≤ x ≤ bounds.
The *plan* x says how many of each product to sell. Each node of the search narrows x to lower ≤ x ≤
upper, and solves that linear program (LP). If the LP sells 2.4 of a product, the search tries x ≤ 2
and then x ≥ 3. Rounding an LP's plan down always fits, which gives the candidates.
"""

import numpy as np

from rmgym.core import TOLERANCE, Floats
from rmgym.jit import inlined
from rmgym.lp.simplex import Basis, Lp, Matrix, Scratch, solve

# Past these limits the search gives up, and the caller uses the HiGHS solver. HiGHS takes
# milliseconds to start, but is faster on hard problems.
_MAX_NODES = 3_000
_MAX_DEPTH = 200

_INTEGRALITY_TOLERANCE = 1e-7
_RELATIVE_GAP = 1e-13


@inlined
def round_if_whole(matrix: Matrix, scratch: Scratch, lp: Lp) -> bool:
    """Round the plan down in place. Return whether it was already whole, and still fits."""
    plan = lp.plan
    is_whole = is_exact = True
    for product in range(len(plan)):
        whole = np.floor(plan[product] + _INTEGRALITY_TOLERANCE)
        is_whole &= plan[product] - whole <= _INTEGRALITY_TOLERANCE
        is_exact &= plan[product] == whole
        plan[product] = whole
    # The simplex has checked that its own plan fits.
    return is_exact or (is_whole and _fits(matrix, lp.capacities, plan, scratch.free))


@inlined
def solve_integer(matrix: Matrix, basis: Basis, scratch: Scratch, lp: Lp, fare_gcd: float) -> bool:
    """Fill the plan with the best whole numbers, and return whether they were proved optimal.

    Every revenue is a multiple of `fare_gcd`, so a node that cannot gain that much is pruned. It is
    0 when the fares are not whole numbers.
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
    stack = np.empty((_MAX_DEPTH, 4))
    depth = 0
    best = -1.0
    for _ in range(_MAX_NODES):
        split = -1
        # Sell `lower` first, and solve for the sales beyond it in the capacity that is then `free`.
        if _fits(matrix, capacities, lower, free):
            for product in range(products):
                room[product] = upper[product] - lower[product]
            if not solve(matrix, basis, scratch, Lp(free, room, trial, bid_prices)):
                return False
            lp_bound, split = _round_down(matrix, lower, trial)
            if not _fits(matrix, capacities, trial, free):
                return False
            revenue = 0.0
            for product in range(products):
                revenue += matrix.fares[product] * trial[product]
            if revenue > best:
                best = revenue
                for product in range(products):
                    plan[product] = trial[product]
            # Prune, unless the node might gain a whole `fare_gcd`. The 0.999 allows for rounding.
            if lp_bound <= best + max(
                fare_gcd * 0.999 - TOLERANCE * lp_bound, _RELATIVE_GAP * lp_bound
            ):
                split = -1
        if split >= 0:
            if depth == _MAX_DEPTH:
                return False
            stack[depth, 0] = split
            stack[depth, 1] = lower[split]
            stack[depth, 2] = upper[split]
            stack[depth, 3] = trial[split]
            upper[split] = trial[split]
            depth += 1
            continue
        # Backtrack to the latest branching whose upper side has not been tried, and take that side.
        while depth and stack[depth - 1, 3] < 0:
            depth -= 1
            lower[int(stack[depth, 0])] = stack[depth, 1]
        if not depth:
            return True
        split = int(stack[depth - 1, 0])
        lower[split] = stack[depth - 1, 3] + 1
        upper[split] = stack[depth - 1, 2]
        stack[depth - 1, 3] = -1
    return False


@inlined
def _fits(matrix: Matrix, capacities: Floats, sales: Floats, free: Floats) -> bool:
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
    lp_bound = 0.0
    split = -1
    most = -1.0
    for product in range(len(trial)):
        level = lower[product] + trial[product]
        lp_bound += matrix.fares[product] * level
        trial[product] = np.floor(level + _INTEGRALITY_TOLERANCE)
        part = level - trial[product]
        stake = matrix.fares[product] * min(part, 1 - part)
        if part > _INTEGRALITY_TOLERANCE and stake > most:
            split = product
            most = stake
    return lp_bound, split
