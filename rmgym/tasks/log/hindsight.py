"""The best whole requests of each episode, and what each answer gives up of them."""

import math

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.lp import RoutedProducts, RoutedSolver


class Plans:
    """Each episode has its own packing problem, in which requests alike are one product."""

    def __init__(self, routes: Floats, size: int, most_requests: int) -> None:
        self._solver = RoutedSolver(routes, size, most_requests)
        #: The product of each request on the buffer.
        self.products = np.zeros((size, most_requests), np.int64)
        self.plan = self._solver.plan
        self.to_come = np.zeros((size, most_requests))

    def open(self, env_indices: Ints, requests: Array, capacities: Floats) -> list[float]:
        """Plan new episodes, given a row of requests each, and return what they are worth."""
        kinds, self.products[env_indices] = kinds_of(requests)
        self.to_come[env_indices] = count_by_product(
            self.products[env_indices], requests["units"] > 0
        )
        self._solver.load(env_indices, kinds)
        self._solver.solve(env_indices, capacities, self.to_come)
        return revenues(kinds.fares, self.plan[env_indices])

    def charge(
        self, env_indices: Ints, positions: Ints, sales: Floats, remaining: Floats
    ) -> Floats:
        """Return what these answers gave up. One that agrees with the plan needs no solve."""
        asked = (env_indices, self.products[env_indices, positions])
        given_up = np.zeros(len(env_indices))
        self.plan[asked] -= sales
        self.to_come[asked] -= 1
        strayed = (self.plan[asked] < 0) | (self.plan[asked] > self.to_come[asked])
        given_up[strayed] = fall_on_solving(
            self._solver, env_indices[strayed], remaining, self.to_come
        )
        return given_up


def kinds_of(requests: Array) -> tuple[RoutedProducts, Ints]:
    """Return each row's products, by rising fare, and the product of each request.

    A row is filled out with requests for no units, which count as its last product.
    """
    rows = np.arange(len(requests))[:, None]
    is_real = requests["units"] > 0
    facts = [requests[field] for field in ("fare", "units", "route")]
    order = np.lexsort([*reversed(facts), ~is_real])
    facts = [fact[rows, order] for fact in facts]
    is_first = is_real.copy()
    is_first[:, 1:] &= np.any([fact[:, 1:] != fact[:, :-1] for fact in facts], axis=0)
    numbers = is_first.cumsum(axis=1) - 1
    products = np.empty(requests.shape, np.int64)
    products[rows, order] = numbers
    fares, units, routes = (np.zeros_like(fact) for fact in facts)
    places = is_first.nonzero()[0], numbers[is_first]
    for listed, fact in zip((fares, units, routes), facts, strict=True):
        listed[places] = fact[is_first]
    return RoutedProducts(fares, units, routes, is_first.sum(axis=1)), products


def count_by_product(products: Ints, is_counted: Bools) -> Array:
    places = products + products.shape[1] * np.arange(len(products))[:, None]
    return np.bincount(places[is_counted], minlength=products.size).reshape(products.shape)


def revenues(fares: Floats, plans: Floats) -> list[float]:
    """Added up as an agent's fares are, so that the same sales give the same bits."""
    rows = zip(fares, plans.astype(np.int64), strict=True)
    return [math.fsum(row.repeat(sales).tolist()) for row, sales in rows]


def fall_on_solving(
    solver: RoutedSolver, env_indices: Ints, room: Floats, bounds: Floats
) -> Floats:
    """Solve again in `env_indices`, and return by how much each plan's worth falls."""
    before = solver.plan[env_indices]
    solver.solve(env_indices, room, bounds)
    falls = ((before - solver.plan[env_indices]) * solver.products.fares[env_indices]).sum(axis=1)
    return np.asarray(np.maximum(falls, 0.0))
