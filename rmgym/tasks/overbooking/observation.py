"""The state of a batch of overbooking episodes, and its observation.

The observation starts with the booking game's, in which the units left are the capacity less the
expected shows. The blocks after that describe the risk of denials.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core import Array, Block, Bools, Floats, Ints, Layout, Observations
from rmgym.jit import compiled, no_refcount, vector_exp
from rmgym.lp import sparse
from rmgym.tasks.booking import BookingProblem, BookingState
from rmgym.tasks.common import NO_REQUEST, REQUEST, Encoder, PlainTuple, product_of
from rmgym.tasks.overbooking.fates import CancellationTerms

# Room is cut off at four standard deviations, which are shown as 1.
_PER_DEVIATION = np.float32(1 / 4)
_ONE = np.float32(1)


class OverbookingState(NamedTuple):
    """All that has happened so far, with a row an env: a `BookingState` with `held`."""

    request: Annotated[Array, REQUEST]
    step: Ints
    #: The capacity less what is held, which may be negative.
    remaining: Annotated[Floats, "resources"]
    sold: Annotated[Floats, "products"]
    #: The bookings on hand: those sold, less those that have cancelled.
    held: Annotated[Floats, "products"]
    seen: Annotated[Ints, "products"]
    #: Whether rejecting and accepting each leave no more held than the capacity.
    allowed: Annotated[Bools, "answers"]

    def as_booking(self, remaining: Floats) -> BookingState:
        """Return this as a booking game's state, with these units left."""
        request, step, _, sold, _, seen, allowed = self
        return BookingState(request, step, remaining, sold, seen, sold[:, :0], allowed)


class OverbookingEncoder(Encoder[OverbookingState]):
    """Turns states into observations. The environment's page lists the blocks."""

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
        # An exponential is slow, so products that cancel alike share one.
        rates, rate_of = np.unique(terms.cancel_rate, return_inverse=True)
        by_product = np.column_stack([1 - terms.no_show, terms.refund, terms.denial_cost])
        network = *sparse(booking.usage.T), booking.horizon, booking.capacities.copy()
        self._constants = *network, rates, rate_of, by_product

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
    """Write the blocks from `held` on. Return the capacity less the expected shows, or else 0."""
    out, remaining, held = no_refcount((out, remaining, held))
    first_entry, used, units, horizon, capacities, rates, rate_of, by_product = no_refcount(
        constants
    )
    num_envs, resources = remaining.shape
    # Episodes are on the last axis, so that the loops over them run on vector instructions.
    survivals = np.empty((len(rates), num_envs))
    times = np.empty(num_envs)
    shows = np.zeros((resources, num_envs))
    variances = np.zeros((resources, num_envs))
    for env_index in range(num_envs):
        times[env_index] = requests[env_index].time - horizon
    for number, rate in enumerate(rates):
        for env_index in range(num_envs):
            survivals[number, env_index] = vector_exp(rate * times[env_index])
    for product in range(len(rate_of)):
        survival = survivals[rate_of[product]]
        shows_if_held = by_product[product, 0]
        for entry in range(first_entry[product], first_entry[product + 1]):
            mean = shows[used[entry]]
            variance = variances[used[entry]]
            each = units[entry]
            for env_index in range(num_envs):
                probability = survival[env_index] * shows_if_held
                load = each * held[env_index, product] * probability
                mean[env_index] += load
                variance[env_index] += each * load * (1 - probability)
    spare = np.empty((num_envs, resources))
    rooms = np.empty((resources, num_envs), np.float32)
    for resource, capacity in enumerate(capacities):
        room = rooms[resource]
        mean = shows[resource]
        variance = variances[resource]
        for env_index in range(num_envs):
            deviations = np.float32(capacity - mean[env_index]) / np.sqrt(
                np.float32(variance[env_index] + 1)
            )
            room[env_index] = min(max(deviations * _PER_DEVIATION, -_ONE), _ONE)
        held_column = np.uint64(first_column + resource)
        room_column = np.uint64(first_column + resources + resource)
        for env_index in range(num_envs):
            on_hand = np.float32(capacity - remaining[env_index, resource])
            out[env_index, held_column] = on_hand / (on_hand + np.float32(max(capacity, 1.0)))
            out[env_index, room_column] = room[env_index]
            spare[env_index, resource] = max(capacity - mean[env_index], 0.0)
    last = np.uint64(first_column + 2 * resources)
    for env_index in range(num_envs):
        is_real = requests[env_index].product != NO_REQUEST
        asked = product_of(requests[env_index])
        least = _ONE
        for entry in range(first_entry[asked], first_entry[asked + np.uint64(1)]):
            least = min(least, rooms[used[entry], env_index])
        still_held = survivals[np.uint64(rate_of[asked]), env_index]
        will_show = is_real * still_held * by_product[asked, 0]
        net_fare = requests[env_index].fare * (1 - by_product[asked, 1] * (1 - still_held))
        out[env_index, last] = least if is_real else _ONE
        out[env_index, last + np.uint64(1)] = will_show
        out[env_index, last + np.uint64(2)] = net_fare / (
            net_fare + will_show * by_product[asked, 2] + 1e-300
        )
    return spare
