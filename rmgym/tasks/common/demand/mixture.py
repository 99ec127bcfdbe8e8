"""Mixture demand: each episode follows one of several distributions, and agents infer which."""

import math
from functools import cached_property
from typing import Any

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
from rmgym.tasks.common.demand.base import (
    Component,
    Distribution,
    Market,
    Stream,
    Uncertain,
    safe_log,
)
from rmgym.tasks.common.demand.class_totals import Totals
from rmgym.tasks.common.demand.periods import FareStream, Periods
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.request_buffer import RequestBuffer
from rmgym.tasks.common.state import PlainTuple
from rmgym.tasks.common.totals import MixedTotals, mixed_moments

# The variance of the demand to come is curved in time, even where each component's is linear. So
# it is tabulated at this many times or more.
_MOMENT_TIMES = 33


class Mixture(Uncertain):
    """Each episode is drawn from one of `components`, with the prior probabilities `weights`.

    The components are all of one class, which is a Component, and have one horizon.
    """

    def __init__(self, market: Market, components: list[Any], weights: Floats) -> None:
        _check_components(components)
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
        if self.stages is None:
            self.moment_times = max(self.moment_times, _MOMENT_TIMES)
        self._market = market
        self._cumulative = weights.cumsum()
        self._is_steady = all(each.is_steady for each in components)
        self.counts_suffice = self._is_steady and not isinstance(first, FareStream)
        # Where demand is steady, the log-likelihood is counts · _per_request + time · _per_time.
        self._rates = np.vstack([each.expected_at_start() for each in components]) / self.horizon
        self._log_weights = safe_log(weights)
        totals = self._rates.sum(axis=1)
        self._per_time = safe_log(1 - totals) if self.counts_in_periods else -totals
        self._per_request = safe_log(self._rates) - self.counts_in_periods * self._per_time[:, None]

    def scaled(self, factors: Floats) -> "Mixture":
        components = [each.scaled(factors) for each in self.components]
        return Mixture(self._market, components, self.weights)

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        env_indices, keys, starts = _by_component(env_indices, keys, self._cumulative)
        edges = starts.tolist()
        for component, start, end in zip(self.components, edges, edges[1:], strict=False):
            if start < end:
                component.fill(buffer, env_indices[start:end], keys[start:end])

    def known_parts(self) -> tuple[Floats, list[Stream]]:
        # A component has a single part, which [1][0] picks out of (probabilities, parts).
        return self.weights, [each.known_parts()[1][0] for each in self.components]

    def posterior(self, time: Floats, seen: Ints) -> Floats:
        """Return the posterior probability of each component (row) in each episode (column)."""
        log_odds = np.array([each.log_likelihood(time, seen) for each in self.components])
        log_odds += self._log_weights[:, None]
        odds = np.exp(log_odds - log_odds.max(axis=0))
        return np.asarray(odds / sum(odds))

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        if self._is_steady:
            tables = self._log_weights, self._per_request, self._per_time, self._rates
            _write_steady(rows, time, seen, self.horizon, self.counts_in_periods, tables, out)
        else:
            total = 0.0
            for share, each in zip(self.posterior(time, seen[rows]), self.components, strict=True):
                each._write_expected(rows, time, state, seen, out)
                total = total + share[:, None] * out[rows]
            out[rows] = total

    def variance(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        present = time, state, seen
        moments = [(each.expected(*present), each.variance(*present)) for each in self.components]
        return mixed_moments(self.posterior(time, seen), moments)[1]

    def rates(self, time: float, seen: Ints) -> Floats:
        log_odds = np.einsum("ej,kj->ek", seen, self._per_request)
        posterior = scipy.special.softmax(log_odds + self._log_weights + time * self._per_time, 1)
        return np.asarray(np.einsum("ek,kj->ej", posterior, self._rates))

    def requests_rarely_passed(self, probability: float) -> int:
        busiest = self._rates.sum(axis=1).max() * self.horizon
        return int(scipy.stats.poisson.isf(probability, max(busiest, probability))) + 1

    def draw_rest(self, past: Array, key: np.uint64) -> Array:
        """Draw a component from its posterior, and then the rest of the episode from that."""
        log_odds = self._log_weights + [each.log_density(past) for each in self.components]
        (drawn,) = hidden_picks(np.array([key]), scipy.special.softmax(log_odds).cumsum())
        rest: Array = self.components[drawn].draw_rest(past, key)
        return rest

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return mixed_moments(self.weights, [each.moments for each in self.components])

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        tables = [
            [_resampled(table, self.moment_times) for table in each.moments_to_come(weights)]
            for each in self.components
        ]
        return mixed_moments(self.weights, tables)

    @cached_property
    def mean(self) -> Distribution:  # type: ignore[override]
        first = self.components[0]
        fares = self._market.fares
        if isinstance(first, Totals):
            totals = tuple(each.distribution for each in self.components)
            return Totals(self._market, MixedTotals(totals, self.weights), first.order)
        if isinstance(first, FareStream):
            if any(each.rule != first.rule for each in self.components):
                raise NotApplicableError("needs components that differ only in their probability")
            return FareStream(first.periods, self.weights @ self._rates[:, 0], first.rule)
        if isinstance(first, Periods):
            probabilities = self._averaged([each.probabilities for each in self.components])
            return Periods(fares, first.periods, probabilities)
        rates = self._averaged([each.rates_by_span for each in self.components])
        return Poisson(fares, self.horizon, rates)

    def _averaged(self, tables: list[Floats]) -> Floats:
        """Return the weighted mean of tables, each of which cuts time into its own equal spans."""
        spans = math.lcm(*map(len, tables))
        limits.require_at_most(spans * self.products, limits.TABLE_CELLS, "spans × products")
        parts = zip(self.weights, tables, strict=True)
        return np.asarray(sum(w * table.repeat(spans // len(table), axis=0) for w, table in parts))


def _check_components(components: list[Any]) -> None:
    """Refuse components that cannot be mixed, or that differ in kind, order or horizon."""
    first = components[0]
    for number, each in enumerate(components):
        name = f"components[{number}]"
        if not isinstance(each, Component) or each.states > 1:
            raise InputError(
                f"{name}: cannot be a sequence, an object, a markov chain or uncertain itself"
            )
        if type(each) is not type(first):
            raise InputError(f"{name} is of another kind than components[0]")
        if isinstance(each, Totals) and each.order != components[0].order:
            raise InputError(f"{name} has another order than components[0]")
        if each.horizon != first.horizon:
            raise InputError(f"{name} has another horizon than components[0]")


def _resampled(table: Floats, times: int) -> Floats:
    """Interpolate a table whose rows are evenly spaced times linearly, to `times` such rows."""
    places = np.linspace(0, len(table) - 1, times)
    before = np.minimum(places.astype(int), len(table) - 2)
    share = (places - before)[:, None, None]
    return np.asarray((1 - share) * table[before] + share * table[before + 1])


@compiled
def _by_component(env_indices: Ints, keys: Keys, cumulative: Floats) -> tuple[Ints, Keys, Ints]:
    """Draw each episode's component, and return the envs and keys sorted by that.

    The third result has the place at which each component's envs start, and then their count.
    """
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
    """Write the posterior mean of the requests to come, where all components are steady.

    This is the other branch of `Mixture._write_expected` in one pass, as every step needs it.
    """
    seen, out, (log_weights, per_request, per_time, rates) = no_refcount((seen, out, tables))
    components, products = rates.shape
    num_envs = len(rows)
    # Episodes are on the last axis, so that the loops over them run on vector instructions.
    counts = np.empty((products, num_envs))
    odds = np.empty((components, num_envs))
    passed = time.copy()
    peak = np.full(num_envs, -np.inf)
    total = np.zeros(num_envs)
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
        for index in range(num_envs):
            own[index] = log_weights[component] + passed[index] * per_time[component]
        for product in range(products):
            _add_multiple(per_request[component, product], counts[product], own)
        for index in range(num_envs):
            peak[index] = max(peak[index], own[index])
    for own in odds:
        for index in range(num_envs):
            own[index] = vector_exp(own[index] - peak[index])
            total[index] += own[index]
    for index in range(num_envs):
        now = np.ceil(time[index]) if in_periods else time[index]
        # From here on, `total` is the time left divided by the sum of the odds.
        total[index] = (horizon - now) / total[index]
    # The rows of `counts` are reused as scratch space.
    for product, rate in enumerate(counts):
        rate[:] = 0.0
        for component in range(components):
            _add_multiple(rates[component, product], odds[component], rate)
        for index, row in enumerate(rows):
            out[np.uint64(row), product] = rate[index] * total[index]


@inlined
def _add_multiple(factor: float, terms: Floats, sums: Floats) -> None:
    """Add `factor` times `terms` to `sums`, in place."""
    for index in range(len(sums)):
        sums[index] += factor * terms[index]
