"""What an agent sees of a batch of booking episodes, in exact numbers."""

import numpy as np

from rmgym.core.agent import View
from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.tasks.booking.fairness import fair_range
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import State


class BookingView(View):
    def __init__(
        self,
        problem: BookingProblem,
        state: State,
        episodes: Ints,
        keys: Keys,
        done: Bools,
        allowed: Bools,
    ) -> None:
        super().__init__(episodes, keys, done, None if problem.divisible else allowed)
        self._problem = problem
        self._state = state
        self._allowed = allowed

    @property
    def step(self) -> Ints:
        return read_only(self._state.step)

    @property
    def time(self) -> Floats:
        """When the request arrives, from 0 to the horizon."""
        return read_only(self._state.request["time"])

    @property
    def product(self) -> Array:
        """The product asked for, or -1 if there is no request."""
        return read_only(self._state.request["product"])

    @property
    def fare(self) -> Floats:
        return read_only(self._state.request["fare"])

    @property
    def units(self) -> Floats:
        """How much is asked for: 1, or perhaps less where requests are divisible."""
        return read_only(self._state.request["units"])

    @property
    def state(self) -> Array:
        """The state of Markov demand; 0 for other kinds."""
        return read_only(self._state.request["state"])

    @property
    def fits(self) -> Bools:
        """Whether the request can be accepted."""
        return read_only(self._allowed[:, 1])

    @property
    def remaining(self) -> Floats:
        """The units left, a column a resource."""
        return read_only(self._state.remaining)

    @property
    def sold(self) -> Floats:
        """The requests accepted so far, a column a product."""
        return read_only(self._state.sold)

    @property
    def seen(self) -> Ints:
        """The requests so far, this one included, a column a product."""
        return read_only(self._state.seen)

    @property
    def asked(self) -> Floats:
        """The units of those requests, which differ from `seen` only if they are divisible."""
        state = self._state
        return read_only(state.asked if self._problem.divisible else state.seen.astype(np.float64))

    @property
    def safe_range(self) -> Floats | None:
        """The least and the most units that keep the guarantee, as two columns; None with none."""
        guarantee = self._problem.guarantee
        return None if guarantee is None else read_only(guarantee.safe_range(self._state))

    @property
    def fair_range(self) -> Floats:
        """The highest fare rejected and the lowest accepted; fairness leaves a choice between."""
        return read_only(fair_range(self._state, self._problem.fares.copy()))

    def observation(self) -> Observations:
        return self._problem.encoder.encode(self._state, self._allowed)
