"""Continuous-time demand: an independent Poisson process of requests for each product.

A product's *rate* is its expected number of requests per unit of time. Requests are written into a
buffer with one row per env. Random numbers are addressed by an episode's *key* (its seed) and a
position, so that a long episode can be drawn in pieces and come out the same.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rmgym.core import Array, Floats, Ints, Keys, generator_for, limits, read_only, uniform
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common.demand.base import CHUNK, Stream, pick, pick_each, safe_log
from rmgym.tasks.common.request_buffer import RequestBuffer, close, write


class Poisson(Stream):
    """Poisson arrivals at piecewise-constant rates.

    The horizon is cut into equal *spans*. `rates` has a row per span and a column per product.
    """

    def __init__(self, fares: Floats, horizon: float, rates: Floats) -> None:
        self.horizon = horizon
        self.products = len(fares)
        self.rates_by_span = read_only(rates)
        #: Each product's mean rate over the horizon.
        self.rates = read_only(rates.mean(axis=0))
        self.spans = len(rates)
        self.is_steady = self.spans == 1
        self.moment_times = self.spans + 1
        self._fares = fares.copy()
        self._cumulative = self.rates.cumsum()
        by_span = rates * (horizon / self.spans)
        #: The expected requests from the start of each span on, and a last row of zeros.
        self._to_come = np.vstack([by_span[::-1].cumsum(axis=0)[::-1], np.zeros(len(fares))])
        table = self.rates[None] if self.is_steady else self._to_come
        self.to_come = read_only(table[:, None].copy()), float(horizon), False
        mean = horizon * self._cumulative[-1]
        limits.require_at_most(mean, limits.REQUESTS, "expected requests in an episode")
        # By Bernstein's inequality, a Poisson count exceeds this with a probability below 1e-21.
        self.most_requests = math.ceil(mean + 10 * math.sqrt(mean) + 34)

    def scaled(self, factors: Floats) -> "Poisson":
        return Poisson(self._fares, self.horizon, self.rates_by_span * factors)

    def rates_at(self, time: ArrayLike) -> Floats:
        """Return each product's rate at one time, or a row of them for each of several times."""
        span = np.asarray(np.multiply(time, self.spans / self.horizon), int)
        return self.rates_by_span.take(span, axis=0, mode="clip")

    def refill(
        self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints | None
    ) -> None:
        if steps is None:
            steps = np.full(len(keys), -1)
        if self.is_steady:
            demand = self._fares, self.horizon, self._cumulative
            _fill_steady(buffer.requests, env_indices, keys, steps, *demand)
        else:
            self.fill_scaled(buffer, env_indices, keys, steps, np.ones((len(keys), self.products)))

    def fill_scaled(
        self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints, factors: Floats
    ) -> bool:
        """Do `refill` with each env's rates times its row of `factors`. A step of -1 is the start.

        Return whether every episode ended within its row of the buffer.
        """
        demand = self._fares, self.horizon, self.rates_by_span
        return _fill_by_span(buffer.requests, env_indices, keys, steps, factors, *demand)

    def sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        self._check_present(time, state)
        means = self.expected(time, 0, 0)[0]
        return generator_for(int(key)).poisson(means, (count, self.products)).astype(float)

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
            # For a Poisson count of mean m and a weight w, the mean is w * m and the variance w^2 *
            # m.
            mean, variance = (np.einsum("tj,ij->ti", self._to_come, weights**k) for k in (1, 2))
            return mean[:, None], variance[:, None]
        ends = np.array([self.horizon, 0.0])[:, None, None]
        loads = weights * self.rates
        return ends * loads.sum(axis=1), ends * (loads * weights).sum(axis=1)


@compiled
def _fill_steady(
    requests: Array,
    env_indices: Ints,
    keys: Keys,
    steps: Ints,
    fares: Floats,
    horizon: float,
    cumulative: Floats,
) -> None:
    """Draw the requests that follow each of `steps`, at constant rates. A step of -1 is the start.

    An episode's n-th request takes its exponential gap from draw 2n, and its product from 2n + 1.

    When an episode is continued, position 0 of its row already holds the current request.
    """
    requests, cumulative = no_refcount((requests, cumulative))
    rate = cumulative[-1]
    thresholds = cumulative[:-1]
    width = requests.shape[1]
    gaps = np.empty(CHUNK)
    draws = np.empty(CHUNK)
    asked = np.empty(CHUNK, np.int64)
    for index, env_index in enumerate(env_indices):
        row = requests[env_index]
        key = keys[index]
        offset = max(steps[index], 0)
        count, time = (1, row[0].time) if steps[index] >= 0 else (0, 0.0)
        while time < horizon and count < width:
            for k in range(CHUNK):
                gaps[k] = uniform(key, 2 * (offset + count + k))
                draws[k] = rate * uniform(key, 2 * (offset + count + k) + 1)
            for k in range(CHUNK):  # a loop of its own, so that the others can be vectorised
                gaps[k] = math.log(gaps[k])
            pick_each(thresholds, draws, asked)
            for k in range(min(CHUNK, width - count)):
                # `gaps` holds logarithms of uniform numbers, which are negative, so time advances.
                time -= gaps[k] / rate
                if time >= horizon:
                    break
                write(row, np.uint64(count), time, fares[np.uint64(asked[k])], asked[k], 0)
                count += 1
        if count < width:
            close(row, count, horizon)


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
    """Do `Poisson.fill_scaled`, by inverting the cumulative rate.

    The `wait` for the next request is measured in expected requests. Each span that passes uses
    some of it up.
    """
    requests, rates = no_refcount((requests, rates))
    spans, products = rates.shape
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
