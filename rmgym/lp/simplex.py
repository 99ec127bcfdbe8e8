"""A dual simplex for: maximise fares·x, with usage·x ≤ capacities and 0 ≤ x ≤ bounds.

New capacities and bounds leave a basis dual feasible, so each solve starts from the last one's and
usually needs a pivot or none. The row furthest out of range leaves, and every tie goes to the
lowest row or variable. A solve that runs long turns to Bland's rule, which cannot cycle. An answer
counts only once duality certifies it.
"""

from typing import NamedTuple

import numpy as np

from rmgym.core import Array, Floats
from rmgym.jit import inlined
from rmgym.lp.matrix import Matrix

AT_ZERO, AT_BOUND, BASIC = 0, 1, 2

#: A basis keeps a dense inverse, which stops paying at about this size.
MAX_RESOURCES = 200

# A solve that takes more pivots than this may be cycling.
_PIVOTS_A_RESOURCE = 10
_FEASIBLE = 1e-9
_PIVOT = 1e-9
_RELATIVE = 1e-12


class Basis(NamedTuple):
    """What one problem keeps between solves."""

    variables: Array  # the basic variable of each row
    status: Array  # AT_ZERO, AT_BOUND or BASIC, for each variable
    inverse: Floats
    margins: Floats  # each variable's fare less the prices of what it uses


class Scratch(NamedTuple):
    """Work space, shared by all envs, and how many pivots may come before Bland's rule."""

    effects: Floats
    ratios: Floats
    candidates: Array
    free: Floats
    levels: Floats
    patience: int


class Lp(NamedTuple):
    capacities: Floats
    bounds: Floats
    plan: Floats
    bid_prices: Floats


def new_bases(size: int, resources: int, products: int) -> Basis:
    """Return room for a basis in each of `size` envs."""
    return Basis(
        np.empty((size, resources), np.uint64),
        np.empty((size, products + resources), np.int8),
        np.empty((size, resources, resources)),
        np.empty((size, products + resources)),
    )


def new_scratch(resources: int, products: int) -> Scratch:
    variables = products + resources
    patience = _PIVOTS_A_RESOURCE * (resources + 2)
    by_variable = np.empty(variables), np.empty(variables), np.empty(variables, np.uint64)
    return Scratch(*by_variable, np.empty(resources), np.empty(resources), patience)


@inlined
def clear(matrix: Matrix, basis: Basis) -> None:
    """Go back to the basis of slacks, where every price is zero."""
    variables, status, inverse, margins = basis
    products = len(status) - len(variables)
    inverse[:] = 0.0
    for variable in range(len(status)):
        status[variable] = AT_BOUND if variable < products else BASIC
        margins[variable] = matrix.fares[variable]
    for row in range(len(variables)):
        variables[row] = products + row
        inverse[row, row] = 1.0


@inlined
def solve(matrix: Matrix, basis: Basis, scratch: Scratch, lp: Lp) -> bool:
    """Fill the plan and the prices with an optimum, and return whether it is certified."""
    pivots = 0
    is_second_try = False
    while True:
        _set_levels(matrix, basis, scratch, lp)
        blands_rule = pivots >= scratch.patience
        row, excess = _leaving_row(basis, scratch, lp.bounds, blands_rule)
        if row < 0:
            if _certify(matrix, basis, scratch, lp):
                return True
        elif pivots < scratch.patience + 50 * len(basis.status):
            pivots += 1
            if _pivot(matrix, basis, scratch, lp.bounds, row, excess, blands_rule):
                continue
        if is_second_try:
            return False
        clear(matrix, basis)  # rounding has built up in the inverse
        pivots = 0
        is_second_try = True


@inlined
def _set_levels(matrix: Matrix, basis: Basis, scratch: Scratch, lp: Lp) -> None:
    """Put the products at their bounds into the plan, and set the basic variables' values."""
    starts, products, units = matrix.by_resource
    capacities, bounds, plan, _ = lp
    status = basis.status
    inverse = basis.inverse
    free = scratch.free
    levels = scratch.levels
    for product in range(len(plan)):
        plan[product] = bounds[product] * (status[product] == AT_BOUND)
    for resource in range(len(free)):
        left = capacities[resource]
        for entry in range(starts[resource], starts[resource + 1]):
            left -= units[entry] * plan[products[entry]]
        free[resource] = left
    for row in range(len(free)):
        level = 0.0
        for resource in range(len(free)):
            level += inverse[row, resource] * free[resource]
        levels[row] = level


@inlined
def _leaving_row(
    basis: Basis, scratch: Scratch, bounds: Floats, blands_rule: bool
) -> tuple[int, float]:
    """Return a row that is out of range (-1 if none is) and by how much, negative if below."""
    variables = basis.variables
    levels = scratch.levels
    products = np.uint64(len(bounds))
    worst = -1
    worst_excess = _FEASIBLE
    for row in range(len(variables)):
        top = bounds[min(variables[row], products - np.uint64(1))]
        excess = min(levels[row], 0.0) + max(levels[row] - top, 0.0) * (variables[row] < products)
        is_worse = abs(excess) > abs(worst_excess)
        if blands_rule:
            is_worse = abs(excess) > _FEASIBLE and (worst < 0 or variables[row] < variables[worst])
        if is_worse:
            worst = row
            worst_excess = excess
    return worst, worst_excess


@inlined
def _pivot(
    matrix: Matrix,
    basis: Basis,
    scratch: Scratch,
    bounds: Floats,
    row: int,
    excess: float,
    blands_rule: bool,
) -> bool:
    """Bring in the cheapest variable that mends the row, flipping those too small to do it."""
    status = basis.status
    effects = scratch.effects
    ratios = scratch.ratios
    candidates = scratch.candidates
    _combine_rows(matrix, basis.inverse[row], effects)
    count = 0
    sign = 1.0 if excess > 0 else -1.0
    for variable in range(len(status)):
        direction = int(status[variable] == AT_ZERO) - int(status[variable] == AT_BOUND)
        candidates[count] = variable
        count += sign * direction * effects[variable] > _PIVOT
    for place in range(count):
        ratios[place] = abs(basis.margins[candidates[place]] / effects[candidates[place]])
    shortfall = abs(excess)
    products = np.uint64(len(bounds))
    for _ in range(count):
        cheapest = 0
        least = ratios[0]
        for place in range(1, count):
            cheapest = place if ratios[place] < least else cheapest
            least = min(least, ratios[place])
        variable = candidates[cheapest]
        shortfall -= abs(effects[variable]) * bounds[variable] if variable < products else np.inf
        if blands_rule or shortfall <= _FEASIBLE:
            status[basis.variables[row]] = AT_BOUND if excess > 0 else AT_ZERO
            _exchange(matrix, basis, scratch.free, row, variable)
            _price(matrix, basis, scratch.free)
            return True
        status[variable] = AT_ZERO + AT_BOUND - status[variable]
        ratios[cheapest] = np.inf
    return False


@inlined
def _combine_rows(matrix: Matrix, weights: Floats, combined: Floats) -> None:
    """Set `combined` to weights @ [usage, identity]."""
    starts, products, units = matrix.by_resource
    first_slack = len(combined) - len(weights)
    for product in range(first_slack):
        combined[product] = 0.0
    for resource in range(len(weights)):
        combined[np.uint64(first_slack + resource)] = weight = weights[resource]
        if weight != 0.0:
            for entry in range(starts[resource], starts[resource + 1]):
                combined[products[entry]] += weight * units[entry]


@inlined
def _exchange(matrix: Matrix, basis: Basis, column: Floats, row: int, entering: int) -> None:
    starts, resources, units = matrix.by_variable
    variables, status, inverse, _ = basis
    size = len(column)
    for other in range(size):
        column[other] = 0.0
    for entry in range(starts[entering], starts[np.int64(entering) + 1]):
        for other in range(size):
            column[other] += inverse[other, resources[entry]] * units[entry]
    for resource in range(size):
        inverse[row, resource] /= column[row]
    for other in range(size):
        if other != row and column[other] != 0.0:
            for resource in range(size):
                inverse[other, resource] -= column[other] * inverse[row, resource]
    variables[row] = entering
    status[entering] = BASIC


@inlined
def _price(matrix: Matrix, basis: Basis, bid_prices: Floats) -> None:
    """Set the margins anew from the data, at prices that are not negative."""
    variables, _, inverse, margins = basis
    for resource in range(len(bid_prices)):
        bid_prices[resource] = 0.0
    for row in range(len(bid_prices)):
        fare = matrix.fares[variables[row]]
        for resource in range(len(bid_prices)):
            bid_prices[resource] += fare * inverse[row, resource]
    for resource in range(len(bid_prices)):
        bid_prices[resource] = max(bid_prices[resource], 0.0)
    _combine_rows(matrix, bid_prices, margins)
    for variable in range(len(margins)):
        margins[variable] = matrix.fares[variable] - margins[variable]


@inlined
def _certify(matrix: Matrix, basis: Basis, scratch: Scratch, lp: Lp) -> bool:
    """Finish the plan, and check without the inverse that it fits and meets the dual bound.

    The gap to that bound is a sum of terms that cannot be negative, so none can hide another.
    """
    starts, resources, units = matrix.by_variable
    capacities, bounds, plan, bid_prices = lp
    variables = basis.variables
    margins = basis.margins
    free = scratch.free
    products = np.uint64(len(plan))
    for row in range(len(variables)):
        product = variables[row]
        if product < products:
            plan[product] = level = min(max(scratch.levels[row], 0.0), bounds[product])
            for entry in range(starts[product], starts[np.int64(product) + 1]):
                free[resources[entry]] -= units[entry] * level
    fits = True
    gap = 0.0
    scale = 0.0
    for resource in range(len(free)):
        bid_prices[resource] = 0.0 - margins[products + np.uint64(resource)]
        fits &= free[resource] >= -10 * _FEASIBLE - _RELATIVE * capacities[resource]
        gap += bid_prices[resource] * abs(free[resource])
        scale += bid_prices[resource] * capacities[resource]
    # Nearly always no product adds to the gap, and finding that out needs no running sum.
    is_suspect = False
    for product in range(len(plan)):
        is_suspect |= _product_gap(matrix.fares, margins, lp, product) > 0
    if is_suspect:
        for product in range(len(plan)):
            gap += _product_gap(matrix.fares, margins, lp, product)
            scale += max(margins[product], 0.0) * bounds[product]
    return fits and gap <= _RELATIVE * scale


@inlined
def _product_gap(fares: Floats, margins: Floats, lp: Lp, product: int) -> float:
    """What is lost by leaving a gain unsold or by selling at a loss, past rounding."""
    margin = margins[product]
    noise = _RELATIVE * fares[product]
    unsold = (lp.bounds[product] - lp.plan[product]) * max(margin - noise, 0.0)
    return float(unsold + lp.plan[product] * max(-margin - noise, 0.0))
