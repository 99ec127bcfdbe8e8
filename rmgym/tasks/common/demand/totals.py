"""A total is drawn for each class, and the requests then come in a stated order.

The clock never gives a total away. In a fixed order it counts classes: all requests of the k-th
class to arrive come at time k. In random order each request has its own uniform time in [0, 1).
A total that is not whole comes as unit requests and then one for the rest.
"""

import math
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from rmgym.core import Array, Floats, Ints, Keys, generator_for, limits, read_only, uniform
from rmgym.jit import compiled
from rmgym.tasks.common.demand.base import Component, Market, safe_log
from rmgym.tasks.common.request_buffer import REQUEST, RequestBuffer, close, closed, write
from rmgym.tasks.common.totals import TotalsDistribution, draw_unseen, part_masses, rounded

Order = Literal["low-before-high", "high-before-low", "random"]

_LEAST_LOG = float(safe_log(0.0))


class Totals(Component):
    learns_from_counts = True

    def __init__(self, market: Market, distribution: TotalsDistribution, order: Order) -> None:
        fares = market.fares
        self._divisible = market.divisible
        self.distribution = distribution
        self.products = len(fares)
        self._market = market
        self.order = order
        if order != "random":  # equal fares come as they were given
            rising = fares if order == "low-before-high" else -fares
            self.stages = read_only(np.argsort(rising, kind="stable"))
        self.has_whole_times = self.stages is not None
        self.horizon = 1.0 if self.stages is None else float(len(fares))
        self.most_requests = int(np.ceil(distribution.ceiling).sum())
        limits.require_at_most(
            self.most_requests, limits.REQUESTS, "possible requests in an episode"
        )
        self.moment_times = 33 if self.stages is None else len(fares) + 1
        self._fares = fares.copy()

    def scaled(self, factors: Floats) -> "Totals":
        return Totals(self._market, self.distribution.scaled(factors), self.order)

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        drawn = self.distribution.draw(keys)
        totals = drawn if self._divisible else rounded(drawn)
        if self.stages is None:
            _fill_shuffled(buffer.requests, env_indices, keys, self._fares, totals)
        else:
            _fill_staged(buffer.requests, env_indices, self._fares, totals, self.stages)

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        for product, masses in enumerate(self.distribution.masses):
            counts = seen[rows, product].clip(min=0)
            if self.stages is None:
                to_come = _unseen(self._log_odds[product], time, counts)[0]
                ends_at = self.horizon
            else:
                to_come = self._mean_beyond[product][counts.clip(max=len(masses) - 1)]
                ends_at = np.flatnonzero(self.stages == product).item() + 1
            out[rows, product] = np.where(time < ends_at, to_come, 0.0)

    def variance(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        if self.stages is not None:  # the classes still to come owe nothing to those seen
            return super().variance(time, state, seen)
        tables = zip(self._log_odds, seen.clip(min=0).T, strict=True)
        return np.column_stack([_unseen(odds, time, counts)[1] for odds, counts in tables])

    def log_likelihood(self, time: Floats, seen: Ints) -> Floats:
        total = np.zeros(len(time))
        for product, (exactly, at_least, log_odds) in enumerate(self._request_counts):
            counts = seen[:, product].clip(0, len(exactly) - 1)
            if self.stages is None:
                total += _unseen(log_odds, time, counts)[2].clip(min=_LEAST_LOG)
            else:
                has_passed = time >= np.flatnonzero(self.stages == product).item() + 1
                total += np.where(has_passed, exactly[counts], at_least[counts])
        return total

    def log_density(self, past: Array) -> float:
        seen = np.bincount(past["product"], minlength=self.products)
        return float(self.log_likelihood(past["time"][-1:].copy(), seen[None])[0])

    @cached_property
    def _request_counts(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each class, log P(k requests), log P(k or more), and the table for `_unseen`."""
        tables = []
        for product, whole in enumerate(self.distribution.masses):
            masses = part_masses(self.distribution, product, 0) if self._divisible else whole
            masses = np.append(masses, 0.0)  # for any count past the last
            tables.append(
                (safe_log(masses), safe_log(masses[::-1].cumsum()[::-1]), _log_odds(masses))
            )
        return tables

    def _draw_rest(self, past: Array, key: np.uint64) -> Array:
        rng = generator_for(int(key))
        now = float(past["time"][-1])
        stage_of = None if self.stages is None else np.argsort(self.stages)
        parts = []
        for product, fare in enumerate(self._fares):
            seen = past["units"][past["product"] == product]
            has_passed = stage_of is not None and stage_of[product] + 1 <= now
            if has_passed or (seen < 1).any():  # a fraction is the last of its class
                continue
            later = 1 - now if stage_of is None else None
            rest = draw_unseen(self.distribution, product, len(seen), self._divisible, later, rng)
            part = np.zeros(math.ceil(rest), REQUEST)
            part["product"] = product
            part["fare"] = fare
            part["units"] = np.minimum(rest - np.arange(len(part)), 1.0)
            if stage_of is None:
                part["time"] = np.sort(rng.uniform(now, 1 - 2.0**-53, len(part)))
            else:
                part["time"] = max(stage_of[product], now)
            parts.append(part)
        requests = np.concatenate([past[:0], *parts])
        in_order = requests[np.argsort(requests["time"], kind="stable")]
        row: Array = closed([in_order], self.horizon)[0]
        return row

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        mean, variance = self._whole_moments
        if self.stages is None:
            share = np.linspace(1.0, 0.0, self.moment_times)[:, None]
        else:
            share = np.where(np.argsort(self.stages) >= np.arange(len(mean) + 1)[:, None], 1.0, 0.0)
        spread = share**2 * variance + share * (1 - share) * mean
        return (
            np.einsum("tj,ij->ti", share * mean, weights)[:, None],
            np.einsum("tj,ij->ti", spread, weights**2)[:, None],
        )

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.distribution.moments

    @cached_property
    def _whole_moments(self) -> tuple[Floats, Floats]:
        masses = self.distribution.masses
        mean, square = (
            np.array([(each * np.arange(len(each)) ** power).sum() for each in masses])
            for power in (1, 2)
        )
        return mean, np.maximum(square - mean**2, 0.0)

    @cached_property
    def _mean_beyond(self) -> list[Floats]:
        """E[total - k | total ≥ k], for each class and each k."""
        means = []
        for masses in self.distribution.masses:
            at_least = masses[::-1].cumsum()[::-1]
            beyond = at_least[::-1].cumsum()[::-1] - at_least
            means.append(np.divide(beyond, at_least, out=np.zeros_like(beyond), where=at_least > 0))
        return means

    @cached_property
    def _log_odds(self) -> list[Floats]:
        return [_log_odds(masses) for masses in self.distribution.masses]


def _log_odds(masses: Floats) -> Floats:
    """Return the rows log(P(total = k) · k!) and log(k!)."""
    factorials = scipy.special.gammaln(np.arange(len(masses)) + 1.0)
    with np.errstate(divide="ignore"):
        return np.stack([np.log(masses) + factorials, factorials])


@compiled
def _unseen(log_odds: Floats, time: Floats, seen: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the mean and variance of total - seen, by Bayes's rule: `seen` is binomial.

    With them comes the log of the sum that the rule divides by.
    """
    means = np.zeros(len(time))
    variances = np.zeros(len(time))
    log_sums = np.empty(len(time))
    for row in range(len(time)):
        log_later = np.log(max(1.0 - time[row], 1e-300))
        peak = -1e300
        mass = 0.0
        moment = 0.0
        square = 0.0
        for unseen in range(log_odds.shape[1] - seen[row]):
            odds = log_odds[0, seen[row] + unseen] - log_odds[1, unseen] + unseen * log_later
            if odds > peak:
                shrink = np.exp(peak - odds)
                peak = odds
                mass = mass * shrink
                moment = moment * shrink
                square = square * shrink
            weight = np.exp(odds - peak)
            mass = mass + weight
            moment = moment + weight * unseen
            square += weight * unseen**2
        if mass > 0:
            means[row] = moment / mass
            variances[row] = max(square / mass - means[row] ** 2, 0.0)
        log_sums[row] = peak + np.log(mass)
    return means, variances, log_sums


@compiled
def _fill_staged(
    requests: Array, env_indices: Ints, fares: Floats, totals: Floats, stages: Ints
) -> None:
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
    """Draw the sorted uniform times one after another, and each one's class from the urn."""
    for index, env_index in enumerate(env_indices):
        row = requests[env_index]
        key = keys[index]
        urn = totals[index]
        total = int(np.ceil(urn).sum())
        time_left = 1.0
        for count in range(total):
            position = len(fares) + 2 * count  # the totals used the first draws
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
