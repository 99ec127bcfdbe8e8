"""The best whole requests of each episode, and what each answer gives up of them."""

import math

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.lp import PackingSolver


class Plans:
    """Each episode has its own packing problem, in which requests alike are one product."""

    def __init__(self, routes: Floats, size: int, most_requests: int) -> None:
        self._routes = routes
        self._problems: dict[int, tuple[PackingSolver, Floats, Ints]] = {}
        #: The product of each request on the buffer.
        self.products = np.zeros((size, most_requests), np.int64)
        self.plan, self.to_come = np.zeros((2, size, most_requests))

    def open(self, slot: int, requests: Array, capacity: Floats) -> float:
        """Plan a new episode, and return what it is worth."""
        facts = np.column_stack([requests[field] for field in ("fare", "units", "route")])
        kinds, products, counts = np.unique(facts, axis=0, return_inverse=True, return_counts=True)
        fares, usage = (
            kinds[:, 0].copy(),
            self._routes[kinds[:, 2].astype(np.int64)].T * kinds[:, 1],
        )
        used = np.flatnonzero(usage.any(axis=1))
        self._problems[slot] = PackingSolver(usage[used], fares, 1, integer=True), fares, used
        self.products[slot, : len(requests)] = products.ravel()
        self.to_come[slot, : len(fares)] = counts
        plan = self._solve(slot, capacity)
        return math.fsum(fares.repeat(plan.astype(np.int64)))

    def charge(self, slots: Ints, positions: Ints, sales: Floats, remaining: Floats) -> Floats:
        """Return what these answers gave up. One that agrees with the plan needs no solve."""
        asked, given_up = (slots, self.products[slots, positions]), np.zeros(len(slots))
        self.plan[asked] -= sales
        self.to_come[asked] -= 1
        for row in np.flatnonzero(
            (self.plan[asked] < 0) | (self.plan[asked] > self.to_come[asked])
        ):
            slot, fares = slots[row], self._problems[slots[row]][1]
            before = self.plan[slot, : len(fares)].copy()
            given_up[row] = max(((before - self._solve(slot, remaining[slot])) * fares).sum(), 0.0)
        return given_up

    def _solve(self, slot: int, remaining: Floats) -> Floats:
        solver, fares, used = self._problems[slot]
        solver.solve_first(remaining[used], self.to_come[slot, : len(fares)])
        plan: Floats = solver.plan[0]
        self.plan[slot, : len(fares)] = plan
        return plan
