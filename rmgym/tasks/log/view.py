"""What an agent sees of a batch of a log's episodes. None of it shows the future.

A resource is one night, departure or flight leg, with a capacity in units (rooms or seats). A
request's route says which resources it needs, and its lead is the days until the episode takes no
more bookings. "History" is the requests of similar earlier episodes, from which agents forecast.
"""

from typing import Any

import numpy as np

from rmgym.core import Array, Bools, Floats, Game, Ints, Observations, read_only
from rmgym.jit import as_tuple
from rmgym.tasks.common import Facts, Shown, StateView, write_observations
from rmgym.tasks.log.history import ClosedEpisodes
from rmgym.tasks.log.problem import LogProblem, ShowForecast, State, encode, trends_of

# Spare capacity is observed in standard deviations, divided by this and clipped to [-1, 1].
_MOST_ROOM = 8


class LogView(StateView[LogProblem, State]):
    """The present of each episode in exact numbers, as read-only arrays with a row an env.

    Its history is the requests of a few similar episodes that had closed by then.
    """

    #: The days until the episode takes no more bookings.
    days_left = Shown[Floats]("request", "lead")
    #: What the whole request pays.
    fare = Shown[Floats]("request", "fare")
    fits = Shown[Bools]()
    #: The units left, as [env, resource].
    remaining = Shown[Floats]()

    def __init__(
        self, problem: LogProblem, state: State, game: Game, closed: ClosedEpisodes
    ) -> None:
        super().__init__(problem, state, game)
        self._closed = closed
        # What `history` and the flat observation show of those episodes.
        self._history = closed
        self._routes = problem.routes.copy()
        self._sizes = self._routes.sum(axis=1)

    @property
    def needs(self) -> Floats:
        """The units that the whole request takes, as [env, resource]."""
        request = self._state.request
        return read_only(np.asarray(self._routes[request["route"]] * request["units"][:, None]))

    @property
    def samples(self) -> Ints:
        """How many closed episodes `history` draws on."""
        return read_only(self._closed.samples)

    @property
    def history_version(self) -> Ints:
        """A count that goes up whenever an episode's `history` changes."""
        return read_only(self._closed.versions)

    def history(self, row: int) -> Array:
        """Return one env's history, as records of lead, fare, units, route and sample."""
        return read_only(self._history.requests[row, : self._history.lengths[row]])

    @property
    def trend(self) -> Floats:
        """This episode's demand and its prices, as ratios to history's at the same lead."""
        return read_only(trends_of(as_tuple(self._state), as_tuple(self._closed), self._sizes))

    def observation(self) -> Observations:
        return self.observation_in(self._problem)  # type: ignore[no-any-return]

    def observation_in(self, problem: LogProblem) -> Any:
        if problem.observation == "flat":
            return self._encoded(self._state)
        arguments = tuple(self._facts()), problem.route_arrays, np.arange(len(self))
        return problem.observed(len(self), write_observations, *arguments)

    def _facts(self) -> Facts:
        """Return the facts for the "request" and "graph" observations.

        History's later requests stand for those to come, at this episode's pace and prices.
        """
        state = self._state
        closed = self._closed
        pace, prices = self.trend.T
        request = state.request
        # The arrays below are [env, request of history], padded to the longest history.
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
            False,
        )

    def _encoded(self, state: State) -> Observations:
        """Return the flat observation of this state."""
        width = self._problem.layout.width
        return encode(width, as_tuple(state), as_tuple(self._history), self.trend, self._routes)


class CancellingView(LogView):
    """A `LogView` where cancellations are replayed, with a forecast of who will show.

    `remaining` and `fits` count every booking on hand as if it will show. `mask` allows any
    request. `history` has only the requests that showed.
    """

    def __init__(self, shows: ShowForecast, showed: ClosedEpisodes, *shared: Any) -> None:
        super().__init__(*shared)
        self._shows = shows
        self._history = showed

    @property
    def show_rate(self) -> Floats:
        """The probability that the request shows, estimated from history."""
        return read_only(self._shows.show_rate)

    @property
    def room(self) -> Floats:
        """The capacity less the accepted units that are expected to show, as [env, resource]."""
        return read_only(self._state.capacity - self._shows.mean)

    @property
    def room_deviation(self) -> Floats:
        """The standard deviation of `room`, if bookings show independently."""
        return read_only(np.sqrt(self._shows.variance))

    def observation_in(self, problem: object) -> Observations:
        state = self._state
        needs = self.needs
        room = self.room
        observations = self._encoded(state._replace(remaining=room.clip(0)))
        is_used = needs > 0
        count = np.maximum(is_used.sum(axis=1), 1)
        held = state.capacity - state.remaining
        shares = held / (held + np.maximum(state.capacity, 1))
        spare = ((room - needs) / (_MOST_ROOM * np.sqrt(self._shows.variance + 1))).clip(-1, 1)
        # These fill the last five columns: the blocks "shows", "held" and "room" of the layout.
        columns = [
            self.show_rate,
            shares.max(axis=1, where=is_used, initial=0),
            (shares * is_used).sum(axis=1) / count,
            spare.min(axis=1, where=is_used, initial=1),
            (spare * is_used).sum(axis=1) / count,
        ]
        observations[:, -len(columns) :] = np.transpose(columns) * ~self.done[:, None]
        return observations
