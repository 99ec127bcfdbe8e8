"""Classes grouped by fare, highest fare first, as the papers number them."""

import numpy as np

from rmgym.core import Array, Floats, Ints


class FareLevels:
    """Classes with equal fares share a level, and are sold alike."""

    def __init__(self, fares: Floats) -> None:
        discounts, levels = np.unique(-fares, return_inverse=True)
        self.fares: Floats = 0.0 - discounts
        #: The level of each class.
        self.of: Ints = levels
        self._by_level = np.argsort(levels, kind="stable")
        self._firsts = np.searchsorted(levels[self._by_level], np.arange(len(discounts)))

    def __len__(self) -> int:
        return len(self.fares)

    def add_up(self, by_class: Array) -> Array:
        """Turn a last axis of classes into one of levels."""
        return np.add.reduceat(by_class[..., self._by_level], self._firsts, axis=-1)

    def at(self, fares: Floats) -> Ints:
        return np.searchsorted(-self.fares, -fares)
