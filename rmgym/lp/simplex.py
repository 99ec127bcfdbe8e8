"""A bounded dual simplex for: maximise fares·x, with usage·x ≤ capacities and 0 ≤ x ≤ bounds.

This is the compiled core of `PackingSolver` and `RoutedSolver`. The *plan* x is how much of each
product to sell. A resource's *slack* is its unused capacity, and its *bid price* is its dual value.

A *basis* picks one variable per resource, whose values (*levels*) are solved from the constraints.
Every other variable is at 0 or at its bound. The dual simplex keeps the prices consistent with
optimality, and *pivots* (swaps one basic variable) until every level is within its range. New
capacities and bounds do not affect the prices, so each solve starts from the last one's basis, and
usually needs one pivot or none.

The basic variable furthest out of range leaves the basis, and every tie goes to the lowest row or
variable. A solve that runs long switches to Bland's rule, which cannot cycle. An answer is accepted
only if it fits and its revenue equals the upper bound that its prices give.
"""

from typing import NamedTuple

import numpy as np

from rmgym.core import TOLERANCE, Array, Floats
from rmgym.jit import inlined

AT_ZERO, AT_BOUND, BASIC = 0, 1, 2

# A solve that takes more pivots than this may be cycling.
_PIVOTS_A_RESOURCE = 10
_RELATIVE_TOLERANCE = 1e-12


class Sparse(NamedTuple):
    """A matrix in compressed sparse row (CSR) form, with SciPy's names for the parts.

    Its indices are unsigned, which spares compiled code a test for a negative index.
    """

    indptr: Array
    indices: Array
    data: Floats


def sparse(dense: Floats) -> Sparse:
    """Return a dense matrix in CSR form."""
    rows, columns = np.nonzero(dense)
    starts = np.searchsorted(rows, np.arange(len(dense) + 1))
    return Sparse(starts.astype(np.uint64), columns.astype(np.uint64), dense[rows, columns])


class Matrix(NamedTuple):
    """The usage matrix and the fares. The variables are the products, then the slacks."""

    by_variable: Sparse
    by_resource: Sparse  # of the products alone
    fares: Floats  # of each variable


class Basis(NamedTuple):
    """A simplex basis, which a problem keeps between solves. A batch has a row for each env."""

    variables: Array  # the basic variable of each row
    status: Array  # AT_ZERO, AT_BOUND or BASIC, for each variable
    inverse: Floats  # of the basic variables' columns, as [resource, row]
    reduced_costs: Floats  # each variable's fare less the bid prices of what it uses


class Scratch(NamedTuple):
    """Work space that all envs share."""

    pivot_row: Floats  # the leaving row of the tableau
    ratios: Floats  # of the candidates, in the ratio test
    candidates: Array  # the variables that may enter
    free: Floats  # the capacity left by the products at their bounds; reused in a pivot
    levels: Floats  # the values of the basic variables
    patience: int  # how many pivots may come before Bland's rule


class Lp(NamedTuple):
    """One problem's limits, and the arrays that get its primal and dual solutions."""

    capacities: Floats
    bounds: Floats
    plan: Floats
    bid_prices: Floats


def new_bases(num_envs: int, resources: int, products: int) -> Basis:
    """Return room for a basis in each env."""
    return Basis(
        np.empty((num_envs, resources), np.uint64),
        np.empty((num_envs, products + resources), np.int8),
        np.empty((num_envs, resources, resources)),
        np.empty((num_envs, products + resources)),
    )


def new_scratch(resources: int, products: int) -> Scratch:
    """Return work space for problems of up to this size."""
    variables = products + resources
    patience = _PIVOTS_A_RESOURCE * (resources + 2)
    pivot_row, ratios = np.empty((2, variables))
    free, levels = np.empty((2, resources))
    return Scratch(pivot_row, ratios, np.empty(variables, np.uint64), free, levels, patience)


@inlined
def clear(matrix: Matrix, basis: Basis) -> None:
    """Go back to the basis of slacks, where every price is zero."""
    variables, status, inverse, reduced_costs = basis
    products = len(status) - len(variables)
    inverse[:] = 0.0
    for variable in range(len(status)):
        status[variable] = AT_BOUND if variable < products else BASIC
        reduced_costs[variable] = matrix.fares[variable]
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
        # Bland's rule gets 50 pivots per variable before this try is given up.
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
    free = scratch.free
    levels = scratch.levels
    for product in range(len(plan)):
        plan[product] = bounds[product] * (basis.status[product] == AT_BOUND)
    for resource in range(len(free)):
        left = capacities[resource]
        for entry in range(starts[resource], starts[resource + 1]):
            left -= units[entry] * plan[products[entry]]
        free[resource] = left
        levels[resource] = 0.0
    for resource in range(len(free)):
        left = free[resource]
        for row in range(len(free)):
            levels[row] += basis.inverse[resource, row] * left


@inlined
def _leaving_row(
    basis: Basis, scratch: Scratch, bounds: Floats, blands_rule: bool
) -> tuple[int, float]:
    """Return a row that is out of range (-1 if none is) and by how much, negative if below."""
    variables = basis.variables
    levels = scratch.levels
    products = np.uint64(len(bounds))
    worst = -1
    worst_excess = TOLERANCE
    for row in range(len(variables)):
        # A slack has no upper bound. `min` only keeps its index valid, and the last factor of the
        # next line cancels the result.
        top = bounds[min(variables[row], products - np.uint64(1))]
        excess = min(levels[row], 0.0) + max(levels[row] - top, 0.0) * (variables[row] < products)
        is_worse = abs(excess) > abs(worst_excess)
        if blands_rule:
            is_worse = abs(excess) > TOLERANCE and (worst < 0 or variables[row] < variables[worst])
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
    """Replace the row's basic variable, and return whether any variable could enter.

    This is the bound-flipping ratio test: a candidate too small to bring the row into range moves
    to its other bound, and the next cheapest is tried.
    """
    status = basis.status
    pivot_row, ratios, candidates, free, _, _ = scratch
    for resource in range(len(free)):
        free[resource] = basis.inverse[resource, row]
    _combine_rows(matrix, free, pivot_row)
    count = 0
    sign = 1.0 if excess > 0 else -1.0
    for variable in range(len(status)):
        # The way that the variable can move: 1 is up from 0, -1 is down from its bound, and 0 is
        # basic. It stays in `candidates` only if that move brings the row toward its range.
        direction = int(status[variable] == AT_ZERO) - int(status[variable] == AT_BOUND)
        candidates[count] = variable
        count += sign * direction * pivot_row[variable] > TOLERANCE
    for place in range(count):
        ratios[place] = abs(basis.reduced_costs[candidates[place]] / pivot_row[candidates[place]])
    shortfall = abs(excess)
    products = np.uint64(len(bounds))
    for _ in range(count):
        cheapest = 0
        least = ratios[0]
        for place in range(1, count):
            cheapest = place if ratios[place] < least else cheapest
            least = min(least, ratios[place])
        variable = candidates[cheapest]
        shortfall -= abs(pivot_row[variable]) * bounds[variable] if variable < products else np.inf
        if blands_rule or shortfall <= TOLERANCE:
            status[basis.variables[row]] = AT_BOUND if excess > 0 else AT_ZERO
            _exchange(matrix, basis, free, row, variable)
            _price(matrix, basis, row)
            return True
        # Flip between AT_ZERO and AT_BOUND.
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
    """Make `entering` the row's basic variable, and update the inverse. `column` is work space."""
    starts, resources, units = matrix.by_variable
    variables, status, inverse, _ = basis
    size = len(column)
    column[:] = 0.0
    for entry in range(starts[entering], starts[np.int64(entering) + 1]):
        for other in range(size):
            column[other] += inverse[resources[entry], other] * units[entry]
    for resource in range(size):
        if inverse[resource, row] != 0.0:
            factor = inverse[resource, row] / column[row]
            for other in range(size):
                inverse[resource, other] -= column[other] * factor
            inverse[resource, row] = factor
    variables[row] = entering
    status[entering] = BASIC


@inlined
def _price(matrix: Matrix, basis: Basis, pivot: int) -> None:
    """Update the reduced costs after a pivot in this row. A slack's is minus its bid price."""
    starts, products, _ = matrix.by_resource
    firsts, resources, units = matrix.by_variable
    variables, _, inverse, reduced_costs = basis
    size = len(variables)
    slacks = reduced_costs[len(reduced_costs) - size :]
    # The pivot has changed only the prices of the resources that have an entry in its row.
    for resource in range(size):
        if inverse[resource, pivot] != 0.0:
            price = 0.0
            for row in range(size):
                price += matrix.fares[variables[row]] * inverse[resource, row]
            slacks[resource] = 0.0 - max(price, 0.0)
    for resource in range(size):
        if inverse[resource, pivot] != 0.0:
            for place in range(starts[resource], starts[resource + 1]):
                product = products[place]
                cost = 0.0
                for entry in range(firsts[product], firsts[product + np.uint64(1)]):
                    cost -= slacks[resources[entry]] * units[entry]
                reduced_costs[product] = matrix.fares[product] - cost


@inlined
def _certify(matrix: Matrix, basis: Basis, scratch: Scratch, lp: Lp) -> bool:
    """Finish the plan, and check without the inverse that it fits and meets the dual bound.

    The gap to that bound is a sum of terms that cannot be negative, so none can hide another.
    """
    starts, resources, units = matrix.by_variable
    capacities, bounds, plan, bid_prices = lp
    variables, _, _, reduced_costs = basis
    free = scratch.free
    products = np.uint64(len(plan))
    for row, product in enumerate(variables):
        if product < products:
            plan[product] = level = min(max(scratch.levels[row], 0.0), bounds[product])
            for entry in range(starts[product], starts[np.int64(product) + 1]):
                free[resources[entry]] -= units[entry] * level
    fits = True
    gap = 0.0
    scale = 0.0
    for resource in range(len(free)):
        # A slack's reduced cost is minus its resource's price. Subtracting from 0.0 avoids -0.0.
        bid_prices[resource] = 0.0 - reduced_costs[products + np.uint64(resource)]
        fits &= free[resource] >= -10 * TOLERANCE - _RELATIVE_TOLERANCE * capacities[resource]
        gap += bid_prices[resource] * abs(free[resource])
        scale += bid_prices[resource] * capacities[resource]
    # Nearly always no product adds to the gap, and finding that out needs no running sum.
    is_suspect = False
    for product in range(len(plan)):
        is_suspect |= _product_gap(matrix.fares, reduced_costs, lp, product) > 0
    if is_suspect:
        for product in range(len(plan)):
            gap += _product_gap(matrix.fares, reduced_costs, lp, product)
            scale += max(reduced_costs[product], 0.0) * bounds[product]
    return fits and gap <= _RELATIVE_TOLERANCE * scale


@inlined
def _product_gap(fares: Floats, reduced_costs: Floats, lp: Lp, product: int) -> float:
    """Return a product's part of the duality gap: a gain left unsold, or a sale at a loss."""
    reduced_cost = reduced_costs[product]
    noise = _RELATIVE_TOLERANCE * fares[product]
    unsold = (lp.bounds[product] - lp.plan[product]) * max(reduced_cost - noise, 0.0)
    return float(unsold + lp.plan[product] * max(-reduced_cost - noise, 0.0))
