"""The tape: every request of each episode in a batch, drawn when the episode starts."""

from collections.abc import Sequence

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.compiled import compiled, inlined

NO_REQUEST = -1

_Index = int | np.uint64  # an unsigned index spares compiled code the test for a negative one

REQUEST = np.dtype(
    [(field, np.float64) for field in ("time", "fare", "units")]
    + [(field, np.int32) for field in ("product", "state")],
    align=True,
)


class Tape:
    """A row of requests for each slot, closed by one whose product is NO_REQUEST."""

    def __init__(self, size: int, most_requests: int) -> None:
        self.requests: Array = np.zeros((size, most_requests + 1), REQUEST)

    def put(self, slot: int, row: Array) -> None:
        """Copy in a closed row, and widen the tape if it must."""
        size, width = self.requests.shape
        if len(row) > width:
            wider = np.zeros((size, max(len(row), width * 3 // 2)), REQUEST)
            wider[:, :width] = self.requests
            self.requests = wider
        self.requests[slot, : len(row)] = row


def closed(scripts: Sequence[Array], horizon: float) -> Array:
    """Return a closed row for each array of requests."""
    rows = np.zeros((len(scripts), max(map(len, scripts)) + 1), REQUEST)
    rows["time"], rows["product"] = horizon, NO_REQUEST
    for row, script in zip(rows, scripts, strict=True):
        row[: len(script)] = script
    return rows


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
