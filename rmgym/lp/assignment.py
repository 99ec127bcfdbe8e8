"""Matchings of most weight that stay best as pairs are taken out.

This is the method of shortest augmenting paths. SciPy has it too, but starts afresh each time, and
the regret reward needs the optimum again after every decision. Rows and columns may stay single.
A matching is two arrays, `duals` and `mates`, each with the rows first and then the columns.
"""

import numpy as np

from rmgym.core import Floats, Ints
from rmgym.jit import compiled

SINGLE = -1
TAKEN_OUT = -2


@compiled
def solve(weights: Floats, duals: Floats, mates: Ints) -> None:
    """Find the best matching. No pair of weight 0 is in it."""
    rows = len(weights)
    duals[:] = 0.0
    mates[:] = SINGLE
    for row in range(rows):
        _augment(weights, row, duals[:rows], mates[:rows], duals[rows:], mates[rows:])


@compiled
def take_out(weights: Floats, row: int, column: int, duals: Floats, mates: Ints) -> None:
    """Remove a row, and a column unless it is SINGLE, and mend the matching of the rest."""
    rows = len(weights)
    row_duals = duals[:rows]
    row_mates = mates[:rows]
    column_duals = duals[rows:]
    column_mates = mates[rows:]
    left_column = row_mates[row]
    row_mates[row] = TAKEN_OUT
    if left_column >= 0:
        column_mates[left_column] = SINGLE
    if column >= 0:
        left_row = column_mates[column]
        column_mates[column] = TAKEN_OUT
        if left_row >= 0:
            row_mates[left_row] = SINGLE
            _augment(weights, left_row, row_duals, row_mates, column_duals, column_mates)
    if left_column >= 0 and column_mates[left_column] == SINGLE and column_duals[left_column] > 0:
        _augment(weights.T, left_column, column_duals, column_mates, row_duals, row_mates)


@compiled
def _augment(
    weights: Floats, root: int, duals: Floats, mates: Ints, bid_prices: Floats, holders: Ints
) -> None:
    """Bring in a single row, by the cheapest path to a free column or a row that drops out."""
    columns = np.flatnonzero(holders != TAKEN_OUT)  # those not yet reached come first
    distances = np.full(len(holders), np.inf)
    sources = np.empty(len(holders), np.int64)
    duals[root] = 0.0
    for column in columns:
        duals[root] = max(duals[root], weights[root, column] - bid_prices[column])

    row = root
    unreached = len(columns)
    so_far = 0.0
    dropping_row = root
    dropping_cost = duals[root]
    while True:
        nearest = np.inf
        place = 0
        base = so_far + duals[row]
        if base < dropping_cost:
            dropping_row = row
            dropping_cost = base
        for k in range(unreached):
            column = columns[k]
            distance = base + bid_prices[column] - weights[row, column]
            if distance < distances[column]:
                distances[column] = distance
                sources[column] = row
            distance = distances[column]
            if distance < nearest or (distance == nearest and holders[column] == SINGLE):
                nearest = distance
                place = k
        if dropping_cost <= nearest:
            so_far = dropping_cost
            end = mates[dropping_row]
            mates[dropping_row] = SINGLE
            break
        so_far = nearest
        end = columns[place]
        if holders[end] == SINGLE:
            break
        unreached -= 1
        row = holders[end]
        columns[place] = columns[unreached]
        columns[unreached] = end

    duals[root] -= so_far
    for column in columns[unreached:]:
        bid_prices[column] += so_far - distances[column]
        duals[holders[column]] -= so_far - distances[column]
    while end != SINGLE:
        row = holders[end] = sources[end]
        mates[row], end = end, mates[row]
