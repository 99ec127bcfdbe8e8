"""What agents know of the overbooking game: its problem, its state and its observation.

A booking is *held* from its sale until it cancels. It *shows* if the customer turns up at the end.
Customers who show and find no seat are *denied*, at a cost.

The observation starts with that of the booking game (which has no cancellations), except that the
units left are the capacity less the expected shows. Five blocks on the risk of denials follow:

    held        h / (h + capacity), where h is the units held of a resource
    room        (capacity - expected shows) / (4 * sqrt(variance of shows + 1)), within [-1, 1]
    least_room  the least `room` among the resources that the waiting request uses
    shows       the probability that the waiting request would show
    stake       net fare / (net fare + shows * denial cost), for the waiting request

The *net fare* is the fare less the expected refund.
"""

from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from rmgym.core import (
    Array,
    Block,
    Bools,
    Floats,
    Ints,
    Knowledge,
    Layout,
    Observations,
    Space,
    read_only,
)
from rmgym.jit import compiled, no_refcount, vector_exp
from rmgym.lp import sparse
from rmgym.tasks.booking import BookingProblem
from rmgym.tasks.common import (
    NO_REQUEST,
    REQUEST,
    Distribution,
    Encoder,
    PlainTuple,
    SellingProblem,
    product_of,
)
from rmgym.tasks.overbooking.fates import CancellationTerms

# Room is cut off at four standard deviations, which are shown as 1.
_PER_DEVIATION = np.float32(1 / 4)
_ONE = np.float32(1)


class OverbookingProblem(SellingProblem):
    """A booking problem, with the terms on which its bookings cancel or do not show."""

    always_shows_a_flag = True
    variant = "overbooking"
    forecast: Distribution | None
    # The view inherited from booking reads these two options. Overbooking supports neither.
    divisible = False
    guarantee = None

    def __init__(self, booking: BookingProblem, terms: CancellationTerms) -> None:
        #: The same resources, products and forecast, if all who book were to show.
        self.booking = booking
        self.capacities = booking.capacities
        self.fares = booking.fares
        self.usage = booking.usage
        self.horizon = booking.horizon
        self.forecast = booking.forecast
        self.terms = CancellationTerms(*map(read_only, terms))
        #: Whether only the number of bookings held matters, and not their products. That needs a
        #: single leg (one resource, one unit per booking) and the same terms for all products,
        #: except perhaps the refund. `np.ptp` is the maximum less the minimum.
        self.is_one_pool = booking.is_single_leg and not any(
            np.ptp(each) for each in (terms.cancel_rate, terms.no_show, terms.denial_cost)
        )

    def show_probability(self, time: ArrayLike) -> Floats:
        """Return the probability that a booking held at `time` shows, for each product."""
        return self._still_held(time) * (1 - self.terms.no_show)

    def net_fares(self, time: ArrayLike) -> Floats:
        """Return the fares at `time` less their expected refunds, for each product."""
        return self.fares * (1 - self.terms.refund * (1 - self._still_held(time)))

    def _still_held(self, time: ArrayLike) -> Floats:
        """Return the probability that a booking held at `time` never cancels."""
        time_left = np.subtract(self.horizon, time)
        return np.exp(-np.multiply.outer(time_left, self.terms.cancel_rate))

    @cached_property
    def encoder(self) -> "OverbookingEncoder":
        return OverbookingEncoder(self.booking, self.terms)

    @property
    def action_space(self) -> Space:
        return spaces.Discrete(2)

    @property
    def observation_knows(self) -> Knowledge:
        return self.booking.observation_knows


class OverbookingState(NamedTuple):
    """All that has happened so far, with one row per env: a `BookingState` with `held`."""

    request: Annotated[Array, REQUEST]
    step: Ints
    #: The capacity less what is held, which may be negative.
    remaining: Annotated[Floats, "resources"]
    sold: Annotated[Floats, "products"]
    #: The bookings on hand: those sold, less those that have cancelled.
    held: Annotated[Floats, "products"]
    seen: Annotated[Ints, "products"]
    #: Columns for rejecting and accepting. The second says whether the request fits without
    #: overbooking. It informs the agent and forbids nothing.
    allowed: Annotated[Bools, "answers"]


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
        # Columns: 0 the probability of showing if held to the end, 1 the refund, 2 the denial cost.
        by_product = np.column_stack([1 - terms.no_show, terms.refund, terms.denial_cost])
        network = *sparse(booking.usage.T), booking.horizon, booking.capacities.copy()
        self._constants = *network, rates, rate_of, by_product

    def write(self, state: OverbookingState, out: Observations) -> None:
        known = state.request, state.remaining, state.held
        spare = _encode(out, self._first, *known, self._constants)
        self._base.write(state, out, spare)


@compiled
def _encode(
    out: Observations,
    first_column: int,
    requests: Array,
    remaining: Floats,
    held: Floats,
    constants: PlainTuple,
) -> Floats:
    """Write the blocks from `held` on, and return max(capacity - expected shows, 0) by resource.

    The usage matrix comes in sparse form. Product p has the entries e from `first_entry[p]` up to
    `first_entry[p + 1]`, each of which takes `units[e]` of the resource `used[e]`.
    """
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
        # Minus the time left, so that exp(rate * times) is the probability of never cancelling.
        times[env_index] = requests[env_index].time - horizon
    for number, rate in enumerate(rates):
        for env_index in range(num_envs):
            survivals[number, env_index] = vector_exp(rate * times[env_index])
    for product in range(len(rate_of)):
        survival = survivals[rate_of[product]]
        shows_if_held = by_product[product, 0]
        for entry in range(first_entry[product], first_entry[product + 1]):
            # These are views of rows, so the loop below adds to `shows` and `variances`.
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
    last = np.uint64(first_column + 2 * resources)  # `least_room`, then `shows` and `stake`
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
