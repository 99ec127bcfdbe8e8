"""The interfaces of booking demand, and compiled helpers that its classes share.

Demand is the random sequence of requests in an episode. Its *state* is that of a Markov chain which
sets the probabilities of requests, or 0 if there is no chain. A *key* seeds one episode's draws.

Demand                Draws episodes. This is all that a game needs.
  Distribution        Also gives expected demand. Agents may get one as their forecast.
    Component         Also gives the likelihood of the past, and so can be part of a mixture.
      Stream          Its future depends only on the time and the observed state.
    Uncertain         Has a hidden part, which is drawn once per episode.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rmgym.core import Array, Floats, InputError, Ints, Keys, NotApplicableError, read_only
from rmgym.jit import compiled, inlined, no_refcount
from rmgym.tasks.common.request_buffer import RequestBuffer

#: Random numbers are drawn this many at a time, so that the loops run on vector instructions.
CHUNK = 64

# Up to this many thresholds, a linear search is faster than bisection.
_SHORT_ROW = 8

#: A table of the requests to come, the horizon, and whether time passes in periods. The table is
#: [time, state, product], at evenly spaced times. For steady demand it has one row, of the rates.
ToCome = tuple[Floats, float, bool]


class Market(NamedTuple):
    """What a task sells. A user's demand table is checked against it, and built for it."""

    fares: Floats
    #: Whether a request may be for a fraction of a unit.
    divisible: bool = False
    #: The lowest and highest fare, where requests bring their own. There is then one product.
    fare_range: tuple[float, float] | None = None


class Demand(ABC):
    """A source of episodes, each of which is a sequence of requests."""

    #: Requests arrive at times from 0 up to, but not at, this one.
    horizon: float
    #: How many requests a row of the RequestBuffer should have room for.
    most_requests: int
    #: Whether requests come only at whole times.
    has_whole_times = False
    #: How many states of a Markov chain demand moves among, in sight of agents.
    states = 1

    @property
    def forecast(self) -> "Distribution | None":
        """What agents may know of this demand, if anything."""
        return None

    @abstractmethod
    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        """Draw an episode from each key, into the matching env's row of the buffer."""

    def scaled(self, factors: Floats) -> "Demand":
        """Return this demand with that for each product multiplied by its factor."""
        raise InputError("needs demand that is a distribution, not a sequence or an object")

    def known_parts(self) -> tuple[Floats, list["Stream"]]:
        """Return the probabilities of the demands that an episode may follow, and those demands.

        A mixture has one such *part* for each component. Luck is measured given the part.
        """
        raise NotApplicableError("its demand is not a distribution in periods or Poisson time")


class Distribution(Demand):
    """Demand with a known distribution. Agents may hold it, as it gives no episode away.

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
    #: At how many points in time `moments_to_come` is tabulated.
    moment_times = 2

    @property
    def forecast(self) -> "Distribution":
        return self

    def expected(self, time: ArrayLike, state: ArrayLike, seen: ArrayLike) -> Floats:
        """Return each product's expected requests from `time` on, with a row per episode.

        Args:
            time: One time, or one for each episode. From the horizon on, no request is expected.
            state: The state of demand at that time, as in `view.state`.
            seen: The requests so far for each product, as in `view.seen`.
        """
        if np.ndim(seen) != 2 and not self.learns_from_counts:
            seen = np.zeros((1, self.products))
        state = _whole("state", state)
        seen = _whole("seen", seen)
        try:
            (num_envs,) = np.broadcast_shapes(np.shape(time), state.shape, seen.shape[:1])
            seen = np.broadcast_to(seen, (num_envs, seen.shape[1]))
        except (ValueError, IndexError):
            raise InputError("time, state and seen should each have a row an episode") from None
        times = np.full(num_envs, time, float)
        to_come = np.empty(seen.shape)
        self.write_expected(
            np.arange(num_envs), times, np.full(num_envs, state), seen.copy(), to_come
        )
        return to_come

    def variance(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        """Return the variance that goes with `expected`. Each argument has a row per episode."""
        table = self._variances
        time = np.ceil(time) if self.counts_in_periods else time
        place = np.clip(time / self.horizon, 0, 1) * (len(table) - 1)
        before = np.minimum(place.astype(int), len(table) - 2)
        now = table[before, state]
        then = table[before + 1, state]
        return np.asarray(now + (place - before)[:, None] * (then - now))

    @cached_property
    def _variances(self) -> Floats:
        return self.moments_to_come(np.eye(self.products))[1]

    def expected_at_start(self) -> Floats:
        """Return each product's expected requests in a whole episode, by starting state (row)."""
        states = np.arange(self.states)
        to_come = np.empty((self.states, self.products))
        seen = np.zeros(to_come.shape, int)
        # Not through `expected`, whose checks would have to be compiled before the first step.
        self._write_expected(states, np.zeros(self.states), states, seen, to_come)
        return to_come

    def write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        """Write `expected` into these rows of `out`.

        `time` has an entry for each of `rows`. The other arrays have a row for every env.
        """
        if not seen.shape == out.shape == (len(state), self.products) or len(rows) != len(time):
            raise InputError(f"seen should have a row an episode, and {self.products} columns")
        # Fresh arrays of fixed types, or Numba would compile again for each caller's types.
        time = np.array(time, float)
        state = np.array(state, int)
        if not _clip_times(rows, time, state, self.horizon, self.states):
            raise InputError(f"time should be a number, and state from 0 to {self.states - 1}")
        self._write_expected(rows, time, state, seen, out)

    @abstractmethod
    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        """Do `write_expected`, on checked arguments whose times lie from 0 to the horizon."""

    @abstractmethod
    def draw_rest(self, past: Array, key: np.uint64) -> Array:
        """Draw the rest of an episode that began with the requests in `past`.

        `past` has at least one request. The result ends with a NO_REQUEST record.
        """

    @property
    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of each product's demand over a whole episode."""

    @abstractmethod
    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the prior mean and variance of `weights` @ (each product's requests to come).

        Both are indexed [time, state, row of weights]. The `moment_times` times are evenly spaced
        from 0 to the horizon, closely enough for linear interpolation.
        """


class Component(Distribution):
    """A distribution that gives the likelihood of the past, and so can be part of a mixture.

    Both log-likelihoods may leave out a term that is the same for all components of one class.
    """

    #: Whether requests come at the same rates at all times.
    is_steady = False

    @abstractmethod
    def log_likelihood(self, time: Floats, seen: Ints) -> Floats:
        """Return for each episode the log-likelihood of the counts `seen` by `time`."""

    @abstractmethod
    def log_density(self, past: Array) -> float:
        """Return the log-likelihood of one episode's requests, with their times and fares."""


def safe_log(probabilities: ArrayLike) -> Floats:
    """Return the logarithm, but finite at 0: under a wrong forecast the impossible can happen."""
    return np.asarray(np.log(np.maximum(probabilities, 1e-300)))


class Stream(Component):
    """Demand whose future depends only on the time and the state, so it can resume at any request.

    Drawing stops at the end of a buffer's row, even if the episode goes on. A long episode can thus
    be held a window at a time.
    """

    to_come: ToCome

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        self.refill(buffer, env_indices, keys, None)

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        write_to_come(self.to_come, rows, time, state, out)

    def known_parts(self) -> tuple[Floats, list["Stream"]]:
        return np.ones(1), [self]

    @abstractmethod
    def refill(
        self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints | None
    ) -> None:
        """Keep each row's first request, and draw those that follow it.

        `steps` gives the place of that request in its episode. With None, draw from the start.
        """

    @abstractmethod
    def sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        """Return `count` samples (rows) of each product's number of requests from `time` on."""

    def draw_rest(self, past: Array, key: np.uint64) -> Array:
        self._check_present(past[-1]["time"], past[-1]["state"])
        buffer = RequestBuffer(1, 1 + self.most_requests)
        zero = np.zeros(1, int)
        buffer.put(0, past[-1:])
        self.refill(buffer, zero, np.array([key], np.uint64), zero)
        return buffer.requests[0, 1:]

    def _check_present(self, time: float, state: int) -> None:
        if not (time >= 0 and state in range(self.states)):
            raise InputError(f"time should be at least 0, and state from 0 to {self.states - 1}")


class Uncertain(Distribution):
    """Demand with a hidden part that is drawn once per episode, and is learned from requests.

    Its `expected` is the posterior mean, given the time and the counts so far.
    """

    learns_from_counts = True
    #: Whether the time and the counts are a sufficient statistic. `rates` is right only if so.
    counts_suffice: bool
    #: The demand that a seller expects who averages over the hidden part, and never updates.
    mean: Distribution

    @abstractmethod
    def rates(self, time: float, seen: Ints) -> Floats:
        """Return the posterior mean arrival rates, given the counts before `time`."""

    @abstractmethod
    def requests_rarely_passed(self, probability: float) -> int:
        """Return about the number of requests that an episode exceeds with this probability.

        Arrivals are taken to be Poisson.
        """


def _whole(name: str, given: ArrayLike) -> Ints:
    """Return an agent's argument as integers, if it holds only whole numbers from 0 up."""
    numbers = np.asarray(given, float)
    if not ((numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))).all():
        raise InputError(f"{name} should hold whole numbers from 0 up")
    return numbers.astype(int)


@compiled
def _clip_times(rows: Ints, time: Floats, state: Array, horizon: float, states: int) -> bool:
    """Clip `time` in place to [0, horizon]. Return whether all arguments are safe to index with."""
    for index, row in enumerate(rows):
        if not (0 <= row < len(state) and 0 <= state[row] < states) or np.isnan(time[index]):
            return False
        time[index] = min(max(time[index], 0.0), horizon)
    return True


@compiled
def write_to_come(to_come: ToCome, rows: Ints, time: Floats, state: Array, out: Floats) -> None:
    """Write into these rows of `out` the requests that are expected from each time on."""
    table, horizon, in_periods = no_refcount(to_come)
    for index, row in enumerate(rows):
        now = np.ceil(time[index]) if in_periods else time[index]
        if len(table) == 1:
            for product in range(out.shape[1]):
                out[row, product] = (horizon - now) * table[0, 0, product]
            continue
        place = now * ((len(table) - 1) / horizon)
        before = min(int(place), len(table) - 2)
        share = min(place - before, 1.0)
        earlier = table[before, state[row]]
        later = table[before + 1, state[row]]
        for product in range(out.shape[1]):
            out[row, product] = (1 - share) * earlier[product] + share * later[product]


@inlined
def pick(cumulative: Floats, draw: float) -> int:
    """Return the outcome that a uniform `draw` selects, by inverse transform sampling.

    That is the number of `cumulative` probabilities that lie at or below it.
    """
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
    """Write `pick` of each draw into `picks`. A short row is done on vector instructions."""
    if len(cumulative) > _SHORT_ROW:
        for position in range(len(draws)):
            picks[position] = pick(cumulative, draws[position])
        return
    picks[:] = 0
    for threshold in cumulative:
        for position in range(len(draws)):
            picks[position] += threshold <= draws[position]
