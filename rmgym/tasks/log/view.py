"""What an agent sees of a batch of replayed episodes, in exact numbers."""

from typing import Any

import numpy as np

from rmgym.core import Array, Bools, Floats, Game, Ints, Observations, read_only
from rmgym.jit import as_tuple
from rmgym.tasks.common import Facts, Shown, StateView
from rmgym.tasks.log.observation import State, encode, trends_of
from rmgym.tasks.log.problem import LogProblem
from rmgym.tasks.log.reading.history import ClosedEpisodes


class LogView(StateView[LogProblem, State]):
    #: The days until the episode takes no more bookings.
    days_left = Shown[Floats]("request", "lead")
    #: What the whole request pays.
    fare = Shown[Floats]("request", "fare")
    fits = Shown[Bools]()
    remaining = Shown[Floats]()

    def __init__(
        self, problem: LogProblem, state: State, game: Game, closed: ClosedEpisodes
    ) -> None:
        super().__init__(problem, state, game)
        self._closed = closed
        self._routes = problem.routes.copy()

    @property
    def needs(self) -> Floats:
        """What the whole request takes, a column a resource."""
        request = self._state.request
        return read_only(np.asarray(self._routes[request["route"]] * request["units"][:, None]))

    @property
    def samples(self) -> Ints:
        """How many closed episodes `history` draws on."""
        return read_only(self._closed.samples)

    @property
    def history_version(self) -> Ints:
        """Goes up whenever an episode's `history` changes."""
        return read_only(self._closed.versions)

    def history(self, row: int) -> Array:
        """Return those episodes' requests: records of lead, fare, units, route and sample."""
        return read_only(self._closed.requests[row, : self._closed.lengths[row]])

    @property
    def trend(self) -> Floats:
        """Two columns: this episode's demand and its prices, over history's at the same lead."""
        state = as_tuple(self._state)
        closed = as_tuple(self._closed)
        return read_only(trends_of(state, closed, self._routes.sum(axis=1)))

    def observation(self) -> Observations:
        return self.observation_in(self._problem)  # type: ignore[no-any-return]

    def observation_in(self, problem: LogProblem) -> Any:
        if problem.observation == "flat":
            return self._encoded(self._state, self._closed)
        return problem.observer(self._facts())

    def _facts(self) -> Facts:
        """History's later requests stand for those to come, at this episode's pace and prices."""
        state = self._state
        closed = self._closed
        (pace, prices) = self.trend.T
        request = state.request
        past = closed.requests[:, : max(closed.lengths.max(), 1)]
        is_real = np.arange(past.shape[1]) < closed.lengths[:, None]
        is_later = is_real & (past["lead"] < request["lead"][:, None])
        to_come = is_later * past["units"] * (pace / closed.samples.clip(1))[:, None]
        fares = is_later * past["fare"] / past["units"].clip(1) * prices[:, None]
        return Facts(
            is_later.sum(axis=1) / closed.lengths.clip(1),
            np.where(self.done, -1, request["route"]),
            request["units"].copy(),
            request["fare"].copy(),
            state.fits,
            state.capacity,
            state.remaining,
            to_come,
            fares,
            is_later * past["route"],
            np.zeros(state.remaining.shape[1]),
            np.full(len(self), np.inf),
        )

    def _encoded(self, state: State, history: ClosedEpisodes) -> Observations:
        width = self._problem.layout.width
        return encode(width, as_tuple(state), as_tuple(history), self.trend, self._routes)
