"""A batch of integer packing problems, each with products of its own.

A product takes some units of every resource on its route. An env keeps only that and its basis, and
its matrix is written out for each solve, which costs less than the solve does.
"""

import math
from typing import NamedTuple

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount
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
    """What follows from each env's products."""

    rows: Ints  # each resource's row in the matrix, or -1 if no product takes it
    heights: Ints
    grains: Floats  # what every revenue is a multiple of, or 0
    is_greedy: Bools  # one resource, of which each product takes one unit
    highest_first: Ints


#: The products, their layouts, and the capacities, bounds and plan of every env.
_Problems = tuple[RoutedProducts, _Layouts, Floats, Floats, Floats]


class RoutedSolver:
    """Maximise fares·x in whole numbers, within capacities and bounds, in each of `size` envs.

    `routes` is indexed [route, resource]. An env's answer depends only on what it has been given
    since `load`.
    """

    def __init__(self, routes: Floats, size: int, most_products: int) -> None:
        shape = (size, most_products)
        resources = routes.shape[1]
        #: The last solution of each env.
        self.plan: Floats = np.zeros(shape)
        self.products = RoutedProducts(
            np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64), np.zeros(size, np.int64)
        )
        self._dense = routes
        self._routes = sparse(routes)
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

    def load(self, env_indices: Ints, products: RoutedProducts) -> None:
        """Give new products to `env_indices`, a row each."""
        for own, given in zip(self.products, products, strict=True):
            own[env_indices] = given
        self.plan[env_indices] = 0.0
        self._is_new[env_indices] = True
        _lay_out(env_indices, self._routes, self.products, self._layouts)
        if self._layouts.is_greedy[env_indices].any():
            is_used = np.arange(self.plan.shape[1]) < products.counts[:, None]
            ranks = np.where(is_used, -products.fares, np.inf)
            self._layouts.highest_first[env_indices] = ranks.argsort(axis=1, kind="stable")

    def solve(self, env_indices: Ints, capacities: Floats, bounds: Floats) -> None:
        """Update `plan` in `env_indices`. The others have a row for every env."""
        problems = self.products, self._layouts, capacities, bounds, self.plan
        if len(env_indices := _fill_greedy(env_indices, problems)):
            working = self._routes, self._bases, self._is_new, self._room, self._scratch
            env_indices = _solve_each(env_indices, problems, *working)
        for env_index in env_indices:
            fares, units, routes, counts = self.products
            own = np.s_[env_index, : counts[env_index]]
            used = self._layouts.rows[env_index] >= 0
            matrix = matrix_of(self._dense[routes[own]].T[used] * units[own], fares[own])
            self.plan[own], _ = solve_with_highs(
                matrix, capacities[env_index, used], bounds[own], True
            )


def _empty_sparse(rows: int, entries: int) -> Sparse:
    return Sparse(np.empty(rows + 1, np.uint64), np.empty(entries, np.uint64), np.empty(entries))


@compiled
def _lay_out(
    env_indices: Ints, routes: Sparse, products: RoutedProducts, layouts: _Layouts
) -> None:
    for env_index in env_indices:
        rows = layouts.rows[env_index]
        factor = 0
        is_whole = True
        takes_one = True
        rows[:] = -1
        for product in range(products.counts[env_index]):
            route = products.routes[env_index, product]
            fare = products.fares[env_index, product]
            factor = math.gcd(factor, int(fare))
            is_whole = is_whole and fare % 1 == 0
            takes_one &= routes.starts[route] < routes.starts[route + 1]
            for entry in range(routes.starts[route], routes.starts[route + 1]):
                rows[routes.places[entry]] = 0
                takes_one &= routes.units[entry] * products.units[env_index, product] == 1
        height = 0
        for resource in range(len(rows)):
            if rows[resource] == 0:
                rows[resource] = height
                height = height + 1
        layouts.heights[env_index] = height
        layouts.grains[env_index] = factor * is_whole
        layouts.is_greedy[env_index] = height == 1 and takes_one


@compiled
def _fill_greedy(env_indices: Ints, problems: _Problems) -> Ints:
    """Return the envs that need more than to take the highest fares first."""
    products, layouts, capacities, bounds, plan = problems
    others = np.empty(len(env_indices), np.int64)
    count = 0
    for env_index in env_indices:
        if not layouts.is_greedy[env_index]:
            others[count] = env_index
            count = count + 1
            continue
        left = 0.0
        for resource in range(capacities.shape[1]):
            left += capacities[env_index, resource] * (layouts.rows[env_index, resource] == 0)
        for place in range(products.counts[env_index]):
            product = layouts.highest_first[env_index, place]
            plan[env_index, product] = min(left, bounds[env_index, product])
            left -= plan[env_index, product]
    return others[:count]


@compiled
def _solve_each(
    env_indices: Ints,
    problems: _Problems,
    routes: Sparse,
    bases: Basis,
    is_new: Bools,
    room: Matrix,
    scratch: Scratch,
) -> Ints:
    """Return the envs that are not done."""
    products, layouts, capacities, bounds, plan = no_refcount(problems)
    routes, bases, room, scratch = no_refcount((routes, bases, room, scratch))
    undone = np.empty(len(env_indices), np.int64)
    count = 0
    limits = np.empty(capacities.shape[1])
    prices = np.empty(capacities.shape[1])
    for env_index in env_indices:
        width = products.counts[env_index]
        height = layouts.heights[env_index]
        rows = layouts.rows[env_index]
        undone[count] = env_index
        if height > MAX_RESOURCES:
            count += 1
            continue
        for resource in range(len(rows)):
            if rows[resource] >= 0:
                limits[rows[resource]] = capacities[env_index, resource]
        _write_columns(room, routes, products, env_index, rows, height)
        _transpose(room.by_variable, room.by_resource, width, height)
        basis = _basis(bases, env_index, width, height)
        if is_new[env_index]:
            clear(room, basis)
            is_new[env_index] = False
        lp = Lp(
            limits[:height], bounds[env_index, :width], plan[env_index, :width], prices[:height]
        )
        fitted = _fitted(scratch, width, height)
        count += not solve_integer(room, basis, fitted, lp, layouts.grains[env_index])
    return undone[:count]


@inlined
def _write_columns(
    matrix: Matrix,
    routes: Sparse,
    products: RoutedProducts,
    env_index: int,
    rows: Ints,
    height: int,
) -> None:
    """Write each product's fare and usage, and then each slack's."""
    starts, places, units = matrix.by_variable
    width = products.counts[env_index]
    end = 0
    for product in range(width):
        starts[product] = end
        route = products.routes[env_index, product]
        matrix.fares[product] = products.fares[env_index, product]
        for entry in range(routes.starts[route], routes.starts[route + 1]):
            places[end] = rows[routes.places[entry]]
            units[end] = routes.units[entry] * products.units[env_index, product]
            end += 1
    for row in range(height):
        starts[width + row] = end + row
        matrix.fares[width + row] = 0.0
        places[end + row] = row
        units[end + row] = 1.0
    starts[width + height] = end + height


@inlined
def _transpose(columns: Sparse, rows: Sparse, width: int, height: int) -> None:
    """A counting sort of the first `width` columns, which fills each row from its end."""
    one = np.uint64(1)
    ends = rows.starts
    ends[: height + 1] = 0
    for entry in range(columns.starts[width]):
        ends[columns.places[entry]] += one
    for row in range(height):
        ends[row + 1] += ends[row]
    for column in range(width - 1, -1, -1):
        for entry in range(columns.starts[column], columns.starts[column + 1]):
            ends[columns.places[entry]] -= one
            place = ends[columns.places[entry]]
            rows.places[place] = column
            rows.units[place] = columns.units[entry]


@inlined
def _basis(bases: Basis, env_index: int, width: int, height: int) -> Basis:
    inverse: Array = bases.inverse[env_index].ravel()[: height * height].reshape(height, height)
    status = bases.status[env_index, : width + height]
    margins = bases.margins[env_index, : width + height]
    return Basis(bases.variables[env_index, :height], status, inverse, margins)


@inlined
def _fitted(scratch: Scratch, width: int, height: int) -> Scratch:
    effects, ratios, candidates, free, levels, patience = scratch
    return Scratch(
        effects[: width + height], ratios, candidates, free[:height], levels[:height], patience
    )
