"""The hindsight optimum of a pricing episode, and the regret of each period against it.

*Hindsight* is a seller who knows in advance the highest allowed price that each customer would pay.
It sells its stock to the customers who would pay most, and charges each exactly that amount.
`willing` holds those amounts, indexed [env, period], and is negative for a customer who buys at no
price. The allowed prices are either a *menu* (a list) or a continuous range.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core import Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.common import revenue


def best_revenue(willing: Floats, capacity: int, menu: Floats | None) -> Floats:
    """Return hindsight's revenue for each row. `menu` is None on a range of prices."""
    if menu is not None:
        return _best_on_a_menu(willing, capacity, menu, np.argsort(-menu))
    # The `capacity` largest amounts in each row, with negative ones counted as 0.
    best = -np.sort(-willing)[:, :capacity].clip(max=0)
    return best.cumsum(axis=1)[:, -1] if capacity else np.zeros(len(willing))


@compiled
def _best_on_a_menu(willing: Floats, capacity: int, menu: Floats, falling: Ints) -> Floats:
    """Return hindsight's revenue for each row. `falling` lists the menu's indices, dearest first.

    Sales are counted by price and then added up in the same way as an agent's, so that equal sales
    give exactly equal revenue in floating point.
    """
    best = np.empty(len(willing))
    sales = np.empty(len(menu))
    for row in range(len(willing)):
        left = capacity
        for level in falling:
            count = 0
            for period in range(willing.shape[1]):
                count += willing[row, period] == menu[level]
            sales[level] = sold = min(count, left)
            left -= sold
        best[row] = revenue(sales, menu)
    return best


class Plans(NamedTuple):
    """Hindsight's plan for the rest of each episode, which the regret reward keeps up to date.

    Customers are ranked by falling willingness to pay. The plan sells to all those still to come,
    down to a last rank at which the stock runs out.
    """

    #: The period of each rank, and the rank of each period.
    order: Annotated[Ints, "periods"]
    ranks: Annotated[Ints, "periods"]
    #: For each env, the rank of the last customer whom the plan serves. With 3 units it starts at
    #: 2, as ranks count from 0. A rank past the end stands for a unit that no one will buy.
    last: Ints

    def start(self, env_indices: Ints, willing: Floats, capacity: int) -> None:
        """Rank the customers of new episodes."""
        self.order[env_indices] = order = np.argsort(-willing[env_indices], kind="stable")
        self.ranks[env_indices[:, None], order] = np.arange(order.shape[1])
        self.last[env_indices] = capacity - 1


@inlined
def _next_to_come(order: Ints, env_index: int, rank: int, direction: int, period: int) -> int:
    """Return the next rank in this direction whose customer comes after `period`.

    Ranks past the end stand for units that no one will want.
    """
    rank += direction
    while 0 <= rank < order.shape[1] and order[env_index, rank] <= period:
        rank += direction
    return rank


@compiled
def charge(
    env_indices: Ints,
    willing: Floats,
    step: Ints,
    paid: Floats,
    order: Ints,
    ranks: Ints,
    last: Ints,
) -> Floats:
    """Return each env's regret in the period before `step`, and update the arrays of `Plans`.

    `env_indices` lists the envs that had stock then. `paid` is negative where nothing sold.
    `last` is the rank of the last customer in each plan. It moves to a worse customer when a
    planned one passes, and to a better customer when a unit is sold.

    With `marginal` the amount that the last unit in stock would earn from later customers:

        regret = max(this customer's amount, marginal) - (price paid if sold, otherwise marginal)
    """
    order = no_refcount(order)
    regret = np.zeros(len(step))
    for env_index in env_indices:
        period = step[env_index] - 1
        rank = last[env_index]
        if ranks[env_index, period] <= rank:
            # This customer was in the plan, so the next best takes her place.
            rank = _next_to_come(order, env_index, rank, 1, period)
        # What the last unit would earn later, and what the unit earns given this period's outcome.
        marginal = 0.0
        if rank < order.shape[1]:
            marginal = max(willing[env_index, order[env_index, rank]], 0.0)
        earned = marginal
        if paid[env_index] >= 0:
            earned = paid[env_index]
            rank = _next_to_come(order, env_index, rank, -1, period)
        regret[env_index] = max(willing[env_index, period], marginal) - earned
        last[env_index] = rank
    return regret
