"""The request buffer: every request of each episode in a batch, drawn when the episode starts."""

from collections.abc import Callable, Sequence

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, record_type
from rmgym.jit import borrowed, compiled, inlined

NO_REQUEST = -1

_Index = int | np.uint64  # an unsigned index spares compiled code the test for a negative one

REQUEST = record_type(
    [(field, np.float64) for field in ("time", "fare", "units")]
    + [(field, np.int32) for field in ("product", "state")]
)


class RequestBuffer:
    """A row of requests for each slot, closed by one whose product is NO_REQUEST."""

    #: The request after step s is at position (s & wrap) + 1. Only a windowed buffer wraps around.
    wrap = -1

    def __init__(self, size: int, most_requests: int) -> None:
        self.requests: Array = np.zeros((size, most_requests + 1), REQUEST)

    def load(self, fill: "Fill", slots: Ints, keys: Keys) -> None:
        fill(self, slots, keys)

    def count(self, slots: Ints, totals: Floats) -> None:
        """Write each new episode's demand for each product into `totals`."""
        add_up(slots, self.requests, 0, totals)

    def refill(self, steps: Ints, done: Bools) -> None:
        """Make ready the requests that follow these steps."""

    def opening(self, slot: int, count: int) -> Array:
        """Return the first `count` requests of a slot's episode."""
        return self.requests[slot, :count]

    def put(self, slot: int, row: Array) -> None:
        """Copy in a row, and widen the buffer if it must."""
        self.widen(len(row))
        self.requests[slot, : len(row)] = row

    def widen(self, least: int) -> None:
        size, width = self.requests.shape
        if least > width:
            wider = np.zeros((size, max(least, width * 3 // 2)), REQUEST)
            wider[:, :width] = self.requests
            self.requests = wider


#: Writes the episode of each key into the matching slot.
Fill = Callable[[RequestBuffer, Ints, Keys], None]


def closed(scripts: Sequence[Array], horizon: float) -> Array:
    """Return a closed row for each array of requests."""
    rows = np.zeros((len(scripts), max(map(len, scripts)) + 1), REQUEST)
    rows["time"], rows["product"] = horizon, NO_REQUEST
    for row, script in zip(rows, scripts, strict=True):
        row[: len(script)] = script
    return rows


@compiled
def add_up(slots: Ints, requests: Array, first: int, totals: Floats) -> None:
    """Add the units asked for from position `first` on. From 0, the totals start anew."""
    requests = borrowed(requests)
    for slot in slots:
        if not first:
            for product in range(totals.shape[1]):
                totals[slot, product] = 0.0
        for request in requests[slot, first:]:
            if request.product == NO_REQUEST:
                break
            totals[slot, np.uint64(request.product)] += request.units


@compiled
def copied(requests: Array) -> Array:
    """NumPy copies records a field at a time, which is many times slower."""
    return requests.copy()


@inlined
def write(row: Array, position: _Index, time: float, fare: float, product: int, state: int) -> None:
    """Write a request for one unit."""
    request = row[position]
    request.time, request.fare, request.units = time, fare, 1.0
    request.product, request.state = product, state


@inlined
def close(row: Array, position: _Index, horizon: float) -> None:
    write(row, position, horizon, 0.0, NO_REQUEST, 0)
    row[position].units = 0.0
