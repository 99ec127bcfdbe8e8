"""Demand that draws a total for each fare class, whose requests then arrive in a stated order.

A *fare class* is a product with its price, and its *total* is all its demand in one episode. In a
fixed (*staged*) order, all requests of the k-th class to arrive come at time k. In random order,
each request has its own uniform time in [0, 1). Requests are not evenly spaced in either order,
because the spacing would tell an agent the total.

Totals are rounded, unless requests are *divisible* (may be accepted in part). Then a total of 2.3
comes as requests for 1, 1 and 0.3 units. In this file, *masses* are the probabilities of 0, 1, 2,
... requests, and `stages` is None in random order.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from rmgym.core import Array, Floats, Ints, Keys, Rng, generator_for, limits, read_only, uniform
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.common.demand.base import Component, Market, safe_log
from rmgym.tasks.common.request_buffer import REQUEST, RequestBuffer, close, closed, write
from rmgym.tasks.common.state import PlainTuple
from rmgym.tasks.common.totals import TotalsDistribution, rounded

Order = Literal["low-before-high", "high-before-low", "random"]

_BISECTIONS = 45
_LOG_OF_NONE = float(safe_log(0.0))


class Totals(Component):
    """Each class's total is drawn from `distribution`, and its requests come in `order`."""

    learns_from_counts = True

    def __init__(self, market: Market, distribution: TotalsDistribution, order: Order) -> None:
        self._market = market
        self._fares = market.fares.copy()
        self.distribution = distribution
        self.order = order
        self.products = len(market.fares)
        if order == "random":
            self.horizon = 1.0
            self.moment_times = 33  # `moments_to_come` is tabulated at times 0, 1/32, ..., 1
            #: The time from which each class has no more requests.
            self._ends = np.ones(self.products, int)
        else:
            sign = 1 if order == "low-before-high" else -1
            # The classes in order of arrival. Classes with equal fares keep the user's order.
            self.stages = read_only(np.argsort(sign * market.fares, kind="stable"))
            self.has_whole_times = True
            self.horizon = float(self.products)
            self.moment_times = self.products + 1
            self._ends = np.argsort(self.stages) + 1
        self.most_requests = int(np.ceil(distribution.ceiling).sum())
        limits.require_at_most(
            self.most_requests, limits.REQUESTS, "possible requests in an episode"
        )

    def scaled(self, factors: Floats) -> "Totals":
        return Totals(self._market, self.distribution.scaled(factors), self.order)

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        drawn = self.distribution.draw(keys)
        totals = drawn if self._market.divisible else rounded(drawn)
        if self.stages is None:
            _fill_shuffled(buffer.requests, env_indices, keys, self._fares, totals)
        else:
            _fill_staged(buffer.requests, env_indices, self._fares, totals, self.stages)

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        out[rows] = _infer(time, seen[rows], *self._by_total)[0]

    def variance(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        if self.stages is not None:  # the classes still to come are independent of those seen
            return super().variance(time, state, seen)
        return _infer(time, seen, *self._by_total)[1]

    def log_likelihood(self, time: Floats, seen: Ints) -> Floats:
        return _infer(time, seen, *self._by_requests)[2]

    def log_density(self, past: Array) -> float:
        seen = np.bincount(past["product"], minlength=self.products)
        return float(self.log_likelihood(past["time"][-1:].copy(), seen[None])[0])

    @cached_property
    def _by_total(self) -> PlainTuple:
        """What `_infer` takes, for the rounded totals."""
        return self._tables(self.distribution.masses)

    @cached_property
    def _by_requests(self) -> PlainTuple:
        """What `_infer` takes, for the counts of requests. The 0 is for any larger count."""
        return self._tables([np.append(self._masses_from(k, 0), 0.0) for k in range(self.products)])

    def _tables(self, masses: Sequence[Floats]) -> PlainTuple:
        starts = np.cumsum([0, *map(len, masses)])
        return np.vstack(list(map(_table, masses))), starts, self._ends, self.stages is not None

    def _masses_from(self, product: int, seen: int) -> Floats:
        """Return the probability that a class has `seen` unit requests and then 0, 1, ... more."""
        distribution = self.distribution
        if not self._market.divisible:
            return distribution.masses[product][seen:]
        edges = np.arange(seen, max(math.ceil(distribution.ceiling[product]), seen) + 1.0)
        less = distribution.below(product, edges[:1]) if seen else 0.0
        masses: Floats = np.diff(self._cdf(product, edges), prepend=less).clip(0)
        # A total of exactly `seen` counts only if it has real probability, beyond rounding error.
        masses[0] *= masses[0] > 1e-12
        return masses

    def _cdf(self, product: int, amounts: Floats | list[float]) -> Floats:
        """Return the probability that a class's total is at most each of `amounts`."""
        return self.distribution.below(product, np.nextafter(amounts, np.inf))

    def draw_rest(self, past: Array, key: np.uint64) -> Array:
        rng = generator_for(int(key))
        now = float(past["time"][-1])
        parts = [past[:0]]
        for product, fare in enumerate(self._fares):
            seen = past["units"][past["product"] == product]
            if self._ends[product] <= now or (seen < 1).any():  # a fraction is its class's last
                continue
            rest = self._draw_unseen(product, len(seen), now, rng)
            part = np.zeros(math.ceil(rest), REQUEST)
            part["product"] = product
            part["fare"] = fare
            part["units"] = np.minimum(rest - np.arange(len(part)), 1.0)
            if self.stages is None:
                part["time"] = np.sort(rng.uniform(now, 1 - 2.0**-53, len(part)))
            else:
                part["time"] = max(self._ends[product] - 1, now)
            parts.append(part)
        requests = np.concatenate(parts)
        in_order = requests[np.argsort(requests["time"], kind="stable")]
        row: Array = closed([in_order], self.horizon)[0]
        return row

    def _draw_unseen(self, product: int, seen: int, now: float, rng: Rng) -> float:
        """Draw the units that a class has still to ask for, after `seen` unit requests.

        In random order, Bayes' rule gives n requests in all the weight:

            P(n) * n! / (n - seen)! * (1 - now)^(n - seen)

        If the total cannot be as high as `seen`, the result is 0.
        """
        masses = self._masses_from(product, seen)
        if not masses.any():
            return 0.0
        more = np.arange(len(masses))
        with np.errstate(divide="ignore"):
            log_odds = np.log(masses)
        if self.stages is None:
            orders = scipy.special.gammaln(seen + more + 1) - scipy.special.gammaln(more + 1)
            log_odds += orders + more * math.log(1 - now)
        requests = int(rng.choice(more, p=scipy.special.softmax(log_odds)))
        if not (requests and self._market.divisible):
            return requests

        # The total lies within one unit. Draw it there, by bisection on the inverse of its CDF.
        high = float(seen + requests)
        low = high - 1
        target = rng.uniform(*self._cdf(product, [low, high]))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self._cdf(product, [middle]) < target:
                low = middle
            else:
                high = middle
        return high - seen

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        masses = self.distribution.masses  # of the rounded totals
        mean, square = (
            np.array([(each * np.arange(len(each)) ** power).sum() for each in masses])
            for power in (1, 2)
        )
        variance = np.maximum(square - mean**2, 0.0)
        # The share of each class's total that is expected to be still to come, at each time.
        if self.stages is None:
            share = np.linspace(1.0, 0.0, self.moment_times)[:, None]
        else:
            share = np.where(self._ends > np.arange(self.moment_times)[:, None], 1.0, 0.0)
        # Given its total, a class's demand to come is binomial(total, share).
        variance_to_come = share**2 * variance + share * (1 - share) * mean
        return (
            np.einsum("tj,ij->ti", share * mean, weights)[:, None],
            np.einsum("tj,ij->ti", variance_to_come, weights**2)[:, None],
        )

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.distribution.moments


def _tail_sums(masses: Floats) -> Floats:
    """Return the sum from each entry to the end."""
    return masses[::-1].cumsum()[::-1]


def _table(masses: Floats) -> Floats:
    """Return a row for each count k of a class's requests, with five columns.

    They are log(P(k) · k!), log(k!), E[total - k | total ≥ k], log P(k or more) and log P(k).
    """
    factorials = scipy.special.gammaln(np.arange(len(masses)) + 1.0)
    at_least = _tail_sums(masses)
    beyond = (_tail_sums(at_least) - at_least) / np.where(at_least, at_least, np.inf)
    with np.errstate(divide="ignore"):
        odds = np.log(masses) + factorials
    return np.column_stack([odds, factorials, beyond, safe_log(at_least), safe_log(masses)])


@compiled
def _infer(
    time: Floats, seen: Ints, tables: Floats, starts: Ints, ends: Array, is_staged: bool
) -> tuple[Floats, Floats, Floats]:
    """Return the posterior mean and variance of total - seen, and the log-likelihood of `seen`.

    The first two are [episode, class], and the variance is only for random order. Each class's
    `_table` lies in `tables`, from its entry of `starts` to the next.
    """
    if seen.shape != (len(time), len(ends)):
        raise IndexError("seen should have a row an episode, and a column a class")
    tables = no_refcount(tables)
    means, variances = np.zeros((2, *seen.shape))
    log_likelihoods = np.zeros(len(time))
    for product, end in enumerate(ends):
        table = tables[starts[product] : starts[product + 1]]
        for row, now in enumerate(time):
            count = min(max(seen[row, product], 0), len(table) - 1)
            mean = table[count, 2]
            log_likelihood = table[count, 3 + (now >= end)]
            if not is_staged:
                mean, variances[row, product], log_likelihood = _unseen(table, now, count)
            means[row, product] = mean * (now < end)
            log_likelihoods[row] += max(log_likelihood, _LOG_OF_NONE)
    return means, variances, log_likelihoods


@inlined
def _unseen(table: Floats, time: float, seen: int) -> tuple[float, float, float]:
    """Do `_infer` for one class in random order, where `seen` is binomial(total, time).

    The sums are kept relative to their largest term so far, `peak`, so that they do not overflow.
    """
    log_later = np.log(max(1.0 - time, 1e-300))
    peak = -1e300
    mass = moment = square = 0.0
    for unseen in range(len(table) - seen):
        odds = table[seen + unseen, 0] - table[unseen, 1] + unseen * log_later
        if odds > peak:
            shrink = np.exp(peak - odds)
            peak = odds
            mass *= shrink
            moment *= shrink
            square *= shrink
        weight = np.exp(odds - peak)
        mass += weight
        moment += weight * unseen
        square += weight * unseen**2
    mean = moment / (mass or 1.0)
    return mean, max(square / (mass or 1.0) - mean**2, 0.0), peak + np.log(mass)


@compiled
def _fill_staged(
    requests: Array, env_indices: Ints, fares: Floats, totals: Floats, stages: Ints
) -> None:
    """Write each env's totals as requests, one class after another."""
    for index, env_index in enumerate(env_indices):
        row = requests[env_index]
        count = 0
        for stage, product in enumerate(stages):
            for unit in range(math.ceil(totals[index, product])):
                write(row, count, float(stage), fares[product], product, 0)
                row[count].units = min(totals[index, product] - unit, 1.0)
                count += 1
        close(row, count, float(len(stages)))


@compiled
def _fill_shuffled(
    requests: Array, env_indices: Ints, keys: Keys, fares: Floats, totals: Floats
) -> None:
    """Write each env's totals as requests in random order. This uses up `totals`.

    The sorted uniform times are drawn one after another. Each one's class is drawn without
    replacement, from an urn that holds the requests that are left.
    """
    for index, env_index in enumerate(env_indices):
        row = requests[env_index]
        key = keys[index]
        urn = totals[index]
        total = int(np.ceil(urn).sum())
        time_left = 1.0
        for count in range(total):
            position = len(fares) + 2 * count  # the totals used the first draws
            # The largest of n uniform numbers is distributed as one uniform to the power 1 / n.
            time_left *= uniform(key, position) ** (1.0 / (total - count))
            ticket = int(uniform(key, position + 1) * (total - count))
            product = 0
            while ticket >= math.ceil(urn[product]):
                ticket -= math.ceil(urn[product])
                product += 1
            write(row, count, 1.0 - max(time_left, 2.0**-53), fares[product], product, 0)
            row[count].units = min(urn[product], 1.0)
            urn[product] -= row[count].units
        close(row, total, 1.0)
