"""What becomes of each request if it is accepted, drawn with the episode.

A fate is the time at which the booking is given up: before the horizon for a cancellation, at the
horizon for a no-show, and infinity for one who shows.
"""

import math

import numpy as np

from rmgym.core import Array, Floats, Ints, Keys, hidden_key, record_type, uniform
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.common import NO_REQUEST

SHOWS = math.inf

_STREAM = 2**32  # past those of uncertain demand


@compiled
def draw_fates(
    env_indices: Ints,
    keys: Keys,
    buffer: Array,
    horizon: float,
    cancel_rate: Floats,
    no_show: Floats,
    fates: Floats,
) -> None:
    buffer, fates = no_refcount((buffer, fates))
    for index, env_index in enumerate(env_indices):
        key = hidden_key(keys[index], _STREAM)
        for position, request in enumerate(buffer[env_index]):
            if request.product == NO_REQUEST:
                break
            product = np.uint64(request.product)
            fates[env_index, position] = _fate(
                key, position, request.time, horizon, cancel_rate[product], no_show[product]
            )


@inlined
def _fate(
    key: np.uint64, position: int, time: float, horizon: float, rate: float, no_show: float
) -> float:
    draw = uniform(key, 2 * position)
    if draw < rate * (horizon - time):  # or it is held to the end, with no need of a logarithm
        cancels_at = max(time - math.log1p(-draw) / rate, np.nextafter(time, np.inf))
        if cancels_at < horizon:
            return float(cancels_at)
    return horizon if uniform(key, 2 * position + 1) < no_show else SHOWS


#: An entry of an episode's heap of bookings that will cancel, which has the soonest first.
CANCELLATION = record_type([("time", np.float64), ("product", np.int64)])


@inlined
def push(heap: Array, count: int, time: float, product: int) -> None:
    """Add to a heap of `count` entries."""
    place = count
    while place and heap[(place - 1) // 2].time > time:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place].time = time
    heap[place].product = product


@inlined
def pop(heap: Array, count: int) -> None:
    """Take the first from a heap of `count` entries."""
    last = count - 1
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += child + 1 < last and heap[child + 1].time < heap[child].time
        if heap[child].time >= heap[last].time:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = heap[last]
