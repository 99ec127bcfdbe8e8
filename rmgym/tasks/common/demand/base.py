"""What the game asks of any demand, and what agents may ask of a known distribution."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rmgym.core import Array, Floats, InputError, Ints, Keys, read_only
from rmgym.jit import compiled, inlined
from rmgym.tasks.common.request_buffer import RequestBuffer

#: Draws are made this many at a time, so that they run on vector instructions.
RUN = 64

_SHORT_ROW = 8
_IMPOSSIBLE = 1e-300


class Market(NamedTuple):
    """What a demand table must agree with."""

    fares: Floats
    divisible: bool = False
    #: The lowest and highest fare, where requests bring their own. There is then one product.
    fare_range: tuple[float, float] | None = None


class Demand(ABC):
    """A source of episodes."""

    #: Requests arrive at times from 0 up to, but not at, this one.
    horizon: float
    #: The room that an episode needs on the buffer.
    most_requests: int
    #: Whether requests come only at whole times.
    has_whole_times = False
    #: How many observed states demand moves among.
    states = 1

    @property
    @abstractmethod
    def forecast(self) -> "Distribution | None":
        """What agents may know of this demand."""

    @abstractmethod
    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        """Write the episode of each key into the matching env."""

    def scaled(self, factors: Floats) -> "Demand":
        """Return this demand with each product's multiplied by its factor."""
        raise InputError("needs demand that is a distribution, not a sequence or an object")


class Distribution(Demand):
    """Demand whose distribution agents may know, since it tells nothing of any one episode.

    Compiled code checks no index, so the methods that agents call check their arguments first.
    """

    #: How many products there are.
    products: int
    #: Whether time passes in periods, each with at most one request.
    counts_in_periods = False
    #: The classes in order of arrival, if they come one after another.
    stages: Ints | None = None
    #: The probability of each state at time 0.
    start: Floats = read_only(np.ones(1))
    #: Whether the requests seen so far tell something of those to come.
    learns_from_counts = False
    #: How many times `moments_to_come` gives.
    moment_times = 2

    @property
    def forecast(self) -> "Distribution":
        return self

    @abstractmethod
    def scaled(self, factors: Floats) -> "Distribution": ...

    def expected(self, time: ArrayLike, state: ArrayLike, seen: ArrayLike) -> Floats:
        """Return each product's expected requests from `time` on, a row an episode.

        Args:
            time: One time, or one for each episode. From the horizon on, no request is expected.
            state: The state of demand at that time, as in `view.state`.
            seen: The requests so far for each product, as in `view.seen`.
        """
        if np.ndim(seen) != 2 and not self.learns_from_counts:
            seen = np.zeros((1, self.products))
        state = _whole("state", 0 if state is None else state)
        seen = _whole("seen", seen)
        try:
            (size,) = np.broadcast_shapes(np.shape(time), state.shape, seen.shape[:1])
            seen = np.broadcast_to(seen, (size, seen.shape[1]))
        except (ValueError, IndexError):
            raise InputError("time, state and seen should each have a row an episode") from None
        times = np.full(size, time, np.float64)
        to_come = np.empty(seen.shape)
        self.write_expected(np.arange(size), times, np.full(size, state), seen.copy(), to_come)
        return to_come

    def variance(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        """Return the variance that goes with `expected`. Each argument has a row an episode."""
        table = self._variances
        time = np.ceil(time) if self.counts_in_periods else time
        place = np.clip(time / self.horizon, 0, 1) * (len(table) - 1)
        before = np.minimum(place.astype(np.int64), len(table) - 2)
        now = table[before, state]
        then = table[before + 1, state]
        return np.asarray(now + (place - before)[:, None] * (then - now))

    @cached_property
    def _variances(self) -> Floats:
        return self.moments_to_come(np.eye(self.products))[1]

    def expected_at_start(self) -> Floats:
        """Return each product's expected requests in a whole episode, a row a starting state."""
        states = np.arange(self.states)
        to_come = np.empty((self.states, self.products))
        seen = np.zeros(to_come.shape, np.int64)
        # Not through `expected`, whose checks would have to be compiled before the first step.
        self._write_expected(states, np.zeros(self.states), states, seen, to_come)
        return to_come

    def write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        """Put `expected` into these rows of `out`. Only `time` is for those rows alone."""
        if not seen.shape == out.shape == (len(state), self.products) or len(rows) != len(time):
            raise InputError(f"seen should have a row an episode, and {self.products} columns")
        # In one form, or the loops would be compiled for each that a caller has.
        time = np.array(time, np.float64)
        state = np.array(state, np.int64)
        time, is_valid = _within_horizon(rows, time, state, self.horizon, self.states)
        if not is_valid:
            raise InputError(f"time should be a number, and state from 0 to {self.states - 1}")
        self._write_expected(rows, time, state, seen, out)

    def draw_rest(self, past: Array, key: np.uint64) -> Array:
        """Return a closed row of requests that might follow `past`, which is not empty."""
        self._checked_time(past[-1]["time"], past[-1]["state"])
        return self._draw_rest(past, key)

    def _checked_time(self, time: float, state: int) -> float:
        if not (time >= 0 and state in range(self.states)):
            raise InputError(f"time should be at least 0, and state from 0 to {self.states - 1}")
        return min(time, self.horizon)

    @abstractmethod
    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None: ...

    @abstractmethod
    def _draw_rest(self, past: Array, key: np.uint64) -> Array: ...

    @property
    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of each product's demand over a whole episode."""

    @abstractmethod
    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the mean and variance of `weights` @ (requests still to come), whatever was seen.

        Both are indexed [time, state, row of weights]. Times are evenly spaced from 0 to the
        horizon, closely enough to interpolate in a straight line.
        """


class Component(Distribution):
    """A distribution that can be one of a mixture, since it can say how well it fits the past.

    Both methods may leave out a term that is the same for all of its kind.
    """

    @abstractmethod
    def scaled(self, factors: Floats) -> "Component": ...

    @abstractmethod
    def log_likelihood(self, time: Floats, seen: Ints) -> Floats:
        """Return the log of the probability of these counts by these times, a row an episode."""

    @abstractmethod
    def log_density(self, past: Array) -> float:
        """Return the log of the probability of these very requests, at their times."""


def safe_log(probabilities: ArrayLike) -> Floats:
    """Under a wrong forecast the impossible happens. It then counts as very unlikely."""
    return np.asarray(np.log(np.maximum(probabilities, _IMPOSSIBLE)))


class Stream(Component):
    """Demand whose future depends on the time and the state alone.

    Its `fill` stops at the end of a row, closed or not, and `refill` continues from any request.
    """

    @abstractmethod
    def refill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints) -> None:
        """Write what follows each row's first request, which is that step's."""

    def sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        """Return `count` samples of each product's requests from `time` on."""
        return self._sample_to_come(self._checked_time(time, state), int(state), key, count)

    @abstractmethod
    def _sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats: ...

    def _draw_rest(self, past: Array, key: np.uint64) -> Array:
        buffer = RequestBuffer(1, 1 + self.most_requests)
        zero = np.zeros(1, np.int64)
        buffer.put(0, past[-1:])
        self.refill(buffer, zero, np.array([key], np.uint64), zero)
        return buffer.requests[0, 1:]


class Uncertain(Distribution):
    """Demand with a hidden part that is drawn once an episode, and can be learned from requests.

    Its `expected` is the posterior mean, given the time and the counts so far.
    """

    learns_from_counts = True
    #: Whether those say all that the past does of the future, and `rates` can be had.
    counts_suffice: bool

    @property
    @abstractmethod
    def mean(self) -> Distribution:
        """The demand of a seller who averages over the hidden part, and never updates."""

    @abstractmethod
    def rates(self, time: float, seen: Ints) -> Floats:
        """Return the posterior mean requests in a unit of time, given the counts before `time`."""

    @abstractmethod
    def requests_rarely_passed(self, probability: float) -> int:
        """For Poisson arrivals, return about the total that is passed with this probability."""


def _whole(name: str, given: ArrayLike) -> Ints:
    numbers = np.asarray(given, np.float64)
    if not ((numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))).all():
        raise InputError(f"{name} should hold whole numbers from 0 up")
    return numbers.astype(np.int64)


@compiled
def _within_horizon(
    rows: Ints, time: Floats, state: Array, horizon: float, states: int
) -> tuple[Floats, bool]:
    """Return the times, cut off at 0 and the horizon, and whether all is safe to index with."""
    clipped = np.empty(len(rows))
    for index, row in enumerate(rows):
        if not (0 <= row < len(state) and 0 <= state[row] < states) or np.isnan(time[index]):
            return clipped, False
        clipped[index] = min(max(time[index], 0.0), horizon)
    return clipped, True


@compiled
def write_scaled(rows: Ints, lengths: Floats, rates: Floats, out: Floats) -> None:
    for index, row in enumerate(rows):
        for product in range(len(rates)):
            out[row, product] = lengths[index] * rates[product]


@inlined
def pick(cumulative: Floats, draw: float) -> int:
    """Return how many of the rising `cumulative` probabilities lie at or below `draw`."""
    below = 0
    count = len(cumulative)
    # Neither loop branches on the draw, which a processor could not predict.
    while count > _SHORT_ROW:
        half = count // 2
        below += half * (cumulative[below + half - 1] <= draw)
        count -= half
    found = below
    for position in range(below, below + count):
        found += cumulative[position] <= draw
    return found


@inlined
def pick_each(cumulative: Floats, draws: Floats, picks: Ints) -> None:
    """Do `pick` for many draws; for a short row, in an order that runs on vector instructions."""
    if len(cumulative) > _SHORT_ROW:
        for position in range(len(draws)):
            picks[position] = pick(cumulative, draws[position])
        return
    picks[:] = 0
    for threshold in cumulative:
        for position in range(len(draws)):
            picks[position] += threshold <= draws[position]
