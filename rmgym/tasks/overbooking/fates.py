"""Cancellations and no-shows: their distributions, and the fate drawn for each request.

A request's fate is what becomes of it if it is accepted. It is drawn with the episode, as the time
at which the booking is given up: before the horizon for a cancellation, at the horizon for a
no-show, and infinity for a customer who shows. The horizon is the time at which selling ends.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from rmgym.core import Array, Floats, Ints, Keys, hidden_key, record_type, uniform
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.common import NO_REQUEST

SHOWS = math.inf  # the fate of a customer who turns up

_STREAM = 2**32  # the number of the fates' random stream, past those of uncertain demand


class CancellationTerms(NamedTuple):
    """How bookings cancel and what that costs, with one entry for each product."""

    #: The rate at which a booking cancels, per unit of time.
    cancel_rate: Floats
    #: The probability that a booking held to the end does not show.
    no_show: Floats
    #: The share of the fare that a cancellation gets back.
    refund: Floats
    #: The cost of turning away a booking that shows.
    denial_cost: Floats


def thinning(most: int, survival: float) -> Floats:
    """Return the matrix whose entry [h, k] is the probability that k of h bookings survive.

    Each booking survives independently with probability `survival`, so row h is the binomial
    distribution of h trials. Both h and k run from 0 to `most`.
    """
    matrix = np.zeros((most + 1, most + 1))
    matrix[0, 0] = 1.0
    for held in range(most):
        matrix[held + 1] = (1 - survival) * matrix[held]
        matrix[held + 1, 1:] += survival * matrix[held, :-1]
    return matrix


def expected_excess(most: int, probability: float, capacity: int) -> Floats:
    """Return the expected number of customers denied, for each of 0, 1, ..., `most` bookings held.

    Entry h is E[max(S - capacity, 0)], where S is binomial(h, `probability`): the number who show.
    """
    # Add bookings one at a time. A new one causes a denial if it shows and the earlier ones already
    # fill the seats. bdtrc(k, n, p) is P(binomial(n, p) > k), and needs k <= n.
    earlier = np.arange(most)
    are_full = scipy.special.bdtrc(np.minimum(capacity - 1, earlier), earlier, probability)
    return np.append(0.0, probability * np.where(capacity > 0, are_full, 1.0).cumsum())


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
    """Write the fate of each request in these envs. The time until it cancels is exponential."""
    buffer, fates = no_refcount((buffer, fates))
    for index, env_index in enumerate(env_indices):
        key = hidden_key(keys[index], _STREAM)
        for position, request in enumerate(buffer[env_index]):
            if request.product == NO_REQUEST:
                break
            product = np.uint64(request.product)
            time = request.time
            rate = cancel_rate[product]
            # Each request has two random numbers: one for cancelling, and the next for not showing.
            draw = uniform(key, 2 * position)
            fate = horizon
            if draw < rate * (horizon - time):  # a larger draw cannot cancel in time
                # `nextafter` keeps the cancellation strictly later than the request.
                fate = max(time - math.log1p(-draw) / rate, np.nextafter(time, np.inf))
            if fate >= horizon:
                fate = horizon if uniform(key, 2 * position + 1) < no_show[product] else SHOWS
            fates[env_index, position] = fate


#: An entry of an episode's heap of bookings that will cancel, which has the soonest first.
CANCELLATION = record_type([("time", np.float64), ("product", np.int64)])


@inlined
def push(heap: Array, count: int, time: float, product: int) -> None:
    """Add a cancellation to a binary heap of `count` entries."""
    place = count
    while place and heap[(place - 1) // 2].time > time:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place].time = time
    heap[place].product = product


@inlined
def pop(heap: Array, count: int) -> None:
    """Remove the soonest cancellation from a binary heap of `count` entries."""
    last = count - 1
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        # Take the right child if there is one and it is sooner (True adds 1).
        child += child + 1 < last and heap[child + 1].time < heap[child].time
        if heap[child].time >= heap[last].time:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = heap[last]
