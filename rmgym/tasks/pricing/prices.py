"""The prices that may be posted, and the actions that stand for them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from rmgym.core import Array, Floats, Ints, continuous_space, read_only

_BANDS = 8


class Prices(ABC):
    lowest: float
    highest: float
    #: The prices under which sales are counted: a menu's own, or the middles of a range's bands.
    levels: Floats

    @abstractmethod
    def action_space(self) -> spaces.Space[Any]: ...

    @abstractmethod
    def posted(self, actions: Array) -> tuple[Floats, Ints]:
        """Return each action's price and its level. Closed sales have infinity and -1."""

    @abstractmethod
    def action_for(self, prices: ArrayLike) -> Array:
        """Return the actions that post these prices, or the least above them that are allowed."""


class Menu(Prices):
    """Action 0 closes sales, and action k posts the k-th price."""

    def __init__(self, prices: Floats) -> None:
        self.levels = read_only(prices)
        self.lowest = prices.min()
        self.highest = prices.max()
        self._by_action = np.append(np.inf, prices)
        self._rising = np.argsort(self._by_action)

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(len(self._by_action))

    def posted(self, actions: Array) -> tuple[Floats, Ints]:
        return self._by_action.take(actions), actions - 1

    def action_for(self, prices: ArrayLike) -> Array:
        return np.asarray(
            self._rising[self._by_action[self._rising].searchsorted(np.asarray(prices))]
        )


class Range(Prices):
    """Action -1 posts the lowest price, and 1 the highest."""

    def __init__(self, lowest: float, highest: float) -> None:
        self.lowest = lowest
        self.highest = highest
        self.levels = read_only(lowest + (highest - lowest) * (np.arange(_BANDS) + 0.5) / _BANDS)

    def action_space(self) -> spaces.Space[Any]:
        return continuous_space()

    def posted(self, actions: Array) -> tuple[Floats, Ints]:
        shares = (actions + 1) / 2
        prices = np.minimum(self.lowest + shares * (self.highest - self.lowest), self.highest)
        return prices, np.minimum(shares * _BANDS, _BANDS - 1).astype(np.int64)

    def action_for(self, prices: ArrayLike) -> Array:
        width = self.highest - self.lowest or 1.0
        return np.asarray(np.clip(2 * np.subtract(prices, self.lowest) / width - 1, -1, 1))
