"""Discrete-time demand: each period has at most one request.

Periods is the general form, whose probabilities may change with time or follow a Markov chain.
FareStream adds a random fare to each request, and HiddenState hides the chain's state from agents.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmgym.core import TOLERANCE, Array, Floats, InputError, Ints, Keys, limits, read_only, uniform
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.common.arguments import ROUNDING
from rmgym.tasks.common.demand.base import (
    CHUNK,
    Demand,
    Stream,
    ToCome,
    pick,
    pick_each,
    safe_log,
)
from rmgym.tasks.common.request_buffer import NO_REQUEST, RequestBuffer, close, write

# The transition matrix of a chain that has one state.
_ONE_STATE = np.ones((1, 1))


class Periods(Stream):
    """In each period, a request for one of the products or no request.

    Args:
        fares: Each product's fare.
        periods: The horizon.
        rows: The probabilities of requests, as [row, state, product]. The rows last equally long.
        transition: The Markov chain's transition matrix, indexed [state, next state].
        start: The probability of each state in period 0.
    """

    counts_in_periods = True
    has_whole_times = True

    def __init__(
        self,
        fares: Floats,
        periods: int,
        rows: Floats,
        transition: Floats = _ONE_STATE,
        start: Floats = Stream.start,
    ) -> None:
        self.horizon = float(periods)
        self.periods = self.most_requests = periods
        self.states = len(start)
        self.products = len(fares)
        self.rows = read_only(rows)
        self.transition = read_only(transition)
        self.start = read_only(start)
        self.is_steady = rows.shape[:2] == (1, 1)
        self.moment_times = 2 if self.is_steady else periods + 1
        self._fares = fares.copy()
        # The start comes last, as the state before period 0. Dividing makes each row end at 1.
        moves = np.vstack([transition, start]).cumsum(axis=1)
        self._chain = periods, rows.cumsum(axis=2), moves / moves[:, -1:]

    @cached_property
    def probabilities(self) -> Floats:
        """The probabilities as [period, state, product], with one period if all are alike."""
        return read_only(self._by_period(self.rows))

    def _by_period(self, rows: Floats) -> Floats:
        """Repeat an array by row to have an entry for each period, unless all are alike."""
        if len(rows) in (1, self.periods):
            return rows
        limits.require_at_most(
            self.periods * rows[0].size, limits.TABLE_CELLS, "periods × products"
        )
        return rows.repeat(self.periods // len(rows), axis=0)

    def probabilities_in(self, period: int) -> Floats:
        """Return the probability of each request in one period, indexed [state, product]."""
        return np.asarray(self.rows[min(period, self.periods - 1) * len(self.rows) // self.periods])

    def scaled(self, factors: Floats) -> "Periods":
        probabilities = self.rows * factors
        totals = probabilities.sum(axis=2, keepdims=True)
        if totals.max() > 1 + ROUNDING:
            raise InputError(
                f"makes a period's probabilities add up to {totals.max():.6g}, and a period has at"
                " most one request; spread the same demand over more periods"
            )
        probabilities /= np.maximum(totals, 1.0)
        return Periods(self._fares, self.periods, probabilities, self.transition, self.start)

    def refill(
        self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints | None
    ) -> None:
        _fill(buffer.requests, env_indices, keys, steps is not None, self._fares, *self._chain)

    def state_paths(self, keys: Keys) -> Ints:
        """Return the state in each period (column) of the episodes that these keys draw."""
        return _state_paths(keys, self.periods, self._chain[2])

    def sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        self._check_present(time, state)
        first = math.ceil(min(time, self.horizon))
        return _sample_counts(key, first, int(state), *self._chain, count)

    def log_likelihood(self, time: Floats, seen: Ints) -> Floats:
        """Use a multinomial at the mean probabilities so far. That is exact if they are steady."""
        # The counts include the request that is waiting at `time`, and so its whole period.
        passed = np.where(seen.any(axis=1), time // 1 + 1, np.ceil(time)).clip(max=self.periods)
        so_far = self.expected_at_start() - self.expected(passed, 0, seen)
        shares = so_far / np.maximum(passed, 1)[:, None]
        idle = np.maximum(passed - seen.sum(axis=1), 0)
        by_product = (seen * safe_log(shares)).sum(axis=1)
        return np.asarray(by_product + idle * safe_log(1 - shares.sum(axis=1)))

    def log_density(self, past: Array) -> float:
        periods = past["time"].astype(int)
        rows = self.probabilities[:, 0].take(range(periods[-1] + 1), axis=0, mode="clip")
        idle = np.delete(1 - rows.sum(axis=1), periods)
        return float(safe_log(rows[periods, past["product"]]).sum() + safe_log(idle).sum())

    @property
    def moments(self) -> tuple[Floats, Floats]:
        # Not FareStream's override, which counts only high fares.
        means, variances = Periods.moments_to_come(self, np.eye(self.products))
        mean = self.start @ means[0]
        return mean, self.start @ (variances[0] + (means[0] - mean) ** 2)

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        gain, square = (
            self._by_period(np.einsum("tsj,ij->tsi", self.rows, weights**k)) for k in (1, 2)
        )
        if self.is_steady:
            ends = np.array([self.periods, 0.0])[:, None, None]
            return ends * gain, ends * (square - gain**2)
        mean = self._sum_to_end(gain)
        # With X this period's amount and R the rest: E[(X + R)²] = E[X²] + 2 E[X] E[R] + E[R²].
        later = np.einsum("sr,tri->tsi", self.transition, mean[1:])
        return mean, np.maximum(self._sum_to_end(square + 2 * gain * later) - mean**2, 0.0)

    @cached_property
    def to_come(self) -> ToCome:  # type: ignore[override]
        table = self.rows.copy()
        if not self.is_steady:
            repeat = self.periods // len(table) if self.states == 1 else 1
            table = _sum_to_end(table, self.transition.copy(), self.periods // repeat, repeat)
        return read_only(table), self.horizon, True

    def _sum_to_end(self, amounts: Floats) -> Floats:
        return _sum_to_end(amounts.copy(), self.transition.copy(), self.periods, 1)


class FareRule(NamedTuple):
    """How a FareStream draws fares: uniformly, or log-uniformly, from a slice of [low, high]."""

    low: float
    high: float
    #: With 1, every period draws from the whole range. With as many slices as periods, period t
    #: draws from the t-th, and so fares rise.
    slices: int
    is_log: bool


class FareStream(Periods):
    """Demand for BidPrice: one product, whose requests each bring a random fare."""

    def __init__(self, periods: int, probability: float, rule: FareRule) -> None:
        super().__init__(np.array([rule.high]), periods, np.full((1, 1, 1), probability, float))
        self.rule = rule
        self.moment_times = periods + 1

    def scaled(self, factors: Floats) -> "FareStream":
        return FareStream(self.periods, super().scaled(factors).rows.item(), self.rule)

    def refill(
        self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints | None
    ) -> None:
        super().refill(buffer, env_indices, keys, steps)
        _set_fares(buffer.requests, env_indices, keys, *self.rule)

    def log_density(self, past: Array) -> float:
        low, high, slices, is_log = self.rule
        if low == high:
            return super().log_density(past)
        fares = past["fare"]
        # Where in the range each fare lies, and the derivative of that with respect to the fare.
        if is_log:
            share = np.log(fares / low) / np.log(high / low)
            slope = 1 / (fares * np.log(high / low))
        else:
            share = (fares - low) / (high - low)
            slope = 1 / (high - low)
        is_in_slice = np.abs(share * slices - past["time"] // 1 % slices - 0.5) <= 0.5 + TOLERANCE
        return super().log_density(past) + float(safe_log(is_in_slice * slices * slope).sum())

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the moments of the number of requests whose fares are above the median."""
        slices = self.rule.slices
        above_median = np.clip(np.arange(self.periods) % slices + 1 - slices / 2, 0, 1)
        probability = self.probabilities.item() * above_median
        moments = np.append([probability, probability * (1 - probability)], [[0], [0]], axis=1)
        mean, variance = moments[:, ::-1].cumsum(axis=1)[:, ::-1, None, None]
        return mean, variance

    def mean_surplus(self, period: int, prices: Floats) -> Floats:
        """Return E[(fare - price)+] for a request in this period, for each of `prices`."""
        lowest, highest, slices, is_log = self.rule
        low, high = (_fare(lowest, highest, (period % slices + k) / slices, is_log) for k in (0, 1))
        if high - low <= TOLERANCE * high:
            return np.maximum(low - prices, 0.0)
        cut = np.clip(prices, low, high)
        if is_log:
            return np.asarray((high - cut - prices * np.log(high / cut)) / np.log(high / low))
        return np.asarray((high - cut) * ((high + cut) / 2 - prices) / (high - low))


class HiddenState(Demand):
    """Markov demand whose state agents do not see. Their forecast has each period's mean."""

    has_whole_times = True

    def __init__(self, chain: Periods) -> None:
        self.chain = chain
        self.horizon = chain.horizon
        self.most_requests = chain.most_requests

    @cached_property
    def forecast(self) -> Periods:
        chain = self.chain
        in_state = [chain.start]  # for each period, the probability of each state
        for _ in range(chain.periods - 1):
            in_state.append(in_state[-1] @ chain.transition)
        means = np.einsum("ts,sj->tj", in_state, chain.probabilities[0])
        return Periods(chain._fares, chain.periods, means[:, None])

    def scaled(self, factors: Floats) -> "HiddenState":
        return HiddenState(self.chain.scaled(factors))

    def known_parts(self) -> tuple[Floats, list[Stream]]:
        return self.chain.known_parts()

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        self.chain.fill(buffer, env_indices, keys)
        buffer.requests["state"][env_indices] = 0


@compiled
def _sum_to_end(amounts: Floats, transition: Floats, periods: int, repeat: int) -> Floats:
    """Return the expected sum of `amounts` from each period and state to the horizon.

    With one state, each of these periods may stand for `repeat` that are alike.
    """
    _, states, columns = amounts.shape
    sums = np.zeros((periods + 1, states, columns))
    for period in range(periods - 1, -1, -1):
        for state in range(states):
            for column in range(columns):
                total = amount = amounts[min(period, len(amounts) - 1), state, column]
                for successor in range(states):
                    total += transition[state, successor] * sums[period + 1, successor, column]
                for _ in range(repeat - 1):
                    total += amount
                sums[period, state, column] = total
    return sums


@compiled
def _fill(
    requests: Array,
    env_indices: Ints,
    keys: Keys,
    resumes: bool,
    fares: Floats,
    periods: int,
    cumulative: Floats,
    moves: Floats,
) -> None:
    """Draw each env's requests: from period 0, or if it `resumes` after its row's first request.

    Period t takes its product from draw 2t of the episode's stream, and its state from draw 2t + 1.
    `cumulative` and `moves` hold the cumulative probabilities of products and of next states.
    """
    requests, cumulative, moves = no_refcount((requests, cumulative, moves))
    rows, states, products = cumulative.shape
    repeat = np.uint64(periods // rows)
    draws = np.empty(CHUNK)
    asked = np.empty(CHUNK, np.int64)
    path = np.zeros(CHUNK, np.int64)
    busy = np.empty(CHUNK, np.uint64)
    width = np.uint64(requests.shape[1])
    for index, env_index in enumerate(env_indices):
        row = requests[env_index]
        key = keys[index]
        count = np.uint64(0)
        first = 0
        state = states  # the row of `moves` that holds the start
        if resumes:
            count = np.uint64(1)
            first = int(row[0].time) + 1
            state = row[0].state
        while first < periods and count < width:
            chunk = min(CHUNK, periods - first)
            for k in range(chunk):
                draws[k] = uniform(key, 2 * (first + k))
            if states > 1:
                for k in range(chunk):
                    path[k] = state = pick(moves[state], uniform(key, 2 * (first + k) + 1))
            if rows == states == 1:
                pick_each(cumulative[0, 0], draws[:chunk], asked)
            else:
                for k in range(chunk):
                    asked[k] = pick(cumulative[np.uint64(first + k) // repeat, path[k]], draws[k])
            found = np.uint64(0)
            for k in range(chunk):
                # An empty period is listed too, and then written over: cheaper than a branch.
                busy[found] = k
                found += np.uint64(asked[k] < products)
            for k in busy[: min(found, width - count)]:
                time = float(first + np.int64(k))
                write(row, count, time, fares[np.uint64(asked[k])], asked[k], path[k])
                count += np.uint64(1)
            first += chunk
        if count < width:
            close(row, count, float(periods))


@compiled
def _state_paths(keys: Keys, periods: int, moves: Floats) -> Ints:
    """Return the states as [episode, period], from the same random draws that `_fill` uses."""
    paths = np.empty((len(keys), periods), np.int64)
    for row, key in enumerate(keys):
        state = len(moves) - 1
        for period in range(periods):
            paths[row, period] = state = pick(moves[state], uniform(key, 2 * period + 1))
    return paths


@compiled
def _sample_counts(
    key: np.uint64,
    first: int,
    state: int,
    periods: int,
    cumulative: Floats,
    moves: Floats,
    count: int,
) -> Floats:
    """Return `count` samples of each product's number of requests from period `first` on."""
    cumulative, moves = no_refcount((cumulative, moves))
    rows, states, products = cumulative.shape
    counts = np.zeros((count, products + 1))
    now = np.full(count, state)
    for period in range(first, periods):  # outermost, so that its row stays in the cache
        row = cumulative[period * rows // periods]
        for sample in range(count):
            position = 2 * (sample * periods + period)
            product = pick(row[now[sample]], uniform(key, position))
            counts[sample, product] += 1
            if states > 1:
                now[sample] = pick(moves[now[sample]], uniform(key, position + 1))
    return counts[:, :products].copy()


@compiled
def _fare(low: float, high: float, share: float, is_log: bool) -> float:
    """Return the fare that lies this share of the way from `low` to `high`."""
    return min(float(low * (high / low) ** share if is_log else low + (high - low) * share), high)


@compiled
def _set_fares(
    requests: Array,
    env_indices: Ints,
    keys: Keys,
    low: float,
    high: float,
    slices: int,
    is_log: bool,
) -> None:
    """Draw a fare for each request of these envs, by a FareRule."""
    for index, env_index in enumerate(env_indices):
        for request in requests[env_index]:
            if request.product == NO_REQUEST:
                break
            period = int(request.time)
            # The odd draws are free, as there is no Markov chain to move.
            share = (period % slices + uniform(keys[index], 2 * period + 1)) / slices
            request.fare = _fare(low, high, share, is_log)
