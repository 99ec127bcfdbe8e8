"""The assignment problem: a matching of most weight, kept optimal as pairs are taken out.

This is the Hungarian method, by shortest augmenting paths. SciPy has it too, but starts afresh each
time, and the regret reward needs the optimum again after every decision.

Rows and columns may stay unmatched. A matching is two arrays, each with the rows first and then the
columns: `mates` has the partner of each, and `duals` its dual variable.

At the optimum, the duals of any row and column sum to at least their weight, with equality for a
matched pair. An unmatched row or column has a dual of 0.
"""

import numpy as np

from rmgym.core import Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount

#: In `mates`, a row or column that is unmatched, and one that has been removed.
SINGLE = -1
TAKEN_OUT = -2

#: For each column of a search: its number, its distance, and the row that reached it.
Scratch = tuple[Ints, Floats, Ints]


@inlined
def new_scratch(size: int) -> Scratch:
    """Return work space for a problem with up to this many rows, and as many columns."""
    return np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)


@compiled
def solve(weights: Floats, duals: Floats, mates: Ints, scratch: Scratch) -> None:
    """Fill `duals` and `mates` with the best matching. No pair of weight 0 is in it."""
    weights, duals, mates, scratch = no_refcount((weights, duals, mates, scratch))
    rows = len(weights)
    duals[:] = 0.0
    mates[:] = SINGLE
    for row in range(rows):
        _augment(weights, row, duals[:rows], mates[:rows], duals[rows:], mates[rows:], scratch)


@compiled
def take_out(
    weights: Floats, row: int, column: int, duals: Floats, mates: Ints, scratch: Scratch
) -> None:
    """Remove a row, and a column unless it is SINGLE, and make the rest optimal again."""
    weights, duals, mates, scratch = no_refcount((weights, duals, mates, scratch))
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
            _augment(weights, left_row, row_duals, row_mates, column_duals, column_mates, scratch)
    # A column that lost its row but has a positive dual breaks optimality. Repair that by the same
    # search on the transposed problem.
    if left_column >= 0 and column_mates[left_column] == SINGLE and column_duals[left_column] > 0:
        _augment(weights.T, left_column, column_duals, column_mates, row_duals, row_mates, scratch)


@inlined
def _augment(
    weights: Floats,
    root: int,
    duals: Floats,
    mates: Ints,
    column_duals: Floats,
    column_mates: Ints,
    scratch: Scratch,
) -> None:
    """Add the unmatched row `root` to the matching, by Dijkstra's algorithm.

    The cheapest path ends at an unmatched column, or at a row that gives up its own column.
    """
    columns, distances, predecessors = scratch  # the columns that are not yet reached come first
    count = 0
    duals[root] = 0.0
    for k, mate in enumerate(column_mates):
        if mate != TAKEN_OUT:
            columns[count] = k
            count += 1
            distances[k] = np.inf
            duals[root] = max(duals[root], weights[root, k] - column_duals[k])

    row = root
    unreached = count
    path_cost = 0.0
    # The cheapest ending so far in which a row on the path goes unmatched, and its cost.
    dropping_row = root
    dropping_cost = duals[root]
    while True:
        nearest = np.inf
        place = 0
        base = path_cost + duals[row]
        if base < dropping_cost:
            dropping_row = row
            dropping_cost = base
        for k in range(unreached):
            # This has no branches, as a processor could not predict them.
            column = np.uint64(columns[k])
            distance = base + column_duals[column] - weights[np.uint64(row), column]
            predecessors[column] += (row - predecessors[column]) * (distance < distances[column])
            distances[column] = distance = min(distance, distances[column])
            is_single = column_mates[column] == SINGLE
            place += (k - place) * ((distance < nearest) | ((distance == nearest) & is_single))
            nearest = min(nearest, distance)
        if dropping_cost <= nearest:
            path_cost = dropping_cost
            end = mates[dropping_row]
            mates[dropping_row] = SINGLE
            break
        path_cost = nearest
        end = columns[place]
        if column_mates[end] == SINGLE:
            break
        unreached -= 1
        row = column_mates[end]
        columns[place] = columns[unreached]
        columns[unreached] = end

    # Shift the duals of all that was reached, so that each pair on the path sums to its weight.
    duals[root] -= path_cost
    for k in columns[unreached:count]:
        column_duals[k] += path_cost - distances[k]
        duals[column_mates[k]] -= path_cost - distances[k]
    # Walk back to the root, and match each column on the path to the row that reached it.
    while end != SINGLE:
        row = column_mates[end] = predecessors[end]
        mates[row], end = end, mates[row]
