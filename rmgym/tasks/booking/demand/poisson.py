"""Independent Poisson arrivals in continuous time."""

import math

import numpy as np

from rmgym.core import limits
from rmgym.core.arrays import Array, Floats, Ints, Keys, read_only
from rmgym.core.streams import uniform
from rmgym.jit import borrowed, compiled
from rmgym.tasks.booking.demand.base import RUN, Stream, pick_each, write_scaled
from rmgym.tasks.booking.request_buffer import RequestBuffer, close, write


class Poisson(Stream):
    def __init__(self, fares: Floats, horizon: float, rates: Floats) -> None:
        self.horizon, self.products = horizon, len(fares)
        self.rates = read_only(rates)
        self._fares = fares.copy()
        self._cumulative = rates.cumsum()
        # By Bernstein's inequality an episode is longer than this with a probability below 1e-21.
        mean = horizon * self._cumulative[-1]
        limits.require_at_most(mean, limits.REQUESTS, "expected requests in an episode")
        self.most_requests = math.ceil(mean + 10 * math.sqrt(mean) + 34)

    def scaled(self, factors: Floats) -> "Poisson":
        return Poisson(self._fares, self.horizon, self.rates * factors)

    def fill(self, buffer: RequestBuffer, slots: Ints, keys: Keys) -> None:
        self.go_on(buffer, slots, keys, np.full(len(slots), -1))

    def go_on(self, buffer: RequestBuffer, slots: Ints, keys: Keys, steps: Ints) -> None:
        is_closed = _fill(
            buffer.requests, slots, keys, steps, self._fares, self.horizon, self._cumulative
        )
        if not is_closed and buffer.requests.shape[1] > self.most_requests:
            raise OverflowError("an episode has more requests than its buffer can hold")

    def _sample_to_come(self, time: float, state: int, key: np.uint64, count: int) -> Floats:
        rng, means = np.random.default_rng(int(key)), (self.horizon - time) * self.rates
        return np.asarray(rng.poisson(means, (count, len(means))), np.float64)

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        write_scaled(rows, self.horizon - time, self.rates, out)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.horizon * self.rates, self.horizon * self.rates

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        ends = np.array([self.horizon, 0.0])[:, None, None]
        loads = weights * self.rates
        return ends * loads.sum(axis=1), ends * (loads * weights).sum(axis=1)


@compiled
def _fill(
    requests: Array,
    slots: Ints,
    keys: Keys,
    steps: Ints,
    fares: Floats,
    horizon: float,
    cumulative: Floats,
) -> bool:
    """Write what follows each of `steps`, -1 being the start. Return whether all rows closed."""
    requests, cumulative = borrowed((requests, cumulative))
    rate, thresholds, width = cumulative[-1], cumulative[:-1], requests.shape[1]
    gaps, draws, asked = np.empty(RUN), np.empty(RUN), np.empty(RUN, np.int64)
    is_closed = True
    for index, slot in enumerate(slots):
        row, key, offset = requests[slot], keys[index], max(steps[index], 0)
        count, time = (1, row[0].time) if steps[index] >= 0 else (0, 0.0)
        while time < horizon and count < width:
            for k in range(RUN):
                gaps[k] = uniform(key, 2 * (offset + count + k))
                draws[k] = rate * uniform(key, 2 * (offset + count + k) + 1)
            pick_each(thresholds, draws, asked)
            for k in range(min(RUN, width - count)):
                time -= math.log(gaps[k]) / rate
                if time >= horizon:
                    break
                write(row, np.uint64(count), time, fares[np.uint64(asked[k])], asked[k], 0)
                count += 1
        if count < width:
            close(row, count, horizon)
        is_closed &= count < width
    return is_closed
