"""Asking an agent for its protection levels."""

from typing import Any

import numpy as np

from rmgym.core import (
    SLIGHT,
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    NotApplicableError,
    Questions,
    limits,
)
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.view import BookingView
from rmgym.tasks.common import ACCEPT, first_row

# Continuous time is asked about at whole times, or at so many instants if it has fewer.
_FEWEST_TIMES = 20


class RequestQuestions(Questions):
    """A series is a request for a product, in one state of demand, with one of its resources."""

    def __init__(self, problem: BookingProblem, state: Any, tops: Floats) -> None:
        """`tops` has the highest level of each resource, or just one to have a series a product."""
        forecast = problem.forecast
        horizon = problem.horizon
        self._state = state
        uses = problem.usage.T if len(tops) > 1 else np.ones((len(problem.fares), 1))
        states, products, resources = np.nonzero([uses] * (forecast.states if forecast else 1))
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
        """Return states with these requests in place of the one that waits, and what they ask."""
        state = first_row(self._state, len(asked))
        waiting = self._state.request[0]
        states, products, resources = (each[self.series[asked]] for each in self._requests)
        state.seen[:, waiting["product"]] -= waiting["product"] >= 0
        state.seen[np.arange(len(asked)), products] += 1
        state.request["time"] = time
        state.request["state"] = states
        state.request["units"] = 1
        state.request["product"] = products
        state.request["fare"] = self._booking.fares[products]
        return state, products, resources

    def _mark_what_fits(self, state: Any) -> None:
        needs = self._booking.usage.T[state.request["product"]]
        state.allowed[:, ACCEPT] = (needs <= state.remaining.clip(0)).all(axis=1)

    def _for_requests(self, view: BookingView, controls: Floats) -> Floats:
        series = view.state * len(self._booking.fares) + view.product
        return np.asarray(controls[np.arange(len(view)), series])


class ProtectionQuestions(RequestQuestions):
    """A level is the units left. On a leg, those that are gone went to the product asked about."""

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
            state.asked[rows, products] += 1
        self._mark_what_fits(state)
        problem.acceptance.restrict(state)
        return BookingView(problem, state, mask=None if problem.divisible else state.allowed)

    def answers(self, view: BookingView, actions: Array) -> Floats:
        """On a network, a request that does not fit has -1."""
        sales = self._booking.acceptance.offer(actions, view._state)
        return np.where(view.fits, sales, 0.0 if self.is_complete else -1.0)

    def answers_by(self, view: BookingView, controls: Floats) -> Floats:
        spare = view.remaining[:, 0] - self._for_requests(view, controls)
        return np.asarray(spare.clip(0, view.units))

    def _control(self, levels: Floats, answers: Floats) -> tuple[Floats, Bools]:
        never_fits = (answers < 0).all(axis=1)
        answers = answers.clip(0)
        protected = np.where(answers < 1 - SLIGHT, levels - answers, 0).max(axis=1)
        implied = (levels - protected[:, None]).clip(0, 1)
        is_regular = (abs(answers - implied) < 2 * SLIGHT).all(axis=1)
        return np.where(never_fits, np.inf, protected.round(9)), np.asarray(is_regular)
