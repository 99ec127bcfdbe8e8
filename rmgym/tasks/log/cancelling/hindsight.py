"""Hindsight and denials where bookings may not show.

A seller who knew each fate would take all who do not show, and pack the rest. A denial costs a
multiple of the fare, so a seat is worth that to a booking on hand, and the fare to a request.
"""

import math

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints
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
        self._capacities, self._denial_cost, self._sizes = capacities, denial_cost, routes.sum(1)
        self._bounds, self._counts = np.zeros((size, 2 * most_requests)), np.zeros(size, np.int64)
        #: The product of each request on the buffer.
        self.products = np.zeros((size, most_requests), np.int64)

    def open(self, slots: Ints, requests: Array, shows: Bools) -> list[float]:
        """Plan new episodes, given a row of requests each, and return what is earned on shows."""
        kinds, self.products[slots] = kinds_of(requests)
        self._counts[slots] = counts = kinds.counts
        to_come = count_by_product(self.products[slots], shows)
        self._bounds[slots] = _joined(np.zeros_like(to_come), to_come, counts)
        fares = _joined(self._denial_cost * kinds.fares, kinds.fares, counts)
        units, routes = (_joined(each, each, counts) for each in (kinds.units, kinds.routes))
        self._solver.load(slots, RoutedProducts(fares, units, routes, 2 * counts))
        self._solver.solve(slots, self._capacities, self._bounds)
        return revenues(fares, self._solver.plan[slots])

    def planned(self, slot: int) -> Floats:
        """Return how many of each product's requests to come the plan takes."""
        return self._solver.plan[slot, self._counts[slot] :].copy()

    def answer(self, slots: Ints, positions: Ints, sold: Bools, is_charged: bool) -> Floats:
        """Take in answers to some who will show. Return what they gave up, if that is wanted."""
        plan, bounds, given_up = self._solver.plan, self._bounds, np.zeros(len(slots))
        held = slots, self.products[slots, positions]
        to_come = slots, held[1] + self._counts[slots]
        bounds[held] += sold
        bounds[to_come] -= 1
        plan[held] += sold
        plan[to_come] -= sold
        if is_charged:
            strayed = (plan[to_come] < 0) | (plan[to_come] > bounds[to_come])
            problems = slots[strayed], self._capacities, bounds
            given_up[strayed] = fall_on_solving(self._solver, *problems)
        return given_up

    def deny(self, slot: int) -> tuple[float, float, float]:
        """At the end, return how many are turned away, the cost, and the units that stay empty."""
        self._solver.solve(np.array([slot]), self._capacities, self._bounds)
        held, (costs, units, routes, _) = np.s_[slot, : self._counts[slot]], self._solver.products
        seated = self._solver.plan[held]
        denied = self._bounds[held] - seated
        taken = (seated * (self._sizes[routes[held]] * units[held])).sum()
        return denied.sum(), math.fsum(denied * costs[held]), self._capacities[slot].sum() - taken


def _joined(held: Array, to_come: Array, counts: Ints) -> Array:
    """Return rows of the first `counts` entries of `held`, followed by those of `to_come`."""
    both = np.hstack([held, np.zeros_like(held)])
    np.put_along_axis(both, counts[:, None] + np.arange(held.shape[1]), to_come, axis=1)
    return both
