"""The optimal policy when requests arrive independently over time, given the state of demand."""

import numpy as np

from baselines.optimal.recursion import Recursion
from baselines.optimal.size import refuse_if_large
from rmgym import Agent
from rmgym.core.arrays import Bools
from rmgym.tasks.booking import BookingProblem, BookingView

# A request that is worth the same accepted or rejected is accepted, whatever the rounding.
TIE = 1 + 1e-9


class OptimalLeg(Agent):
    """Each further seat is worth less, so a protection level for each time and class is enough."""

    knows = "distribution"

    def __init__(self, problem: BookingProblem) -> None:
        super().__init__(problem)
        self._recursion = recursion = Recursion(problem)
        shape = recursion.steps, recursion.states, len(problem.fares)
        refuse_if_large(shape[0] * shape[1] * shape[2], recursion.updates)
        self._protected = np.empty(shape, np.int32)
        for step, values in recursion.backward():
            for state, seat_values in enumerate(np.diff(values)):
                self._protected[step, state] = np.searchsorted(-seat_values, -problem.fares * TIE)
        self.expected_value = recursion.expected_value

    def act(self, view: BookingView) -> Bools:
        protected = self._protected[self._recursion.step_at(view.time), view.state, view.product]
        return view.fits & (view.remaining[:, 0] > protected)


class OptimalNetwork(Agent):
    """Accept when the fare covers the fall in the value of what remains."""

    knows = "distribution"

    def __init__(self, problem: BookingProblem) -> None:
        super().__init__(problem)
        self._recursion = recursion = Recursion(problem)
        shape = recursion.steps, recursion.states, recursion.cells
        refuse_if_large(max(shape[0] * shape[1], len(problem.fares)) * shape[2], recursion.updates)
        self._values = np.empty(shape)
        for step, values in recursion.backward():
            self._values[step] = values
        self.expected_value = recursion.expected_value

    def act(self, view: BookingView) -> Bools:
        recursion = self._recursion
        now = recursion.step_at(view.time), view.state
        after_sale = view.remaining - self.problem.usage.T[view.product] * view.fits[:, None]
        kept = self._values[*now, recursion.cell_of(view.remaining)]
        sold = self._values[*now, recursion.cell_of(after_sale)]
        accept: Bools = view.fits & (view.fare * TIE >= kept - sold)
        return accept
