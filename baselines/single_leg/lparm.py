"""The programs of Lan, "Adaptive robust capacity control with adjustable regret" (2023).

Fares are distinct, positive and falling. The regret of an episode is β × hindsight - revenue.
"""

import math
from typing import NamedTuple

import numpy as np

from rmgym.core import Floats

_HALVINGS = 60


class Solution(NamedTuple):
    buckets: Floats
    #: The most regret on any sequence within the bounds.
    guarantee: float


class Lparm:
    def __init__(
        self, capacity: float, fares: Floats, lower: Floats, upper: Floats, whole: bool
    ) -> None:
        self._capacity, self._fares, self._upper, self._whole = capacity, fares, upper, whole
        # Sure demand beyond the capacity changes nothing, and the paper assumes that there is none.
        self._lower = np.diff(np.minimum(lower.cumsum(), capacity), prepend=0.0)

    def solve(self, beta: float) -> Solution:
        """Of the many optimal solutions, return the one with spare seats at the lowest fare."""
        worst = self.worst_cases(beta)
        buckets = self._whole_buckets(worst) if self._whole else self._closed_form(worst)
        return Solution(buckets, self._guarantee(worst, buckets))

    def competitive_ratio(self) -> float:
        """Return the greatest β up to 1 whose guarantee is no regret at all."""
        slight = 1e-12 * self._capacity * self._fares[0]
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            beta = (low + high) / 2
            low, high = (beta, high) if self.solve(beta).guarantee <= slight else (low, beta)
        return low

    def worst_cases(self, beta: float) -> Floats:
        """Return Ḡ of (15) to (18) for each critical class, and then for none.

        Each is a knapsack. Above the critical class the policy sells all that comes, so a request
        past the lower bound adds only (β - 1) × fare; any other adds β × fare.
        """
        fares, worst = self._fares, np.empty(len(self._fares) + 1)
        for critical in range(len(worst)):
            is_open = np.arange(len(fares)) < critical
            slopes = np.concatenate([beta * fares, (beta - is_open) * fares]).clip(0)
            order = np.argsort(-slopes, kind="stable")
            amounts = np.concatenate([self._lower, self._upper - self._lower])[order]
            taken = np.diff(np.minimum(amounts.cumsum(), self._capacity), prepend=0.0)
            worst[critical] = slopes[order] @ taken - fares[is_open] @ self._lower[is_open]
        return worst

    def _closed_form(self, worst: Floats) -> Floats:
        """Theorem 2."""
        protected = np.minimum((-np.diff(worst) / self._fares).clip(0).cumsum(), self._capacity)
        protected[-1] = self._capacity
        return np.asarray(np.diff(protected, prepend=0.0))

    def _whole_buckets(self, worst: Floats) -> Floats:
        """Solve the integer program by bisection on its objective."""
        low, high = worst[-1], worst[0]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fits = self._least_buckets(worst, middle).sum() <= self._capacity
            low, high = (low, middle) if fits else (middle, high)
        buckets = self._least_buckets(worst, high)
        buckets[-1] += self._capacity - buckets.sum()
        return buckets

    def _least_buckets(self, worst: Floats, guarantee: float) -> Floats:
        """Meet (12) with the fewest seats. A higher-fare seat does more, so each is put off."""
        buckets, revenue = np.zeros(len(self._fares)), 0.0
        for level in reversed(range(len(buckets))):
            short = (worst[level] - guarantee - revenue) / self._fares[level]
            buckets[level] = max(math.ceil(short - 1e-9), 0)
            revenue += buckets[level] * self._fares[level]
        return buckets

    def _guarantee(self, worst: Floats, buckets: Floats) -> float:
        """Equation (11). Unlike (21) it also holds when there are seats to spare."""
        earned = np.append((self._fares * buckets)[::-1].cumsum()[::-1], 0.0)
        return float((worst - earned).max())
