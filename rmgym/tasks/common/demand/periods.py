"""At most one request a period, with probabilities that may follow the clock or a Markov chain."""

import math
from functools import cached_property

import numpy as np

from rmgym.core import Array, Floats, InputError, Ints, Keys, read_only, uniform
from rmgym.jit import compiled, long_running, no_refcount
from rmgym.tasks.common.demand.base import (
    RUN,
    Demand,
    Stream,
    pick,
    pick_each,
    safe_log,
    write_scaled,
)
from rmgym.tasks.common.request_buffer import RequestBuffer, close, write
from rmgym.tasks.common.totals import ROUNDING


class Periods(Stream):
    """`probabilities` is indexed [period, state, product], with one period if all are alike."""

    counts_in_periods = True

    def __init__(
        self, fares: Floats, periods: int, probabilities: Floats, transition: Floats, start: Floats
    ) -> None:
        self.horizon = float(periods)
        self.periods = self.most_requests = periods
        self.has_whole_times = True
        self.states = len(start)
        self.products = len(fares)
        self.probabilities = read_only(probabilities)
        self.transition = read_only(transition)
        self.start = read_only(start)
        self.moment_times = 2 if self.is_steady else periods + 1
        self._fares = np.append(fares, 0.0)
        # The start comes last, as the state before period 0. Dividing makes each row end at 1.
        moves = np.vstack([transition, start]).cumsum(axis=1)
        self._chain = periods, probabilities.cumsum(axis=2), moves / moves[:, -1:]

    def probabilities_in(self, period: int) -> Floats:
        """Return the probability of each request in one period, indexed [state, product]."""
        probabilities: Floats = self.probabilities[min(period, len(self.probabilities) - 1)]
        return probabilities

    def scaled(self, factors: Floats) -> "Periods":
        probabilities = self._scaled_probabilities(factors)
        return Periods(self._fares[:-1], self.periods, probabilities, self.transition, self.start)

    def _scaled_probabilities(self, factors: Floats) -> Floats:
        probabilities = self.probabilities * factors
        totals = probabilities.sum(axis=2, keepdims=True)
        if totals.max() > 1 + ROUNDING:
            raise InputError(
                f"makes a period's probabilities add up to {totals.max():.6g}, and a period has at"
                " most one request; spread the same demand over more periods"
            )
        return np.asarray(probabilities / np.maximum(totals, 1.0))

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        _fill(buffer.requests, env_indices, keys, False, self._fares, *self._chain)

    def refill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints) -> None:
        _fill(buffer.requests, env_indices, keys, True, self._fares, *self._chain)

    def _sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        return _count_rest(key, math.ceil(time), state, *self._chain, count)

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        if self.is_steady:
            write_scaled(rows, self.periods - np.ceil(time), self.probabilities[0, 0], out)
        else:
            _write_rows(rows, time, state, self._to_come, out)

    def log_likelihood(self, time: Floats, seen: Ints) -> Floats:
        """Multinomial at the mean probabilities so far, which is exact where they are steady."""
        passed = periods_passed(time, seen, self.periods)
        so_far = self.expected_at_start() - self.expected(passed, 0, seen)
        shares = so_far / np.maximum(passed, 1)[:, None]
        idle = np.maximum(passed - seen.sum(axis=1), 0)
        by_product = (seen * safe_log(shares)).sum(axis=1)
        return np.asarray(by_product + idle * safe_log(1 - shares.sum(axis=1)))

    def log_density(self, past: Array) -> float:
        periods = past["time"].astype(np.int64)
        rows = self.probabilities[
            np.arange(periods[-1] + 1).clip(max=len(self.probabilities) - 1), 0
        ]
        idle = np.delete(1 - rows.sum(axis=1), periods)
        return float(safe_log(rows[periods, past["product"]]).sum() + safe_log(idle).sum())

    @property
    def moments(self) -> tuple[Floats, Floats]:
        means, variances = Periods.moments_to_come(self, np.eye(self.probabilities.shape[2]))
        mean = self.start @ means[0]
        return mean, self.start @ (variances[0] + (means[0] - mean) ** 2)

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        gain = np.einsum("tsj,ij->tsi", self.probabilities, weights)
        square = np.einsum("tsj,ij->tsi", self.probabilities, weights**2)
        if self.is_steady:
            ends = np.array([self.periods, 0.0])[:, None, None]
            return ends * gain, ends * (square - gain**2)
        mean = self._sum_to_end(gain)
        later = np.einsum("sr,tri->tsi", self.transition, mean[1:])
        return mean, np.maximum(self._sum_to_end(square + 2 * gain * later) - mean**2, 0.0)

    @property
    def is_steady(self) -> bool:
        return self.probabilities.shape[:2] == (1, 1)

    @cached_property
    def _to_come(self) -> Floats:
        return self._sum_to_end(self.probabilities.copy())

    def _sum_to_end(self, amounts: Floats) -> Floats:
        return _sum_to_end(np.ascontiguousarray(amounts), self.transition.copy(), self.periods)


def periods_passed(time: Floats, seen: Ints, periods: int) -> Floats:
    """The counts include the request that is waiting at `time`, and so its whole period."""
    return np.asarray(np.where(seen.any(axis=1), time // 1 + 1, np.ceil(time)).clip(max=periods))


@compiled
def _sum_to_end(amounts: Floats, transition: Floats, periods: int) -> Floats:
    """Return the expected sum of `amounts` from each period and state to the horizon."""
    _, states, columns = amounts.shape
    sums = np.zeros((periods + 1, states, columns))
    for period in range(periods - 1, -1, -1):
        for state in range(states):
            for column in range(columns):
                total = amounts[min(period, len(amounts) - 1), state, column]
                for successor in range(states):
                    total += transition[state, successor] * sums[period + 1, successor, column]
                sums[period, state, column] = total
    return sums


@compiled
def _fill(
    requests: Array,
    env_indices: Ints,
    keys: Keys,
    goes_on: bool,
    fares: Floats,
    periods: int,
    cumulative: Floats,
    moves: Floats,
) -> None:
    requests, cumulative, moves = no_refcount((requests, cumulative, moves))
    rows, states, products = cumulative.shape
    draws = np.empty(RUN)
    asked = np.empty(RUN, np.int64)
    path = np.zeros(RUN, np.int64)
    busy = np.empty(RUN, np.uint64)
    width = np.uint64(requests.shape[1])
    for index, env_index in enumerate(env_indices):
        row = requests[env_index]
        key = keys[index]
        count = np.uint64(0)
        first = 0
        state = states
        if goes_on:
            count = np.uint64(1)
            first = int(row[0].time) + 1
            state = row[0].state
        while first < periods and count < width:
            run = min(RUN, periods - first)
            for k in range(run):
                draws[k] = uniform(key, 2 * (first + k))
            if states > 1:
                for k in range(run):
                    path[k] = state = pick(moves[state], uniform(key, 2 * (first + k) + 1))
            if rows == states == 1:
                pick_each(cumulative[0, 0], draws[:run], asked)
            else:
                for k in range(run):
                    asked[k] = pick(cumulative[min(first + k, rows - 1), path[k]], draws[k])
            found = np.uint64(0)
            for k in range(run):
                # An empty period is listed too, and then written over: cheaper than a branch.
                busy[found] = k
                found += np.uint64(asked[k] < products)
            for k in busy[: min(found, width - count)]:
                time = float(first + np.int64(k))
                product = asked[k]
                write(row, count, time, fares[np.uint64(product)], product, path[k])
                count += np.uint64(1)
            first += run
        if count < width:
            close(row, count, float(periods))


@long_running
def _count_rest(
    key: np.uint64,
    first: int,
    state: int,
    periods: int,
    cumulative: Floats,
    moves: Floats,
    count: int,
) -> Floats:
    """Sample the requests for each product from period `first` on, `count` times."""
    cumulative, moves = no_refcount((cumulative, moves))
    rows, states, products = cumulative.shape
    counts = np.zeros((count, products + 1))
    now = np.full(count, state)
    for period in range(first, periods):  # outermost, so that its row stays in the cache
        for sample in range(count):
            position = 2 * (sample * periods + period)
            product = pick(cumulative[min(period, rows - 1), now[sample]], uniform(key, position))
            counts[sample, product] += 1
            if states > 1:
                now[sample] = pick(moves[now[sample]], uniform(key, position + 1))
    return counts[:, :products].copy()


@compiled
def _write_rows(rows: Ints, time: Floats, state: Array, to_come: Floats, out: Floats) -> None:
    for index, row in enumerate(rows):
        expected = to_come[math.ceil(time[index]), state[row]]
        for product in range(len(expected)):
            out[row, product] = expected[product]


class HiddenState(Demand):
    """Markov demand whose state agents are not shown. They are told each period's mean."""

    def __init__(self, chain: Periods) -> None:
        self.chain = chain
        self.horizon = chain.horizon
        self.most_requests = chain.most_requests
        self.has_whole_times = chain.has_whole_times

    @cached_property
    def forecast(self) -> Periods:
        chain = self.chain
        shares = [self.chain.start]
        for _ in range(chain.periods - 1):
            shares.append(shares[-1] @ chain.transition)
        means = np.einsum("ts,sj->tj", shares, chain.probabilities[0])[:, None]
        return Periods(chain._fares[:-1], chain.periods, means, np.ones((1, 1)), np.ones(1))

    def scaled(self, factors: Floats) -> "HiddenState":
        return HiddenState(self.chain.scaled(factors))

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        self.chain.fill(buffer, env_indices, keys)
        buffer.requests["state"][env_indices] = 0
