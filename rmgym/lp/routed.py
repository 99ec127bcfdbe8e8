"""A batch of integer packing problems, each with products of its own.

A product takes some units of every resource on its route. A slot keeps only that and its basis, and
its matrix is written out for each solve, which costs less than the solve does.
"""

import math
from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.jit import borrowed, compiled, inlined
from rmgym.lp.branch_and_bound import solve_integer
from rmgym.lp.highs import solve_with_highs
from rmgym.lp.matrix import Matrix, Sparse, matrix_of, sparse
from rmgym.lp.simplex import MAX_RESOURCES, Basis, Lp, Scratch, clear, new_bases, new_scratch


class RoutedProducts(NamedTuple):
    """A row a problem, of which the first `counts` entries are used."""

    fares: Floats
    units: Floats
    routes: Ints
    counts: Ints


class _Layouts(NamedTuple):
    """What follows from each slot's products."""

    rows: Ints  # each resource's row in the matrix, or -1 if no product takes it
    heights: Ints
    grains: Floats  # what every revenue is a multiple of, or 0
    is_greedy: Bools  # one resource, of which each product takes one unit
    highest_first: Ints


#: The products, their layouts, and the capacities, bounds and plan of every slot.
_Problems = tuple[RoutedProducts, _Layouts, Floats, Floats, Floats]


class RoutedSolver:
    """Maximise fares·x in whole numbers, within capacities and bounds, in each of `size` slots.

    `routes` is indexed [route, resource]. A slot's answer depends only on what it has been given
    since `load`.
    """

    def __init__(self, routes: Floats, size: int, most_products: int) -> None:
        shape, resources = (size, most_products), routes.shape[1]
        #: The last solution of each slot.
        self.plan: Floats = np.zeros(shape)
        self.products = RoutedProducts(
            np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64), np.zeros(size, np.int64)
        )
        self._dense, self._routes = routes, sparse(routes)
        self._layouts = _Layouts(
            np.zeros((size, resources), np.int64),
            np.zeros(size, np.int64),
            np.zeros(size),
            np.zeros(size, np.bool_),
            np.zeros(shape, np.int64),
        )
        self._bases = new_bases(size, min(resources, MAX_RESOURCES), most_products)
        self._is_new = np.ones(size, np.bool_)
        self._scratch = new_scratch(resources, most_products)
        variables = most_products + resources
        entries = most_products * np.count_nonzero(routes, axis=1).max() + resources
        self._room = Matrix(
            _empty_sparse(variables, entries),
            _empty_sparse(resources, entries),
            np.empty(variables),
        )

    def load(self, slots: Ints, products: RoutedProducts) -> None:
        """Give new products to `slots`, a row each."""
        for own, given in zip(self.products, products, strict=True):
            own[slots] = given
        self.plan[slots], self._is_new[slots] = 0.0, True
        _lay_out(slots, self._routes, self.products, self._layouts)
        if self._layouts.is_greedy[slots].any():
            is_used = np.arange(self.plan.shape[1]) < products.counts[:, None]
            ranks = np.where(is_used, -products.fares, np.inf)
            self._layouts.highest_first[slots] = ranks.argsort(axis=1, kind="stable")

    def solve(self, slots: Ints, capacities: Floats, bounds: Floats) -> None:
        """Update `plan` in `slots`. The others have a row for every slot."""
        problems = self.products, self._layouts, capacities, bounds, self.plan
        if len(slots := _fill_greedy(slots, problems)):
            working = self._routes, self._bases, self._is_new, self._room, self._scratch
            slots = _solve_each(slots, problems, *working)
        for slot in slots:
            fares, units, routes, counts = self.products
            own, used = np.s_[slot, : counts[slot]], self._layouts.rows[slot] >= 0
            matrix = matrix_of(self._dense[routes[own]].T[used] * units[own], fares[own])
            self.plan[own], _ = solve_with_highs(matrix, capacities[slot, used], bounds[own], True)


def _empty_sparse(rows: int, entries: int) -> Sparse:
    return Sparse(np.empty(rows + 1, np.uint64), np.empty(entries, np.uint64), np.empty(entries))


@compiled
def _lay_out(slots: Ints, routes: Sparse, products: RoutedProducts, layouts: _Layouts) -> None:
    for slot in slots:
        rows, factor, is_whole, takes_one = layouts.rows[slot], 0, True, True
        rows[:] = -1
        for product in range(products.counts[slot]):
            route, fare = products.routes[slot, product], products.fares[slot, product]
            factor, is_whole = math.gcd(factor, int(fare)), is_whole and fare % 1 == 0
            takes_one &= routes.starts[route] < routes.starts[route + 1]
            for entry in range(routes.starts[route], routes.starts[route + 1]):
                rows[routes.places[entry]] = 0
                takes_one &= routes.units[entry] * products.units[slot, product] == 1
        height = 0
        for resource in range(len(rows)):
            if rows[resource] == 0:
                rows[resource], height = height, height + 1
        layouts.heights[slot], layouts.grains[slot] = height, factor * is_whole
        layouts.is_greedy[slot] = height == 1 and takes_one


@compiled
def _fill_greedy(slots: Ints, problems: _Problems) -> Ints:
    """Return the slots that need more than to take the highest fares first."""
    products, layouts, capacities, bounds, plan = problems
    others, count = np.empty(len(slots), np.int64), 0
    for slot in slots:
        if not layouts.is_greedy[slot]:
            others[count], count = slot, count + 1
            continue
        left = 0.0
        for resource in range(capacities.shape[1]):
            left += capacities[slot, resource] * (layouts.rows[slot, resource] == 0)
        for place in range(products.counts[slot]):
            product = layouts.highest_first[slot, place]
            plan[slot, product] = min(left, bounds[slot, product])
            left -= plan[slot, product]
    return others[:count]


@compiled
def _solve_each(
    slots: Ints,
    problems: _Problems,
    routes: Sparse,
    bases: Basis,
    is_new: Bools,
    room: Matrix,
    scratch: Scratch,
) -> Ints:
    """Return the slots that are not done."""
    products, layouts, capacities, bounds, plan = borrowed(problems)
    routes, bases, room, scratch = borrowed((routes, bases, room, scratch))
    undone, count = np.empty(len(slots), np.int64), 0
    limits, prices = np.empty(capacities.shape[1]), np.empty(capacities.shape[1])
    for slot in slots:
        width, height, rows = products.counts[slot], layouts.heights[slot], layouts.rows[slot]
        undone[count] = slot
        if height > MAX_RESOURCES:
            count += 1
            continue
        for resource in range(len(rows)):
            if rows[resource] >= 0:
                limits[rows[resource]] = capacities[slot, resource]
        _write_columns(room, routes, products, slot, rows, height)
        _transpose(room.by_variable, room.by_resource, width, height)
        basis = _basis(bases, slot, width, height)
        if is_new[slot]:
            clear(room, basis)
            is_new[slot] = False
        lp = Lp(limits[:height], bounds[slot, :width], plan[slot, :width], prices[:height])
        fitted = _fitted(scratch, width, height)
        count += not solve_integer(room, basis, fitted, lp, layouts.grains[slot])
    return undone[:count]


@inlined
def _write_columns(
    matrix: Matrix, routes: Sparse, products: RoutedProducts, slot: int, rows: Ints, height: int
) -> None:
    """Write each product's fare and usage, and then each slack's."""
    starts, places, units = matrix.by_variable
    width, end = products.counts[slot], 0
    for product in range(width):
        starts[product], route = end, products.routes[slot, product]
        matrix.fares[product] = products.fares[slot, product]
        for entry in range(routes.starts[route], routes.starts[route + 1]):
            places[end] = rows[routes.places[entry]]
            units[end] = routes.units[entry] * products.units[slot, product]
            end += 1
    for row in range(height):
        starts[width + row], matrix.fares[width + row] = end + row, 0.0
        places[end + row], units[end + row] = row, 1.0
    starts[width + height] = end + height


@inlined
def _transpose(columns: Sparse, rows: Sparse, width: int, height: int) -> None:
    """A counting sort of the first `width` columns, which fills each row from its end."""
    one, ends = np.uint64(1), rows.starts
    ends[: height + 1] = 0
    for entry in range(columns.starts[width]):
        ends[columns.places[entry]] += one
    for row in range(height):
        ends[row + 1] += ends[row]
    for column in range(width - 1, -1, -1):
        for entry in range(columns.starts[column], columns.starts[column + 1]):
            ends[columns.places[entry]] -= one
            place = ends[columns.places[entry]]
            rows.places[place], rows.units[place] = column, columns.units[entry]


@inlined
def _basis(bases: Basis, slot: int, width: int, height: int) -> Basis:
    inverse: Array = bases.inverse[slot].ravel()[: height * height].reshape(height, height)
    status, margins = bases.status[slot, : width + height], bases.margins[slot, : width + height]
    return Basis(bases.variables[slot, :height], status, inverse, margins)


@inlined
def _fitted(scratch: Scratch, width: int, height: int) -> Scratch:
    effects, ratios, candidates, free, levels, patience = scratch
    return Scratch(
        effects[: width + height], ratios, candidates, free[:height], levels[:height], patience
    )
