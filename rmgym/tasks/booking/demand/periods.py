"""At most one request a period, with chances that may follow the clock or a Markov chain."""

from functools import cached_property

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints, Keys, read_only
from rmgym.core.compiled import compiled
from rmgym.core.streams import uniform
from rmgym.tasks.booking.demand.base import Distribution, pick, pick_each
from rmgym.tasks.booking.tape import Tape, close, write


class Periods(Distribution):
    """`probabilities` is indexed [period, state, product], with one period if all are alike."""

    def __init__(
        self, fares: Floats, periods: int, probabilities: Floats, transition: Floats, start: Floats
    ) -> None:
        self.horizon = float(periods)
        self.periods = self.most_requests = periods
        self.has_whole_times = True
        self.states = len(start)
        self.probabilities = read_only(probabilities)
        self.transition = read_only(transition)
        self.start = read_only(start)
        self.outlook_times = 2 if self._is_steady else periods + 1
        self._fares = np.append(fares, 0.0)
        self._cumulative = probabilities.cumsum(axis=2)
        # The start comes last, as the state before period 0. Dividing makes each row end at 1.
        moves = np.vstack([transition, start]).cumsum(axis=1)
        self._moves = moves / moves[:, -1:]

    def chances(self, period: int) -> Floats:
        """Return the chance of each request in one period, indexed [state, product]."""
        chances: Floats = self.probabilities[min(period, len(self.probabilities) - 1)]
        return chances

    def fill(self, tape: Tape, slots: Ints, keys: Keys) -> None:
        _fill(tape.requests, slots, keys, self._fares, self.periods, self._cumulative, self._moves)

    def expected(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        period = np.ceil(time).astype(np.int64)
        to_come: Floats
        if self._is_steady:
            to_come = np.outer(self.periods - period, self.probabilities[0, 0])
        else:
            to_come = self._to_come[period, state]
        return to_come

    @property
    def moments(self) -> tuple[Floats, Floats]:
        means, variances = Periods.outlook(self, np.eye(self.probabilities.shape[2]))
        mean = self.start @ means[0]
        return mean, self.start @ (variances[0] + (means[0] - mean) ** 2)

    def outlook(self, weights: Floats) -> tuple[Floats, Floats]:
        gain = np.einsum("tsj,ij->tsi", self.probabilities, weights)
        square = np.einsum("tsj,ij->tsi", self.probabilities, weights**2)
        if self._is_steady:
            ends = np.array([self.periods, 0.0])[:, None, None]
            return ends * gain, ends * (square - gain**2)
        mean = self._sum_to_end(gain)
        later = np.einsum("sr,tri->tsi", self.transition, mean[1:])
        return mean, np.maximum(self._sum_to_end(square + 2 * gain * later) - mean**2, 0.0)

    @property
    def _is_steady(self) -> bool:
        return self.probabilities.shape[:2] == (1, 1)

    @cached_property
    def _to_come(self) -> Floats:
        return self._sum_to_end(self.probabilities.copy())

    def _sum_to_end(self, amounts: Floats) -> Floats:
        return _sum_to_end(np.ascontiguousarray(amounts), self.transition.copy(), self.periods)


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
    slots: Ints,
    keys: Keys,
    fares: Floats,
    periods: int,
    cumulative: Floats,
    moves: Floats,
) -> None:
    rows, states, products = cumulative.shape
    draws, asked, path = np.empty(periods), np.empty(periods, np.int64), np.zeros(periods, np.int64)
    for index, slot in enumerate(slots):
        row, key = requests[slot], keys[index]
        for period in range(periods):
            draws[period] = uniform(key, 2 * period)
        if states > 1:
            state = states
            for period in range(periods):
                path[period] = state = pick(moves[state], uniform(key, 2 * period + 1))
        if rows == states == 1:
            pick_each(cumulative[0, 0], draws, asked)
        else:
            for period in range(periods):
                asked[period] = pick(cumulative[min(period, rows - 1), path[period]], draws[period])
        count = np.uint64(0)
        for period in range(periods):
            # An empty period is written too, and then written over: cheaper than a branch.
            product = asked[period]
            write(row, count, float(period), fares[np.uint64(product)], product, path[period])
            count += np.uint64(product < products)
        close(row, count, float(periods))
