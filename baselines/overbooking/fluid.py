"""The fluid problem of overbooking, and the policies that solve it at each request.

A booking *shows* if it neither cancels nor fails to turn up. If more bookings show than there are
seats, each one that is turned away costs the *denial cost*. The *fluid problem* replaces demand and
shows by their means. It is then a linear program (LP) that gives seats to expected shows.

A seat for a booking already held is worth the denial cost that it saves. A seat for a future
request is worth min(net fare / probability of showing, denial cost), where the *net fare* is the
fare less its expected refund. A resource's *bid price* is the dual value of its capacity.
"""

from abc import abstractmethod

import numpy as np

from baselines import needs
from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats, Problem
from rmgym.lp import PackingSolver
from rmgym.tasks.common import Periods, Poisson
from rmgym.tasks.overbooking import OverbookingProblem, OverbookingView

# The LP of `solve_at_start` has a column for each product in each span of time. These limit its
# size.
_MOST_COLUMNS = 4000
_MOST_SPANS = 200


def seat_values(problem: OverbookingProblem, net_fares: Floats, shows: Floats) -> Floats:
    """Return the net fare per show, or the denial cost if that is less."""
    most = problem.terms.denial_cost
    # A quotient far above the denial cost is not needed, and may overflow.
    is_needed = net_fares < 2 * most * shows
    per_show = np.divide(net_fares, shows, out=np.full(shows.shape, most), where=is_needed)
    return np.asarray(np.minimum(per_show, most))


def solve_at_start(problem: OverbookingProblem) -> tuple[float, Floats, Floats]:
    """Return an upper bound, the bid prices, and the requests that are taken of each product.

    Time is cut into spans. A request is given the probability of showing at the start of its span,
    and the net fare at the end. Both favour the seller, so the result is an upper bound.
    """
    demand = needs.mean_demand(problem.booking)
    spans = min(_MOST_SPANS, max(_MOST_COLUMNS // len(problem.fares), 1))
    if not isinstance(demand, Periods | Poisson) or demand.states > 1:
        spans = 1
    edges = np.linspace(0, problem.horizon, spans + 1)
    if demand.counts_in_periods:
        edges = np.unique(edges.round())
    requests_after_edge = demand.expected(edges, 0, np.zeros((1, demand.products)))
    requests_after_edge[0] = demand.start @ demand.expected_at_start()
    # `requests`, `shows`, `net_fares` and `values` are all [span, product].
    requests = -np.diff(requests_after_edge, axis=0).clip(max=0)
    shows = problem.show_probability(edges[:-1])
    # In periods, a span's last request comes one period before its end.
    net_fares = problem.net_fares(edges[1:] - demand.counts_in_periods)
    values = seat_values(problem, net_fares, shows)
    solver = PackingSolver(np.tile(problem.usage, len(shows)), values.ravel(), 1)
    solver.solve_first(problem.capacities, (requests * shows).ravel())
    seated = solver.plan[0].reshape(shows.shape)
    # The second term is the profit on requests that pay even if they are denied a seat.
    bound = (seated * values + requests * (net_fares - shows * values)).sum()
    taken = np.divide(seated, shows, out=requests.copy(), where=shows > 0).sum(axis=0)
    return float(bound), solver.bid_prices[0], taken


def fluid_bound(problem: Problem) -> tuple[str, float]:
    """No policy earns more on average than the LP on expected demand and expected shows."""
    return "fluid", solve_at_start(needs.of_kind(problem, OverbookingProblem, "Overbooking"))[0]


class _Resolving(Agent):
    """An agent that solves the fluid problem at each request.

    The LP has a column for each product's bookings on hand, and then for its requests to come,
    which are taken to book halfway through the time left.
    """

    knows = "distribution"
    problem: OverbookingProblem

    def __init__(self, problem: OverbookingProblem) -> None:
        super().__init__(problem)
        self._forecast = needs.distribution(problem.booking)
        middle = problem.horizon / 2
        future_seat_values = seat_values(
            problem, problem.net_fares(middle), problem.show_probability(middle)
        )
        self._values = np.append(problem.terms.denial_cost, future_seat_values)

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self.solver = PackingSolver(np.tile(self.problem.usage, 2), self._values, len(fresh))
            self._capacities = np.tile(self.problem.capacities, (len(fresh), 1))
        else:
            self.solver.forget(np.flatnonzero(fresh))

    def act(self, view: OverbookingView) -> Array:
        problem = self.problem
        time = view.time
        shows = problem.show_probability(time)
        later = problem.show_probability((time + problem.horizon) / 2)
        on_hand = view.held * shows
        future_shows = self._forecast.expected(time, view.state, view.seen) * later
        bounds = np.hstack([on_hand, future_shows])
        self.solver.solve(np.flatnonzero(view.product >= 0), self._capacities, bounds)
        asked = np.arange(len(view)), view.product
        per_show = seat_values(problem, problem.net_fares(time), shows)[asked]
        # The LP counts fractions of a show, but seats are whole. So round to the nearest: a request
        # has room if at least half of its expected show fits. One that shows with probability 0.8
        # needs 0.4 of a seat that no booking on hand is expected to fill.
        needed = problem.usage.T[view.product] * shows[asked][:, None]
        # [episode, resource]: the capacity less the expected shows of the bookings held.
        room = problem.capacities - np.einsum("ej,ij->ei", on_hand, problem.usage)
        has_room = ((needed / 2 <= room) | (needed == 0)).all(axis=1)
        pays_if_denied = per_show >= problem.terms.denial_cost[view.product]
        return np.asarray(
            pays_if_denied | (has_room & self.accepts(view, per_show, future_shows[asked]))
        )

    @abstractmethod
    def accepts(self, view: OverbookingView, per_show: Floats, to_come: Floats) -> Bools:
        """Return which requests to accept, given the LP that has just been solved.

        For each episode's request, `per_show` is its value per seat, from `seat_values`. `to_come`
        is the expected number of shows among the future requests for its product.
        """


class DeterministicLP(_Resolving):
    """Accept when the net fare per show covers the fluid problem's bid prices."""

    def bid_prices(self, view: OverbookingView) -> Floats:
        return self.solver.bid_prices

    def accepts(self, view: OverbookingView, per_show: Floats, to_come: Floats) -> Bools:
        cost: Floats = (self.problem.usage.T[view.product] * self.solver.bid_prices).sum(axis=1)
        return per_show >= cost * (1 - TOLERANCE)


class BayesSelector(_Resolving):
    """Accept when the fluid problem takes half of that product's demand."""

    def accepts(self, view: OverbookingView, per_show: Floats, to_come: Floats) -> Bools:
        taken = self.solver.plan[np.arange(len(view)), len(self.problem.fares) + view.product]
        return np.asarray(taken >= to_come * (0.5 - TOLERANCE))
