"""The public state, and its observation.

That is the booking game's, on the seats that expected shows leave, and then the risk.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Observations
from rmgym.core.layout import Block, Layout
from rmgym.jit import borrowed, compiled, vector_exp
from rmgym.tasks.booking import BookingProblem, BookingState
from rmgym.tasks.common.game import Encoder
from rmgym.tasks.common.kernels import product_of
from rmgym.tasks.common.request_buffer import NO_REQUEST, REQUEST
from rmgym.tasks.common.state import Packed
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
    constants: Packed,
) -> Floats:
    """Write the blocks from `held` on. Return the capacity less the expected shows, if any."""
    out, remaining, held = borrowed((out, remaining, held))
    first_entry, used, units, horizon, capacities, rates, rate_of, by_product = borrowed(constants)
    size, resources = remaining.shape
    # Episodes are on the last axis, so that the loops over them run on vector instructions.
    survivals, times = np.empty((len(rates), size)), np.empty(size)
    shows, variances = np.zeros((resources, size)), np.zeros((resources, size))
    for slot in range(size):
        times[slot] = requests[slot].time - horizon
    for number, rate in enumerate(rates):
        for slot in range(size):
            survivals[number, slot] = vector_exp(rate * times[slot])
    for product in range(len(rate_of)):
        survival, if_held = survivals[rate_of[product]], by_product[product, 0]
        for entry in range(first_entry[product], first_entry[product + 1]):
            mean, variance, each = shows[used[entry]], variances[used[entry]], units[entry]
            for slot in range(size):
                probability = survival[slot] * if_held
                load = each * held[slot, product] * probability
                mean[slot] += load
                variance[slot] += each * load * (1 - probability)
    spare, rooms = np.empty((size, resources)), np.empty((resources, size), np.float32)
    for resource, capacity in enumerate(capacities):
        room, mean, variance = rooms[resource], shows[resource], variances[resource]
        for slot in range(size):
            deviations = np.float32(capacity - mean[slot]) / np.sqrt(np.float32(variance[slot] + 1))
            room[slot] = min(max(deviations * _PER_DEVIATION, -_ONE), _ONE)
        at_held = np.uint64(first_column + resource)
        at_room = np.uint64(first_column + resources + resource)
        for slot in range(size):
            on_hand = np.float32(capacity - remaining[slot, resource])
            out[slot, at_held] = on_hand / (on_hand + np.float32(max(capacity, 1.0)))
            out[slot, at_room], spare[slot, resource] = room[slot], max(capacity - mean[slot], 0.0)
    last = np.uint64(first_column + 2 * resources)
    for slot in range(size):
        is_real, asked = requests[slot].product != NO_REQUEST, product_of(requests[slot])
        least = _ONE
        for place in range(
            np.uint64(first_entry[asked]), np.uint64(first_entry[asked + np.uint64(1)])
        ):
            least = min(least, rooms[np.uint64(used[place]), slot])
        still_held = survivals[np.uint64(rate_of[asked]), slot]
        will_show = is_real * still_held * by_product[asked, 0]
        net_fare = requests[slot].fare * (1 - by_product[asked, 1] * (1 - still_held))
        out[slot, last], out[slot, last + np.uint64(1)] = least if is_real else _ONE, will_show
        out[slot, last + np.uint64(2)] = net_fare / (
            net_fare + will_show * by_product[asked, 2] + 1e-300
        )
    return spare
