"""Hindsight and denials where bookings may not show.

A seller who knew each fate would take all who do not show, and pack the rest. A denial costs a
multiple of the fare, so a seat is worth that to a booking on hand, and the fare to a request.
"""

import math

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats
from rmgym.lp import PackingSolver


class Seating:
    """One episode's packing problem, on those who will show. Requests alike are one product."""

    def __init__(
        self, requests: Array, shows: Bools, routes: Floats, capacity: Floats, denial_cost: float
    ) -> None:
        facts = np.column_stack([requests[field] for field in ("fare", "units", "route")])
        kinds, products = np.unique(facts, axis=0, return_inverse=True)
        self.products, self._fares = products.ravel(), kinds[:, 0].copy()
        usage = routes[kinds[:, 2].astype(np.int64)].T * kinds[:, 1]
        self._sizes, self._capacity = usage.sum(axis=0), capacity.copy()
        # Rows are the bookings on hand, and the requests to come.
        self._values = np.array([denial_cost * self._fares, self._fares])
        self._bounds = np.zeros(self._values.shape)
        self._bounds[1] = np.bincount(self.products[shows], minlength=len(kinds))
        self._solver = PackingSolver(np.tile(usage, 2), self._values.ravel(), 1, integer=True)
        self.plan = self._solved()

    def planned_revenue(self) -> float:
        return math.fsum(self._fares.repeat(self.plan[1].astype(np.int64)))

    def answer(self, position: int, is_sold: bool, is_charged: bool) -> float:
        """Take in the answer to one who will show. Return what it gave up, if that is wanted."""
        product = self.products[position]
        self._bounds[:, product] += is_sold, -1
        self.plan[:, product] += is_sold, -1 * is_sold
        if not is_charged or 0 <= self.plan[1, product] <= self._bounds[1, product]:
            return 0.0
        before, self.plan = self.plan, self._solved()
        return max(float(((before - self.plan) * self._values).sum()), 0.0)

    def deny(self) -> tuple[float, float, float]:
        """At the end, return how many are turned away, the cost, and the units that stay empty."""
        seated = self._solved()[0]
        denied = self._bounds[0] - seated
        empty = self._capacity.sum() - (seated * self._sizes).sum()
        return denied.sum(), math.fsum(denied * self._values[0]), empty

    def _solved(self) -> Floats:
        self._solver.solve_first(self._capacity, self._bounds.ravel())
        return np.asarray(self._solver.plan[0].reshape(2, -1).copy())
