"""Matchings of most weight that stay best as pairs are taken out.

This is the method of shortest augmenting paths. SciPy has it too, but starts afresh each time, and
the regret reward needs the optimum again after every decision. Rows and columns may stay single.
A matching is two arrays, `duals` and `mates`, each with the rows first and then the columns.
"""

import numpy as np

from rmgym.core.arrays import Floats, Ints
from rmgym.jit import compiled

SINGLE, TAKEN_OUT = -1, -2


@compiled
def solve(weights: Floats, duals: Floats, mates: Ints) -> None:
    """Find the best matching. No pair of weight 0 is in it."""
    rows = len(weights)
    duals[:], mates[:] = 0.0, SINGLE
    for row in range(rows):
        _augment(weights, row, duals[:rows], mates[:rows], duals[rows:], mates[rows:])


@compiled
def take_out(weights: Floats, row: int, column: int, duals: Floats, mates: Ints) -> None:
    """Remove a row, and a column unless it is SINGLE, and mend the matching of the rest."""
    rows = len(weights)
    row_duals, row_mates = duals[:rows], mates[:rows]
    column_duals, column_mates = duals[rows:], mates[rows:]
    left_column, row_mates[row] = row_mates[row], TAKEN_OUT
    if left_column >= 0:
        column_mates[left_column] = SINGLE
    if column >= 0:
        left_row, column_mates[column] = column_mates[column], TAKEN_OUT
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
    distances, sources = np.full(len(holders), np.inf), np.empty(len(holders), np.int64)
    duals[root] = 0.0
    for column in columns:
        duals[root] = max(duals[root], weights[root, column] - bid_prices[column])

    row, unreached, so_far = root, len(columns), 0.0
    dropping_row, dropping_cost = root, duals[root]
    while True:
        nearest, place, base = np.inf, 0, so_far + duals[row]
        if base < dropping_cost:
            dropping_row, dropping_cost = row, base
        for k in range(unreached):
            column = columns[k]
            distance = base + bid_prices[column] - weights[row, column]
            if distance < distances[column]:
                distances[column], sources[column] = distance, row
            distance = distances[column]
            if distance < nearest or (distance == nearest and holders[column] == SINGLE):
                nearest, place = distance, k
        if dropping_cost <= nearest:
            so_far, end, mates[dropping_row] = dropping_cost, mates[dropping_row], SINGLE
            break
        so_far, end = nearest, columns[place]
        if holders[end] == SINGLE:
            break
        unreached -= 1
        row, columns[place], columns[unreached] = holders[end], columns[unreached], end

    duals[root] -= so_far
    for column in columns[unreached:]:
        bid_prices[column] += so_far - distances[column]
        duals[holders[column]] -= so_far - distances[column]
    while end != SINGLE:
        row = holders[end] = sources[end]
        mates[row], end = end, mates[row]
