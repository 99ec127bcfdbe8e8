"""The public state, and its observation.

That is the booking game's, on the seats that expected shows leave, and then the risk.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core import Array, Block, Bools, Floats, Ints, Layout, Observations
from rmgym.jit import compiled, no_refcount, vector_exp
from rmgym.tasks.booking import BookingProblem, BookingState
from rmgym.tasks.common import NO_REQUEST, REQUEST, Encoder, PlainTuple, product_of
from rmgym.tasks.overbooking.shows import CancellationTerms

# Room is cut off at four standard deviations, which are shown as 1.
_PER_DEVIATION, _ONE = np.float32(1 / 4), np.float32(1)


class OverbookingState(NamedTuple):
    request: Annotated[Array, REQUEST]
    step: Ints
    #: The capacity less what is held, which may be negative.
    remaining: Annotated[Floats, "resources"]
    sold: Annotated[Floats, "products"]
    held: Annotated[Floats, "products"]
    seen: Annotated[Ints, "products"]
    #: Whether rejecting and accepting each leave no more held than the capacity.
    allowed: Annotated[Bools, "answers"]

    def as_booking(self, remaining: Floats) -> BookingState:
        request, step, _, sold, _, seen, allowed = self
        return BookingState(request, step, remaining, sold, seen, sold[:, :0], allowed)


class OverbookingEncoder(Encoder[OverbookingState]):
    def __init__(self, booking: BookingProblem, terms: CancellationTerms) -> None:
        self._base = booking.encoder
        self.layout = Layout(
            *booking.layout.blocks.values(),
            Block("held", "resources"),
            Block("room", "resources", low=-1),
            Block("least_room", low=-1),
            Block("shows"),
            Block("stake"),
            resources=len(booking.capacities),
            products=len(booking.fares),
        )
        self._first = self.layout.columns["held"].start
        products, used = np.nonzero(booking.usage.T)
        first_entry = np.searchsorted(products, np.arange(len(booking.fares) + 1))
        usage = first_entry, used.copy(), booking.usage[used, products]
        # An exponential is slow, so products that cancel alike share one.
        rates, rate_of = np.unique(terms.cancel_rate, return_inverse=True)
        by_product = np.column_stack([1 - terms.no_show, terms.refund, terms.denial_cost])
        rest = booking.horizon, booking.capacities.copy(), rates, rate_of, by_product
        self._constants = usage + rest

    def write(self, state: OverbookingState, out: Observations) -> None:
        known = state.request, state.remaining, state.held
        spare = _encode(out, self._first, *known, self._constants)
        self._base.write(state.as_booking(spare), out)


@compiled
def _encode(
    out: Observations,
    first_column: int,
    requests: Array,
    remaining: Floats,
    held: Floats,
    constants: PlainTuple,
) -> Floats:
    """Write the blocks from `held` on. Return the capacity less the expected shows, if any."""
    out, remaining, held = no_refcount((out, remaining, held))
    first_entry, used, units, horizon, capacities, rates, rate_of, by_product = no_refcount(
        constants
    )
    size, resources = remaining.shape
    # Episodes are on the last axis, so that the loops over them run on vector instructions.
    survivals = np.empty((len(rates), size))
    times = np.empty(size)
    shows = np.zeros((resources, size))
    variances = np.zeros((resources, size))
    for env_index in range(size):
        times[env_index] = requests[env_index].time - horizon
    for number, rate in enumerate(rates):
        for env_index in range(size):
            survivals[number, env_index] = vector_exp(rate * times[env_index])
    for product in range(len(rate_of)):
        survival = survivals[rate_of[product]]
        if_held = by_product[product, 0]
        for entry in range(first_entry[product], first_entry[product + 1]):
            mean = shows[used[entry]]
            variance = variances[used[entry]]
            each = units[entry]
            for env_index in range(size):
                probability = survival[env_index] * if_held
                load = each * held[env_index, product] * probability
                mean[env_index] += load
                variance[env_index] += each * load * (1 - probability)
    spare = np.empty((size, resources))
    rooms = np.empty((resources, size), np.float32)
    for resource, capacity in enumerate(capacities):
        room = rooms[resource]
        mean = shows[resource]
        variance = variances[resource]
        for env_index in range(size):
            deviations = np.float32(capacity - mean[env_index]) / np.sqrt(
                np.float32(variance[env_index] + 1)
            )
            room[env_index] = min(max(deviations * _PER_DEVIATION, -_ONE), _ONE)
        at_held = np.uint64(first_column + resource)
        at_room = np.uint64(first_column + resources + resource)
        for env_index in range(size):
            on_hand = np.float32(capacity - remaining[env_index, resource])
            out[env_index, at_held] = on_hand / (on_hand + np.float32(max(capacity, 1.0)))
            out[env_index, at_room] = room[env_index]
            spare[env_index, resource] = max(capacity - mean[env_index], 0.0)
    last = np.uint64(first_column + 2 * resources)
    for env_index in range(size):
        is_real = requests[env_index].product != NO_REQUEST
        asked = product_of(requests[env_index])
        least = _ONE
        for place in range(
            np.uint64(first_entry[asked]), np.uint64(first_entry[asked + np.uint64(1)])
        ):
            least = min(least, rooms[np.uint64(used[place]), env_index])
        still_held = survivals[np.uint64(rate_of[asked]), env_index]
        will_show = is_real * still_held * by_product[asked, 0]
        net_fare = requests[env_index].fare * (1 - by_product[asked, 1] * (1 - still_held))
        out[env_index, last] = least if is_real else _ONE
        out[env_index, last + np.uint64(1)] = will_show
        out[env_index, last + np.uint64(2)] = net_fare / (
            net_fare + will_show * by_product[asked, 2] + 1e-300
        )
    return spare
