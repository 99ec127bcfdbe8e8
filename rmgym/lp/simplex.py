"""A dual simplex for: maximise fares·x, with usage·x ≤ capacities and 0 ≤ x ≤ bounds.

New capacities and bounds leave a basis dual feasible, so each solve starts from the last one's and
usually needs a pivot or none. Variables 0..n-1 are the products and n..n+m-1 the slacks. The row
furthest out of range leaves, and every tie goes to the lowest row or variable. A solve that runs
long turns to Bland's rule, which cannot cycle. An answer counts only once duality certifies it.
"""

from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Floats, Ints
from rmgym.core.compiled import compiled

AT_ZERO, AT_BOUND, BASIC = 0, 1, 2

_FEASIBLE = 1e-9
_PIVOT = 1e-9
_RELATIVE = 1e-12


class Columns(NamedTuple):
    """The usage matrix and then the slacks' identity, stored by column, with each one's fare."""

    starts: Ints
    rows: Ints
    units: Floats
    fares: Floats


class Basis(NamedTuple):
    """What one problem keeps between solves."""

    variables: Ints  # the basic variable of each row
    status: Ints  # AT_ZERO, AT_BOUND or BASIC, for each variable
    inverse: Floats


class Scratch(NamedTuple):
    """Work space, allocated once for a batch."""

    reduced: Floats
    pivot_row: Floats
    candidates: Ints
    free: Floats
    levels: Floats


@compiled
def new_scratch(resources: int, variables: int) -> Scratch:
    return Scratch(
        np.empty(variables),
        np.empty(variables),
        np.empty(variables, np.int64),
        np.empty(resources),
        np.empty(resources),
    )


@compiled
def clear(basis: Basis) -> None:
    """Go back to the basis of slacks, where every price is zero."""
    variables, status, inverse = basis
    products = len(status) - len(variables)
    status[:products] = AT_BOUND
    status[products:] = BASIC
    inverse[:] = 0.0
    for row in range(len(variables)):
        variables[row] = products + row
        inverse[row, row] = 1.0


@compiled
def solve(
    columns: Columns,
    basis: Basis,
    scratch: Scratch,
    capacities: Floats,
    bounds: Floats,
    plan: Floats,
    prices: Floats,
) -> bool:
    """Fill `plan` and `prices` with an optimum, and return whether it is certified."""
    for _ in range(2):
        if _pivot_to_optimum(columns, basis, scratch, capacities, bounds, prices) and _certify(
            columns, basis, scratch, capacities, bounds, plan, prices
        ):
            return True
        clear(basis)  # rounding has built up in the inverse
    return False


@compiled
def _pivot_to_optimum(
    columns: Columns,
    basis: Basis,
    scratch: Scratch,
    capacities: Floats,
    bounds: Floats,
    prices: Floats,
) -> bool:
    patience = 20 + 10 * len(capacities)
    for pivots in range(patience + 50 * len(basis.status)):
        blands_rule = pivots >= patience
        _price(columns, basis, scratch, prices)
        _set_levels(columns, basis, scratch, capacities, bounds)
        row, excess = _leaving_row(basis, scratch, bounds, blands_rule)
        if row < 0:
            return True
        entering = _ratio_test(columns, basis, scratch, bounds, row, excess, blands_rule)
        if entering < 0:
            return False
        basis.status[basis.variables[row]] = AT_BOUND if excess > 0 else AT_ZERO
        _exchange(columns, basis, scratch, row, entering)
    return False


@compiled
def _price(columns: Columns, basis: Basis, scratch: Scratch, prices: Floats) -> None:
    """Set the resources' prices, and what each variable earns above them."""
    starts, rows, units, fares = columns
    variables, _, inverse = basis
    reduced = scratch.reduced
    prices[:] = 0.0
    for row in range(len(prices)):
        fare = fares[variables[row]]
        if fare != 0.0:
            for resource in range(len(prices)):
                prices[resource] += fare * inverse[row, resource]
    for variable in range(len(fares)):
        margin = fares[variable]
        for entry in range(starts[variable], starts[variable + 1]):
            margin -= units[entry] * prices[rows[entry]]
        reduced[variable] = margin


@compiled
def _set_levels(
    columns: Columns, basis: Basis, scratch: Scratch, capacities: Floats, bounds: Floats
) -> None:
    """Set the basic variables' values."""
    starts, rows, units, _ = columns
    _, status, inverse = basis
    free, levels = scratch.free, scratch.levels
    for resource in range(len(free)):
        free[resource] = capacities[resource]
    for product in range(len(bounds)):
        if status[product] == AT_BOUND:
            for entry in range(starts[product], starts[product + 1]):
                free[rows[entry]] -= units[entry] * bounds[product]
    for row in range(len(free)):
        level = 0.0
        for resource in range(len(free)):
            level += inverse[row, resource] * free[resource]
        levels[row] = level


@compiled
def _leaving_row(
    basis: Basis, scratch: Scratch, bounds: Floats, blands_rule: bool
) -> tuple[int, float]:
    """Return a row that is out of range (-1 if none is) and by how much, negative if below."""
    worst, worst_excess = -1, _FEASIBLE
    for row, variable in enumerate(basis.variables):
        excess = min(scratch.levels[row], 0.0)
        if variable < len(bounds) and scratch.levels[row] > bounds[variable]:
            excess = scratch.levels[row] - bounds[variable]
        is_worse = abs(excess) > abs(worst_excess)
        if blands_rule:
            is_worse = abs(excess) > _FEASIBLE and (worst < 0 or variable < basis.variables[worst])
        if is_worse:
            worst, worst_excess = row, excess
    return worst, worst_excess


@compiled
def _ratio_test(
    columns: Columns,
    basis: Basis,
    scratch: Scratch,
    bounds: Floats,
    row: int,
    excess: float,
    blands_rule: bool,
) -> int:
    """Return the entering variable, flipping on the way those too small to mend the row alone."""
    starts, rows, units, _ = columns
    _, status, inverse = basis
    reduced, pivot_row, candidates = scratch.reduced, scratch.pivot_row, scratch.candidates
    count = 0
    for variable in range(len(status)):
        if status[variable] == BASIC:
            continue
        effect = 0.0
        for entry in range(starts[variable], starts[variable + 1]):
            effect += units[entry] * inverse[row, rows[entry]]
        if (status[variable] == AT_ZERO) != (excess > 0):
            effect = -effect
        if effect > _PIVOT:
            pivot_row[variable] = effect
            reduced[variable] = abs(reduced[variable]) / effect
            candidates[count] = variable
            count += 1
    shortfall = abs(excess)
    for _ in range(count):
        cheapest = candidates[0]
        for variable in candidates[1:count]:
            if reduced[variable] < reduced[cheapest]:
                cheapest = variable
        if blands_rule or cheapest >= len(bounds):
            return int(cheapest)
        shortfall -= pivot_row[cheapest] * bounds[cheapest]
        if shortfall <= _FEASIBLE:
            return int(cheapest)
        status[cheapest] = AT_ZERO + AT_BOUND - status[cheapest]
        reduced[cheapest] = np.inf
    return -1


@compiled
def _exchange(columns: Columns, basis: Basis, scratch: Scratch, row: int, entering: int) -> None:
    starts, rows, units, _ = columns
    variables, status, inverse = basis
    column = scratch.free
    size = len(column)
    for other in range(size):
        column[other] = 0.0
        for entry in range(starts[entering], starts[entering + 1]):
            column[other] += inverse[other, rows[entry]] * units[entry]
    for resource in range(size):
        inverse[row, resource] /= column[row]
    for other in range(size):
        if other != row and column[other] != 0.0:
            for resource in range(size):
                inverse[other, resource] -= column[other] * inverse[row, resource]
    variables[row] = entering
    status[entering] = BASIC


@compiled
def _certify(
    columns: Columns,
    basis: Basis,
    scratch: Scratch,
    capacities: Floats,
    bounds: Floats,
    plan: Floats,
    prices: Floats,
) -> bool:
    """Write out the plan, and check from the data alone that it fits and meets the dual bound."""
    starts, rows, units, fares = columns
    variables, status, _ = basis
    free = scratch.free
    for product in range(len(bounds)):
        plan[product] = bounds[product] if status[product] == AT_BOUND else 0.0
    for row, variable in enumerate(variables):
        if variable < len(bounds):
            plan[variable] = min(max(scratch.levels[row], 0.0), bounds[variable])
    ceiling = revenue = 0.0
    for resource in range(len(free)):
        prices[resource] = max(prices[resource], 0.0)
        free[resource] = capacities[resource]
        ceiling += prices[resource] * capacities[resource]
    for product in range(len(bounds)):
        margin = fares[product]
        for entry in range(starts[product], starts[product + 1]):
            margin -= units[entry] * prices[rows[entry]]
            free[rows[entry]] -= units[entry] * plan[product]
        if margin > _RELATIVE * fares[product]:
            ceiling += margin * bounds[product]
        revenue += fares[product] * plan[product]
    for resource in range(len(free)):
        if not free[resource] >= -10 * _FEASIBLE - _RELATIVE * capacities[resource]:
            return False
    return abs(ceiling - revenue) <= _RELATIVE * ceiling
