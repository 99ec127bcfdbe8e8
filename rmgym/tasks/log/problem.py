"""What agents know of a booking log: its problem, its state and its flat observation.

The observation compares the waiting request, and the units left, with the demand that came later in
similar past episodes. docs/environments/booking-logs.md lists its columns.

A resource is one night, departure or flight leg, with a capacity in units (rooms or seats). A route
is the resources that a request needs. A request's `lead` is the days until its episode closes, so a
later request has a smaller lead. "History" is the requests of the similar past episodes. A
resource's "slack" is (left - demand) / (left + demand + 2), where `left` is the units that would
remain after this sale, and `demand` is the forecast of later demand.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from rmgym.core import (
    Array,
    Block,
    Bools,
    Floats,
    Ints,
    Layout,
    NotApplicableError,
    Observations,
    Space,
)
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.common import OneNetwork, Sizes
from rmgym.tasks.log.episodes import REQUEST
from rmgym.tasks.log.history import SAMPLES, ClosedEpisodes

#: The observation compares the units left with the later demand whose price is above each of these
#: multiples of the waiting request's price.
PRICE_LEVELS = (0.0, 0.75, 1.0, 1.33)
_LEVELS = len(PRICE_LEVELS)
_HISTORY = 7 + 3 * _LEVELS  # the first column after slack
# A trend is shrunk toward 1, as if history counted for this many of the episode's own requests.
_REQUESTS_TO_TRUST_PACE = 100
_REQUESTS_TO_TRUST_PRICE = 10


@dataclass(frozen=True, eq=False)
class LogProblem(OneNetwork):
    """The routes that a log's requests can take, and the terms of any cancellations."""

    always_shows_a_flag = True
    variant = "log"

    #: [route, resource]: what one unit of a request takes.
    routes: Floats
    #: Where cancellations are replayed: the share refunded, and a denial's cost in fares.
    refund: float | None = None
    denial_cost: float | None = None

    @property
    def usage(self) -> Floats:  # type: ignore[override]
        return self.routes.T

    def observing(self, kind: str, padding: Sizes | None = None) -> Self:
        if kind != "flat" and self.refund is not None:
            raise NotApplicableError(
                f'the "{kind}" observation says nothing of who will cancel; with cancellations'
                ' there is only "flat"'
            )
        return super().observing(kind, padding)

    @property
    def action_space(self) -> Space:
        return spaces.Discrete(2)

    @cached_property
    def layout(self) -> Layout:
        """The flat observation's blocks. Each sums up the resources that the request takes."""
        widths = {"time_left": 1, "fare": 2, "fits": 1, "size": 1, "remaining": 2}
        widths |= {"slack": 3 * len(PRICE_LEVELS), "history": 2, "trend": 2}
        if self.refund is not None:
            widths |= {"shows": 1, "held": 2, "room": 2}
        return Layout(*(Block(name, width=width, low=-1) for name, width in widths.items()))


class State(NamedTuple):
    """All that has happened so far. Each array has one row for each env."""

    request: Annotated[Array, REQUEST]
    fits: Bools
    step: Ints
    capacity: Annotated[Floats, "resources"]
    remaining: Annotated[Floats, "resources"]
    #: The units of resources, and the money, in the requests so far, this one included.
    asked: Annotated[Floats, "totals"]


class ShowForecast(NamedTuple):
    """What history says of who will show, where cancellations are replayed."""

    #: The probability that each env's waiting request shows.
    show_rate: Floats
    #: The mean and variance of the units that the bookings on hand will take.
    mean: Annotated[Floats, "resources"]
    variance: Annotated[Floats, "resources"]


@compiled
def trends_of(state: State, closed: ClosedEpisodes, sizes: Floats) -> Floats:
    """Return each episode's demand and prices so far, as ratios to history's at the same lead.

    The result is [env, 2]. Both ratios are shrunk toward 1 while there are few requests:

        pace  = (requests so far + 100) / (history's requests per episode + 100)
        price = (mean price so far / history's mean price) ** (n / (n + 10))

    Here n is the smaller of this episode's and history's counts of requests. `sizes` has the units
    of resources that each route takes.
    """
    waiting, _, steps, _, _, asked = state
    past, lengths, samples, _, _ = no_refcount(closed)
    trends = np.ones((len(waiting), 2))
    for env_index in range(len(waiting)):
        count = 0
        units = 0.0
        money = 0.0
        for request in past[env_index, : lengths[env_index]]:
            is_earlier = request.lead >= waiting[env_index].lead  # a branch would be slower
            count += is_earlier
            money += is_earlier * request.fare
            units += is_earlier * request.units * sizes[np.uint64(request.route)]
        if count:
            seen = steps[env_index] + 1
            usual = count / samples[env_index]
            trends[env_index, 0] = (seen + _REQUESTS_TO_TRUST_PACE) / (
                usual + _REQUESTS_TO_TRUST_PACE
            )
            trust = min(seen, count) / (min(seen, count) + _REQUESTS_TO_TRUST_PRICE)
            trends[env_index, 1] = (
                asked[env_index, 1] / asked[env_index, 0] / (money / units)
            ) ** trust
    return trends


@inlined
def _relative_difference(amount: float, other: float) -> float:
    """Return 0 for equal amounts, and toward 1 or -1 as either outgrows the other."""
    return (amount - other) / (amount + other) if amount + other else 0.0


@compiled
def encode(
    width: int, state: State, history: ClosedEpisodes, trends: Floats, routes: Floats
) -> Observations:
    """Return the observations. Blocks on cancellations, and rows of finished envs, stay 0."""
    waiting, fits, _, capacity, remaining, asked = state
    past, lengths, samples, distances, _ = history
    observations = np.zeros((len(waiting), width), np.float32)
    sizes = routes.sum(axis=1)
    past, routes, remaining = no_refcount((past, routes, remaining))
    to_come = np.empty((len(routes), _LEVELS))
    by_resource = np.empty((1 + _LEVELS, routes.shape[1]))
    for env_index in range(len(waiting)):
        request = waiting[env_index]
        row = observations[env_index]
        if request.units == 0:
            continue
        size = request.units * sizes[request.route]
        price = request.fare / size
        pace, price_trend = trends[env_index]
        closed = past[env_index, : lengths[env_index]]
        units, money = _later_demand(closed, request.lead, price, price_trend, sizes, to_come)
        # x / (x + c) squeezes x into [0, 1), and is a half at c: here 30 days, and below 3 units.
        row[0] = request.lead / (request.lead + 30)
        row[1] = _relative_difference(price, money / units) if units else 0.0
        row[2] = _relative_difference(price, asked[env_index, 1] / asked[env_index, 0])
        row[3] = fits[env_index]
        row[4] = size / (size + 3)

        used = 0  # each resource asked for gets a column: its share left, then its slacks
        for resource, share in enumerate(routes[request.route]):
            if share:
                by_resource[0, used] = remaining[env_index, resource] / max(
                    capacity[env_index, resource], 1.0
                )
                left = max(remaining[env_index, resource] - request.units * share, 0.0)
                for level in range(_LEVELS):
                    demand = 0.0
                    for route in range(len(routes)):
                        demand += to_come[route, level] * routes[route, resource]
                    demand *= pace / max(samples[env_index], 1)
                    by_resource[1 + level, used] = _relative_difference(left + 1, demand + 1)
                used += 1
        row[5], row[6], _ = _least_mean_most(by_resource, 0, used)
        for level in range(_LEVELS):
            # The slack block starts at column 7, with the least, mean and greatest for each level.
            at = 7 + 3 * level
            row[at], row[at + 1], row[at + 2] = _least_mean_most(by_resource, 1 + level, used)
        row[_HISTORY] = samples[env_index] / SAMPLES
        row[_HISTORY + 1] = distances[env_index] / (distances[env_index] + 30)
        row[_HISTORY + 2] = _relative_difference(pace, 1.0)
        row[_HISTORY + 3] = _relative_difference(price_trend, 1.0)
    return observations


@inlined
def _later_demand(
    closed: Array, lead: float, price: float, price_trend: float, sizes: Floats, to_come: Floats
) -> tuple[float, float]:
    """Return the units and money of history's requests after this lead.

    `to_come` gets their units by route, for those above each of the `PRICE_LEVELS`.
    """
    units = 0.0
    money = 0.0
    to_come[:] = 0.0
    for later in closed:
        if later.lead < lead:
            size = later.units * sizes[later.route]
            fare = later.fare * price_trend
            units += size
            money += fare
            for level in range(_LEVELS):
                is_higher = fare > PRICE_LEVELS[level] * price * size
                to_come[np.uint64(later.route), level] += later.units * is_higher
    return units, money


@inlined
def _least_mean_most(values: Floats, row: int, count: int) -> tuple[float, float, float]:
    """Return the least, the mean and the greatest of the first `count` entries of a row."""
    least = np.inf
    total = 0.0
    most = -np.inf
    for column in range(count):
        value = values[row, column]
        least = min(least, value)
        total += value
        most = max(most, value)
    return least, total / count, most
