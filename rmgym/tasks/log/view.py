"""What an agent sees of a batch of replayed episodes, in exact numbers and as observations."""

from typing import NamedTuple

import numpy as np

from rmgym.core.agent import View
from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.jit import compiled, inlined
from rmgym.tasks.log.demand.history import SAMPLES, ClosedEpisodes
from rmgym.tasks.log.problem import PRICE_LEVELS, LogProblem

# So far an episode is only evidence of its level: this many requests count as much as history.
_REQUESTS_TO_TRUST_PACE, _REQUESTS_TO_TRUST_PRICE = 100, 10


class State(NamedTuple):
    request: Array
    step: Ints
    capacity: Floats  # [slot, resource]
    remaining: Floats
    #: The units of resources, and the money, in the requests so far, this one included.
    asked: Floats  # [slot, 2]


class LogView(View):
    def __init__(
        self,
        problem: LogProblem,
        state: State,
        closed: ClosedEpisodes,
        episodes: Ints,
        keys: Keys,
        done: Bools,
        mask: Bools,
    ) -> None:
        super().__init__(episodes, keys, done, mask)
        self._problem, self._state, self._closed, self._allowed = problem, state, closed, mask
        self._routes = problem.routes.copy()

    @property
    def step(self) -> Ints:
        return read_only(self._state.step)

    @property
    def days_left(self) -> Floats:
        """The days until the episode takes no more bookings."""
        return read_only(self._state.request["lead"])

    @property
    def fare(self) -> Floats:
        """What the whole request pays."""
        return read_only(self._state.request["fare"])

    @property
    def needs(self) -> Floats:
        """What the whole request takes, a column a resource."""
        request = self._state.request
        return read_only(np.asarray(self._routes[request["route"]] * request["units"][:, None]))

    @property
    def fits(self) -> Bools:
        return read_only(self._allowed[:, 1])

    @property
    def remaining(self) -> Floats:
        return read_only(self._state.remaining)

    @property
    def samples(self) -> Ints:
        """How many closed episodes `history` draws on."""
        return read_only(self._closed.samples)

    @property
    def history_version(self) -> Ints:
        """Goes up whenever an episode's `history` changes."""
        return read_only(self._closed.versions)

    def history(self, row: int) -> Array:
        """Return those episodes' requests: records of lead, fare, units, route and sample."""
        return read_only(self._closed.requests[row, : self._closed.lengths[row]])

    @property
    def trend(self) -> Floats:
        """Two columns: this episode's demand and its prices, over history's at the same lead."""
        state, closed = self._state, self._closed
        arguments = state.request, state.step, state.asked, *closed[:3]
        return read_only(_trends(*arguments, self._routes.sum(axis=1)))

    def observation(self) -> Observations:
        width = sum(self._problem.observation_blocks.values())
        history = self._closed[:4]
        return _encode(width, *self._state, *history, self.trend, self._routes, self._allowed)


@compiled
def _trends(
    waiting: Array,
    steps: Ints,
    asked: Floats,
    past: Array,
    lengths: Ints,
    samples: Ints,
    sizes: Floats,
) -> Floats:
    trends = np.ones((len(waiting), 2))
    for slot in range(len(waiting)):
        count, units, money = 0, 0.0, 0.0
        for request in past[slot, : lengths[slot]]:
            if request.lead >= waiting[slot].lead:
                count, money = count + 1, money + request.fare
                units += request.units * sizes[request.route]
        if count:
            seen, usual = steps[slot] + 1, count / samples[slot]
            trends[slot, 0] = (seen + _REQUESTS_TO_TRUST_PACE) / (usual + _REQUESTS_TO_TRUST_PACE)
            trust = min(seen, count) / (min(seen, count) + _REQUESTS_TO_TRUST_PRICE)
            trends[slot, 1] = (asked[slot, 1] / asked[slot, 0] / (money / units)) ** trust
    return trends


@inlined
def _against(amount: float, other: float) -> float:
    """Return 0 for equal amounts, and toward 1 or -1 as either outgrows the other."""
    return (amount - other) / (amount + other) if amount + other else 0.0


@compiled
def _encode(
    width: int,
    waiting: Array,
    steps: Ints,
    capacity: Floats,
    remaining: Floats,
    asked: Floats,
    past: Array,
    lengths: Ints,
    samples: Ints,
    distances: Floats,
    trends: Floats,
    routes: Floats,
    allowed: Bools,
) -> Observations:
    observations, sizes = np.zeros((len(waiting), width), np.float32), routes.sum(axis=1)
    levels = len(PRICE_LEVELS)
    for slot in range(len(waiting)):
        request, row = waiting[slot], observations[slot]
        if request.units == 0:
            continue
        used, size = np.flatnonzero(routes[request.route]), request.units * sizes[request.route]
        price, pace, price_trend = request.fare / size, trends[slot, 0], trends[slot, 1]
        to_come, units, money = np.zeros((len(routes), levels)), 0.0, 0.0
        for later in past[slot, : lengths[slot]]:
            if later.lead < request.lead:
                later_size = later.units * sizes[later.route]
                units, money = units + later_size, money + later.fare * price_trend
                for level in range(levels):
                    is_higher = later.fare * price_trend > PRICE_LEVELS[level] * price * later_size
                    to_come[later.route, level] += later.units * is_higher

        shares = remaining[slot][used] / np.maximum(capacity[slot][used], 1.0)
        row[0], row[3], row[4] = (
            request.lead / (request.lead + 30),
            allowed[slot, 1],
            size / (size + 3),
        )
        row[1] = _against(price, money / units) if units else 0.0
        row[2] = _against(price, asked[slot, 1] / asked[slot, 0])
        row[5], row[6] = shares.min(), shares.mean()
        slack = np.empty(len(used))
        for level in range(levels):
            for k, resource in enumerate(used):
                demand = 0.0
                for route in range(len(routes)):
                    demand += to_come[route, level] * routes[route, resource]
                demand *= pace / max(samples[slot], 1)
                left = remaining[slot, resource] - request.units * routes[request.route, resource]
                slack[k] = _against(max(left, 0.0) + 1, demand + 1)
            row[7 + 3 * level], row[8 + 3 * level] = slack.min(), slack.mean()
            row[9 + 3 * level] = slack.max()
        row[-4], row[-3] = samples[slot] / SAMPLES, distances[slot] / (distances[slot] + 30)
        row[-2], row[-1] = _against(pace, 1.0), _against(price_trend, 1.0)
    return observations
