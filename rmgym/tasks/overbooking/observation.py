"""The observation: the booking game's, on the seats that expected shows leave, and the risk."""

import numpy as np
from gymnasium import spaces

from rmgym.core.arrays import Array, Floats, Ints, Observations
from rmgym.jit import borrowed, compiled, vector_exp
from rmgym.tasks.booking import BookingProblem
from rmgym.tasks.booking.request_buffer import NO_REQUEST
from rmgym.tasks.overbooking.shows import Terms
from rmgym.tasks.overbooking.state import OverbookingState

# Room is cut off at four standard deviations, which are shown as 1.
_PER_DEVIATION, _ONE = np.float32(1 / 4), np.float32(1)


class OverbookingEncoder:
    def __init__(self, booking: BookingProblem, terms: Terms) -> None:
        self._base, resources = booking.encoder, len(booking.capacities)
        own = {"held": resources, "room": resources, "least_room": 1, "shows": 1, "stake": 1}
        self.blocks = self._base.blocks | own
        self._first, self._width = sum(self._base.blocks.values()), sum(self.blocks.values())
        products, used = np.nonzero(booking.usage.T)
        first_entry = np.searchsorted(products, np.arange(len(booking.fares) + 1))
        usage = first_entry, used.copy(), booking.usage[used, products]
        # An exponential is slow, so products that cancel alike share one.
        rates, rate_of = np.unique(terms.cancel_rate, return_inverse=True)
        by_product = np.column_stack([1 - terms.no_show, terms.refund, terms.denial_cost])
        rest = booking.horizon, booking.capacities.copy(), rates, rate_of, by_product
        self._constants = usage + rest

    def space(self) -> spaces.Box:
        low = np.append(self._base.space().low, np.zeros(self._width - self._first, np.float32))
        low[self._first + self.blocks["held"] : -2] = -1
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def encode(self, state: OverbookingState) -> Observations:
        observations = np.empty((len(state.step), self._width), np.float32)
        spare = _encode(
            observations, self._first, state.request, state.remaining, state.held, *self._constants
        )
        self._base.write(state.as_booking(spare), state.fits, observations)
        return observations


@compiled
def _encode(
    out: Observations,
    first_column: int,
    requests: Array,
    remaining: Floats,
    held: Floats,
    first_entry: Ints,
    used: Ints,
    units: Floats,
    horizon: float,
    capacities: Floats,
    rates: Floats,
    rate_of: Ints,
    by_product: Floats,
) -> Floats:
    """Write the blocks from `held` on. Return the capacity less the expected shows, if any."""
    out, remaining, held, by_product = borrowed((out, remaining, held, by_product))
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
        at_held, at_room = (
            np.uint64(first_column + resource),
            np.uint64(first_column + resources + resource),
        )
        for slot in range(size):
            on_hand = np.float32(capacity - remaining[slot, resource])
            out[slot, at_held] = on_hand / (on_hand + np.float32(max(capacity, 1.0)))
            out[slot, at_room], spare[slot, resource] = room[slot], max(capacity - mean[slot], 0.0)
    last = np.uint64(first_column + 2 * resources)
    for slot in range(size):
        is_real, asked = (
            requests[slot].product != NO_REQUEST,
            np.uint64(max(requests[slot].product, 0)),
        )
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
