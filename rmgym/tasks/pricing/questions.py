"""Asking an agent for its price, by time and stock."""

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, Questions, limits
from rmgym.tasks.common import first_row
from rmgym.tasks.pricing.observation import PricingState
from rmgym.tasks.pricing.prices import Menu
from rmgym.tasks.pricing.problem import PricingProblem
from rmgym.tasks.pricing.view import PricingView


class PriceQuestions(Questions):
    """A series is an amount of stock, and has one question."""

    control = "price"
    is_complete = True

    def __init__(self, problem: PricingProblem, state: PricingState) -> None:
        # It cannot have sold more than one unit a period.
        least = max(problem.capacity - problem.horizon, 0) + 1
        limits.require_at_most(problem.capacity - least, limits.QUESTIONS, "states to ask about")
        stock = np.arange(min(least, problem.capacity), problem.capacity + 1)
        super().__init__({"stock": stock}, list(1.0 * stock[:, None]))
        self._problem = problem
        self._state = state
        self.times = np.arange(problem.horizon)

    def now(self) -> Array:
        return self._state.step

    def view(self, time: float, asked: Ints, keeps_level: bool = False) -> PricingView:
        state = first_row(self._state, len(asked))
        prices = self._problem.prices
        state.step[:] = time
        if not keeps_level:
            state.remaining[:] = self.level[asked]
        mask = np.ones((len(asked), len(prices.levels) + 1), np.bool_)
        return PricingView(self._problem, state, mask=mask if isinstance(prices, Menu) else None)

    def answers(self, view: PricingView, actions: Array) -> Floats:
        return np.where(view.remaining > 0, self._problem.prices.posted(actions)[0], np.inf)

    def answers_by(self, view: PricingView, controls: Floats) -> Floats:
        series = (view.remaining - self.keys["stock"][0]).clip(0)
        return np.where(view.remaining > 0, controls[np.arange(len(view)), series], np.inf)

    def _control(self, levels: Floats, answers: Floats) -> tuple[Floats, Bools]:
        return answers[:, 0], np.ones(len(answers), np.bool_)
