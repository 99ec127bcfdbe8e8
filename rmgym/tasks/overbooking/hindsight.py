"""Whom to deny, and the best that a seller who knew every fate could do.

Such a seller takes every request that will not show. One that will is worth its fare if it has a
seat, and else the fare less the denial cost, if that is anything. So a seat is worth the lesser of
the two to a request still to come, and the denial cost to a booking on hand.
"""

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled, no_refcount
from rmgym.lp import PackingSolver
from rmgym.tasks.common import NO_REQUEST, PlainTuple
from rmgym.tasks.overbooking.fates import SHOWS
from rmgym.tasks.overbooking.problem import OverbookingProblem

ACCEPTING, REJECTING_SHOWS, REJECTING_OTHERS = range(3)


class Hindsight:
    def __init__(self, problem: OverbookingProblem, size: int, follows_play: bool) -> None:
        usage = problem.usage
        fares = problem.fares.copy()
        costs = problem.terms.denial_cost.copy()
        self._horizon = problem.horizon
        self._refund = problem.terms.refund.copy()
        self._fares = fares
        self._costs = costs
        self._usage = usage.T.copy()
        self._capacities = np.tile(problem.capacities, (size, 1))
        self._seat_values = np.minimum(fares, costs)
        self._opening = PackingSolver(usage, self._seat_values, size, integer=True)
        self._boarding = PackingSolver(usage, costs, size, integer=True)
        #: By product, those who will show: among the requests to come, and the bookings on hand.
        self._to_come = np.zeros((size, len(fares)))
        self.showing = np.zeros((size, len(fares)))
        # Its columns are the bookings on hand and then the requests to come, by product.
        both = np.hstack([usage, usage]), np.append(costs, self._seat_values)
        self._following = PackingSolver(*both, size, integer=True) if follows_play else None

    def start(self, env_indices: Ints, buffer: Array, fates: Floats, best: Floats) -> None:
        """Write what the new episodes are worth into `best`."""
        counts = self._to_come, self.showing
        _count(env_indices, buffer, fates, self._horizon, self._refund, *counts, best)
        self._opening.forget(env_indices)
        self._opening.solve(env_indices, self._capacities, self._to_come)
        _add_shows(env_indices, self._opening.plan, self._to_come, self._fares, self._costs, best)
        if self._following is not None:
            self._following.forget(env_indices)
            plan = self._opening.plan[env_indices]
            self._following.plan[env_indices] = np.hstack([0 * plan, plan])

    def deny(self, env_indices: Ints, outcomes: Floats, value: Floats, rewards: Floats) -> None:
        """Charge for the cheapest set to turn away. Write their number, and the empty seats."""
        self._boarding.forget(env_indices)
        self._boarding.solve(env_indices, self._capacities, self.showing)
        seats = self._boarding.plan, self.showing, self._usage, self._capacities
        _deny(env_indices, seats, self._costs, outcomes, value, rewards)

    def charge(self, answered: Array, fates: Floats, sold: Bools) -> tuple[Floats, Ints]:
        """Return what each answer gave up, and its kind. `showing` is already up to date."""
        solver = self._following
        assert solver is not None
        given_up = np.zeros(len(sold))
        kinds = np.zeros(len(sold), np.int64)
        terms = self._horizon, self._refund, self._costs
        env_indices = _follow(
            answered, fates, sold, terms, solver.plan, self._to_come, given_up, kinds
        )
        if len(env_indices):
            before = solver.plan[env_indices]
            solver.solve(env_indices, self._capacities, np.hstack([self.showing, self._to_come]))
            weights = np.append(self._costs, self._seat_values)
            given_up[env_indices] += ((before - solver.plan[env_indices]) * weights).sum(axis=1)
        return np.maximum(given_up, 0.0), kinds


@compiled
def _count(
    env_indices: Ints,
    buffer: Array,
    fates: Floats,
    horizon: float,
    refund: Floats,
    to_come: Floats,
    showing: Floats,
    best: Floats,
) -> None:
    """Count those who will show, and add up what the others pay."""
    buffer, fates, to_come, showing = no_refcount((buffer, fates, to_come, showing))
    for env_index in env_indices:
        for column in range(len(refund)):
            to_come[env_index, column] = showing[env_index, column] = 0.0
        paid = 0.0
        for position, request in enumerate(buffer[env_index]):
            if request.product == NO_REQUEST:
                break
            product = np.uint64(request.product)
            fate = fates[env_index, position]
            to_come[env_index, product] += fate == SHOWS
            paid += request.fare * ((fate != SHOWS) - refund[product] * (fate < horizon))
        best[env_index] = paid


@compiled
def _add_shows(
    env_indices: Ints, seated: Floats, shows: Floats, fares: Floats, costs: Floats, best: Floats
) -> None:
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
    seated, showing, usage, capacities = no_refcount(seats)
    for env_index in env_indices:
        denied = 0.0
        cost = 0.0
        empty = capacities[env_index].sum()
        for product in range(len(costs)):
            turned_away = showing[env_index, product] - seated[env_index, product]
            denied = denied + turned_away
            cost = cost + turned_away * costs[product]
            empty -= seated[env_index, product] * usage[product].sum()
        outcomes[env_index, 0] = denied
        outcomes[env_index, 1] = empty
        value[env_index] -= cost
        rewards[env_index] -= cost


@compiled
def _follow(
    answered: Array,
    fates: Floats,
    sold: Bools,
    terms: tuple[float, Floats, Floats],
    plan: Floats,
    to_come: Floats,
    given_up: Floats,
    kinds: Ints,
) -> Ints:
    """Carry the answers into the plans, and return the envs whose plans they spoil.

    A sale to one who shows moves a planned seat to the bookings on hand, even if there was none.
    """
    horizon, refund, costs = terms
    strayed = np.empty(len(sold), np.int64)
    count = 0
    products = len(costs)
    for env_index, request in enumerate(answered):
        product = request.product
        if product == NO_REQUEST:
            continue
        if fates[env_index] != SHOWS:
            if not sold[env_index]:
                given_up[env_index] = request.fare * (
                    1 - refund[product] * (fates[env_index] < horizon)
                )
                kinds[env_index] = REJECTING_OTHERS
            continue
        to_come[env_index, product] -= 1
        if sold[env_index]:
            plan[env_index, product] += 1
            plan[env_index, products + product] -= 1
        else:
            given_up[env_index] = max(request.fare - costs[product], 0.0)
            kinds[env_index] = REJECTING_SHOWS
        strayed[count] = env_index
        count += not 0 <= plan[env_index, products + product] <= to_come[env_index, product]
    return strayed[:count]
