"""The luck of an overbooking episode: that of its requests, cancellations, refunds and no-shows.

`RequestLuck` measures all but the refunds. It values a sale at its *net fare*, which is the fare
less the expected refund. So this file adds, for each booking that was sold:

    luck of refunds = -refund * ((1 if it cancelled, otherwise 0) - probability of cancelling)
"""

import numpy as np

from rmgym.core import Array, Floats, Problem
from rmgym.tasks.booking import Fates, RequestLuck
from rmgym.tasks.common import REFUNDS, Stream
from rmgym.tasks.overbooking.problem import OverbookingProblem


class OverbookingLuck(RequestLuck):
    """The luck meter of an overbooking game."""

    def _problem_for(self, stream: Stream) -> Problem:
        return OverbookingProblem(super()._problem_for(stream), self._game.problem.terms)  # type: ignore[arg-type]

    def _fares_at(self, times: Floats) -> Floats:
        return np.asarray(self._game.problem.net_fares(times))

    def _fates(self) -> Fates:
        terms = self._game.problem.terms
        return Fates(self._game._fates, terms.cancel_rate.copy(), terms.no_show.copy())

    def note(self, actions: Array) -> None:
        # Any request may be accepted, so the action (0 or 1) is what was sold.
        self._sales.append(actions.copy())

    def terms(self) -> Floats:
        problem = self._game.problem
        requests = self._game._buffer.requests
        terms = super().terms()
        refunds = problem.terms.refund * problem.fares
        # Episodes differ in length. Past its end, a row may hold requests left over from an earlier
        # episode, and `is_sold` leaves those out.
        for position, accepted in enumerate(self._sales):
            product = requests["product"][:, position]
            is_sold = (accepted > 0) & (position < self._game._state.step)
            time_left = problem.horizon - requests["time"][:, position]
            cancel_probability = -np.expm1(-problem.terms.cancel_rate[product] * time_left)
            cancels = self._game._fates[:, position] < problem.horizon
            terms[:, REFUNDS] -= is_sold * refunds[product] * (cancels - cancel_probability)
        return terms
