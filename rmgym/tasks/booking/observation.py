"""The observation: the public state, scaled to about 1. Each environment's page lists it."""

from typing import Protocol

import numpy as np
from gymnasium import spaces

from rmgym.core.arrays import Array, Bools, Floats, Ints, Observations, record_type
from rmgym.jit import borrowed, compiled, inlined
from rmgym.tasks.booking.demand import Distribution, Uncertain
from rmgym.tasks.booking.fairness import fair_range
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.outlook import Outlook
from rmgym.tasks.booking.state import PerResource, State, per_resource

# Slack is cut off at this many standard deviations, which are shown as 1.
_SLACK_REACH = np.float32(4)
_ONE = np.float32(1)
# To move a slack by this much is faster than to skip it.
_OUT_OF_RANGE = np.float32(2)

GUARANTEE_BLOCKS = ("hindsight_sales", "surplus", "safe_range")

_BLOCKS = ("usage", "slack", "extremes", "state", "seen")

# Where each optional block of columns starts, or 0 if the problem has no use for it.
# Unsigned starts spare compiled code the test for a negative index.
_LAYOUT = record_type(
    [(block, np.uint32) for block in _BLOCKS]
    + [(scale, np.float64) for scale in ("per_time", "per_fare", "largest_capacity")]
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


class Encoder:
    """Turns public states into observations."""

    def __init__(self, problem: Observed) -> None:
        resources, products = problem.usage.shape
        forecast = problem.forecast
        is_network = not problem.is_single_leg
        is_uncertain = isinstance(forecast, Uncertain)
        # On a network the outlook stands in for the counts, which could be thousands.
        shows_counts = not forecast or (
            forecast.learns_from_counts and not (is_uncertain and is_network)
        )
        widths = {
            "usage": resources * is_network,
            "slack": resources if forecast else 0,
            "extremes": 2 if forecast and is_network else 0,
            "state": forecast.states if forecast and forecast.states > 1 else 0,
            "seen": products * shows_counts,
            "outlook": resources * is_uncertain,
            "units": int(problem.divisible),
            "fair_range": 2 * problem.fair,
        }
        if problem.guarantee is not None:
            widths |= dict(zip(GUARANTEE_BLOCKS, (products, 1, 2), strict=True))
        always = {"time_left": 1, "fare": 1, "fits": 1, "remaining": resources}
        self.blocks = always | {block: width for block, width in widths.items() if width}
        self._layout = np.zeros(1, _LAYOUT)
        self._width, self._starts = 3 + resources, {}
        for block, width in widths.items():
            self._starts[block] = self._width
            if width and block in _BLOCKS:
                self._layout[block] = self._width
            self._width += width
        self._fares = problem.fares.copy()
        self._divisible, self._fair = problem.divisible, problem.fair
        self._guarantee = problem.guarantee
        self._layout["per_time"] = 1 / problem.horizon
        self._layout["per_fare"] = 1 / (problem.fares.max() or 1)
        self._signed = widths["slack"] + widths["extremes"]
        capacities = np.maximum(problem.capacities, 1.0)
        self._per_unit = per_resource(1 / capacities)
        self._layout["largest_capacity"] = capacities.max()
        shares = problem.usage / np.maximum(problem.usage.max(axis=1, keepdims=True), 1.0)
        # Product p has row p + 1, so that NO_REQUEST, -1, has the row of zeros.
        usage = np.vstack([np.zeros(resources), shares.T]).astype(np.float32, order="C")
        self._usage = usage if is_network else None
        self._at_start: Floats | None = None
        self._to_come: Floats | None = None
        self._outlook = None
        if forecast is not None:
            high_usage = _high_fare_usage(problem, forecast)
            # The mean and variance of high-fare demand, as [time, state, resource, moment].
            moments = np.stack(forecast.moments_to_come(high_usage), axis=-1)
            if isinstance(forecast, Uncertain):  # the posterior mean takes the table's place
                self._outlook = Outlook(forecast, problem.usage, high_usage)
                moments[..., 0] = 0.0
            if moments.shape[:2] == (2, 1):  # demand to come falls in a straight line to nothing
                self._at_start = moments[0, 0].copy()
            else:
                self._to_come = np.ascontiguousarray(moments)

    def space(self) -> spaces.Box:
        low = np.zeros(self._width, np.float32)
        low[self._layout["slack"][0] :][: self._signed] = -1
        if self._guarantee is not None:
            low[self._starts["surplus"]] = -1
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def encode(self, state: State, mask: Bools) -> Observations:
        observations = np.empty((len(mask), self._width), np.float32)
        self.write(state, mask, observations)
        return observations

    def write(self, state: State, mask: Bools, observations: Observations) -> None:
        """Fill the first columns."""
        spare = state.remaining
        if self._outlook is not None:
            spare = self._outlook.write(state, observations, self._starts["outlook"])
        _encode(
            observations,
            state.request,
            state.remaining,
            spare,
            state.seen if "seen" in self.blocks else None,
            mask,
            self._layout,
            self._per_unit,
            self._usage,
            self._at_start,
            self._to_come,
        )
        if self._divisible:
            observations[:, self._starts["units"]] = state.request["units"]
        elif self._fair:
            observations[:, -2:] = fair_range(state, self._fares) * self._layout["per_fare"]
        if self._guarantee is not None:
            self._guarantee.observe(state, mask, observations, self._starts["hindsight_sales"])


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
    spare: Floats,
    seen: Ints | None,
    mask: Bools,
    layouts: Array,
    per_unit: PerResource,
    usage: Observations | None,
    moments_at_start: Floats | None,
    moments_to_come: Floats | None,
) -> None:
    """What a problem has no use for is None, so that the code for it is never compiled."""
    out, remaining, spare = borrowed((out, remaining, spare))
    layout, size, resources = layouts[0], len(out), len(per_unit)
    per_time, per_fare = layout.per_time, layout.per_fare
    at_usage, at_slack, at_extremes = layout.usage, layout.slack, layout.extremes
    slacks = np.empty((resources, _padded(size)), np.float32)
    if moments_at_start is not None:
        _set_steady_slacks(slacks, resources, per_time, requests, spare, borrowed(moments_at_start))
    if moments_to_come is not None:
        _set_slacks(slacks, resources, per_time, requests, spare, borrowed(moments_to_come))
    # A row is written whole: a large batch does not stay in the cache from column to column.
    for slot in range(size):
        row, request = out[slot], requests[slot]
        row[0] = max(1.0 - request.time * per_time, 0.0)
        row[1] = request.fare * per_fare
        row[2] = mask[slot, 1]
        for resource in range(resources):
            row[3 + resource] = remaining[slot, resource] * per_unit[resource]
        if usage is not None:
            for resource in range(resources):
                row[at_usage + resource] = usage[np.uint64(request.product + 1), resource]
        least, greatest = _ONE, -_ONE  # of the resources asked for
        for resource in range(resources if at_slack else 0):
            row[at_slack + resource] = slack = slacks[resource, slot]
            if usage is not None:
                away = _OUT_OF_RANGE * np.float32(
                    usage[np.uint64(request.product + 1), resource] == 0
                )
                least, greatest = min(least, slack + away), max(greatest, slack - away)
        if at_extremes:
            row[at_extremes], row[at_extremes + 1] = least, greatest
    if moments_to_come is not None:
        for slot in range(size if layout.state else 0):
            for state in range(moments_to_come.shape[1]):
                out[slot, layout.state + state] = state == requests[slot].state
    if seen is not None:
        for slot in range(size):
            for product in range(seen.shape[1]):
                count = seen[slot, product]
                out[slot, layout.seen + product] = count / (count + layout.largest_capacity)


@inlined
def _by_resource(
    resources: int, per_time: float, requests: Array, remaining: Floats
) -> tuple[Floats, Floats]:
    """Return the share of time gone, and the units left.

    These and slack have a row a resource, so that roots and quotients run on vector instructions.
    """
    late, left = np.empty(len(requests)), np.empty((resources, _padded(len(requests))))
    for slot in range(len(requests)):
        late[slot] = requests[slot].time * per_time
        for resource in range(resources):
            left[resource, slot] = remaining[slot, resource]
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
        mean, variance = moments_at_start[resource, 0], moments_at_start[resource, 1]
        for slot in range(len(requests)):
            spare = left[resource, slot] - (mean - late[slot] * mean)
            slacks[resource, slot] = _slack(spare, variance - late[slot] * variance)


@inlined
def _set_slacks(
    slacks: Observations,
    resources: int,
    per_time: float,
    requests: Array,
    remaining: Floats,
    moments_to_come: Floats,
) -> None:
    size, (times, states, _, _) = len(requests), moments_to_come.shape
    late, left = _by_resource(resources, per_time, requests, remaining)
    cells, before = moments_to_come.reshape(times * states, resources, 2), np.empty(size, np.uint64)
    for slot in range(size):
        position = late[slot] * (times - 1)
        span = min(int(position), times - 2)
        before[slot], late[slot] = span * states + requests[slot].state, position - span
    for resource in range(resources):
        now, then = cells[:, resource], cells[states:, resource]
        for slot in range(size):
            cell, share = before[slot], late[slot]
            left[resource, slot] -= now[cell, 0] + share * (then[cell, 0] - now[cell, 0])
            slacks[resource, slot] = now[cell, 1] + share * (then[cell, 1] - now[cell, 1])
        for slot in range(size):
            slacks[resource, slot] = _slack(left[resource, slot], slacks[resource, slot])


@inlined
def _slack(spare: float, variance: float) -> np.float32:
    slack: np.float32 = np.float32(spare) / (_SLACK_REACH * np.sqrt(np.float32(variance) + _ONE))
    return min(max(slack, -_ONE), _ONE)


@inlined
def _padded(size: int) -> int:
    """Return an odd multiple of 16: rows a power of two apart evict each other from the cache."""
    return ((size // 16 + 1) | 1) * 16
