"""Independent Poisson arrivals in continuous time."""

import math

import numpy as np

from rmgym.core.arrays import Array, Floats, Ints, Keys, read_only
from rmgym.core.compiled import compiled
from rmgym.core.streams import uniform
from rmgym.tasks.booking.demand.base import Distribution, pick
from rmgym.tasks.booking.tape import Tape, close, write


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

    def outlook(self, weights: Floats) -> tuple[Floats, Floats]:
        ends = np.array([self.horizon, 0.0])[:, None, None]
        loads = weights * self.rates
        return ends * loads.sum(axis=1), ends * (loads * weights).sum(axis=1)


@compiled
def _fill(
    requests: Array, slots: Ints, keys: Keys, fares: Floats, horizon: float, cumulative: Floats
) -> None:
    rate, thresholds = cumulative[-1], cumulative[:-1]
    for index, slot in enumerate(slots):
        row, key = requests[slot], keys[index]
        count = 0
        time = -math.log(uniform(key, 0)) / rate
        while time < horizon:
            if count == len(row) - 1:
                raise OverflowError("an episode has more requests than its tape can hold")
            product = pick(thresholds, rate * uniform(key, 2 * count + 1))
            write(row, count, time, fares[product], product, 0)
            count += 1
            time -= math.log(uniform(key, 2 * count)) / rate
        close(row, count, horizon)
