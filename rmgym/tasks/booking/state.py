"""The public state of a batch of booking episodes."""

from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints
from rmgym.jit import inlined
from rmgym.tasks.booking.request_buffer import REQUEST

#: A number for each resource. The compiler knows a tuple's length, and unrolls loops over it.
PerResource = tuple[float, ...] | Floats

_MAX_UNROLLED = 4


class State(NamedTuple):
    """All that has happened and nothing that will, a row an episode."""

    request: Array  # the one that waits for an answer
    step: Ints
    remaining: Floats
    sold: Floats
    seen: Ints  # counts the waiting request too
    asked: Floats  # the units of those requests; kept only where they are divisible

    @classmethod
    def zeros(cls, size: int, resources: int, products: int, divisible: bool) -> "State":
        return cls(
            np.zeros(size, REQUEST),
            np.zeros(size, np.int64),
            np.zeros((size, resources)),
            np.zeros((size, products)),
            np.zeros((size, products), np.int64),
            np.zeros((size, products * divisible)),
        )


def per_resource(numbers: Floats) -> PerResource:
    return tuple(numbers.tolist()) if len(numbers) <= _MAX_UNROLLED else numbers.copy()


@inlined
def revenue(sales: Floats, fares: Floats) -> float:
    """Agents and hindsight both add up here, so the same sales give the same bits."""
    total = 0.0
    for product in range(len(fares)):
        total += sales[product] * fares[product]
    return total
