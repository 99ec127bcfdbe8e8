"""Each resource taken alone, as if all the bookings on it were alike.

`HeldRecursion` is one resource's dynamic program on the number of bookings held, after Subramanian,
Stidham and Lautenbacher (1999). A booking's refund is charged in expectation when it is made, so
the state need not say who holds it. `Decomposition` adds up such recursions over a network.

`OverbookingLimit` is the classic limit, from the binomial distribution of shows. EMSR plays under
that limit. EMSR (expected marginal seat revenue) is a heuristic that keeps seats for higher fares.

A *leg* is a resource, such as one flight. A *show* is a booking that turns up, and a show that does
not fit is *denied*, at a cost. The *net fare* is the fare less the expected refund. `fluid.py`
explains the fluid problem and its bid prices.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from baselines import TimeGrid, needs
from baselines.overbooking.fluid import solve_at_start
from baselines.single_leg import emsr
from baselines.single_leg.leg import Leg, OpenShare
from rmgym.core import TOLERANCE, Agent, Array, Floats, Ints, Knowledge, Problem, StrDict
from rmgym.tasks.overbooking import OverbookingProblem, OverbookingView, expected_excess, thinning

# A limit is found for this many equal spans of time.
_TIMES = 100
_NO_LIMIT = 2**40


class Pool(NamedTuple):
    """The terms of one resource's bookings, as means over the units that they take."""

    cancel_rate: float
    no_show: float
    denial_cost: float


def pooled(problem: OverbookingProblem, resource: int, requests: Floats) -> tuple[Pool, Floats]:
    """Return a resource's Pool under these requests, and each product's share of its units."""
    terms = problem.terms
    units = problem.usage[resource]
    loads = units * requests if units @ requests else units
    shares = loads / (loads.sum() or 1)
    cost = shares @ (terms.denial_cost / units.clip(1))
    return Pool(shares @ terms.cancel_rate, min(shares @ terms.no_show, 1.0), cost), shares


class HeldRecursion:
    """One resource's optimal values, by time and the units held.

    `earnings(time)` is what a booking of each product then earns for this resource. Unless it
    `overbooks`, it holds no more than the capacity.
    """

    def __init__(
        self,
        problem: OverbookingProblem,
        resource: int,
        pool: Pool,
        earnings: Callable[[float], Floats],
        overbooks: bool = True,
    ) -> None:
        demand = needs.stream(problem.booking)
        capacity = int(problem.capacities[resource])
        units = problem.usage[resource].astype(int)
        most = int(demand.most_requests * units.max())
        self._most = most = most if overbooks else min(most, capacity)
        # A step of Poisson time must be short beside the wait for a cancellation too.
        self._grid = grid = TimeGrid(demand, math.ceil(pool.cancel_rate * most * demand.horizon))
        # In periods, bookings cancel between one and the next, by a matrix. Else they do at a rate.
        has_matrix = grid.in_periods and pool.cancel_rate and most
        cells = (most + 1) ** (2 if has_matrix else 1)
        products = np.flatnonzero(units)
        grid.refuse_if_large(most + 1, cells + 10 * (most + 1000) * len(products), scratch=cells)
        survives = thinning(most, math.exp(-pool.cancel_rate)) if has_matrix else None
        cancelling = pool.cancel_rate * np.arange(1, most + 1) * demand.horizon / grid.steps
        # A TimeGrid starts from 0, so its values leave out this one at the horizon.
        at_the_end = -pool.denial_cost * expected_excess(most, 1 - pool.no_show, capacity)

        def after_a_request(values: Floats) -> Floats:
            whole = values + at_the_end
            return whole if survives is None else np.einsum("hk,sk->sh", survives, whole)

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            later = after_a_request(values)
            added = later - at_the_end - values
            if not grid.in_periods:
                added[:, 1:] -= cancelling * np.diff(later)
            earned = earnings(grid.time_of(step))
            for product in products[units[products] <= most]:
                size = units[product]
                gain = earned[product] + later[:, size:] - later[:, :-size]
                added[:, :-size] += probabilities[:, [product]] * gain.clip(0)
            return added

        later = grid.table((most + 1,), gains)
        #: [step, state, units held]: what is still to be earned once a request has been answered.
        self.values = np.array(list(map(after_a_request, later)))
        #: The same, once that step's cancellations are known too.
        self.after_cancelling = later + at_the_end
        #: The cost of denials, by the units that show.
        self.denials = -pool.denial_cost * (np.arange(most + 1) - capacity).clip(0)
        self.expected_value = float(grid.opening[0])

    def cost(self, view: OverbookingView, held: Floats, units: Floats) -> Floats:
        """Return by how much holding `units` more lowers the value; infinity past the table."""
        now = self._grid.step_at(view.time), view.state
        before, after = (
            self.values[*now, count.astype(int).clip(max=self._most)]
            for count in (held, held + units)
        )
        return np.where((held + units > self._most) & (units > 0), np.inf, before - after)


class Decomposition(Agent):
    """Accept when the net fare covers what the units are worth to their legs, each taken alone.

    A leg's recursion has the other legs at the fluid problem's bid prices, and its bookings at
    their mean rates. On a leg whose classes cancel alike, this is the optimal policy.
    """

    knows = "distribution"
    depends_on = "observation"
    problem: OverbookingProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(
            problem := needs.of_kind(problem, OverbookingProblem, "Overbooking and Assortment")
        )
        if needs.stream(problem.booking) is not problem.forecast:
            self.caveat = "plans for the mean demand, and does not learn"
        _, self._bid_prices, taken = solve_at_start(problem)
        self._legs = [
            HeldRecursion(
                problem, leg, pooled(problem, leg, taken)[0], partial(self._earnings, leg)
            )
            for leg in range(len(problem.capacities))
        ]

    def _earnings(self, leg: int, time: float) -> Floats:
        """Return each net fare, less the bid prices of its expected show on the other legs."""
        problem = self.problem
        elsewhere = self._bid_prices @ problem.usage - self._bid_prices[leg] * problem.usage[leg]
        return np.asarray(problem.net_fares(time) - problem.show_probability(time) * elsewhere)

    def act(self, view: OverbookingView) -> Array:
        problem = self.problem
        asked = np.arange(len(view)), view.product
        held = problem.capacities - view.remaining
        by_leg = zip(self._legs, held.T, problem.usage[:, view.product], strict=True)
        cost = sum(leg.cost(view, own, units) for leg, own, units in by_leg)
        # At worst this very booking is denied.
        if_denied = (problem.show_probability(view.time) * problem.terms.denial_cost)[asked]
        return problem.net_fares(view.time)[asked] >= np.minimum(cost, if_denied) * (1 - TOLERANCE)


class OverbookingLimit(Agent):
    """Sell to anyone while fewer are held than a limit, which falls as cancellations run out.

    By cost, the b-th booking is taken if the mean net fare is at least the denial cost × the
    probability that it shows × the probability that the b - 1 before it fill the capacity. With a
    `service` level, it is taken if all b can be seated with at least that probability.
    """

    knows: Knowledge = "distribution"
    depends_on = "observation"
    problem: OverbookingProblem

    def __init__(self, problem: Problem, service: OpenShare | None = None) -> None:
        super().__init__(problem := needs.of_kind(problem, OverbookingProblem, "Overbooking"))
        if forecast := problem.forecast:
            requests = forecast.start @ forecast.expected_at_start()
        else:
            self.knows = "nothing"
            requests = np.ones_like(problem.fares)
        self._times = np.linspace(0, problem.horizon, _TIMES + 1)
        #: [time, resource]
        self._limits = np.column_stack(
            [self._limits_of(each, requests, service) for each in range(len(problem.capacities))]
        )

    def _limits_of(self, resource: int, requests: Floats, service: float | None) -> Ints:
        """Return the most that a resource may hold at each time, by bisection."""
        problem = self.problem
        pool, shares = pooled(problem, resource, requests)
        capacity = int(problem.capacities[resource])
        shows = np.exp(-pool.cancel_rate * (problem.horizon - self._times)) * (1 - pool.no_show)
        fare = (problem.net_fares(self._times) / problem.usage.sum(axis=0).clip(1)) @ shares
        low = np.full(len(shows), capacity)
        high = np.full(len(shows), _NO_LIMIT)
        while (high - low > 1).any():
            held = (low + high + 1) // 2
            if service is None:
                is_taken = fare >= pool.denial_cost * shows * _at_least(capacity, held - 1, shows)
            else:
                is_taken = _at_least(capacity + 1, held, shows) <= 1 - service
            low = np.where(is_taken, held, low)
            high = np.where(is_taken, high, held)
        return low

    def room(self, view: OverbookingView) -> Floats:
        """Return how many more units of each resource may be held."""
        now = np.minimum(view.time / self.problem.horizon * _TIMES, _TIMES).astype(np.int64)
        return self._limits[now] - (self.problem.capacities - view.remaining)

    def act(self, view: OverbookingView) -> Array:
        return np.asarray(
            (self.problem.usage.T[view.product] <= self.room(view).clip(0)).all(axis=1)
        )

    def limits(self) -> StrDict:
        shown = self._limits[:: _TIMES // 5].T.tolist()
        columns = {f"resource_{number}": each for number, each in enumerate(shown[:8])}
        return {"time": self._times[:: _TIMES // 5].tolist()} | columns


def _at_least(count: int, trials: Ints, probability: Floats) -> Floats:
    """Return the probability of `count` or more successes in `trials`, which are at least that."""
    if count == 0:
        return np.ones(len(trials))
    return np.asarray(scipy.special.betainc(count, trials - count + 1, probability))


class _Emsr(OverbookingLimit):
    """EMSR with the overbooking limit as its capacity, and levels that are set at each request."""

    rule: emsr.Rule

    def __init__(self, problem: Problem, service: OpenShare | None = None) -> None:
        super().__init__(problem, service)
        leg = Leg(self.problem.booking)
        leg.capacity = float(self._limits.max())
        self._levels = emsr.Reoptimising(leg, self.rule)

    def act(self, view: OverbookingView) -> Array:
        protected = self._levels.protected(view, np.flatnonzero(view.product >= 0))
        return self.room(view)[:, 0] - protected >= 1


class EmsrA(_Emsr):
    """EMSR-a, with the classic overbooking limit as its capacity."""

    rule = staticmethod(emsr.one_by_one)


class EmsrB(_Emsr):
    """EMSR-b, with the classic overbooking limit as its capacity."""

    rule = staticmethod(emsr.pooled)
