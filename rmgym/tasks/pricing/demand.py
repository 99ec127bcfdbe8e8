"""Demand curves, and the customers that are drawn from them."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from rmgym.core import Floats, Ints, Keys, hidden_picks, read_only, uniform, uniform_rows
from rmgym.jit import compiled
from rmgym.tasks.pricing.prices import Menu, Prices

#: What one who buys at no allowed price would pay.
NO_SALE = -1.0


class Curve(ABC):
    """The probability that a period's customer buys, which falls with the price."""

    @abstractmethod
    def probability(self, prices: ArrayLike) -> Floats:
        """Return it at each price."""

    @abstractmethod
    def price_for(self, probabilities: ArrayLike) -> Floats:
        """Return the highest price that sells with each probability. It may not be allowed."""

    @abstractmethod
    def best_price(self, costs: ArrayLike) -> Floats:
        """Return the price that earns most, if a unit costs this much. It may not be allowed."""


class Linear(Curve):
    def __init__(self, intercept: float, slope: float) -> None:
        self._intercept = intercept
        self._slope = max(slope, 1e-200)

    def probability(self, prices: ArrayLike) -> Floats:
        return np.asarray(np.maximum(self._intercept - self._slope * np.asarray(prices), 0.0))

    def price_for(self, probabilities: ArrayLike) -> Floats:
        return np.asarray((self._intercept - np.asarray(probabilities)) / self._slope)

    def best_price(self, costs: ArrayLike) -> Floats:
        return np.asarray((self._intercept / self._slope + np.asarray(costs)) / 2)


class Exponential(Curve):
    def __init__(self, rate: float, mean: float) -> None:
        self._rate = rate
        self._mean = mean

    def probability(self, prices: ArrayLike) -> Floats:
        return np.asarray(self._rate * np.exp(-np.asarray(prices) / self._mean))

    def price_for(self, probabilities: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(self._mean * np.log(self._rate / np.maximum(probabilities, 1e-200)))

    def best_price(self, costs: ArrayLike) -> Floats:
        return np.asarray(self._mean + np.asarray(costs))


class PriceDemand:
    """One of the components is drawn for each episode. Known demand has one."""

    def __init__(self, prices: Prices, prior: Floats, table: Floats, curves: list[Curve]) -> None:
        #: The probability of each component.
        self.prior = read_only(prior)
        #: [component, level]: the probability of a sale at each of `prices.levels`.
        self.table = read_only(table)
        #: On a range, each component's curve. A menu needs only the table.
        self.curves = curves
        self._prices = prices
        self._by_level = np.vstack([table.T, np.zeros(len(table))])

    def probabilities(self, prices: Floats, levels: Ints) -> Floats:
        """Return those of a sale, a row for each posted price and a column a component."""
        if not self.curves:
            return self._by_level.take(levels, axis=0)
        return np.column_stack([curve.probability(prices) for curve in self.curves])

    def draw(
        self, env_indices: Ints, keys: Keys, willing: Floats, prior: Floats | None = None
    ) -> None:
        """Write the highest allowed price that each period's customer would pay."""
        components = hidden_picks(keys, np.cumsum(self.prior if prior is None else prior))
        prices = self._prices
        if isinstance(prices, Menu):
            _draw_on_a_menu(env_indices, keys, components, self.table, prices.levels, willing)
            return
        for component in np.unique(components):
            rows = components == component
            most = self.curves[component].price_for(uniform_rows(keys[rows], willing.shape[1]))
            willing[env_indices[rows]] = np.where(
                most < prices.lowest, NO_SALE, most.clip(max=prices.highest)
            )


@compiled
def _draw_on_a_menu(
    env_indices: Ints, keys: Keys, components: Ints, table: Floats, prices: Floats, willing: Floats
) -> None:
    draws = np.empty(willing.shape[1])
    for row, env_index in enumerate(env_indices):
        for period in range(len(draws)):
            draws[period] = uniform(keys[row], period)
            willing[env_index, period] = NO_SALE
        for level, price in enumerate(prices):
            probability = table[components[row], level]
            for period in range(len(draws)):
                paid = price if draws[period] < probability else NO_SALE
                willing[env_index, period] = max(willing[env_index, period], paid)
