"""The observation: the booking game's, on the seats that expected shows leave, and the risk."""

import math

import numpy as np
from gymnasium import spaces

from rmgym.core.arrays import Array, Floats, Ints, Observations
from rmgym.jit import borrowed, compiled
from rmgym.tasks.booking import BookingProblem
from rmgym.tasks.booking.request_buffer import NO_REQUEST
from rmgym.tasks.overbooking.shows import Terms
from rmgym.tasks.overbooking.state import OverbookingState

# Room is cut off at this many standard deviations, which are shown as 1.
_ROOM_REACH = 4.0


class OverbookingEncoder:
    def __init__(self, booking: BookingProblem, terms: Terms) -> None:
        self._base, resources = booking.encoder, len(booking.capacities)
        own = {"held": resources, "room": resources, "least_room": 1, "shows": 1, "stake": 1}
        self.blocks = self._base.blocks | own
        self._first, self._width = sum(self._base.blocks.values()), sum(self.blocks.values())
        products, used = np.nonzero(booking.usage.T)
        first_entry = np.searchsorted(products, np.arange(len(booking.fares) + 1))
        self._usage: tuple[Array, Array, Floats] = (
            first_entry,
            used.copy(),
            booking.usage[used, products],
        )
        # An exponential is slow, so products that cancel alike share one.
        rates, rate_of = np.unique(terms.cancel_rate, return_inverse=True)
        by_product = np.column_stack([1 - terms.no_show, terms.refund, terms.denial_cost])
        self._terms: tuple[float, Floats, Floats, Array, Floats]
        self._terms = booking.horizon, booking.capacities.copy(), rates, rate_of, by_product

    def space(self) -> spaces.Box:
        low = np.append(self._base.space().low, np.zeros(self._width - self._first, np.float32))
        low[self._first + self.blocks["held"] : -2] = -1
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def encode(self, state: OverbookingState) -> Observations:
        observations = np.empty((len(state.step), self._width), np.float32)
        present = state.request, state.remaining, state.held
        spare = _encode(observations, self._first, *present, *self._usage, *self._terms)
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
    resources, spare = len(capacities), np.empty(remaining.shape)
    survivals, variances = np.empty(len(rates)), np.empty(resources)
    for slot, request in enumerate(requests):
        row, left = out[slot, first_column:], spare[slot]
        for number, rate in enumerate(rates):
            survivals[number] = math.exp(rate * (request.time - horizon))
        for resource in range(resources):
            left[resource], variances[resource] = capacities[resource], 0.0
        for product in range(len(rate_of)):
            shows = survivals[np.uint64(rate_of[product])] * by_product[product, 0]
            for entry in range(
                np.uint64(first_entry[product]), np.uint64(first_entry[product + 1])
            ):
                load = units[entry] * held[slot, product] * shows
                left[np.uint64(used[entry])] -= load
                variances[np.uint64(used[entry])] += units[entry] * load * (1 - shows)
        for resource, capacity in enumerate(capacities):
            on_hand = capacity - remaining[slot, resource]
            row[resource] = on_hand / (on_hand + max(capacity, 1.0))
            room = left[resource] / (_ROOM_REACH * math.sqrt(variances[resource] + 1))
            row[resources + resource] = min(max(room, -1.0), 1.0)
            left[resource] = max(left[resource], 0.0)
        least, shows, stake = 1.0, 0.0, 0.0
        if request.product != NO_REQUEST:
            asked = np.uint64(request.product)
            for entry in range(first_entry[request.product], first_entry[request.product + 1]):
                least = min(least, row[resources + used[entry]])
            survival = survivals[np.uint64(rate_of[asked])]
            shows = survival * by_product[asked, 0]
            net_fare = request.fare * (1 - by_product[asked, 1] * (1 - survival))
            stake = net_fare / (net_fare + shows * by_product[asked, 2]) if net_fare > 0 else 0.0
        row[2 * resources], row[2 * resources + 1], row[2 * resources + 2] = least, shows, stake
    return spare
