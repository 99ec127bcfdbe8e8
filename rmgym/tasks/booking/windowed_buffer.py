"""Long episodes, held a window at a time, so that memory does not grow with the horizon."""

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, Keys
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.common import NO_REQUEST, Demand, Fill, RequestBuffer, Stream, add_up

_WINDOW = 512  # a power of two
_LONGEST_HELD_WHOLE = 4096


class WindowedBuffer(RequestBuffer):
    """A row holds one request and the window that follows it. The last then becomes the first."""

    wrap = _WINDOW - 1

    def __init__(self, size: int, stream: Stream) -> None:
        super().__init__(size, _WINDOW)
        self._stream = stream
        self._keys: Keys = np.zeros(size, np.uint64)

    def load(self, fill: Fill, env_indices: Ints, keys: Keys) -> None:
        self._keys[env_indices] = keys
        fill(self, env_indices, keys)

    def count(self, env_indices: Ints, totals: Floats) -> None:
        """Run through the episodes to their ends, and then back to their starts."""
        super().count(env_indices, totals)
        unfinished = env_indices
        steps = np.zeros(len(totals), np.int64)
        while len(unfinished := unfinished[self._is_full(unfinished)]):
            steps[unfinished] += _WINDOW
            self._move(unfinished, steps)
            add_up(unfinished, self.requests, 1, totals)
        self._stream.fill(self, env_indices, self._keys[env_indices])

    def refill(self, steps: Ints, done: Bools) -> None:
        at_the_end = np.flatnonzero(((steps & self.wrap) == 0) & ~done)
        if len(at_the_end):
            self._move(at_the_end, steps)

    def opening(self, env_index: int, count: int) -> Array:
        whole = RequestBuffer(1, self._stream.most_requests)
        self._stream.fill(whole, np.zeros(1, np.int64), self._keys[[env_index]])
        return whole.opening(0, count)

    def _is_full(self, env_indices: Ints) -> Bools:
        return np.asarray((self.requests["product"][env_indices] != NO_REQUEST).all(axis=1))

    def _move(self, env_indices: Ints, steps: Ints) -> None:
        self.requests[env_indices, 0] = self.requests[env_indices, -1]
        self._stream.refill(self, env_indices, self._keys[env_indices], steps[env_indices])


def new_buffer(problem: BookingProblem, demand: Demand, size: int) -> RequestBuffer:
    """Hindsight for own fares or under fairness reads the whole episode, so those stay whole."""
    is_long = demand.most_requests > _LONGEST_HELD_WHOLE
    if is_long and isinstance(demand, Stream) and not (problem.fair or problem.fare_range):
        return WindowedBuffer(size, demand)
    return RequestBuffer(size, demand.most_requests)
