"""The observations of a booking episode. Each environment's page lists their blocks.

`BookingEncoder` makes the default, flat one. Its central block is `slack`: for each resource, the
units left less the high-fare demand still expected, in standard deviations of that demand.
`FactsEncoder` makes "request" and "graph", which suit any network, from the `Facts` of a state.

A *block* is a named group of columns. A resource's *high fares* are those that pay at least its
average per unit. A positive slack thus means that there is room for cheaper requests. *Moments* are
the mean and variance of demand still to come.
"""

from typing import Any, Protocol

import numpy as np

from rmgym.core import TOLERANCE, Array, Block, Bools, Floats, Ints, Layout, Observations
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.lp import sparse
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.state import BookingState, fair_range
from rmgym.tasks.common import (
    ACCEPT,
    NO_FACTORS,
    Distribution,
    Encoder,
    GammaPoisson,
    PerResource,
    PlainTuple,
    Stream,
    Uncertain,
    apply_posterior,
    per_resource,
    write_observations,
    write_to_come,
)

# Slack is cut off at this many standard deviations, which are shown as 1.
_MOST_DEVIATIONS = np.float32(4)
_ONE = np.float32(1)
# Slack lies in [-1, 1]. Adding or subtracting 2 therefore keeps a resource that the request does
# not use out of the minimum and maximum in the block `extremes`, and is faster than an `if`.
_OUT_OF_RANGE = np.float32(2)

GUARANTEE_BLOCKS = (
    Block("hindsight_sales", "products"),
    Block("surplus", low=-1),
    Block("safe_range", width=2),
)


class _Problem(Protocol):
    """The parts of a `BookingProblem` that an encoder needs."""

    capacities: Floats
    fares: Floats
    usage: Floats
    horizon: float
    states: int
    forecast: Distribution | None
    is_single_leg: bool
    divisible: bool
    fair: bool
    guarantee: Guarantee | None


def _layout(problem: _Problem) -> Layout:
    """Return the blocks that this problem's observation has."""
    forecast = problem.forecast
    is_network = not problem.is_single_leg
    is_uncertain = isinstance(forecast, Uncertain)
    # Under uncertain demand on a network, `outlook` (the expected demand for each resource)
    # replaces `seen`, which could have thousands of columns.
    shows_seen = not forecast or (forecast.learns_from_counts and not (is_uncertain and is_network))
    optional = [
        (Block("usage", "resources"), is_network),
        (Block("slack", "resources", low=-1), forecast),
        (Block("extremes", width=2, low=-1), forecast and is_network),
        (Block("state", width=problem.states), problem.states > 1),
        (Block("seen", "products"), shows_seen),
        (Block("outlook", "resources"), is_uncertain),
        (Block("units"), problem.divisible),
        (Block("fair_range", width=2), problem.fair),
    ]
    blocks = [Block("time_left"), Block("fare"), Block("fits"), Block("remaining", "resources")]
    blocks += [block for block, is_shown in optional if is_shown]
    if problem.guarantee is not None:
        blocks += GUARANTEE_BLOCKS
    return Layout(*blocks, resources=len(problem.capacities), products=len(problem.fares))


class BookingEncoder(Encoder[BookingState]):
    """Turns states into flat observations. It works out the forecast's moments once."""

    def __init__(self, problem: _Problem) -> None:
        resources = len(problem.capacities)
        forecast = problem.forecast
        self.layout = _layout(problem)
        self._problem = problem
        self._per_fare = float(1 / (problem.fares.max() or 1))
        capacities = np.maximum(problem.capacities, 1.0)
        shares = problem.usage / np.maximum(problem.usage.max(axis=1, keepdims=True), 1.0)
        # Product p has row p + 1, so that NO_REQUEST, -1, has the row of zeros.
        usage = np.vstack([np.zeros(resources), shares.T]).astype(np.float32)
        # The second half of a row has `_OUT_OF_RANGE` for each resource that is not used.
        usage = np.ascontiguousarray(np.hstack([usage, _OUT_OF_RANGE * (usage == 0)]))
        at_start = to_come = None
        if forecast is not None:
            high_usage = _high_fare_usage(problem, forecast)
            # The mean and variance of high-fare demand, as [time, state, resource, moment].
            moments = np.stack(forecast.moments_to_come(high_usage), axis=-1)
            if isinstance(forecast, Uncertain):  # `_write_outlook` subtracts the posterior mean
                self._sparse_usage = *sparse(problem.usage), high_usage[problem.usage != 0]
                moments[..., 0] = 0.0
            # The table has only two times (start and end) and one state of demand.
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

    def write(
        self, state: BookingState, out: Observations, remaining: Floats | None = None
    ) -> None:
        """Fill this layout's columns of `out`. `remaining`, if given, replaces the state's."""
        remaining = state.remaining if remaining is None else remaining
        problem = self._problem
        columns = self.layout.columns
        request = state.request
        spare = None
        if "outlook" in columns:
            assert problem.forecast is not None
            expected = np.empty(state.seen.shape)
            now = request["time"], request["state"], state.seen
            problem.forecast.write_expected(np.arange(len(request)), *now, expected)
            first = columns["outlook"].start
            spare = _write_outlook(expected, remaining, self._sparse_usage, out, first)
        seen = state.seen if "seen" in columns else None
        _encode(out, request, remaining, spare, seen, state.allowed, *self._constants)
        if problem.divisible:
            out[:, columns["units"].start] = request["units"]
        elif problem.fair:
            out[:, columns["fair_range"]] = fair_range(state, problem.fares) * self._per_fare
        if problem.guarantee:
            problem.guarantee.observe(state, out, columns["hindsight_sales"].start)


def _high_fare_usage(problem: _Problem, forecast: Distribution) -> Floats:
    """Return the usage matrix with only the high fares of each resource.

    A fare is high there if, per unit used, it is at least the demand-weighted mean.
    """
    usage = problem.usage
    load = usage * forecast.expected_at_start().mean(axis=0)
    per_unit = problem.fares / np.maximum(usage.sum(axis=0), 1.0)
    average = (load * per_unit).sum(axis=1) / np.maximum(load.sum(axis=1), 1e-300)
    return np.asarray(usage * (per_unit >= average[:, None] * (1 - TOLERANCE)))


@compiled
def _write_outlook(
    expected: Floats, remaining: Floats, usage: PlainTuple, out: Observations, first_column: int
) -> Floats:
    """Write the `outlook` block, and return the units left less the high-fare demand to come.

    `expected` is the posterior mean of each product's demand to come. `usage` is the usage matrix
    in CSR form, followed by its entries again with 0 for low fares.
    """
    expected, remaining, out = no_refcount((expected, remaining, out))
    starts, products, units, high_units = usage
    spare = remaining.copy()
    for resource in range(remaining.shape[1]):
        entries = range(starts[resource], starts[resource + 1])
        column = np.uint64(first_column + resource)
        for env_index in range(len(remaining)):
            asked = high = 0.0
            for entry in entries:
                requests = expected[env_index, products[entry]]
                asked += units[entry] * requests
                high += high_units[entry] * requests
            spare[env_index, resource] -= high
            out[env_index, column] = asked / (asked + remaining[env_index, resource] + 1)
    return spare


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
    """Write the blocks from `time_left` to `seen`. Slack uses `spare`, if given, for `remaining`.

    An argument that a problem has no use for is None, so that the code for it is never compiled.
    Numba prunes such code only for a whole argument, so these are not packed in a tuple.
    """
    out, remaining = no_refcount((out, remaining))
    left = remaining if spare is None else no_refcount(spare)
    num_envs = len(out)
    resources = len(per_unit)
    state_column, seen_column, per_time, per_fare, largest = numbers
    # The first blocks' columns are constants to the compiler, which saves registers.
    slack_column = 3 + resources * (1 if usage is None else 2)
    if moments_at_start is not None or moments_to_come is not None:
        slacks = _slacks(resources, per_time, requests, left, moments_at_start, moments_to_come)
    # A row is written whole: a large batch does not stay in the cache from column to column.
    for env_index in range(num_envs):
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
            row[slack_column + resource] = slack = slacks[resource, env_index]
            if usage is not None:
                away = asked[resources + resource]
                least = min(least, slack + away)
                greatest = max(greatest, slack - away)
        if usage is not None:
            row[slack_column + resources] = least
            row[slack_column + resources + 1] = greatest
    if moments_to_come is not None and state_column:
        for env_index in range(num_envs):
            for state in range(moments_to_come.shape[1]):
                out[env_index, state_column + state] = state == requests[env_index].state
    if seen is not None:
        for env_index in range(num_envs):
            for product in range(seen.shape[1]):
                count = seen[env_index, product]
                out[env_index, np.uint32(seen_column) + product] = count / (count + largest)


@inlined
def _slacks(
    resources: int,
    per_time: float,
    requests: Array,
    remaining: Floats,
    moments_at_start: Floats | None,
    moments_to_come: Floats | None,
) -> Observations:
    """Return the slacks as [resource, env], an order in which they run on vector instructions.

    The mean and variance of demand to come either fall in a straight line from `moments_at_start`
    to zero, or are interpolated in time from the table `moments_to_come`.
    """
    num_envs = len(requests)
    # Rows are an odd multiple of 16 long: a power of two apart, they clash in the CPU's cache.
    # `| 1` makes the multiple odd.
    shape = resources, ((num_envs // 16 + 1) | 1) * 16
    slacks = np.empty(shape, np.float32)
    left = np.empty(shape)
    elapsed = np.empty(num_envs)
    for env_index in range(num_envs):
        elapsed[env_index] = requests[env_index].time * per_time
        for resource in range(resources):
            left[resource, env_index] = remaining[env_index, resource]
    if moments_at_start is not None:
        for resource in range(resources):
            mean = moments_at_start[resource, 0]
            variance = moments_at_start[resource, 1]
            for env_index in range(num_envs):
                spare = left[resource, env_index] - (mean - elapsed[env_index] * mean)
                slacks[resource, env_index] = _slack(
                    spare, variance - elapsed[env_index] * variance
                )
    if moments_to_come is not None:
        times, states, _, _ = moments_to_come.shape
        moments = no_refcount(moments_to_come).reshape(times * states, resources, 2)
        # Each env's row of `moments` at the last tabulated time. The next time is `states` rows on.
        before = np.empty(num_envs, np.uint64)
        for env_index in range(num_envs):
            position = elapsed[env_index] * (times - 1)
            span = min(int(position), times - 2)
            before[env_index] = span * states + requests[env_index].state
            elapsed[env_index] = position - span  # from here on, the share of its span
        for resource in range(resources):
            now = moments[:, resource]
            then = moments[states:, resource]
            for env_index, cell in enumerate(before):
                share = elapsed[env_index]
                left[resource, env_index] -= now[cell, 0] + share * (then[cell, 0] - now[cell, 0])
                slacks[resource, env_index] = now[cell, 1] + share * (then[cell, 1] - now[cell, 1])
            for env_index in range(num_envs):  # `slacks` has held the variances
                slacks[resource, env_index] = _slack(
                    left[resource, env_index], slacks[resource, env_index]
                )
    return slacks


@inlined
def _slack(spare: float, variance: float) -> np.float32:
    """Return `spare` in standard deviations, scaled and clipped to [−1, 1]."""
    slack: np.float32 = np.float32(spare) / (
        _MOST_DEVIATIONS * np.sqrt(np.float32(variance) + _ONE)
    )
    return min(max(slack, -_ONE), _ONE)


class FactsEncoder:
    """Turns a BookingProblem's states into "request" or "graph" observations."""

    def __init__(self, problem: Any) -> None:
        self._problem = problem
        forecast = problem.forecast
        self.constants = (
            float(problem.horizon),
            bool(forecast and forecast.counts_in_periods),
            problem.capacities[None].copy(),
            problem.fares[None].copy(),
            np.arange(len(problem.fares))[None],
            overdispersion(forecast, problem.usage),
            problem.route_arrays,
        )
        #: The forecast for compiled code, or None for a kind that only Python can compute.
        self.forecast: PlainTuple | None = None
        if isinstance(forecast, GammaPoisson):
            self.forecast = forecast.mean.to_come, forecast.prior
        elif isinstance(forecast, Stream):
            self.forecast = forecast.to_come, NO_FACTORS

    def encode(self, state: BookingState) -> Any:
        arrays = tuple(state)
        to_come = self._to_come(state) if self.forecast is None else None
        arguments = arrays, self.constants, self.forecast, to_come, np.arange(len(state.step))
        return self._problem.observed(len(state.step), observe, *arguments)

    def _to_come(self, state: BookingState) -> Floats:
        """Return the expected requests after each env's waiting one."""
        horizon, in_periods, *_ = self.constants
        to_come = np.zeros(state.seen.shape)
        rows = np.flatnonzero(state.request["product"] >= 0)
        now = state.request["time"][rows] + 0.5 * in_periods
        if forecast := self._problem.forecast:
            forecast.write_expected(rows, now, state.request["state"], state.seen, to_come)
        else:  # each product is expected to go on at about its pace so far
            # Adding a twentieth of the horizon keeps the pace finite at time 0.
            to_come[rows] = state.seen[rows] * ((horizon - now) / (now + horizon / 20))[:, None]
        return to_come


@compiled
def observe(
    arrays: PlainTuple,
    constants: PlainTuple,
    forecast: PlainTuple | None,
    given: Floats | None,
    places: Ints,
    rows: Observations | None,
    graph: PlainTuple | None,
) -> None:
    """Write the observations. The requests to come are `given`, or follow from the `forecast`."""
    state = BookingState(*no_refcount(arrays))
    horizon, in_periods, capacity, fares, routes, dispersion, route_arrays = no_refcount(constants)
    count = len(places)
    time_left, units, fare, periods_left, now = np.empty((5, count))
    route, demand_state, waiting = np.empty((3, count), np.int64)
    fits = np.empty(count, np.bool_)
    asking = 0
    for env_index, request in enumerate(state.request):
        time_left[env_index] = 1 - request.time / horizon
        route[env_index] = request.product
        units[env_index] = request.units
        fare[env_index] = request.fare * request.units
        fits[env_index] = state.allowed[env_index, ACCEPT]
        periods_left[env_index] = max(horizon - request.time - 1, 1.0) if in_periods else np.inf
        demand_state[env_index] = request.state
        # Always write the next entry, but keep it (by counting it) only if the env has a request.
        waiting[asking] = env_index
        now[asking] = min(request.time + 0.5 * in_periods, horizon)  # its period brings no other
        asking += request.product >= 0
    if given is not None:
        to_come = given
    if forecast is not None:
        to_come = np.zeros(state.seen.shape)
        write_to_come(forecast[0], waiting[:asking], now, demand_state, to_come)
        if len(forecast[1][0]):
            apply_posterior(forecast[1], waiting[:asking], state.seen, to_come, to_come, None)
    facts = (time_left, route, units, fare, fits, capacity, state.remaining, to_come, fares, routes)
    write_observations((*facts, dispersion, periods_left, True), route_arrays, places, rows, graph)


def overdispersion(forecast: Distribution | None, usage: Floats) -> Floats:
    """Return c for each resource, where its total demand of mean m has variance m (1 + c m).

    Where demand comes in periods, 1 / periods is added, so that c is 0 for independent requests.
    """
    if forecast is None or (isinstance(forecast, Stream) and forecast.states == 1):
        return np.zeros(len(usage))
    mean, variance = (forecast.start @ each[0] for each in forecast.moments_to_come(np.sign(usage)))
    relative = (variance - mean) / np.maximum(mean, TOLERANCE) ** 2
    return np.asarray(relative + forecast.counts_in_periods / forecast.horizon)
