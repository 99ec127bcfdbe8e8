"""The tape: every request of each episode in a batch, drawn when the episode starts."""

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.core.compiled import inlined

NO_REQUEST = -1

_Index = int | np.uint64  # an unsigned index spares compiled code the test for a negative one

REQUEST = np.dtype(
    [("time", np.float64), ("fare", np.float64), ("product", np.int32), ("state", np.int32)],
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


def closed_row(
    products: Ints, times: Floats, states: Ints | int, fares: Floats, horizon: float
) -> Array:
    """Return one episode's requests as a row for the tape."""
    row = np.empty(len(products) + 1, REQUEST)
    body = row[:-1]
    body["time"], body["fare"] = times, fares[products]
    body["product"], body["state"] = products, states
    close(row, len(products), horizon)
    return row


@inlined
def write(row: Array, position: _Index, time: float, fare: float, product: int, state: int) -> None:
    request = row[position]
    request.time, request.fare = time, fare
    request.product, request.state = product, state


@inlined
def close(row: Array, position: _Index, horizon: float) -> None:
    write(row, position, horizon, 0.0, NO_REQUEST, 0)
