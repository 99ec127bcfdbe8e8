"""The hindsight optimum of a log's episodes: the best revenue if all requests were known.

Each episode is an integer packing problem: choose the whole requests that pay most and fit the
capacity. Requests with the same fare, units and route (the nights or flights needed) are merged
into one "product", with a bound on how many can be sold.

Where cancellations are replayed, only customers who will show up are packed. Seating a request that
is still to come gains its fare. Seating a booking that is already accepted ("held") saves the cost
of denying it a seat. So each product has a second, held, copy that is valued at that cost.

An episode with n products then has these columns, followed by unused ones:

    [ held copies: 0 to n - 1 | requests: n to 2n - 1 ]

So product p's requests are in column `num_held + p`. With no held copies, `num_held` is 0.
"""

import math

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled
from rmgym.lp import Plan, RoutedProducts, RoutedSolver


class LogPlan(Plan[RoutedSolver]):
    """The best plan of each env's episode.

    `denial_cost` is a multiple of the fare: at 2, denying a booking of 100 costs 200. It is None
    unless bookings can cancel.
    """

    def __init__(
        self, routes: Floats, num_envs: int, max_requests: int, denial_cost: float | None
    ) -> None:
        self._denial_cost = denial_cost
        self._copies = 2 if denial_cost else 1  # with denials, each product is also a held one
        super().__init__(RoutedSolver(routes, num_envs, self._copies * max_requests))
        #: The product of each request in an episode, or -1 where there is none that will show.
        self.products = np.full((num_envs, max_requests + 1), -1)

    def start(self, env_indices: Ints, requests: Array, shows: Bools, capacities: Floats) -> Floats:
        """Plan new episodes, and return the most that each can earn from customers who show up.

        `requests` and `shows` are [episode, request], and `shows` marks the customers who show up.
        """
        rows = np.arange(len(requests))[:, None]
        # 1. Merge equal requests into products. Sort each row so that equal requests are
        # neighbours, with the padding (0 units) last.
        is_real = requests["units"] > 0
        fields = [requests[field] for field in ("route", "units", "fare")]
        order = np.lexsort([*fields, ~is_real])
        ordered = np.array([field_values[rows, order] for field_values in fields])
        # In that order, a product begins at each request that differs from the one before.
        is_first = is_real.copy()
        is_first[:, 1:] &= np.diff(ordered).any(axis=0)
        numbers = is_first.cumsum(axis=1) - 1
        counts = is_first.sum(axis=1)
        # Undo the sort, to get each request's product in order of arrival.
        products = np.empty_like(order)
        products[rows, order] = numbers
        self.products[env_indices, :-1] = np.where(shows, products, -1)

        # 2. Write each product's route, units and fare into its column. `table` is [field, episode,
        # column]. The three names are views of it, so writing it fills them.
        routes, units, fares = table = np.zeros((3, len(rows), self.sales.shape[1]))
        row = is_first.nonzero()[0]
        column = numbers[is_first]
        table[:, row, column] = ordered[:, is_first]
        if self._denial_cost:
            # 3. Make the layout [held copies | requests]. Copy the products `counts` columns to the
            # right, and value those left behind at the cost of a denial.
            table[:, row, counts[row] + column] = table[:, row, column]
            fares[row, column] *= self._denial_cost
            products += counts[:, None]
            self.num_held[env_indices] = counts
        # 4. Bound each column by the number of its requests that will show. No booking is held yet,
        # so the held copies get 0.
        cells = np.ravel_multi_index((shows.nonzero()[0], products[shows]), fares.shape)
        self.bounds[env_indices] = np.bincount(cells, minlength=fares.size).reshape(fares.shape)
        # 5. Solve, and add up the revenue.
        self.solver.load(env_indices, RoutedProducts(fares, units, routes, self._copies * counts))
        self.solve(env_indices, capacities)
        # Added up as an agent's fares are, so that the same sales give the same bits.
        sales = self.sales[env_indices].astype(int)
        return np.array([math.fsum(each.tolist()) for each in map(np.repeat, fares, sales)])

    def accepts(self) -> Bools:
        """Return which requests a new plan takes. Of those alike, it takes the earliest."""
        return _earliest(self.products, self.num_held, self.sales.copy())


@compiled
def _earliest(products: Ints, num_held: Ints, sales: Floats) -> Bools:
    """Mark the first `sales` requests of each product as taken. This uses up `sales`."""
    taken = np.zeros(products.shape, np.bool_)
    for (env_index, position), product in np.ndenumerate(products):
        if product >= 0:
            cell = env_index, num_held[env_index] + product
            taken[env_index, position] = sales[cell] > 0.5
            sales[cell] -= 1
    return taken
