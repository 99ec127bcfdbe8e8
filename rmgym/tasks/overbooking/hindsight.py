"""Whom to deny, and the best that a seller who knew every fate could do.

Such a seller takes every request that will not show. One that will is worth its fare if it has a
seat, and else the fare less the denial cost, if that is anything. So a seat is worth the lesser of
the two to a request still to come, and the denial cost to a booking on hand.
"""

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.jit import borrowed, compiled
from rmgym.lp import PackingSolver
from rmgym.tasks.common.request_buffer import NO_REQUEST
from rmgym.tasks.common.state import Packed
from rmgym.tasks.overbooking.fates import SHOWS
from rmgym.tasks.overbooking.problem import OverbookingProblem

ACCEPTING, REJECTING_SHOWS, REJECTING_OTHERS = range(3)


class Hindsight:
    def __init__(self, problem: OverbookingProblem, size: int, follows_play: bool) -> None:
        usage, fares, costs = problem.usage, problem.fares.copy(), problem.terms.denial_cost.copy()
        self._horizon, self._refund = problem.horizon, problem.terms.refund.copy()
        self._fares, self._costs, self._usage = fares, costs, usage.T.copy()
        self._capacities = np.tile(problem.capacities, (size, 1))
        self._seat_values = np.minimum(fares, costs)
        self._opening = PackingSolver(usage, self._seat_values, size, integer=True)
        self._boarding = PackingSolver(usage, costs, size, integer=True)
        #: By product, those who will show: among the requests to come, and the bookings on hand.
        self._to_come, self.showing = np.zeros((size, len(fares))), np.zeros((size, len(fares)))
        # Its columns are the bookings on hand and then the requests to come, by product.
        both = np.hstack([usage, usage]), np.append(costs, self._seat_values)
        self._following = PackingSolver(*both, size, integer=True) if follows_play else None

    def start(self, slots: Ints, buffer: Array, fates: Floats, best: Floats) -> None:
        """Write what the new episodes are worth into `best`."""
        counts = self._to_come, self.showing
        _count(slots, buffer, fates, self._horizon, self._refund, *counts, best)
        self._opening.forget(slots)
        self._opening.solve(slots, self._capacities, self._to_come)
        _add_shows(slots, self._opening.plan, self._to_come, self._fares, self._costs, best)
        if self._following is not None:
            self._following.forget(slots)
            plan = self._opening.plan[slots]
            self._following.plan[slots] = np.hstack([0 * plan, plan])

    def deny(self, slots: Ints, outcomes: Floats, value: Floats, rewards: Floats) -> None:
        """Charge for the cheapest set to turn away. Write their number, and the empty seats."""
        self._boarding.forget(slots)
        self._boarding.solve(slots, self._capacities, self.showing)
        seats = self._boarding.plan, self.showing, self._usage, self._capacities
        _deny(slots, seats, self._costs, outcomes, value, rewards)

    def charge(self, answered: Array, fates: Floats, sold: Bools) -> tuple[Floats, Ints]:
        """Return what each answer gave up, and its kind. `showing` is already up to date."""
        solver = self._following
        assert solver is not None
        given_up, kinds = np.zeros(len(sold)), np.zeros(len(sold), np.int64)
        terms = self._horizon, self._refund, self._costs
        slots = _follow(answered, fates, sold, terms, solver.plan, self._to_come, given_up, kinds)
        if len(slots):
            before = solver.plan[slots]
            solver.solve(slots, self._capacities, np.hstack([self.showing, self._to_come]))
            weights = np.append(self._costs, self._seat_values)
            given_up[slots] += ((before - solver.plan[slots]) * weights).sum(axis=1)
        return np.maximum(given_up, 0.0), kinds


@compiled
def _count(
    slots: Ints,
    buffer: Array,
    fates: Floats,
    horizon: float,
    refund: Floats,
    to_come: Floats,
    showing: Floats,
    best: Floats,
) -> None:
    """Count those who will show, and add up what the others pay."""
    buffer, fates, to_come, showing = borrowed((buffer, fates, to_come, showing))
    for slot in slots:
        for column in range(len(refund)):
            to_come[slot, column] = showing[slot, column] = 0.0
        paid = 0.0
        for position, request in enumerate(buffer[slot]):
            if request.product == NO_REQUEST:
                break
            product, fate = np.uint64(request.product), fates[slot, position]
            to_come[slot, product] += fate == SHOWS
            paid += request.fare * ((fate != SHOWS) - refund[product] * (fate < horizon))
        best[slot] = paid


@compiled
def _add_shows(
    slots: Ints, seated: Floats, shows: Floats, fares: Floats, costs: Floats, best: Floats
) -> None:
    for slot in slots:
        for product, fare in enumerate(fares):
            best[slot] += seated[slot, product] * fare
            others = shows[slot, product] - seated[slot, product]
            best[slot] += others * max(fare - costs[product], 0.0)


@compiled
def _deny(
    slots: Ints, seats: Packed, costs: Floats, outcomes: Floats, value: Floats, rewards: Floats
) -> None:
    seated, showing, usage, capacities = borrowed(seats)
    for slot in slots:
        denied, cost, empty = 0.0, 0.0, capacities[slot].sum()
        for product in range(len(costs)):
            turned_away = showing[slot, product] - seated[slot, product]
            denied, cost = denied + turned_away, cost + turned_away * costs[product]
            empty -= seated[slot, product] * usage[product].sum()
        outcomes[slot, 0], outcomes[slot, 1] = denied, empty
        value[slot] -= cost
        rewards[slot] -= cost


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
    """Carry the answers into the plans, and return the slots whose plans they spoil.

    A sale to one who shows moves a planned seat to the bookings on hand, even if there was none.
    """
    horizon, refund, costs = terms
    strayed, count, products = np.empty(len(sold), np.int64), 0, len(costs)
    for slot, request in enumerate(answered):
        product = request.product
        if product == NO_REQUEST:
            continue
        if fates[slot] != SHOWS:
            if not sold[slot]:
                given_up[slot] = request.fare * (1 - refund[product] * (fates[slot] < horizon))
                kinds[slot] = REJECTING_OTHERS
            continue
        to_come[slot, product] -= 1
        if sold[slot]:
            plan[slot, product] += 1
            plan[slot, products + product] -= 1
        else:
            given_up[slot], kinds[slot] = max(request.fare - costs[product], 0.0), REJECTING_SHOWS
        strayed[count] = slot
        count += not 0 <= plan[slot, products + product] <= to_come[slot, product]
    return strayed[:count]
