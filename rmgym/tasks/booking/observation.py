"""The observation: the public state, scaled to about 1. Each environment's page lists it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from rmgym.core.arrays import Array, Bools, Floats, Ints, Observations
from rmgym.core.borrowing import borrowed
from rmgym.core.compiled import compiled, inlined
from rmgym.tasks.booking.fairness import fair_range
from rmgym.tasks.booking.state import State

if TYPE_CHECKING:
    from rmgym.tasks.booking.problem import BookingProblem

# Slack is cut off at this many standard deviations, which are shown as 1.
_SLACK_REACH = np.float32(4)
_ONE = np.float32(1)

_BLOCKS = ("usage", "slack", "extremes", "state", "seen")

# Where each optional block of columns starts, or 0 if the problem has no use for it.
_LAYOUT = np.dtype(
    [(block, np.int64) for block in _BLOCKS]
    + [(scale, np.float64) for scale in ("per_time", "per_fare", "largest_capacity")]
)


class Encoder:
    """Turns public states into observations."""

    def __init__(self, problem: "BookingProblem") -> None:
        resources, products = problem.usage.shape
        forecast = problem.forecast
        is_network = not problem.is_single_leg
        widths = {
            "usage": resources * is_network,
            "slack": resources if forecast else 0,
            "extremes": 2 if forecast and is_network else 0,
            "state": forecast.states if forecast and forecast.states > 1 else 0,
            "seen": products if not forecast or forecast.learns_from_counts else 0,
            "units": int(problem.divisible),
            "fair_range": 2 * problem.fair,
        }
        always = {"time_left": 1, "fare": 1, "fits": 1, "remaining": resources}
        self.blocks = always | {block: width for block, width in widths.items() if width}
        self._layout = np.zeros(1, _LAYOUT)
        self._width = 3 + resources
        for block, width in widths.items():
            if width and block in _BLOCKS:
                self._layout[block] = self._width
            self._width += width
        self._fares = problem.fares.copy()
        self._divisible, self._fair = problem.divisible, problem.fair
        self._layout["per_time"] = 1 / problem.horizon
        self._layout["per_fare"] = 1 / (problem.fares.max() or 1)
        self._signed = widths["slack"] + widths["extremes"]
        self._capacities = np.maximum(problem.capacities, 1.0)
        self._layout["largest_capacity"] = self._capacities.max()
        shares = problem.usage / np.maximum(problem.usage.max(axis=1, keepdims=True), 1.0)
        # Product p has row p + 1, so that NO_REQUEST, -1, has the row of zeros.
        self._usage = np.vstack([np.zeros(resources), shares.T]).astype(np.float32, order="C")
        self._outlook = _high_fare_outlook(problem)

    def space(self) -> spaces.Box:
        low = np.zeros(self._width, np.float32)
        low[self._layout["slack"][0] :][: self._signed] = -1
        return spaces.Box(low, np.ones_like(low), dtype=np.float32)

    def encode(self, state: State, mask: Bools) -> Observations:
        observations = np.empty((len(mask), self._width), np.float32)
        _encode(
            observations,
            state.request,
            state.remaining,
            state.seen,
            mask,
            self._layout,
            self._capacities,
            self._usage,
            self._outlook,
        )
        if self._divisible:
            observations[:, -1] = state.request["units"]
        elif self._fair:
            observations[:, -2:] = fair_range(state, self._fares) * self._layout["per_fare"]
        return observations


def _high_fare_outlook(problem: "BookingProblem") -> Floats:
    """Return the mean and variance of high-fare demand, as [time, state, resource, moment].

    On each resource a fare is high if, per unit used, it is at least the demand-weighted mean.
    """
    forecast, usage = problem.forecast, problem.usage
    if forecast is None:
        return np.zeros((2, 1, 0, 2))
    load = usage * forecast.expected_at_start(len(problem.fares)).mean(axis=0)
    per_unit = problem.fares / np.maximum(usage.sum(axis=0), 1.0)
    average = (load * per_unit).sum(axis=1) / np.maximum(load.sum(axis=1), 1e-300)
    is_high = per_unit >= average[:, None] * (1 - 1e-9)
    return np.ascontiguousarray(np.stack(forecast.outlook(usage * is_high), axis=-1))


@compiled
def _encode(
    out: Observations,
    requests: Array,
    remaining: Floats,
    seen: Ints,
    mask: Bools,
    layouts: Array,
    capacities: Floats,
    usage: Observations,
    outlook: Floats,
) -> None:
    out, outlook = borrowed((out, outlook))
    layout = layouts[0]
    size, resources = remaining.shape
    per_time, per_fare = layout.per_time, layout.per_fare
    for slot in range(size):
        out[slot, 0] = max(1.0 - requests[slot].time * per_time, 0.0)
        out[slot, 1] = requests[slot].fare * per_fare
        out[slot, 2] = mask[slot, 1]
    for resource in range(resources):
        column, per_unit = out[:, 3 + resource], 1.0 / capacities[resource]
        for slot in range(size):
            column[slot] = remaining[slot, resource] * per_unit
    if layout.usage:
        for resource in range(resources):
            column = out[:, layout.usage + resource]
            for slot in range(size):
                column[slot] = usage[np.uint64(requests[slot].product + 1), resource]
    if layout.slack:
        _encode_slack(out, layout, requests, remaining, outlook)
    if layout.state:
        for slot in range(size):
            for state in range(outlook.shape[1]):
                out[slot, layout.state + state] = state == requests[slot].state
    if layout.seen:
        half = layout.largest_capacity
        for slot in range(size):
            for product in range(seen.shape[1]):
                out[slot, layout.seen + product] = seen[slot, product] / (
                    seen[slot, product] + half
                )


@inlined
def _encode_slack(
    out: Observations, layout: Any, requests: Array, remaining: Floats, outlook: Floats
) -> None:
    """Set each resource's slack, and the least and greatest of those asked for (1 and -1 if none).

    The work is done in rows of its own, where it runs on vector instructions.
    """
    size, (times, states, resources, _) = len(out), outlook.shape
    is_steady, cells = times == 2 and states == 1, outlook.reshape(times * states, resources, 2)
    before, late, rows = np.empty(size, np.uint64), np.empty(size), np.empty((5, size), np.float32)
    spare, variance, asked, least, greatest = rows[0], rows[1], rows[2], rows[3], rows[4]
    for slot in range(size):
        position = requests[slot].time * layout.per_time * (times - 1)
        span = min(int(position), times - 2)
        before[slot], late[slot] = span * states + requests[slot].state, position - span
    least[:], greatest[:] = 1, -1
    for resource in range(resources):
        now, then = cells[:, resource], cells[states:, resource]
        if is_steady:  # demand to come falls in a straight line to nothing
            mean, spread = now[0, 0], now[0, 1]
            for slot in range(size):
                spare[slot] = remaining[slot, resource] - (mean - late[slot] * mean)
                variance[slot] = spread - late[slot] * spread
        else:
            for slot in range(size):
                cell, share = before[slot], late[slot]
                mean = now[cell, 0] + share * (then[cell, 0] - now[cell, 0])
                spare[slot] = remaining[slot, resource] - mean
                variance[slot] = now[cell, 1] + share * (then[cell, 1] - now[cell, 1])
        for slot in range(size):
            slack = spare[slot] / (_SLACK_REACH * np.sqrt(variance[slot] + _ONE))
            spare[slot] = min(max(slack, -_ONE), _ONE)
        column, units = out[:, layout.slack + resource], out[:, layout.usage + resource]
        for slot in range(size):
            column[slot], asked[slot] = spare[slot], units[slot]
        for slot in range(size if layout.extremes else 0):
            is_asked = asked[slot] != 0
            least[slot] = min(least[slot], spare[slot] if is_asked else _ONE)
            greatest[slot] = max(greatest[slot], spare[slot] if is_asked else -_ONE)
    for slot in range(size if layout.extremes else 0):
        out[slot, layout.extremes], out[slot, layout.extremes + 1] = least[slot], greatest[slot]
