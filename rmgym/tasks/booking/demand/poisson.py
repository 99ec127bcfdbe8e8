"""Independent Poisson arrivals in continuous time."""

import math

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints, Keys, read_only
from rmgym.core.compiled import compiled
from rmgym.core.streams import uniform
from rmgym.tasks.booking.demand.base import Distribution, pick_each
from rmgym.tasks.booking.tape import Tape, close, write

# Draws are made this many at a time, so that they run on vector instructions.
_RUN = 32


class Poisson(Distribution):
    def __init__(self, fares: Floats, horizon: float, rates: Floats) -> None:
        self.horizon = horizon
        self.rates = read_only(rates)
        self._fares = fares.copy()
        self._cumulative = rates.cumsum()
        # By Bernstein's inequality an episode is longer than this with a chance below 1e-21.
        mean = horizon * self._cumulative[-1]
        self.most_requests = math.ceil(mean + 10 * math.sqrt(mean) + 34)

    def fill(self, tape: Tape, slots: Ints, keys: Keys) -> None:
        _fill(tape.requests, slots, keys, self._fares, self.horizon, self._cumulative)

    def expected(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        return np.outer(self.horizon - time, self.rates)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.horizon * self.rates, self.horizon * self.rates

    def outlook(self, weights: Floats) -> tuple[Floats, Floats]:
        ends = np.array([self.horizon, 0.0])[:, None, None]
        loads = weights * self.rates
        return ends * loads.sum(axis=1), ends * (loads * weights).sum(axis=1)


@compiled
def _fill(
    requests: Array, slots: Ints, keys: Keys, fares: Floats, horizon: float, cumulative: Floats
) -> None:
    rate, thresholds = cumulative[-1], cumulative[:-1]
    gaps, draws, asked = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN, np.int64)
    for index, slot in enumerate(slots):
        row, key = requests[slot], keys[index]
        count, time = 0, 0.0
        while time < horizon:
            for k in range(_RUN):
                gaps[k] = uniform(key, 2 * (count + k))
                draws[k] = rate * uniform(key, 2 * (count + k) + 1)
            pick_each(thresholds, draws, asked)
            for k in range(_RUN):
                time -= math.log(gaps[k]) / rate
                if time >= horizon:
                    break
                if count == len(row) - 1:
                    raise OverflowError("an episode has more requests than its tape can hold")
                write(row, count, time, fares[asked[k]], asked[k], 0)
                count += 1
        close(row, count, horizon)
