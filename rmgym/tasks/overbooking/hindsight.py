"""The hindsight optimum under overbooking, and the choice of whom to deny at the end.

*Hindsight* is a seller who knows in advance each request's *fate*: whether it would cancel, not
show, or show. That seller accepts every request that will not show, since it needs no seat. A
customer who shows and gets no seat is *denied*, at a cost. So for a customer who will show:

    still to come:  a seat adds fare - max(fare - denial cost, 0) = min(fare, denial cost)
    already sold:   a seat adds the denial cost, since the fare is earned either way

Choosing who gets the seats is a *packing problem*: maximise those gains within the capacities.
"""

import numpy as np

from rmgym.core import Array, Floats, Ints
from rmgym.jit import compiled, no_refcount
from rmgym.lp import PackingSolver, Plan
from rmgym.tasks.common import NO_REQUEST, PlainTuple, revenue
from rmgym.tasks.overbooking.fates import SHOWS
from rmgym.tasks.overbooking.problem import OverbookingProblem

# Columns of the game's `losses`: regret from rejecting a customer who would show, and from
# rejecting one who would not. Column 0 is regret from accepting.
_REJECTING_SHOWS, _REJECTING_OTHERS = 1, 2


class Hindsight:
    """Solves the packing problems on those who will show, for a batch of episodes."""

    def __init__(self, problem: OverbookingProblem, num_envs: int, pays_regret: bool) -> None:
        usage = problem.usage
        self._fares = problem.fares.copy()
        self._costs = costs = problem.terms.denial_cost.copy()
        self._terms = problem.horizon, problem.terms.refund.copy()
        self._sizes = usage.sum(axis=0)
        self._capacities = np.tile(problem.capacities, (num_envs, 1))
        seat_values = np.minimum(self._fares, costs)
        # `_opening` finds the optimum at an episode's start. `_boarding` seats people at its end.
        self._opening = PackingSolver(usage, seat_values, num_envs, integer=True)
        self._boarding = PackingSolver(usage, costs, num_envs, integer=True)
        #: [env, product]: the customers who will show. `_all_showing` counts all requests of the
        #: episode, and `showing` only those accepted so far.
        self._all_showing = np.zeros_like(self._opening.plan)
        self.showing = np.zeros_like(self._opening.plan)
        self._plan = None
        if pays_regret:
            # Each product has two columns: first for bookings held, then for requests to come.
            held_and_to_come = np.tile(usage, 2), np.append(costs, seat_values)
            self._plan = Plan(PackingSolver(*held_and_to_come, num_envs, integer=True))
            self._plan.num_held[:] = len(costs)

    def start(self, env_indices: Ints, buffer: Array, fates: Floats, best: Floats) -> None:
        """Plan the new episodes in these envs, and write their optima into `best`."""
        opening = self._opening
        shows = self._all_showing
        _count(env_indices, buffer, fates, *self._terms, shows, self.showing, best)
        opening.forget(env_indices)
        opening.solve(env_indices, self._capacities, shows)
        _add_shows(env_indices, opening.plan, shows, self._fares, self._costs, best)
        if plan := self._plan:
            # The index of the second half of the columns, those of requests still to come.
            to_come = env_indices, slice(len(self._fares), None)
            plan.solver.forget(env_indices)
            plan.sales[env_indices] = plan.bounds[env_indices] = 0.0
            plan.sales[to_come] = opening.plan[env_indices]
            plan.bounds[to_come] = shows[env_indices]

    def deny(self, env_indices: Ints, outcomes: Floats, value: Floats, rewards: Floats) -> None:
        """End these episodes by denying the cheapest set of those who show, so the rest fit."""
        self._boarding.forget(env_indices)
        self._boarding.solve(env_indices, self._capacities, self.showing)
        seats = self._boarding.plan, self.showing, self._sizes, self._capacities
        _deny(env_indices, seats, self._costs, outcomes, value, rewards)

    def charge(self, answered: Array, fates: Floats, sold: Floats) -> tuple[Floats, Ints]:
        """Return the regret of each decision on the `answered` requests, and its kind of loss."""
        assert self._plan is not None
        products, regret, kinds = _classify(answered, fates, sold, *self._terms, self._costs)
        return self._plan.charge(products, sold, self._capacities, regret), kinds


@compiled
def _count(
    env_indices: Ints,
    buffer: Array,
    fates: Floats,
    horizon: float,
    refund: Floats,
    all_showing: Floats,
    showing: Floats,
    best: Floats,
) -> None:
    """Count those who will show, clear `showing`, and set `best` to what all the others pay.

    The others are those who cancel, who pay the fare less the refund, and the no-shows, who pay the
    full fare.
    """
    buffer, fates, all_showing, showing = no_refcount((buffer, fates, all_showing, showing))
    for env_index in env_indices:
        for column in range(len(refund)):
            all_showing[env_index, column] = showing[env_index, column] = 0.0
        paid = 0.0
        for position, request in enumerate(buffer[env_index]):
            if request.product == NO_REQUEST:
                break
            product = np.uint64(request.product)
            fate = fates[env_index, position]
            all_showing[env_index, product] += fate == SHOWS
            paid += request.fare * ((fate != SHOWS) - refund[product] * (fate < horizon))
        best[env_index] = paid


@compiled
def _add_shows(
    env_indices: Ints, seated: Floats, shows: Floats, fares: Floats, costs: Floats, best: Floats
) -> None:
    """Add to `best` what is earned from those who will show, with a seat or without."""
    for env_index in env_indices:
        for product, fare in enumerate(fares):
            best[env_index] += seated[env_index, product] * fare
            others = shows[env_index, product] - seated[env_index, product]
            best[env_index] += others * max(fare - costs[product], 0.0)


@compiled
def _deny(
    env_indices: Ints,
    seats: PlainTuple,
    costs: Floats,
    outcomes: Floats,
    value: Floats,
    rewards: Floats,
) -> None:
    """Charge for those left without a seat. Write their number, and that of empty seats."""
    seated, showing, sizes, capacities = no_refcount(seats)
    for env_index in env_indices:
        denied = showing[env_index] - seated[env_index]
        cost = revenue(denied, costs)
        outcomes[env_index, 0] = denied.sum()
        outcomes[env_index, 1] = capacities[env_index].sum() - (seated[env_index] * sizes).sum()
        value[env_index] -= cost
        rewards[env_index] -= cost


@compiled
def _classify(
    answered: Array, fates: Floats, sold: Floats, horizon: float, refund: Floats, costs: Floats
) -> tuple[Ints, Floats, Ints]:
    """Return three arrays that describe each env's last decision.

    The first is the request's product, or NO_REQUEST if the customer would not show. The second is
    the regret that does not depend on seats: what a rejected request would have earned without one.
    The third is the column of `losses` that the decision's regret belongs to.
    """
    products = np.full(len(sold), NO_REQUEST)
    regret = np.zeros(len(sold))
    kinds = np.zeros_like(products)
    for env_index, request in enumerate(answered):
        product = request.product
        fate = fates[env_index]
        if fate == SHOWS:
            products[env_index] = product
        if sold[env_index] or product == NO_REQUEST:
            continue
        if fate == SHOWS:
            regret[env_index] = max(request.fare - costs[product], 0.0)
            kinds[env_index] = _REJECTING_SHOWS
        else:
            regret[env_index] = request.fare * (1 - refund[product] * (fate < horizon))
            kinds[env_index] = _REJECTING_OTHERS
    return products, regret, kinds
