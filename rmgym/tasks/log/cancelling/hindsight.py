"""Hindsight and denials where bookings may not show.

A seller who knew each fate would take all who do not show, and pack the rest. A denial costs a
multiple of the fare, so a seat is worth that to a booking on hand, and the fare to a request.
"""

import math

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.lp import RoutedProducts, RoutedSolver
from rmgym.tasks.log.hindsight import count_by_product, fall_on_solving, kinds_of, revenues


class Seatings:
    """Each episode's packing problem, on those who will show. Requests alike are one product.

    Of n products, the solver's first n are the bookings on hand, and its next n those to come.
    """

    def __init__(
        self, routes: Floats, capacities: Floats, most_requests: int, denial_cost: float
    ) -> None:
        size = len(capacities)
        self._solver = RoutedSolver(routes, size, 2 * most_requests)
        self._capacities = capacities
        self._denial_cost = denial_cost
        self._sizes = routes.sum(1)
        self._bounds = np.zeros((size, 2 * most_requests))
        self._counts = np.zeros(size, np.int64)
        #: The product of each request on the buffer.
        self.products = np.zeros((size, most_requests), np.int64)

    def open(self, env_indices: Ints, requests: Array, shows: Bools) -> list[float]:
        """Plan new episodes, given a row of requests each, and return what is earned on shows."""
        kinds, self.products[env_indices] = kinds_of(requests)
        self._counts[env_indices] = counts = kinds.counts
        to_come = count_by_product(self.products[env_indices], shows)
        self._bounds[env_indices] = _joined(np.zeros_like(to_come), to_come, counts)
        fares = _joined(self._denial_cost * kinds.fares, kinds.fares, counts)
        units, routes = (_joined(each, each, counts) for each in (kinds.units, kinds.routes))
        self._solver.load(env_indices, RoutedProducts(fares, units, routes, 2 * counts))
        self._solver.solve(env_indices, self._capacities, self._bounds)
        return revenues(fares, self._solver.plan[env_indices])

    def planned(self, env_index: int) -> Floats:
        """Return how many of each product's requests to come the plan takes."""
        return self._solver.plan[env_index, self._counts[env_index] :].copy()

    def answer(self, env_indices: Ints, positions: Ints, sold: Bools, is_charged: bool) -> Floats:
        """Take in answers to some who will show. Return what they gave up, if that is wanted."""
        plan = self._solver.plan
        bounds = self._bounds
        given_up = np.zeros(len(env_indices))
        held = env_indices, self.products[env_indices, positions]
        to_come = env_indices, held[1] + self._counts[env_indices]
        bounds[held] += sold
        bounds[to_come] -= 1
        plan[held] += sold
        plan[to_come] -= sold
        if is_charged:
            strayed = (plan[to_come] < 0) | (plan[to_come] > bounds[to_come])
            problems = env_indices[strayed], self._capacities, bounds
            given_up[strayed] = fall_on_solving(self._solver, *problems)
        return given_up

    def deny(self, env_index: int) -> tuple[float, float, float]:
        """At the end, return how many are turned away, the cost, and the units that stay empty."""
        self._solver.solve(np.array([env_index]), self._capacities, self._bounds)
        held = np.s_[env_index, : self._counts[env_index]]
        (costs, units, routes, _) = self._solver.products
        seated = self._solver.plan[held]
        denied = self._bounds[held] - seated
        taken = (seated * (self._sizes[routes[held]] * units[held])).sum()
        return (
            denied.sum(),
            math.fsum(denied * costs[held]),
            self._capacities[env_index].sum() - taken,
        )


def _joined(held: Array, to_come: Array, counts: Ints) -> Array:
    """Return rows of the first `counts` entries of `held`, followed by those of `to_come`."""
    both = np.hstack([held, np.zeros_like(held)])
    np.put_along_axis(both, counts[:, None] + np.arange(held.shape[1]), to_come, axis=1)
    return both
