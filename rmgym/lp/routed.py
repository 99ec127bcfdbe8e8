"""A batch of integer packing problems, each with products of its own, as in a booking log.

Each env chooses a *plan*: how many of each product to sell, for the most revenue within capacity. A
product pays a *fare*, and takes some units of every resource on its *route*, such as two rooms on
each of three nights.

To save memory, an env keeps only its products and its simplex basis. Its constraint matrix is
written into a shared buffer for each solve, which costs less than the solve does. That matrix has
`width` columns, one per product, and `height` rows, one per resource that those products use.
"""

import math
from typing import NamedTuple

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.lp.branch_and_bound import solve_integer
from rmgym.lp.highs import solve_sparse
from rmgym.lp.simplex import (
    Basis,
    Lp,
    Matrix,
    Scratch,
    Sparse,
    clear,
    new_bases,
    new_scratch,
    sparse,
)


class RoutedProducts(NamedTuple):
    """The products of a batch, a row an env. Only a row's first `counts` entries are used."""

    fares: Floats
    units: Floats
    routes: Array
    counts: Ints


class _Layouts(NamedTuple):
    """The shape of each env's problem, worked out once from its products."""

    rows: Ints  # each resource's row in the matrix, or -1 if no product takes it
    heights: Ints  # the number of rows
    fare_gcds: Floats  # what every revenue is a multiple of, or 0
    is_greedy: Bools  # one resource, of which each product takes one unit
    highest_first: Ints  # the products by falling fare


#: The products, their layouts, and the capacities, bounds and plan of every env.
_Problems = tuple[RoutedProducts, _Layouts, Floats, Floats, Floats]


class RoutedSolver:
    """Maximises fares·x in whole numbers, within capacities and bounds, in each env of a batch.

    `routes` is indexed [route, resource]. An env's answer depends only on the problems that it has
    been given since `load`.
    """

    def __init__(self, routes: Floats, num_envs: int, max_products: int) -> None:
        shape = (num_envs, max_products)
        resources = routes.shape[1]
        #: The last solution of each env.
        self.plan: Floats = np.zeros(shape)
        self.products = RoutedProducts(
            np.zeros(shape),
            np.zeros(shape),
            np.zeros(shape, int),
            np.zeros(num_envs, int),
        )
        self._dense = routes
        self._routes = sparse(routes)
        self._layouts = _Layouts(
            np.zeros((num_envs, resources), int),
            np.zeros(num_envs, int),
            np.zeros(num_envs),
            np.zeros(num_envs, bool),
            np.zeros(shape, int),
        )
        self._bases = new_bases(num_envs, resources, max_products)
        self._is_new = np.ones(num_envs, bool)
        self._scratch = new_scratch(resources, max_products)
        variables = max_products + resources
        entries = max_products * np.count_nonzero(routes, axis=1).max() + resources
        # Each env's matrix is written here in turn.
        self._matrix = Matrix(
            _empty_sparse(variables, entries),
            _empty_sparse(resources, entries),
            np.empty(variables),
        )

    def fares(self, env_indices: Ints) -> Floats:
        """Return the fares in these envs, a row each."""
        return self.products.fares[env_indices]

    def load(self, env_indices: Ints, products: RoutedProducts) -> None:
        """Give these envs new products, a row each."""
        for own, given in zip(self.products, products, strict=True):
            own[env_indices] = given
        self.plan[env_indices] = 0.0
        self._is_new[env_indices] = True
        _set_layouts(env_indices, self._routes, self.products, self._layouts)
        if self._layouts.is_greedy[env_indices].any():
            is_used = np.arange(self.plan.shape[1]) < products.counts[:, None]
            ranks = np.where(is_used, -products.fares, np.inf)
            self._layouts.highest_first[env_indices] = ranks.argsort(axis=1, kind="stable")

    def solve(self, env_indices: Ints, capacities: Floats, bounds: Floats) -> None:
        """Update `plan` in these envs. The limits have a row for every env."""
        problems = self.products, self._layouts, capacities, bounds, self.plan
        if len(env_indices := _fill_greedy(env_indices, problems)):
            working = self._routes, self._bases, self._is_new, self._matrix, self._scratch
            env_indices = _solve_each(env_indices, problems, *working)
        for env_index in env_indices:
            fares, units, routes, counts = self.products
            own = np.s_[env_index, : counts[env_index]]
            used = self._layouts.rows[env_index] >= 0
            usage = sparse(self._dense[routes[own]].T[used] * units[own])
            self.plan[own], _ = solve_sparse(
                usage, fares[own], capacities[env_index, used], bounds[own], integer=True
            )


def _empty_sparse(rows: int, entries: int) -> Sparse:
    return Sparse(np.empty(rows + 1, np.uint64), np.empty(entries, np.uint64), np.empty(entries))


@compiled
def _set_layouts(
    env_indices: Ints, routes: Sparse, products: RoutedProducts, layouts: _Layouts
) -> None:
    """Fill `layouts` for these envs, all but `highest_first`."""
    for env_index in env_indices:
        rows = layouts.rows[env_index]
        factor = 0
        is_whole = True
        takes_one = True
        # Resources in use are first marked with 0, and then numbered in the second loop.
        rows[:] = -1
        for product in range(products.counts[env_index]):
            route = products.routes[env_index, product]
            fare = products.fares[env_index, product]
            factor = math.gcd(factor, int(fare))
            is_whole &= fare % 1 == 0
            takes_one &= routes.indptr[route] < routes.indptr[route + 1]
            for entry in range(routes.indptr[route], routes.indptr[route + 1]):
                rows[routes.indices[entry]] = 0
                takes_one &= routes.data[entry] * products.units[env_index, product] == 1
        height = 0
        for resource in range(len(rows)):
            if rows[resource] == 0:
                rows[resource] = height
                height += 1
        layouts.heights[env_index] = height
        layouts.fare_gcds[env_index] = factor * is_whole
        layouts.is_greedy[env_index] = height == 1 and takes_one


@compiled
def _fill_greedy(env_indices: Ints, problems: _Problems) -> Ints:
    """Solve the `is_greedy` envs by taking the highest fares first, and return the others."""
    products, layouts, capacities, bounds, plan = no_refcount(problems)
    others = np.empty(len(env_indices), np.int64)
    count = 0
    for env_index in env_indices:
        if not layouts.is_greedy[env_index]:
            others[count] = env_index
            count += 1
            continue
        # Find the capacity of the only resource in use, which is the one in row 0.
        left = 0.0
        for resource in range(capacities.shape[1]):
            left += capacities[env_index, resource] * (layouts.rows[env_index, resource] == 0)
        for product in layouts.highest_first[env_index, : products.counts[env_index]]:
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
    matrix: Matrix,
    scratch: Scratch,
) -> Ints:
    """Solve each env by branch and bound, and return the envs left unsolved."""
    products, layouts, capacities, bounds, plan = no_refcount(problems)
    routes, bases, matrix, scratch = no_refcount((routes, bases, matrix, scratch))
    unsolved = np.empty(len(env_indices), np.int64)
    count = 0
    limits = np.empty(capacities.shape[1])
    prices = np.empty(capacities.shape[1])
    for env_index in env_indices:
        width = products.counts[env_index]
        height = layouts.heights[env_index]
        rows = layouts.rows[env_index]
        # The entry is kept only if `count` goes up below. Otherwise the next env overwrites it.
        unsolved[count] = env_index
        for resource in range(len(rows)):
            if rows[resource] >= 0:
                limits[rows[resource]] = capacities[env_index, resource]
        _write_columns(matrix, routes, products, env_index, rows, height)
        _transpose(matrix.by_variable, matrix.by_resource, width, height)
        basis = _basis(bases, env_index, width, height)
        if is_new[env_index]:
            clear(matrix, basis)
            is_new[env_index] = False
        lp = Lp(
            limits[:height], bounds[env_index, :width], plan[env_index, :width], prices[:height]
        )
        trimmed = _trimmed(scratch, width, height)
        count += not solve_integer(matrix, basis, trimmed, lp, layouts.fare_gcds[env_index])
    return unsolved[:count]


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
        for entry in range(routes.indptr[route], routes.indptr[route + 1]):
            places[end] = rows[routes.indices[entry]]
            units[end] = routes.data[entry] * products.units[env_index, product]
            end += 1
    for row in range(height):
        starts[width + row] = end + row
        matrix.fares[width + row] = 0.0
        places[end + row] = row
        units[end + row] = 1.0
    starts[width + height] = end + height


@inlined
def _transpose(columns: Sparse, rows: Sparse, width: int, height: int) -> None:
    """Write the first `width` columns into `rows`, by a counting sort."""
    one = np.uint64(1)
    ends = rows.indptr
    ends[: height + 1] = 0
    for entry in range(columns.indptr[width]):
        ends[columns.indices[entry]] += one
    for row in range(height):
        ends[row + 1] += ends[row]
    # `ends` holds where each row ends. Filling backward moves each entry to its row's start, which
    # is what `indptr` must hold.
    for column in range(width - 1, -1, -1):
        for entry in range(columns.indptr[column], columns.indptr[column + 1]):
            resource = columns.indices[entry]
            ends[resource] -= one
            rows.indices[ends[resource]] = column
            rows.data[ends[resource]] = columns.data[entry]


@inlined
def _basis(bases: Basis, env_index: int, width: int, height: int) -> Basis:
    """Return one env's row of a batch of bases, cut to the size of its problem."""
    inverse: Array = bases.inverse[env_index].ravel()[: height * height].reshape(height, height)
    status = bases.status[env_index, : width + height]
    reduced_costs = bases.reduced_costs[env_index, : width + height]
    return Basis(bases.variables[env_index, :height], status, inverse, reduced_costs)


@inlined
def _trimmed(scratch: Scratch, width: int, height: int) -> Scratch:
    """Return the work space, cut to the size of a problem."""
    pivot_row, ratios, candidates, free, levels, patience = scratch
    return Scratch(
        pivot_row[: width + height], ratios, candidates, free[:height], levels[:height], patience
    )
