"""Requests that bring their own fares: at most one a period, each period independent."""

import numpy as np

from rmgym.core import Array, Floats, Ints, Keys, uniform
from rmgym.jit import compiled
from rmgym.tasks.common.demand.base import safe_log
from rmgym.tasks.common.demand.periods import Periods
from rmgym.tasks.common.request_buffer import NO_REQUEST, RequestBuffer


class FareStream(Periods):
    """A fare is uniform, or log-uniform, over the whole range or over its period's slice of it.

    When fares are `rising`, period t has the t-th of as many equal slices as there are periods.
    """

    def __init__(
        self, low: float, high: float, periods: int, probability: float, rising: bool, log: bool
    ) -> None:
        one = np.ones((1, 1))
        super().__init__(np.array([high]), periods, probability * one[None], one, one[0])
        self._low = low
        self._high = high
        self._rising = rising
        self._log = log
        self.moment_times = periods + 1

    def scaled(self, factors: Floats) -> "FareStream":
        return self.with_probability(self._scaled_probabilities(factors).item())

    def with_probability(self, probability: float) -> "FareStream":
        return FareStream(self._low, self._high, self.periods, probability, self._rising, self._log)

    def has_the_fares_of(self, other: "FareStream") -> bool:
        return (self._rising, self._log) == (other._rising, other._log)

    def log_density(self, past: Array) -> float:
        if self._low == self._high:
            return super().log_density(past)
        fares = past["fare"]
        slices = self.periods if self._rising else 1
        # Where in the range each fare lies, and how fast that changes with the fare.
        if self._log:
            spread = np.log(self._high / self._low)
            share = np.log(fares / self._low) / spread
            slope = 1 / (fares * spread)
        else:
            spread = self._high - self._low
            share = (fares - self._low) / spread
            slope = np.full(len(past), 1 / spread)
        is_in_slice = np.abs(share * slices - past["time"] // 1 % slices - 0.5) <= 0.5 + 1e-9
        return super().log_density(past) + float(safe_log(is_in_slice * slices * slope).sum())

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        super().fill(buffer, env_indices, keys)
        self._price(buffer, env_indices, keys)

    def refill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys, steps: Ints) -> None:
        super().refill(buffer, env_indices, keys, steps)
        self._price(buffer, env_indices, keys)

    def _price(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        slices = self.periods if self._rising else 1
        _set_fares(buffer.requests, env_indices, keys, self._low, self._high, slices, self._log)

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        """Count only the requests whose fares lie in the upper half of all."""
        upper = np.clip(np.arange(self.periods) + 1 - self.periods / 2, 0, 1)
        shares = upper if self._rising else np.full_like(upper, 0.5)
        probability = self.probabilities[0, 0, 0] * shares
        moments = np.append([probability, probability * (1 - probability)], [[0], [0]], axis=1)
        to_end = moments[:, ::-1].cumsum(axis=1)
        return to_end[0, ::-1, None, None], to_end[1, ::-1, None, None]

    def mean_surplus(self, period: int, prices: Floats) -> Floats:
        """Return E[(fare - price)+] for a request in this period, for each of `prices`."""
        shares = np.array([period, period + 1]) / self.periods if self._rising else (0.0, 1.0)
        low, high = (_fare(self._low, self._high, share, self._log) for share in shares)
        if high - low <= 1e-9 * high:
            return np.maximum(low - prices, 0.0)
        cut = np.clip(prices, low, high)
        if self._log:
            return np.asarray((high - cut - prices * np.log(high / cut)) / np.log(high / low))
        return np.asarray((high - cut) * ((high + cut) / 2 - prices) / (high - low))


@compiled
def _fare(low: float, high: float, share: float, log: bool) -> float:
    return min(float(low * (high / low) ** share if log else low + (high - low) * share), high)


@compiled
def _set_fares(
    requests: Array, env_indices: Ints, keys: Keys, low: float, high: float, slices: int, log: bool
) -> None:
    for index, env_index in enumerate(env_indices):
        for request in requests[env_index]:
            if request.product == NO_REQUEST:
                break
            period = int(request.time)
            # Odd draws move a Markov chain, and there is none here.
            share = (period % slices + uniform(keys[index], 2 * period + 1)) / slices
            request.fare = _fare(low, high, share, log)
