"""What an agent sees where cancellations are replayed: what is held, and never a fate."""

from typing import Any

import numpy as np

from rmgym.core import Array, Floats, Observations, read_only
from rmgym.tasks.log.cancelling.show_rates import Outlook
from rmgym.tasks.log.reading.history import ClosedEpisodes
from rmgym.tasks.log.view import LogView

# Room is cut off at this many standard deviations, which are shown as 1.
_MOST_ROOM = 8


class CancellingView(LogView):
    """`remaining` and `fits` count what is held. `mask` allows any request."""

    def __init__(self, outlook: Outlook, showed: ClosedEpisodes, *shared: Any) -> None:
        super().__init__(*shared)
        self._outlook = outlook
        self._showed = showed

    @property
    def show_rate(self) -> Floats:
        """The probability that the request shows, by history."""
        return read_only(self._outlook.show_rate)

    @property
    def room(self) -> Floats:
        """The capacity less the expected shows of what is held, a column a resource."""
        return read_only(self._state.capacity - self._outlook.mean)

    @property
    def room_deviation(self) -> Floats:
        """The standard deviation of that, if bookings show independently."""
        return read_only(np.sqrt(self._outlook.variance))

    def history(self, row: int) -> Array:
        """Return the requests of the closed episodes that showed."""
        return read_only(self._showed.requests[row, : self._showed.lengths[row]])

    def observation_in(self, problem: object) -> Observations:
        state = self._state
        needs = self.needs
        room = self.room
        observations = self._encoded(state._replace(remaining=room.clip(0)), self._showed)
        is_used = needs > 0
        count = np.maximum((needs > 0).sum(axis=1), 1)
        held = state.capacity - state.remaining
        shares = held / (held + np.maximum(state.capacity, 1))
        spare = ((room - needs) / (_MOST_ROOM * np.sqrt(self._outlook.variance + 1))).clip(-1, 1)
        columns = [
            self.show_rate,
            shares.max(axis=1, where=is_used, initial=0),
            (shares * is_used).sum(axis=1) / count,
            spare.min(axis=1, where=is_used, initial=1),
            (spare * is_used).sum(axis=1) / count,
        ]
        observations[:, -len(columns) :] = np.transpose(columns) * ~self.done[:, None]
        return observations
