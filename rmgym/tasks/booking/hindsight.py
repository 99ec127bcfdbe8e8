"""The hindsight optimum: the most that a seller who saw all requests in advance could earn.

A planner solves it for each env when an episode starts. Under the regret reward it then keeps a
best plan for the requests still to come, and charges each decision for the fall in that plan's
revenue.

A *plan* is how much to sell of each product, or of each request. A decision *strays* if it departs
from the plan. Its *regret* is:

    best revenue before the decision - (revenue of the decision + best revenue after it)

A *single leg* is one resource, of which each request takes one seat.
"""

import numpy as np

from rmgym.core import TOLERANCE, Array, Bools, Floats, Ints
from rmgym.jit import compiled, no_refcount
from rmgym.lp import PackingSolver, Plan
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import BookingState, fair_range
from rmgym.tasks.common import NO_REQUEST, RequestBuffer, revenue

#: The envs whose decisions may have regret, that regret, and whether it came of selling too much.
Charges = tuple[Ints, Floats, Bools]


class ProductPlanner:
    """Plans where each product has one fare, so that only the demand for each matters.

    Unless `integer`, it solves the LP relaxation.
    """

    def __init__(self, problem: BookingProblem, state: BookingState, integer: bool) -> None:
        self._state = state
        self._fares = problem.fares.copy()
        solver = PackingSolver(problem.usage, problem.fares, len(state.step), integer=integer)
        # The second argument is how far a sale may differ from the plan before it is solved again.
        # A network's linear program has rounding errors. A single leg is cheap to solve, so it gets
        # 0.
        self._plan = Plan(solver, 0.0 if problem.is_single_leg else TOLERANCE)

    def start(self, env_indices: Ints, buffer: RequestBuffer, best: Floats) -> None:
        """Plan the new episodes in these envs, and write their optima into `best`."""
        plan = self._plan
        buffer.count(env_indices, plan.bounds)
        plan.solver.forget(env_indices)
        plan.solve(env_indices, self._state.remaining)
        _set_revenues(env_indices, plan.sales, self._fares, best)

    def shares(self, requests: Array) -> Floats:
        """Return the share of each product's demand that a new plan sells."""
        return self._plan.shares()

    def charge(
        self, products: Array, asked: Floats, sales: Floats, requests: Array
    ) -> Charges | None:
        """Update the plans for `sales` of the `asked` units of `products`; return the regret.

        The state already shows these sales. `requests` has each env's whole episode.
        """
        plan = self._plan
        strayed, before = plan.follow(products, asked, sales, self._state.remaining)
        if not len(strayed):
            return None
        return strayed, *_fall_in_revenue(strayed, before, plan.sales, self._fares, plan.tolerance)


class FairPlanner(ProductPlanner):
    """Plans a single leg under fairness, which forbids accepting a fare below a rejected one.

    The first plan is the usual one, since the best requests that fit can be taken fairly. Later
    plans must respect what has been accepted and rejected, so each decision calls for a new one.
    """

    def charge(self, products: Array, asked: Floats, sales: Floats, requests: Array) -> Charges:
        state = self._state
        fares = self._fares
        plan = self._plan.sales
        env_indices = np.flatnonzero(products != NO_REQUEST)
        plan[env_indices, products[env_indices]] -= sales[env_indices]
        before = plan[env_indices]
        ranges = fair_range(state, fares)
        _plan_each_fairly(env_indices, requests, state.step, state.remaining, ranges, fares, plan)
        regret, _ = _fall_in_revenue(env_indices, before, plan, fares, 0.0)
        return env_indices, regret, sales[env_indices] > 0


class RequestPlanner:
    """Plans a single leg where each request brings its own fare, as in the environment BidPrice.

    Requests are sorted by falling fare. The plan sells them in that order until the seats run out,
    at a place called the *edge*. The edge moves when a decision strays from the plan. The methods
    are those of `ProductPlanner`, with a column for each request in place of each product.
    """

    def __init__(self, state: BookingState) -> None:
        num_envs = len(state.step)
        self._state = state
        self._plan = np.zeros((num_envs, 0))  # the units planned, by position in the episode
        # The positions by falling fare, and last that of the closing request.
        self._order = np.zeros((num_envs, 0), int)
        self._edge = np.zeros(num_envs, int)  # all before this place in the order sell in full

    def start(self, env_indices: Ints, buffer: RequestBuffer, best: Floats) -> None:
        if wider := buffer.requests.shape[1] - self._plan.shape[1]:
            self._plan = np.pad(self._plan, ((0, 0), (0, wider)))
            self._order = np.pad(self._order, ((0, 0), (0, wider)))
        seats = self._state.remaining
        _take_highest(
            env_indices, buffer.requests, seats, self._plan, self._order, self._edge, best
        )

    def shares(self, requests: Array) -> Floats:
        return self._plan / np.where(requests["units"] > 0, requests["units"], 1)

    def charge(self, products: Array, asked: Floats, sales: Floats, requests: Array) -> Charges:
        step = self._state.step
        env_indices = np.flatnonzero(products != NO_REQUEST)
        excess = sales[env_indices] - self._plan[env_indices, step[env_indices] - 1]
        regret = _shift_edge(
            env_indices, excess, requests, step, self._plan, self._order, self._edge
        )
        return env_indices, regret, excess > 0


@compiled
def _set_revenues(env_indices: Ints, plan: Floats, fares: Floats, best: Floats) -> None:
    plan = no_refcount(plan)
    for env_index in env_indices:
        best[env_index] = revenue(plan[env_index], fares)


@compiled
def _fall_in_revenue(
    env_indices: Ints, before: Floats, plan: Floats, fares: Floats, tolerance: float
) -> tuple[Floats, Bools]:
    """Return how much less each plan earns than `before`, and whether `before` was oversold.

    `before` is the old plan less the sale just made, with one row for each of `env_indices`. A
    negative entry means that more was sold of a product than was planned.
    """
    regret = np.empty(len(env_indices))
    oversold = np.empty(len(env_indices), np.bool_)
    for row, env_index in enumerate(env_indices):
        fall = 0.0
        least = 0.0
        for product in range(len(fares)):
            fall += (before[row, product] - plan[env_index, product]) * fares[product]
            least = min(least, before[row, product])
        regret[row] = max(fall, 0.0)  # a tie can round to just under zero
        oversold[row] = least < -tolerance
    return regret, oversold


@compiled
def _plan_each_fairly(
    env_indices: Ints,
    requests: Array,
    step: Ints,
    seats: Floats,
    ranges: Floats,
    fares: Floats,
    plan: Floats,
) -> None:
    for env_index in env_indices:
        rest = requests[env_index, step[env_index] :]
        rejected, accepted = ranges[env_index]
        plan_fairly(rest, seats[env_index, 0], rejected, accepted, fares, plan[env_index])


@compiled
def plan_fairly(
    requests: Array,
    seats: float,
    highest_rejected: float,
    lowest_accepted: float,
    fares: Floats,
    plan: Floats,
) -> None:
    """Fill `plan` with the best fair sales of each class, from the rest of an episode's requests.

    Fares above the lowest accepted must be sold as they come, while seats last. Any seats left go
    to the highest of the fares that are still open.
    """
    open_requests = np.zeros(len(fares))
    plan[:] = 0.0
    for request in requests:
        if request.product == NO_REQUEST or seats < 1:
            break
        if request.fare > lowest_accepted:
            plan[request.product] += 1
            seats -= 1
        elif request.fare >= highest_rejected:
            open_requests[request.product] += 1
    while seats >= 1:
        highest = -1
        for product, fare in enumerate(fares):
            if open_requests[product] > 0 and (highest < 0 or fare > fares[highest]):
                highest = product
        if highest < 0:
            break
        plan[highest] = min(seats, open_requests[highest])
        seats -= plan[highest]
        open_requests[highest] = 0


@compiled
def _take_highest(
    env_indices: Ints,
    buffer: Array,
    seats: Floats,
    plan: Floats,
    order: Ints,
    edge: Ints,
    best: Floats,
) -> None:
    """Give the seats to the highest fares, and fill `plan`, `order`, `edge` and `best`."""
    for env_index in env_indices:
        row = buffer[env_index]
        count = 0
        while row[count].product != NO_REQUEST:
            count += 1
        left = seats[env_index, 0]
        edge[env_index] = 0
        order[env_index, count] = count
        for place, position in enumerate(np.argsort(-row["fare"][:count], kind="mergesort")):
            order[env_index, place] = position
            plan[env_index, position] = min(left, row[position].units)
            # The edge advances for as long as every request so far sells in full.
            edge[env_index] += left >= row[position].units and edge[env_index] == place
            left -= plan[env_index, position]
        best[env_index] = plan[env_index, count] = 0.0
        for position in range(count):  # in order of arrival, as the agent's revenue is added up
            best[env_index] += plan[env_index, position] * row[position].fare


@compiled
def _shift_edge(
    env_indices: Ints,
    excess: Floats,
    buffer: Array,
    step: Ints,
    plan: Floats,
    order: Ints,
    edge: Ints,
) -> Floats:
    """Move the edge to make up for selling `excess` more than planned, and return the regret.

    After selling too much, the plan gives up its cheapest later requests. After selling too little
    (`excess` is negative), it adds the best later requests that it had left out.
    """
    regret = np.zeros(len(env_indices))
    for index, env_index in enumerate(env_indices):
        row = buffer[env_index]
        owed = excess[index]
        place = edge[env_index]
        fare = row[step[env_index] - 1].fare
        while owed != 0:
            position = order[env_index, place]
            if position >= step[env_index]:  # only requests still to come can change
                planned = plan[env_index, position]
                # Keep the planned amount between 0 and the request's units. A negative cut adds.
                cut = max(min(owed, planned), planned - row[position].units)
                plan[env_index, position] -= cut
                regret[index] += cut * (row[position].fare - fare)
                owed -= cut
            if owed > 0 and place > 0:
                place -= 1
            elif owed < 0 and row[position].product != NO_REQUEST:
                place += 1
            else:
                break
        regret[index] = max(regret[index] - owed * fare, 0.0)  # seats that now stay empty
        edge[env_index] = place
    return regret
