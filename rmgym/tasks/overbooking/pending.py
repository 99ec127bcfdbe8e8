"""Each episode's bookings that will cancel, as a heap with the soonest first."""

import numpy as np

from rmgym.core.arrays import Array, record_type
from rmgym.jit import inlined

CANCELLATION = record_type([("time", np.float64), ("product", np.int64)])


@inlined
def push(heap: Array, count: int, time: float, product: int) -> None:
    """Add to a heap of `count` entries."""
    place = count
    while place and heap[(place - 1) // 2].time > time:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place].time, heap[place].product = time, product


@inlined
def pop(heap: Array, count: int) -> None:
    """Take the first from a heap of `count` entries."""
    last, place = count - 1, 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += child + 1 < last and heap[child + 1].time < heap[child].time
        if heap[child].time >= heap[last].time:
            break
        heap[place], place = heap[child], child
    heap[place] = heap[last]
