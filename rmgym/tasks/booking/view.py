"""What agents and reports see of a batch of booking episodes.

Agents get a `BookingView`. The snapshot is for rendering, and the tracker for a report's plots.

A product's *protection level* is the number of units that an agent holds back from it: the agent
accepts that product only while more units are left. The level is found by asking *questions*, which
are made-up states in which the agent must decide on a request. A *single leg* is one resource, of
which each request takes one seat.
"""

from typing import Any

import numpy as np

from rmgym.core import (
    BANDS,
    SLIGHT,
    Array,
    Bools,
    DecisionTracker,
    Floats,
    InputError,
    Ints,
    NotApplicableError,
    PendingDecisions,
    PlotAxes,
    Questions,
    fare_classes,
    limits,
    read_only,
)
from rmgym.jit import compiled, no_refcount
from rmgym.system import money
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import BookingState, fair_range
from rmgym.tasks.common import ACCEPT, PlainTuple, SellingView, Shown, Snapshot, first_row, pick

# Continuous time is asked about at whole times, or at this many if the horizon has fewer.
_FEWEST_TIMES = 20


class BookingView(SellingView[Any, Any]):
    """The current state of each episode, unscaled, as read-only arrays with one row per env.

    Overbooking subclasses it, with a problem and a state of its own.
    """

    _problem: BookingProblem
    _state: BookingState

    #: When the request arrives, from 0 to the horizon.
    time = Shown[Floats]("request", "time")
    #: The product asked for, or -1 if there is no request.
    product = Shown[Array]("request", "product")
    fare = Shown[Floats]("request", "fare")
    #: How much is asked for: 1, or perhaps less where requests are divisible.
    units = Shown[Floats]("request", "units")
    #: The state of Markov demand; 0 for other kinds.
    state = Shown[Array]("request", "state")
    #: The units left, with one column per resource.
    remaining = Shown[Floats]()
    #: The requests accepted so far, with one column per product.
    sold = Shown[Floats]()
    #: The requests so far, this one included, with one column per product.
    seen = Shown[Ints]()

    @property
    def fits(self) -> Bools:
        """Whether the request can be accepted."""
        return read_only(self._state.allowed[:, ACCEPT])

    @property
    def asked(self) -> Floats:
        """The units asked for so far. It differs from `seen` only if requests are divisible."""
        state = self._state
        return read_only(state.asked if self._problem.divisible else state.seen.astype(float))

    @property
    def safe_range(self) -> Floats | None:
        """The least and the most units that keep the guarantee, or None if there is none."""
        guarantee = self._problem.guarantee
        return None if guarantee is None else read_only(guarantee.safe_range(self._state))

    @property
    def fair_range(self) -> Floats:
        """The highest fare rejected and the lowest accepted; fairness leaves a choice between."""
        return read_only(fair_range(self._state, self._problem.fares))


class RequestQuestions(Questions):
    """Questions about requests, which the booking and overbooking games share.

    A *series* is a set of questions that differ only in one quantity, their *level* (such as the
    units left). There is a series for each state of demand, product, and resource that the product
    uses. `tops` has the highest level to ask about for each resource. If `tops` has just one entry,
    series are not split by resource.
    """

    def __init__(self, problem: BookingProblem, state: Any, tops: Floats) -> None:
        forecast = problem.forecast
        horizon = problem.horizon
        self._state = state
        uses = problem.usage.T if len(tops) > 1 else np.ones((len(problem.fares), 1))
        states, products, resources = np.nonzero([uses] * problem.states)
        limits.require_at_most((tops[resources] + 1).sum(), limits.QUESTIONS, "states to ask about")
        self._booking = problem
        self._requests = (states, products, resources)
        keys = {"state": states} if states.any() else {}
        keys |= {"product": products} | ({"resource": resources} if len(tops) > 1 else {})
        super().__init__(keys, [np.append(np.arange(top), top) for top in tops[resources]])
        is_whole = forecast is None or forecast.counts_in_periods or horizon >= _FEWEST_TIMES
        self.times = np.arange(0, horizon, 1 if is_whole else horizon / _FEWEST_TIMES)
        self.is_complete = problem.is_single_leg

    def now(self) -> Array:
        return np.asarray(self._state.request["time"])

    def _with_requests(self, time: float, asked: Ints) -> tuple[Any, Ints, Ints]:
        """Return states in which the requests of `asked` wait, and their products and resources."""
        state = first_row(self._state, len(asked))
        waiting = self._state.request[0]
        states, products, resources = (each[self.series[asked]] for each in self._requests)
        # In the counts of requests seen, replace the real waiting request by the made-up one.
        state.seen[:, waiting["product"]] -= waiting["product"] >= 0
        state.seen[np.arange(len(asked)), products] += 1
        state.request[:] = self._booking.requests_for(products, time, states)
        return state, products, resources

    def _for_requests(self, view: BookingView, controls: Floats) -> Floats:
        """Return the control that applies to each env's waiting request, on a single leg."""
        series = view.state * len(self._booking.fares) + view.product
        return np.asarray(controls[np.arange(len(view)), series])


class ProtectionQuestions(RequestQuestions):
    """Questions that find how many units an agent protects from each product.

    A question's level is the units left. On a single leg, the rest count as sold to the product
    that is asked about.
    """

    control = "protection_level"

    def __init__(self, problem: BookingProblem, state: Any, remaining: Floats | None) -> None:
        if problem.fare_range:
            raise NotApplicableError("protection levels need fare classes, and BidPrice has none")
        if problem.fair or problem.guarantee is not None:
            raise NotApplicableError(
                "under fairness or a guarantee, which decisions are open turns on all past sales,"
                " so no table of protection levels gives them"
            )
        if remaining is not None and not (
            remaining.shape == problem.capacities.shape and (remaining <= problem.capacities).all()
        ):
            raise InputError("remaining should have a number for each resource, up to its capacity")
        super().__init__(problem, state, problem.capacities)
        self._remaining = remaining

    def view(self, time: float, asked: Ints, keeps_level: bool = False) -> BookingView:
        problem = self._booking
        rows = np.arange(len(asked))
        state, products, resources = self._with_requests(time, asked)
        if self._remaining is not None:
            state.remaining[:] = self._remaining
        if not keeps_level:
            state.remaining[rows, resources] = self.level[asked]
        if problem.is_single_leg:
            state.sold[:] = 0
            state.sold[rows, products] = problem.capacities[0] - state.remaining[:, 0]
        if problem.divisible:
            waiting = self._state.request[0]
            state.asked[:, waiting["product"]] -= waiting["units"]
        problem.mark_what_fits(state)
        problem.apply_options(rows, state)
        return BookingView(problem, state, mask=None if problem.divisible else state.allowed)

    def answers(self, view: BookingView, actions: Array) -> Floats:
        """Return the units sold. On a network, a request that does not fit gets -1."""
        sales = self._booking.units_offered(actions, view._state)
        return np.where(view.fits, sales, 0.0 if self.is_complete else -1.0)

    def answers_by(self, view: BookingView, controls: Floats) -> Floats:
        spare = view.remaining[:, 0] - self._for_requests(view, controls)
        return spare.clip(0, view.units)

    def _control(self, levels: Floats, answers: Floats) -> tuple[Floats, Bools]:
        """Return each series' protection level, and whether that level explains all its answers.

        Both arguments are [series, question]. The protection level is the most units that the agent
        keeps while refusing some of a request. It is infinite if the request never fits.
        """
        never_fits = (answers < 0).all(axis=1)
        answers = answers.clip(0)
        protected = np.where(answers < 1 - SLIGHT, levels - answers, 0).max(axis=1)
        implied = (levels - protected[:, None]).clip(0, 1)
        is_regular = (abs(answers - implied) < 2 * SLIGHT).all(axis=1)
        return np.where(never_fits, np.inf, protected.round(9)), np.asarray(is_regular)


def snapshot(problem: BookingProblem, state: Any, value: float) -> Snapshot:
    """Return what is rendered of one env, given its row of the state and what it has earned."""
    time, fare, units, product, _ = state.request
    named = "" if problem.fare_range else f" for product {product}"
    return Snapshot(
        status=f"time {time:.6g} of {problem.horizon:.7g}, revenue {money(value)}",
        request=None if product < 0 else f"request{named} at {money(fare)}",
        fits=state.allowed[ACCEPT],
        capacities=problem.capacities,
        remaining=state.remaining,
        asked=problem.usage[:, product] * units,
        elapsed=time / problem.horizon,
        fare=fare,
    )


def booking_tracker(
    problem: BookingProblem, state: BookingState, planned: Floats
) -> DecisionTracker:
    """Return the tracker that tells a report's plots where in an episode each decision falls.

    `planned` is the share that hindsight sells of each product, or in BidPrice of each request.
    """
    title, names, class_of = fare_classes(problem.fares)
    edges = np.zeros(0)
    if problem.fare_range is not None:
        edges = np.unique(np.linspace(*problem.fare_range, BANDS, endpoint=False))
        title = "fare"
        names = [f"from {edge:,.5g}" for edge in edges]
    capacity = problem.capacities.sum() or 1.0
    loads = problem.usage.sum(axis=0) / capacity
    seats = float(problem.capacities[0]) if problem.is_single_leg else None
    bins = int(problem.horizon) if 2 <= problem.horizon <= 50 else PlotAxes._field_defaults["bins"]
    constants = problem.horizon, class_of, edges, planned, loads

    def pending() -> PendingDecisions:
        return PendingDecisions(*_pending(tuple(state), constants))

    plot_axes = PlotAxes("time", (0, problem.horizon), title, names, seats, bins)
    return DecisionTracker(plot_axes, pending, lambda: _share_sold(state.remaining, capacity))


@compiled
def _pending(arrays: PlainTuple, constants: PlainTuple) -> PlainTuple:
    """Return the fields of `PendingDecisions`."""
    state = BookingState(*no_refcount(arrays))
    horizon, class_of, edges, planned, loads = constants
    when, in_hindsight, seats, fares = np.empty((4, len(state.step)))
    kinds = np.empty(len(state.step), np.int64)
    for env_index, request in enumerate(state.request):
        column = product = max(request.product, 0)
        kinds[env_index] = class_of[product]
        if len(edges):
            column = state.step[env_index]
            kinds[env_index] = pick(edges[1:], request.fare)
        when[env_index] = request.time / horizon
        in_hindsight[env_index] = planned[env_index, column] * request.units * loads[product]
        seats[env_index] = state.remaining[env_index, 0] if state.allowed[env_index, ACCEPT] else -1
        fares[env_index] = request.fare
    return when, kinds, in_hindsight, seats, fares


@compiled
def _share_sold(remaining: Floats, capacity: float) -> Floats:
    """Return the share of the total capacity that each env has sold."""
    sold = np.ones(len(remaining))
    for env_index in range(len(remaining)):
        for left in remaining[env_index]:
            sold[env_index] -= left / capacity
    return sold
