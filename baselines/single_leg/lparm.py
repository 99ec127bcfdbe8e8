"""The programs of Lan, "Adaptive robust capacity control with adjustable regret" (2023).

Fares are distinct, positive and falling. The regret of an episode is β × hindsight - revenue.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rmgym.core import Floats

_HALVINGS = 60


class Solution(NamedTuple):
    buckets: Floats
    #: The most regret on any sequence within the bounds, not counting revenue that is in hand.
    guarantee: Floats


@dataclass(frozen=True)
class Lparm:
    """Arrays have an entry for each fare on their last axis, and may have a row an episode."""

    capacity: float
    fares: Floats
    is_whole: bool
    #: The bounds on the demand that is still to come.
    lower: Floats
    upper: Floats
    #: The demand so far, of which hindsight may still choose, and the seats left, as one column.
    past: Floats
    left: Floats

    @classmethod
    def at_start(
        cls, capacity: float, fares: Floats, lower: Floats, upper: Floats, is_whole: bool
    ) -> Self:
        # Sure demand beyond the capacity changes nothing, and the paper assumes that there is none.
        lower = np.diff(np.minimum(lower.cumsum(), capacity), prepend=0.0)
        return cls(capacity, fares, is_whole, lower, upper, 0 * lower, np.array([capacity]))

    def after(self, past: Floats, waiting: Floats, left: Floats) -> Self:
        """Return the program for the rest of some episodes, which starts with `waiting`."""
        lower, upper = (np.maximum(bound - past, waiting) for bound in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, past=past, left=left)

    def solve(self, beta: float) -> Solution:
        """Of the many optimal solutions, return the one with spare seats at the lowest fare."""
        worst = self.worst_cases(beta)
        buckets = self._whole_buckets(worst) if self.is_whole else self._closed_form(worst)
        return Solution(buckets, self._guarantee(worst, buckets))

    def competitive_ratio(self) -> float:
        """Return the greatest β up to 1 whose guarantee is no regret at all."""
        slight = 1e-12 * self.capacity * self.fares[0]
        low = 0.0
        high = 1.0
        for _ in range(_HALVINGS):
            beta = (low + high) / 2
            low, high = (beta, high) if self.solve(beta).guarantee <= slight else (low, beta)
        return low

    def worst_cases(self, beta: float) -> Floats:
        """Return Ḡ of (15) to (18) for each critical class, and then for none.

        Each is a knapsack. Above the critical class the policy sells all that comes, so a request
        past the lower bound adds only (β - 1) × fare; any other adds β × fare.
        """
        fares = self.fares
        worst = []
        amounts = np.concatenate([self.past + self.lower, self.upper - self.lower], axis=-1)
        for critical in range(len(fares) + 1):
            is_open = np.arange(len(fares)) < critical
            slopes = np.concatenate([beta * fares, (beta - is_open) * fares]).clip(0)
            order = np.argsort(-slopes, kind="stable")
            filled = np.minimum(amounts[..., order].cumsum(axis=-1), self.capacity)
            gained = (slopes[order] * np.diff(filled, prepend=0.0)).sum(axis=-1)
            worst.append(gained - (is_open * fares * self.lower).sum(axis=-1))
        return np.stack(worst, axis=-1)

    def _closed_form(self, worst: Floats) -> Floats:
        """Theorem 2."""
        protected = np.minimum((-np.diff(worst) / self.fares).clip(0).cumsum(axis=-1), self.left)
        protected[..., -1:] = self.left
        return np.asarray(np.diff(protected, prepend=0.0))

    def _whole_buckets(self, worst: Floats) -> Floats:
        """Solve the integer program by bisection on its objective."""
        low = worst[..., -1]
        high = worst[..., 0]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fits = self._least_buckets(worst, middle).sum(axis=-1) <= self.left[..., 0]
            low = np.where(fits, low, middle)
            high = np.where(fits, middle, high)
        buckets = self._least_buckets(worst, high)
        buckets[..., -1] += self.left[..., 0] - buckets.sum(axis=-1)
        return buckets

    def _least_buckets(self, worst: Floats, guarantee: Floats) -> Floats:
        """Meet (12) with the fewest seats. A higher-fare seat does more, so each is put off."""
        buckets = np.zeros(self.lower.shape)
        revenue = 0.0
        for level in reversed(range(len(self.fares))):
            short = (worst[..., level] - guarantee - revenue) / self.fares[level]
            buckets[..., level] = seats = np.maximum(np.ceil(short - 1e-9), 0.0)
            revenue += seats * self.fares[level]
        return buckets + 0.0  # no -0.0 in a report

    def _guarantee(self, worst: Floats, buckets: Floats) -> Floats:
        """Equation (11). Unlike (21) it also holds when there are seats to spare."""
        earned = np.flip(np.flip(self.fares * buckets, -1).cumsum(axis=-1), -1)
        return np.asarray(np.maximum((worst[..., :-1] - earned).max(axis=-1), worst[..., -1]))
