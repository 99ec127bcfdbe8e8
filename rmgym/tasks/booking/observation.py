"""The observation of a booking game. Each environment's page lists its blocks."""

from typing import Protocol

import numpy as np

from rmgym.core import Array, Block, Bools, Floats, Ints, Layout, Observations
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.booking.fairness import fair_range
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.outlook import Outlook
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import (
    ACCEPT,
    Distribution,
    Encoder,
    PerResource,
    PlainTuple,
    Uncertain,
    per_resource,
)

# Slack is cut off at this many standard deviations, which are shown as 1.
_MOST_DEVIATIONS = np.float32(4)
_ONE = np.float32(1)
# To move a slack by this much is faster than to skip it.
_OUT_OF_RANGE = np.float32(2)

GUARANTEE_BLOCKS = (
    Block("hindsight_sales", "products"),
    Block("surplus", low=-1),
    Block("safe_range", width=2),
)


class Observed(Protocol):
    """What an encoder needs to know of a booking problem."""

    capacities: Floats
    fares: Floats
    usage: Floats
    horizon: float
    forecast: Distribution | None
    is_single_leg: bool
    divisible: bool
    fair: bool
    guarantee: Guarantee | None


def _layout(problem: Observed) -> Layout:
    forecast = problem.forecast
    is_network = not problem.is_single_leg
    is_uncertain = isinstance(forecast, Uncertain)
    blocks = [Block("time_left"), Block("fare"), Block("fits"), Block("remaining", "resources")]
    if is_network:
        blocks.append(Block("usage", "resources"))
    if forecast:
        blocks.append(Block("slack", "resources", low=-1))
    if forecast and is_network:
        blocks.append(Block("extremes", width=2, low=-1))
    if forecast and forecast.states > 1:
        blocks.append(Block("state", width=forecast.states))
    # On a network the outlook stands in for the counts, which could be thousands.
    if not forecast or (forecast.learns_from_counts and not (is_uncertain and is_network)):
        blocks.append(Block("seen", "products"))
    if is_uncertain:
        blocks.append(Block("outlook", "resources"))
    if problem.divisible:
        blocks.append(Block("units"))
    if problem.fair:
        blocks.append(Block("fair_range", width=2))
    if problem.guarantee is not None:
        blocks += GUARANTEE_BLOCKS
    return Layout(*blocks, resources=len(problem.capacities), products=len(problem.fares))


class BookingEncoder(Encoder[BookingState]):
    def __init__(self, problem: Observed) -> None:
        resources = len(problem.capacities)
        forecast = problem.forecast
        self.layout = _layout(problem)
        self._columns = self.layout.columns
        self._fares = problem.fares.copy()
        self._divisible = problem.divisible
        self._fair = problem.fair
        self._guarantee = problem.guarantee
        self._per_fare = float(1 / (problem.fares.max() or 1))
        capacities = np.maximum(problem.capacities, 1.0)
        shares = problem.usage / np.maximum(problem.usage.max(axis=1, keepdims=True), 1.0)
        # Product p has row p + 1, so that NO_REQUEST, -1, has the row of zeros.
        usage = np.vstack([np.zeros(resources), shares.T]).astype(np.float32)
        # Beside it stands what moves the slack of a resource that it does not use out of range.
        usage = np.ascontiguousarray(np.hstack([usage, _OUT_OF_RANGE * (usage == 0)]))
        at_start = to_come = None
        self._outlook = None
        if forecast is not None:
            high_usage = _high_fare_usage(problem, forecast)
            # The mean and variance of high-fare demand, as [time, state, resource, moment].
            moments = np.stack(forecast.moments_to_come(high_usage), axis=-1)
            if isinstance(forecast, Uncertain):  # the posterior mean takes the table's place
                self._outlook = Outlook(forecast, problem.usage, high_usage)
                moments[..., 0] = 0.0
            if moments.shape[:2] == (2, 1):  # demand to come falls in a straight line to nothing
                at_start = moments[0, 0].copy()
            else:
                to_come = np.ascontiguousarray(moments)
        starts = self.starts("state", "seen")
        self._constants: PlainTuple = (
            (*starts, 1 / problem.horizon, self._per_fare, float(capacities.max())),
            per_resource(1 / capacities),
            None if problem.is_single_leg else usage,
            at_start,
            to_come,
        )

    def write(self, state: BookingState, out: Observations) -> None:
        columns = self._columns
        spare = None
        if self._outlook is not None:
            spare = self._outlook.write(state, out, columns["outlook"].start)
        seen = state.seen if "seen" in columns else None
        _encode(out, state.request, state.remaining, spare, seen, state.allowed, *self._constants)
        if self._divisible:
            out[:, columns["units"].start] = state.request["units"]
        elif self._fair:
            out[:, columns["fair_range"]] = fair_range(state, self._fares) * self._per_fare
        if self._guarantee is not None:
            self._guarantee.observe(state, out, columns["hindsight_sales"].start)


def _high_fare_usage(problem: Observed, forecast: Distribution) -> Floats:
    """On a resource a fare is high if, per unit used, it is at least the demand-weighted mean."""
    usage = problem.usage
    load = usage * forecast.expected_at_start().mean(axis=0)
    per_unit = problem.fares / np.maximum(usage.sum(axis=0), 1.0)
    average = (load * per_unit).sum(axis=1) / np.maximum(load.sum(axis=1), 1e-300)
    return np.asarray(usage * (per_unit >= average[:, None] * (1 - 1e-9)))


@compiled
def _encode(
    out: Observations,
    requests: Array,
    remaining: Floats,
    spare: Floats | None,
    seen: Ints | None,
    allowed: Bools,
    numbers: PlainTuple,
    per_unit: PerResource,
    usage: Observations | None,
    moments_at_start: Floats | None,
    moments_to_come: Floats | None,
) -> None:
    """What a problem has no use for is None, so that the code for it is never compiled.

    Numba prunes such code only for an argument of its own, so these are not packed in a tuple.
    """
    out, remaining = no_refcount((out, remaining))
    left = remaining if spare is None else no_refcount(spare)
    size = len(out)
    resources = len(per_unit)
    at_state, at_seen, per_time, per_fare, largest = numbers
    # The first blocks' places follow from what the compiler knows, which spares it registers.
    at_slack = 3 + resources * (1 if usage is None else 2)
    slacks = np.empty((resources, _padded(size)), np.float32)
    if moments_at_start is not None:
        _set_steady_slacks(
            slacks, resources, per_time, requests, left, no_refcount(moments_at_start)
        )
    if moments_to_come is not None:
        _set_slacks(slacks, resources, per_time, requests, left, no_refcount(moments_to_come))
    # A row is written whole: a large batch does not stay in the cache from column to column.
    for env_index in range(size):
        row = out[env_index]
        request = requests[env_index]
        row[0] = max(1.0 - request.time * per_time, 0.0)
        row[1] = request.fare * per_fare
        row[2] = allowed[env_index, ACCEPT]
        for resource in range(resources):
            row[3 + resource] = remaining[env_index, resource] * per_unit[resource]
        if usage is not None:
            asked = no_refcount(usage)[np.uint64(request.product + 1)]
            for resource in range(resources):
                row[3 + resources + resource] = asked[resource]
        if moments_at_start is None and moments_to_come is None:
            continue
        least, greatest = _ONE, -_ONE  # of the resources asked for
        for resource in range(resources):
            row[at_slack + resource] = slack = slacks[resource, env_index]
            if usage is not None:
                away = asked[resources + resource]
                least = min(least, slack + away)
                greatest = max(greatest, slack - away)
        if usage is not None:
            row[at_slack + resources] = least
            row[at_slack + resources + 1] = greatest
    if moments_to_come is not None and at_state:
        for env_index in range(size):
            for state in range(moments_to_come.shape[1]):
                out[env_index, at_state + state] = state == requests[env_index].state
    if seen is not None:
        for env_index in range(size):
            for product in range(seen.shape[1]):
                count = seen[env_index, product]
                out[env_index, np.uint32(at_seen) + product] = count / (count + largest)


@inlined
def _by_resource(
    resources: int, per_time: float, requests: Array, remaining: Floats
) -> tuple[Floats, Floats]:
    """Return the share of time gone, and the units left.

    These and slack have a row a resource, so that roots and quotients run on vector instructions.
    """
    late = np.empty(len(requests))
    left = np.empty((resources, _padded(len(requests))))
    for env_index in range(len(requests)):
        late[env_index] = requests[env_index].time * per_time
        for resource in range(resources):
            left[resource, env_index] = remaining[env_index, resource]
    return late, left


@inlined
def _set_steady_slacks(
    slacks: Observations,
    resources: int,
    per_time: float,
    requests: Array,
    remaining: Floats,
    moments_at_start: Floats,
) -> None:
    late, left = _by_resource(resources, per_time, requests, remaining)
    for resource in range(resources):
        mean = moments_at_start[resource, 0]
        variance = moments_at_start[resource, 1]
        for env_index in range(len(requests)):
            spare = left[resource, env_index] - (mean - late[env_index] * mean)
            slacks[resource, env_index] = _slack(spare, variance - late[env_index] * variance)


@inlined
def _set_slacks(
    slacks: Observations,
    resources: int,
    per_time: float,
    requests: Array,
    remaining: Floats,
    moments_to_come: Floats,
) -> None:
    size = len(requests)
    (times, states, _, _) = moments_to_come.shape
    late, left = _by_resource(resources, per_time, requests, remaining)
    cells = moments_to_come.reshape(times * states, resources, 2)
    before = np.empty(size, np.uint64)
    for env_index in range(size):
        position = late[env_index] * (times - 1)
        span = min(int(position), times - 2)
        before[env_index] = span * states + requests[env_index].state
        late[env_index] = position - span
    for resource in range(resources):
        now = cells[:, resource]
        then = cells[states:, resource]
        for env_index in range(size):
            cell = before[env_index]
            share = late[env_index]
            left[resource, env_index] -= now[cell, 0] + share * (then[cell, 0] - now[cell, 0])
            slacks[resource, env_index] = now[cell, 1] + share * (then[cell, 1] - now[cell, 1])
        for env_index in range(size):
            slacks[resource, env_index] = _slack(
                left[resource, env_index], slacks[resource, env_index]
            )


@inlined
def _slack(spare: float, variance: float) -> np.float32:
    slack: np.float32 = np.float32(spare) / (
        _MOST_DEVIATIONS * np.sqrt(np.float32(variance) + _ONE)
    )
    return min(max(slack, -_ONE), _ONE)


@inlined
def _padded(size: int) -> int:
    """Return an odd multiple of 16: rows a power of two apart evict each other from the cache."""
    return ((size // 16 + 1) | 1) * 16
