"""The luck of an overbooking episode: that of its requests, cancellations, refunds and no-shows."""

import numpy as np

from rmgym.core import Array, Floats, Problem
from rmgym.tasks.booking import Fates, RequestLuck
from rmgym.tasks.common import REFUNDS, Stream
from rmgym.tasks.overbooking.problem import OverbookingProblem


class OverbookingLuck(RequestLuck):
    """Values a sale at its fare less its expected refund, so each refund is luck of its own."""

    def _problem_for(self, stream: Stream) -> Problem:
        return OverbookingProblem(super()._problem_for(stream), self._game.problem.terms)  # type: ignore[arg-type]

    def _fares_at(self, times: Floats) -> Floats:
        return np.asarray(self._game.problem.net_fares(times))

    def _fates(self) -> Fates:
        terms = self._game.problem.terms
        return Fates(self._game._fates, terms.cancel_rate.copy(), terms.no_show.copy())

    def note(self, actions: Array) -> None:
        self._sales.append(actions.copy())

    def terms(self) -> Floats:
        problem = self._game.problem
        requests = self._game._buffer.requests
        terms = super().terms()
        refunds = problem.terms.refund * problem.fares
        # A finished episode's row goes on past its end, with requests of earlier episodes or none.
        for position, accepted in enumerate(self._sales):
            product = requests["product"][:, position]
            is_sold = (accepted > 0) & (position < self._game._state.step)
            time_left = problem.horizon - requests["time"][:, position]
            expected = -np.expm1(-problem.terms.cancel_rate[product] * time_left)
            cancels = self._game._fates[:, position] < problem.horizon
            terms[:, REFUNDS] -= is_sold * refunds[product] * (cancels - expected)
        return terms
