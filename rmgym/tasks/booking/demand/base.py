"""What the game asks of any demand, and what agents may ask of a known distribution."""

from abc import ABC, abstractmethod

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints, Keys, read_only
from rmgym.jit import compiled, inlined
from rmgym.tasks.booking.tape import Tape

#: Draws are made this many at a time, so that they run on vector instructions.
RUN = 64

_SHORT_ROW = 8


class Demand(ABC):
    """A source of episodes."""

    #: Requests arrive at times from 0 up to, but not at, this one.
    horizon: float
    #: The room that an episode needs on the tape.
    most_requests: int
    #: Whether requests come only at whole times.
    has_whole_times = False

    @property
    @abstractmethod
    def forecast(self) -> "Distribution | None":
        """What agents may know of this demand."""

    @abstractmethod
    def fill(self, tape: Tape, slots: Ints, keys: Keys) -> None:
        """Write the episode of each key into the matching slot."""


class Distribution(Demand):
    """Demand whose law agents may know, since it tells nothing of any one episode."""

    #: How many observed states demand moves among.
    states = 1
    #: The chance of each state at time 0.
    start: Floats = read_only(np.ones(1))
    #: Whether the requests seen so far tell something of those to come.
    learns_from_counts = False
    #: How many times `outlook` gives.
    outlook_times = 2

    @property
    def forecast(self) -> "Distribution":
        return self

    @abstractmethod
    def expected(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        """Return each product's expected requests from `time` on, a row an episode."""

    def expected_at_start(self, products: int) -> Floats:
        """Return each product's expected requests in a whole episode, a row a starting state."""
        unseen = np.zeros((self.states, products), np.int64)
        return self.expected(np.zeros(self.states), np.arange(self.states), unseen)

    def write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        """Put `expected` into these rows of `out`. Only `time` is for those rows alone."""
        out[rows] = self.expected(time, state[rows], seen[rows])

    @property
    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of each product's demand over a whole episode."""

    @abstractmethod
    def outlook(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the mean and variance of `weights` @ (requests still to come), whatever was seen.

        Both are indexed [time, state, row of weights]. Times are evenly spaced from 0 to the
        horizon, closely enough to interpolate in a straight line.
        """


class Stream(Distribution):
    """Demand whose future depends on the time and the state alone.

    Its `fill` stops at the end of a row, closed or not, and `go_on` continues from any request.
    """

    @abstractmethod
    def go_on(self, tape: Tape, slots: Ints, keys: Keys, steps: Ints) -> None:
        """Write what follows each row's first request, which is that step's."""

    @abstractmethod
    def sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        """Return `count` samples of each product's requests from `time` on."""


@compiled
def write_scaled(rows: Ints, lengths: Floats, rates: Floats, out: Floats) -> None:
    for index, row in enumerate(rows):
        for product in range(len(rates)):
            out[row, product] = lengths[index] * rates[product]


@inlined
def pick(cumulative: Floats, draw: float) -> int:
    """Return how many of the rising `cumulative` chances lie at or below `draw`."""
    below, count = 0, len(cumulative)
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
