"""The optimal plan in hindsight, kept up to date as an agent decides. It gives the regret reward.

The *plan* is how many of each product's remaining requests a seller who knew them all would accept.
A decision's *regret* is how much it lowers the best total revenue that the episode can still reach.

Suppose that the plan sells 2 of a product's 3 remaining requests. Accepting the next leaves 1 of 2,
and rejecting it leaves 2 of 2. Both are still optimal, so neither has regret or needs a solve. A
decision *strays* if it leaves the plan selling fewer than 0, or more than remain. Only then is the
problem solved again.
"""

from typing import Generic, TypeVar

import numpy as np

from rmgym.core import Array, Floats, Ints
from rmgym.jit import compiled
from rmgym.lp.packing import PackingSolver
from rmgym.lp.routed import RoutedSolver

_Solver = TypeVar("_Solver", PackingSolver, RoutedSolver)


class Plan(Generic[_Solver]):
    """The best sales of the requests to come, with a row an env and a column a product.

    Where overbooking is allowed, an accepted booking still competes for capacity. Then the first
    `num_held` columns are the bookings on hand, and the requests to come are in the next ones.

    A plan may be out of its bounds by `tolerance` before it counts as strayed from.
    """

    def __init__(self, solver: _Solver, tolerance: float = 0.0) -> None:
        self.solver: _Solver = solver
        self.tolerance = tolerance
        #: The units that the plan sells, and the most that there are to sell.
        # `sales` is the solver's own array, so each solve updates it in place.
        self.sales: Floats = solver.plan
        self.bounds = np.zeros_like(self.sales)
        self.num_held = np.zeros(len(self.sales), int)
        self._one_each = np.ones(len(self.sales))

    def solve(self, env_indices: Ints, capacities: Floats) -> None:
        """Make `sales` optimal for `bounds` in these envs."""
        self.solver.solve(env_indices, capacities, self.bounds)

    def shares(self) -> Floats:
        """Return the share of each product's demand that the plan sells."""
        return self.sales / np.where(self.bounds > 0, self.bounds, 1.0)

    def follow(
        self, products: Array, asked: Floats, sold: Floats, capacities: Floats
    ) -> tuple[Ints, Floats]:
        """Take each env's decision out of its plan, and solve again where it strayed.

        Each env sold `sold` of the `asked` units of its entry in `products`. An env whose entry is
        negative is skipped. Return the envs that strayed, and their `sales` before the new solve.
        """
        strayed = _follow(
            products, asked, sold, self.num_held, self.sales, self.bounds, self.tolerance
        )
        before = self.sales.take(strayed, axis=0)
        if len(strayed):
            self.solve(strayed, capacities)
        return strayed, before

    def charge(self, products: Ints, sold: Floats, capacities: Floats, regret: Floats) -> Floats:
        """Follow decisions on whole requests, and return `regret` plus the fall in the optimum."""
        strayed, before = self.follow(products, self._one_each, sold, capacities)
        if len(strayed):
            before -= self.sales[strayed]
            regret[strayed] += (before * self.solver.fares(strayed)).sum(axis=1)
        return np.maximum(regret, 0.0)  # a tie can round to just under zero


@compiled
def _follow(
    products: Array,
    asked: Floats,
    sold: Floats,
    num_held: Ints,
    sales: Floats,
    bounds: Floats,
    tolerance: float,
) -> Ints:
    """Update `sales` and `bounds`, and return the envs whose sales are now out of bounds."""
    strayed = np.empty(len(products), np.int64)
    count = 0
    for env_index, product in enumerate(products):
        if product < 0:
            continue
        if num_held[env_index]:  # the booking takes a planned seat along, even if there was none
            sales[env_index, product] += sold[env_index]
            bounds[env_index, product] += sold[env_index]
        cell = env_index, num_held[env_index] + product
        bounds[cell] = max(bounds[cell] - asked[env_index], 0.0)
        sales[cell] -= sold[env_index]
        # The entry is kept only if `count` goes up below. Otherwise the next env overwrites it.
        strayed[count] = env_index
        count += not -tolerance <= sales[cell] <= bounds[cell] + tolerance
    return strayed[:count]
