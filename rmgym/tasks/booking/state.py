"""The public state of a batch of booking episodes."""

from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.tasks.booking.tape import REQUEST


class State(NamedTuple):
    """All that has happened and nothing that will, a row an episode."""

    request: Array  # the one that waits for an answer
    step: Ints
    remaining: Floats
    sold: Floats
    seen: Ints  # counts the waiting request too

    @classmethod
    def zeros(cls, size: int, resources: int, products: int) -> "State":
        return cls(
            np.zeros(size, REQUEST),
            np.zeros(size, np.int64),
            np.zeros((size, resources)),
            np.zeros((size, products)),
            np.zeros((size, products), np.int64),
        )
