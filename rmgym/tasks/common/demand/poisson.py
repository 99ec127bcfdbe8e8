"""Independent Poisson arrivals in continuous time."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rmgym.core import Array, Floats, Ints, Keys, limits, read_only, uniform
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common.demand.base import RUN, Stream, pick, pick_each, safe_log, write_scaled
from rmgym.tasks.common.request_buffer import RequestBuffer, close, write


class Poisson(Stream):
    """`rates` has one rate for each product, or a row of them for each of some equal spans."""

    def __init__(self, fares: Floats, horizon: float, rates: Floats) -> None:
        self.horizon = horizon
        self.products = len(fares)
        self.rates_by_span = read_only(np.atleast_2d(rates))
        #: Each product's mean rate over the horizon.
        self.rates = read_only(self.rates_by_span.mean(axis=0))
        self.spans = len(self.rates_by_span)
        self.is_steady = self.spans == 1
        self.moment_times = self.spans + 1
        self._fares = fares.copy()
        self._cumulative = self.rates.cumsum()
        by_span = self.rates_by_span * (horizon / self.spans)
        #: The expected requests from the start of each span on, and then from the horizon.
        self._to_come = np.vstack([by_span[::-1].cumsum(axis=0)[::-1], np.zeros(len(fares))])
        mean = horizon * self._cumulative[-1]
        limits.require_at_most(mean, limits.REQUESTS, "expected requests in an episode")
        self.most_requests = room_for(mean)

    def scaled(self, factors: Floats) -> "Poisson":
        return Poisson(self._fares, self.horizon, self.rates_by_span * factors)

    def rates_at(self, time: ArrayLike) -> Floats:
        span = np.asarray(np.multiply(time, self.spans / self.horizon), np.int64)
        return np.asarray(self.rates_by_span[span.clip(0, self.spans - 1)])

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        self.refill(buffer, env_indices, keys, np.full(len(env_indices), -1))

    def refill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints) -> None:
        if self.is_steady:
            is_closed = _fill(
                buffer.requests,
                env_indices,
                keys,
                steps,
                self._fares,
                self.horizon,
                self._cumulative,
            )
        else:
            factors = np.ones((len(env_indices), self.products))
            is_closed = self.fill_scaled(buffer, env_indices, keys, steps, factors)
        if not is_closed and buffer.requests.shape[1] > self.most_requests:
            raise OverflowError("an episode has more requests than its buffer can hold")

    def fill_scaled(
        self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints, factors: Floats
    ) -> bool:
        """As `refill`, with the rates times a row of factors per env. Return whether all closed."""
        demand = self._fares, self.horizon, self.rates_by_span
        return _fill_by_span(buffer.requests, env_indices, keys, steps, factors, *demand)

    def _sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        rng = np.random.default_rng(int(key))
        means = self.expected(time, 0, 0)[0]
        return np.asarray(rng.poisson(means, (count, len(means))), np.float64)

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        if self.is_steady:
            write_scaled(rows, self.horizon - time, self.rates, out)
        else:
            _write_between(rows, time * (self.spans / self.horizon), self._to_come, out)

    def log_likelihood(self, time: Floats, seen: Ints) -> Floats:
        so_far = self.expected_at_start() - self.expected(time, 0, seen)
        return np.asarray((seen * safe_log(so_far) - so_far).sum(axis=1))

    def log_density(self, past: Array) -> float:
        rates = self.rates_at(past["time"])[np.arange(len(past)), past["product"]]
        so_far = self.expected_at_start() - self.expected(past["time"][-1], 0, 0)
        return float(safe_log(rates).sum() - so_far.sum())

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.horizon * self.rates, self.horizon * self.rates

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        if not self.is_steady:
            mean, variance = (np.einsum("tj,ij->ti", self._to_come, weights**k) for k in (1, 2))
            return mean[:, None], variance[:, None]
        ends = np.array([self.horizon, 0.0])[:, None, None]
        loads = weights * self.rates
        return ends * loads.sum(axis=1), ends * (loads * weights).sum(axis=1)


def room_for(mean: float) -> int:
    """By Bernstein's inequality a Poisson count passes this with a probability below 1e-21."""
    return math.ceil(mean + 10 * math.sqrt(mean) + 34)


@compiled
def _write_between(rows: Ints, places: Floats, table: Floats, out: Floats) -> None:
    """Interpolate between the rows of `table`."""
    for index, row in enumerate(rows):
        before = min(int(places[index]), len(table) - 2)
        share = min(places[index] - before, 1.0)
        for product in range(table.shape[1]):
            now = table[before, product]
            then = table[before + 1, product]
            out[row, product] = (1 - share) * now + share * then


@compiled
def _fill(
    requests: Array,
    env_indices: Ints,
    keys: Keys,
    steps: Ints,
    fares: Floats,
    horizon: float,
    cumulative: Floats,
) -> bool:
    """Write what follows each of `steps`, -1 being the start. Return whether all rows closed."""
    requests, cumulative = no_refcount((requests, cumulative))
    rate = cumulative[-1]
    thresholds = cumulative[:-1]
    width = requests.shape[1]
    gaps = np.empty(RUN)
    draws = np.empty(RUN)
    asked = np.empty(RUN, np.int64)
    is_closed = True
    for index, env_index in enumerate(env_indices):
        row = requests[env_index]
        key = keys[index]
        offset = max(steps[index], 0)
        count, time = (1, row[0].time) if steps[index] >= 0 else (0, 0.0)
        while time < horizon and count < width:
            for k in range(RUN):
                gaps[k] = uniform(key, 2 * (offset + count + k))
                draws[k] = rate * uniform(key, 2 * (offset + count + k) + 1)
            for k in range(RUN):  # apart, so that the loops around it call nothing
                gaps[k] = math.log(gaps[k])
            pick_each(thresholds, draws, asked)
            for k in range(min(RUN, width - count)):
                time -= gaps[k] / rate
                if time >= horizon:
                    break
                write(row, np.uint64(count), time, fares[np.uint64(asked[k])], asked[k], 0)
                count += 1
        if count < width:
            close(row, count, horizon)
        is_closed &= count < width
    return is_closed


@compiled
def _fill_by_span(
    requests: Array,
    env_indices: Ints,
    keys: Keys,
    steps: Ints,
    factors: Floats,
    fares: Floats,
    horizon: float,
    rates: Floats,
) -> bool:
    """As `_fill`. The wait for a request is counted in expected requests, and used up by span."""
    requests, rates = no_refcount((requests, rates))
    (spans, products) = rates.shape
    width = requests.shape[1]
    cumulative = np.empty(products)
    is_closed = True
    for index, env_index in enumerate(env_indices):
        row = requests[env_index]
        key = keys[index]
        offset = max(steps[index], 0)
        count, time = (1, row[0].time) if steps[index] >= 0 else (0, 0.0)
        wait = -math.log(uniform(key, 2 * (offset + count)))
        for span in range(spans):
            rate = 0.0
            end = min(horizon * (span + 1) / spans, horizon)
            if end <= time:
                continue
            for product in range(products):
                cumulative[product] = rate = rate + rates[span, product] * factors[index, product]
            while count < width and time + wait / rate < end:
                time += wait / rate
                product = pick(cumulative[:-1], rate * uniform(key, 2 * (offset + count) + 1))
                write(row, count, time, fares[product], product, 0)
                count += 1
                wait = -math.log(uniform(key, 2 * (offset + count)))
            wait = max(wait - rate * (end - time), 1e-300)
            time = end
        if count < width:
            close(row, count, horizon)
        is_closed &= count < width
    return is_closed
