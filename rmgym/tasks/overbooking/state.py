"""The public state of a batch of overbooking episodes."""

from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.tasks.booking.request_buffer import REQUEST
from rmgym.tasks.booking.state import State


class OverbookingState(NamedTuple):
    """All that has happened and nothing that will, a row an episode."""

    request: Array
    step: Ints
    #: The capacity less what is held, which may be negative.
    remaining: Floats
    sold: Floats
    held: Floats
    seen: Ints
    #: Whether rejecting and accepting each leave no more held than the capacity.
    fits: Bools

    @classmethod
    def zeros(cls, size: int, resources: int, products: int) -> "OverbookingState":
        sold, held = np.zeros((size, products)), np.zeros((size, products))
        return cls(
            np.zeros(size, REQUEST),
            np.zeros(size, np.int64),
            np.zeros((size, resources)),
            sold,
            held,
            np.zeros((size, products), np.int64),
            np.ones((size, 2), np.bool_),
        )

    def as_booking(self, remaining: Floats) -> State:
        return State(self.request, self.step, remaining, self.sold, self.seen, self.sold[:, :0])
