"""Asking an agent for the most bookings that it will hold."""

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.tasks.booking import RequestQuestions
from rmgym.tasks.overbooking.observation import OverbookingState
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.view import OverbookingView

# It is asked with up to this many times the capacity held, and so many more.
_TIMES_CAPACITY, _MORE = 3, 10


class LimitQuestions(RequestQuestions):
    """A level is the bookings held of the product asked about. On a leg it holds no others."""

    control = "booking_limit"

    def __init__(self, problem: OverbookingProblem, state: OverbookingState) -> None:
        top = _TIMES_CAPACITY * problem.capacities.max() + _MORE
        super().__init__(problem.booking, state, np.array([top]))
        self._problem = problem

    def view(self, time: float, asked: Ints, keeps_level: bool = False) -> OverbookingView:
        problem = self._problem
        (state, products, _) = self._with_requests(time, asked)
        cancelled = state.sold - state.held
        if not keeps_level:
            state.held[:] *= not problem.booking.is_single_leg
            state.held[np.arange(len(asked)), products] = self.level[asked]
        state.sold[:] = state.held + cancelled
        state.remaining[:] = problem.capacities - state.held @ problem.usage.T
        self._mark_what_fits(state)
        return OverbookingView(problem, state, mask=np.ones_like(state.allowed))

    def answers(self, view: OverbookingView, actions: Array) -> Floats:
        return np.asarray(1.0 * actions)

    def answers_by(self, view: OverbookingView, controls: Floats) -> Floats:
        return np.asarray(1.0 * (view.held.sum(axis=1) < self._for_requests(view, controls)))

    def _control(self, levels: Floats, answers: Floats) -> tuple[Floats, Bools]:
        limit = (answers * (levels + 1)).max(axis=1)
        return np.where(answers[:, -1], np.inf, limit), answers.sum(axis=1) == limit
