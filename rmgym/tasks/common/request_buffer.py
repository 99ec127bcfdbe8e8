"""The array that holds a batch's requests, which are drawn when each episode starts.

It has a row per env. A row lists an episode's requests in order of time, and is then *closed* by an
end marker: a request at the horizon whose product is NO_REQUEST.
"""

from collections.abc import Sequence

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, record_type
from rmgym.jit import compiled, inlined, no_refcount

NO_REQUEST = -1

_Index = int | np.uint64  # an unsigned index spares compiled code the test for a negative one

#: One request. `state` is the state of Markov demand when it arrives, and otherwise 0.
REQUEST = record_type(
    [(field, np.float64) for field in ("time", "fare", "units")]
    + [(field, np.int32) for field in ("product", "state")]
)


class RequestBuffer:
    """The requests of whole episodes, a closed row for each env.

    For long episodes, booking has a subclass that holds only a window of each row. It overrides
    `count`, `refill` and `opening`.
    """

    #: The request after step s is at position (s & wrap) + 1. All bits of -1 are set, so here that
    #: is s + 1. The subclass that holds a window sets a smaller mask, so that positions wrap
    #: around.
    wrap = -1

    def __init__(self, num_envs: int, most_requests: int) -> None:
        self.requests: Array = np.zeros((num_envs, most_requests + 1), REQUEST)

    def count(self, env_indices: Ints, totals: Floats) -> None:
        """Write each new episode's demand for each product into `totals`."""
        add_up(env_indices, self.requests, 0, totals)

    def refill(self, steps: Ints, done: Bools) -> None:
        """Load the requests that follow these steps. Whole rows need no loading."""

    def opening(self, env_index: int, count: int) -> Array:
        """Return the first `count` requests of an env's episode."""
        return self.requests[env_index, :count]

    def put(self, env_index: int, row: Array) -> None:
        """Copy in a row, and widen the buffer if the row does not fit."""
        self.widen(len(row))
        self.requests[env_index, : len(row)] = row

    def widen(self, least: int) -> None:
        """Make every row hold at least this many entries."""
        num_envs, width = self.requests.shape
        if least > width:
            wider = np.zeros((num_envs, max(least, width * 3 // 2)), REQUEST)
            wider[:, :width] = self.requests
            self.requests = wider


def closed(scripts: Sequence[Array], horizon: float) -> Array:
    """Return a closed row for each array of requests."""
    rows = np.zeros((len(scripts), max(map(len, scripts)) + 1), REQUEST)
    rows["time"] = horizon
    rows["product"] = NO_REQUEST
    for row, script in zip(rows, scripts, strict=True):
        row[: len(script)] = script
    return rows


@compiled
def add_up(env_indices: Ints, requests: Array, first: int, totals: Floats) -> None:
    """Add to `totals` the units asked for from position `first` on. At 0, clear `totals` first."""
    requests = no_refcount(requests)
    for env_index in env_indices:
        if not first:
            for product in range(totals.shape[1]):
                totals[env_index, product] = 0.0
        for request in requests[env_index, first:]:
            if request.product == NO_REQUEST:
                break
            totals[env_index, np.uint64(request.product)] += request.units


@compiled
def copied(requests: Array) -> Array:
    """Return a copy. Uncompiled NumPy copies records field by field, which is many times slower."""
    return requests.copy()


@inlined
def write(row: Array, position: _Index, time: float, fare: float, product: int, state: int) -> None:
    """Write a request for one unit."""
    request = row[position]
    request.time = time
    request.fare = fare
    request.units = 1.0
    request.product = product
    request.state = state


@inlined
def close(row: Array, position: _Index, horizon: float) -> None:
    """Write the end marker."""
    write(row, position, horizon, 0.0, NO_REQUEST, 0)
    row[position].units = 0.0
