"""Each episode follows one of several distributions, and agents are not told which."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy

from rmgym.core import (
    Array,
    Floats,
    InputError,
    Ints,
    Keys,
    NotApplicableError,
    hidden_picks,
    limits,
    read_only,
)
from rmgym.jit import compiled, inlined, no_refcount, vector_exp
from rmgym.tasks.common.demand.base import Component, Distribution, Market, Uncertain, safe_log
from rmgym.tasks.common.demand.fare_stream import FareStream
from rmgym.tasks.common.demand.periods import Periods
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.demand.totals import Totals
from rmgym.tasks.common.request_buffer import RequestBuffer
from rmgym.tasks.common.state import PlainTuple
from rmgym.tasks.common.totals import MixedTotals, mixed_moments

# The variance of what is to come is curved in time, even where each component's is straight.
_MOMENT_TIMES = 33

_C = TypeVar("_C", bound=Component)


class Mixture(Uncertain):
    def __init__(self, market: Market, components: Sequence[Component], weights: Floats) -> None:
        _require_alike(components)
        first = components[0]
        self.components = tuple(components)
        self.weights = read_only(weights)
        self.horizon = first.horizon
        self.products = first.products
        self.stages = first.stages
        self.has_whole_times = first.has_whole_times
        self.counts_in_periods = first.counts_in_periods
        self.most_requests = max(each.most_requests for each in components)
        self.moment_times = max(each.moment_times for each in components)
        if self.stages is None and self.moment_times < _MOMENT_TIMES:
            self.moment_times = _MOMENT_TIMES
        self._market = market
        self._cumulative = weights.cumsum()
        self._is_steady = all(isinstance(c, Periods | Poisson) and c.is_steady for c in components)
        self.counts_suffice = self._is_steady and not isinstance(first, FareStream)
        # Where demand is steady, the log-likelihood is counts · _per_request + time · _per_time.
        self._rates = np.vstack([each.expected_at_start() for each in components]) / self.horizon
        self._log_weights = safe_log(weights)
        totals = self._rates.sum(axis=1)
        self._per_time = safe_log(1 - totals) if self.counts_in_periods else -totals
        self._per_request = safe_log(self._rates) - self.counts_in_periods * self._per_time[:, None]

    def scaled(self, factors: Floats) -> "Mixture":
        return Mixture(
            self._market, [each.scaled(factors) for each in self.components], self.weights
        )

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        env_indices, keys, starts = _by_component(env_indices, keys, self._cumulative)
        edges = starts.tolist()
        for component, start, end in zip(self.components, edges, edges[1:], strict=False):
            if start < end:
                component.fill(buffer, env_indices[start:end], keys[start:end])

    def posterior(self, time: Floats, seen: Ints) -> Floats:
        """Return the probability of each component (row) in each episode (column)."""
        log_odds = np.array([each.log_likelihood(time, seen) for each in self.components])
        odds = np.exp((log_odds := log_odds + self._log_weights[:, None]) - log_odds.max(axis=0))
        return np.asarray(odds / sum(odds))

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        if self._is_steady:
            tables = self._log_weights, self._per_request, self._per_time, self._rates
            clock = self.horizon, self.counts_in_periods
            _write_steady(rows, time, seen, *clock, tables, out)
        else:
            parts = zip(self.posterior(time, seen[rows]), self.components, strict=True)
            out[rows] = sum(p[:, None] * each.expected(time, 0, seen[rows]) for p, each in parts)

    def variance(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        means = np.array([each.expected(time, state, seen) for each in self.components])
        variances = np.array([each.variance(time, state, seen) for each in self.components])
        return mixed_moments(self.posterior(time, seen), means, variances)[1]

    def rates(self, time: float, seen: Ints) -> Floats:
        log_odds = np.einsum("ej,kj->ek", seen, self._per_request)
        posterior = scipy.special.softmax(log_odds + self._log_weights + time * self._per_time, 1)
        return np.asarray(np.einsum("ek,kj->ej", posterior, self._rates))

    def requests_rarely_passed(self, probability: float) -> int:
        busiest = self._rates.sum(axis=1).max() * self.horizon
        return int(scipy.stats.poisson.isf(probability, max(busiest, probability))) + 1

    def _draw_rest(self, past: Array, key: np.uint64) -> Array:
        log_odds = self._log_weights + [each.log_density(past) for each in self.components]
        (drawn,) = hidden_picks(np.array([key]), scipy.special.softmax(log_odds).cumsum())
        rest: Array = self.components[drawn].draw_rest(past, key)
        return rest

    @property
    def moments(self) -> tuple[Floats, Floats]:
        means, variances = np.stack([each.moments for each in self.components], axis=1)
        return mixed_moments(self.weights, means, variances)

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        tables = [
            [_resampled(table, self.moment_times) for table in each.moments_to_come(weights)]
            for each in self.components
        ]
        return mixed_moments(self.weights, *np.stack(tables, axis=1))

    @cached_property
    def mean(self) -> Distribution:
        first = self.components[0]
        fares = self._market.fares
        if isinstance(first, Totals):
            totals = tuple(each.distribution for each in self._all(Totals))
            return Totals(self._market, MixedTotals(totals, self.weights), first.order)
        if isinstance(first, FareStream):
            if not all(map(first.has_the_fares_of, self._all(FareStream))):
                raise NotApplicableError("needs components that differ only in their probability")
            return first.with_probability(float(self.weights @ self._rates[:, 0]))
        if isinstance(first, Periods):
            probabilities = self._averaged([each.probabilities for each in self._all(Periods)])
            return Periods(fares, first.periods, probabilities, first.transition, first.start)
        rates = self._averaged([each.rates_by_span for each in self._all(Poisson)])
        return Poisson(fares, self.horizon, rates)

    def _all(self, kind: type[_C]) -> list[_C]:
        return [each for each in self.components if isinstance(each, kind)]

    def _averaged(self, tables: list[Floats]) -> Floats:
        """Each table has a row for each of its own equal spans of time."""
        spans = math.lcm(*map(len, tables))
        limits.require_at_most(spans * self.products, limits.TABLE_CELLS, "spans × products")
        parts = zip(self.weights, tables, strict=True)
        return np.asarray(sum(w * table.repeat(spans // len(table), axis=0) for w, table in parts))


def _require_alike(components: Sequence[Component]) -> None:
    first = components[0]
    for number, each in enumerate(components):
        if type(each) is not type(first):
            difference = "is of another kind"
        elif isinstance(each, Totals) and isinstance(first, Totals) and each.order != first.order:
            difference = "has another order"
        elif each.horizon != first.horizon:
            difference = "has another horizon"
        else:
            continue
        raise InputError(f"components[{number}] {difference} than components[0]")


def _resampled(table: Floats, times: int) -> Floats:
    """Interpolate a table whose first axis is evenly spaced times to another number of them."""
    places = np.linspace(0, len(table) - 1, times)
    before = np.minimum(places.astype(np.int64), len(table) - 2)
    share = (places - before)[:, None, None]
    return np.asarray((1 - share) * table[before] + share * table[before + 1])


@compiled
def _by_component(env_indices: Ints, keys: Keys, cumulative: Floats) -> tuple[Ints, Keys, Ints]:
    """Return the envs and keys in order of their drawn component, and where each one's start."""
    picks = hidden_picks(keys, cumulative)
    ordered_envs = np.empty_like(env_indices)
    ordered_keys = np.empty_like(keys)
    starts = np.zeros(len(cumulative) + 1, np.int64)
    count = 0
    for component in range(len(cumulative)):
        for index in range(len(picks)):
            if picks[index] == component:
                ordered_envs[count] = env_indices[index]
                ordered_keys[count] = keys[index]
                count += 1
        starts[component + 1] = count
    return ordered_envs, ordered_keys, starts


@compiled
def _write_steady(
    rows: Ints,
    time: Floats,
    seen: Ints,
    horizon: float,
    in_periods: bool,
    tables: PlainTuple,
    out: Floats,
) -> None:
    """`Mixture.posterior` and the mean that follows, in one pass, as each step needs it."""
    seen, out, (log_weights, per_request, per_time, rates) = no_refcount((seen, out, tables))
    (components, products) = rates.shape
    size = len(rows)
    # Episodes are on the last axis, so that the loops over them run on vector instructions.
    counts = np.empty((products, size))
    odds = np.empty((components, size))
    passed = time.copy()
    peak = np.full(size, -np.inf)
    total = np.zeros(size)
    for index, row in enumerate(rows):
        requests = 0
        for product in range(products):
            counts[product, index] = seen[np.uint64(row), product]
            requests += seen[np.uint64(row), product]
        if in_periods:
            passed[index] = (
                min(np.floor(time[index]) + 1, horizon) if requests else np.ceil(time[index])
            )
    for component, own in enumerate(odds):
        for index in range(size):
            own[index] = log_weights[component] + passed[index] * per_time[component]
        for product in range(products):
            _add_multiple(per_request[component, product], counts[product], own)
        for index in range(size):
            peak[index] = max(peak[index], own[index])
    for own in odds:
        for index in range(size):
            own[index] = vector_exp(own[index] - peak[index])
            total[index] += own[index]
    for index in range(size):
        now = np.ceil(time[index]) if in_periods else time[index]
        total[index] = (horizon - now) / total[index]
    for product, rate in enumerate(counts):
        rate[:] = 0.0
        for component in range(components):
            _add_multiple(rates[component, product], odds[component], rate)
        for index, row in enumerate(rows):
            out[np.uint64(row), product] = rate[index] * total[index]


@inlined
def _add_multiple(factor: float, terms: Floats, sums: Floats) -> None:
    for index in range(len(sums)):
        sums[index] += factor * terms[index]
