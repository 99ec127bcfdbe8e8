"""The prices that may be posted, and the demand at those prices.

A period has one customer. A demand curve gives the probability that she buys at each price. Her
*willingness to pay*, the highest allowed price at which she would buy, is drawn with the episode.
A *level* is a price on a menu, or one band of a continuous range of prices.

The second half of the file has the demand tables that users write, each of which builds a
PriceDemand.
"""

from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, SerializeAsAny, field_validator

from rmgym.core import (
    Array,
    Floats,
    InputError,
    Ints,
    Keys,
    Params,
    Row,
    Share,
    hidden_picks,
    limits,
    read_only,
    require_length,
    uniform,
    uniform_rows,
)
from rmgym.jit import compiled
from rmgym.tasks.common import ROUNDING, Components, Fare, MixtureOf, by_kind

#: The willingness to pay of a customer who buys at no allowed price, and the price of no sale.
NO_SALE = -1.0

# On a range of prices, tries and sales are counted in this many equal intervals.
_BANDS = 8


class Menu:
    """A list of allowed prices. Action 0 closes sales, and action k posts the k-th price."""

    def __init__(self, prices: Floats) -> None:
        #: The prices under which tries and sales are counted, which are the menu's own.
        self.levels = read_only(prices)
        self.lowest: float = prices.min()
        self.highest: float = prices.max()
        self._by_action = np.append(np.inf, prices)
        self._rising = np.argsort(self._by_action)

    def posted(self, actions: Array) -> tuple[Floats, Ints]:
        """Return each action's price and the index of its level. Closed sales have inf and -1."""
        return self._by_action.take(actions), actions - 1

    def action_for(self, prices: ArrayLike) -> Array:
        """Return the actions that post these prices, or the next higher ones on the menu."""
        return self._rising.take(self._by_action[self._rising].searchsorted(np.asarray(prices)))


class Range:
    """An interval of allowed prices. Action -1 posts the lowest, and 1 the highest."""

    def __init__(self, lowest: float, highest: float) -> None:
        self.lowest = lowest
        self.highest = highest
        #: The prices under which tries and sales are counted: the middles of equal bands.
        self.levels = read_only(lowest + (highest - lowest) * (np.arange(_BANDS) + 0.5) / _BANDS)

    def posted(self, actions: Array) -> tuple[Floats, Ints]:
        """Return each action's price, and the index of its level."""
        shares = (actions + 1) / 2
        prices = np.minimum(self.lowest + shares * (self.highest - self.lowest), self.highest)
        return prices, np.minimum(shares * _BANDS, _BANDS - 1).astype(int)

    def action_for(self, prices: ArrayLike) -> Array:
        """Return the actions that post these prices, or the nearest ones in the range."""
        width = self.highest - self.lowest or 1.0
        return np.asarray(np.clip(2 * np.subtract(prices, self.lowest) / width - 1, -1, 1))


Prices = Menu | Range


class PriceDemand:
    """A mixture of demand curves, of which each episode follows one. Known demand has one."""

    def __init__(self, prices: Prices, prior: Floats, table: Floats, curves: list["Curve"]) -> None:
        #: The probability of each component.
        self.prior = read_only(prior)
        #: [component, level]: the probability of a sale at each of `prices.levels`.
        self.table = read_only(table)
        #: On a range, each component's curve. On a menu it is empty, as the table says all.
        self.curves = curves
        self._prices = prices
        # The last row is for level -1, at which sales are closed.
        self._by_level = np.vstack([table.T, np.zeros(len(table))])

    def probabilities(self, prices: Floats, levels: Ints) -> Floats:
        """Return the probability of a sale at each posted price (row), by component (column)."""
        if not self.curves:
            return self._by_level.take(levels, axis=0)
        return np.column_stack([curve.probability(prices) for curve in self.curves])

    def known_parts(self) -> tuple[Floats, list["PriceDemand"]]:
        """Return the prior, and each component as a known demand."""
        return self.prior, [
            PriceDemand(self._prices, np.ones(1), self.table[[k]], self.curves[k : k + 1])
            for k in range(len(self.prior))
        ]

    def draw(self, env_indices: Ints, keys: Keys, prior: Floats, willing: Floats) -> None:
        """Draw each env's component from `prior`, and then its customers' willingness to pay.

        That goes into `willing`, which is indexed [env, period].
        """
        components = hidden_picks(keys, prior.cumsum())
        prices = self._prices
        if not self.curves:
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
    """Give each customer one uniform draw. She buys at the prices whose probability is above it."""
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


class Table(Params):
    """The table `kind = "table"`: the probability of a sale at each price of a menu."""

    kind: Literal["table"]
    probabilities: Row[Share]

    def build(self, prices: Prices, scale: float) -> PriceDemand:
        """Return this demand at these prices, times `scale`."""
        if not isinstance(prices, Menu):
            raise InputError("a table needs a menu of prices; a range takes linear or exponential")
        require_length("probabilities", self.probabilities, len(prices.levels), "prices")
        rising = np.argsort(prices.levels)
        table = np.array(self.probabilities)
        for place in np.flatnonzero(np.diff(table[rising]) > 0):
            low, high = (f"{table[k]:g} at {prices.levels[k]:g}" for k in rising[place : place + 2])
            raise InputError(f"it should not rise with the price, but goes from {low} to {high}")
        _require_a_probability(scale * table.max(), prices)
        return PriceDemand(prices, np.ones(1), scale * table[None], [])


class Curve(Params):
    """A demand curve that is given by a formula. Its methods ignore which prices are allowed."""

    @abstractmethod
    def probability(self, prices: ArrayLike) -> Floats:
        """Return the probability of a sale at each price."""

    @abstractmethod
    def price_for(self, probabilities: ArrayLike) -> Floats:
        """Return the highest price that sells with each probability."""

    @abstractmethod
    def best_price(self, costs: ArrayLike) -> Floats:
        """Return the price with the highest expected profit, for each cost of a unit."""

    @abstractmethod
    def _scaled(self, scale: float) -> Self:
        """Return the curve whose probabilities are `scale` times these."""

    def build(self, prices: Prices, scale: float) -> PriceDemand:
        """Return this demand at these prices, times `scale`."""
        curve = self._scaled(scale)
        _require_a_probability(float(curve.probability(prices.lowest)), prices)
        table = curve.probability(prices.levels)[None]
        return PriceDemand(prices, np.ones(1), table, [] if isinstance(prices, Menu) else [curve])


class Linear(Curve):
    """The curve intercept - slope × price, or 0 if that is less."""

    kind: Literal["linear"]
    intercept: Fare
    slope: Annotated[float, Field(strict=True, le=limits.FARE, allow_inf_nan=False)]

    @field_validator("slope")
    @classmethod
    def _refuse_a_rise(cls, slope: float) -> float:
        if slope < 0:
            raise InputError(
                f"demand is intercept − slope × price, so with {slope:g} it would rise with the"
                f" price; for a fall, write {-slope:g}"
            )
        return slope

    def _scaled(self, scale: float) -> Self:
        slope = max(scale * self.slope, 1e-200)  # the other methods divide by it
        return self.model_copy(update={"intercept": scale * self.intercept, "slope": slope})

    def probability(self, prices: ArrayLike) -> Floats:
        return np.asarray(np.maximum(self.intercept - self.slope * np.asarray(prices), 0.0))

    def price_for(self, probabilities: ArrayLike) -> Floats:
        return np.asarray((self.intercept - np.asarray(probabilities)) / self.slope)

    def best_price(self, costs: ArrayLike) -> Floats:
        return np.asarray((self.intercept / self.slope + np.asarray(costs)) / 2)


class Exponential(Curve):
    """The curve rate × exp(-price / mean)."""

    kind: Literal["exponential"]
    rate: Fare
    mean: Annotated[Fare, Field(ge=1 / limits.FARE)]

    def _scaled(self, scale: float) -> Self:
        return self.model_copy(update={"rate": scale * self.rate})

    def probability(self, prices: ArrayLike) -> Floats:
        return np.asarray(self.rate * np.exp(-np.asarray(prices) / self.mean))

    def price_for(self, probabilities: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(self.mean * np.log(self.rate / np.maximum(probabilities, 1e-200)))

    def best_price(self, costs: ArrayLike) -> Floats:
        return np.asarray(self.mean + np.asarray(costs))


def _require_a_probability(probability: float, prices: Prices) -> None:
    """Refuse demand whose probability of a sale at the lowest price is above 1."""
    if probability > 1 + ROUNDING:
        raise InputError(
            f"the probability of a sale at {prices.lowest:g} is {probability:.9g}, but a period has"
            " one customer; use more periods"
        )


_CURVES: dict[str, type[Params]] = {"table": Table, "linear": Linear, "exponential": Exponential}


class CurveMixture(MixtureOf):
    """The table `kind = "mixture"`: one of several curves, drawn for each episode."""

    components: Components[Annotated[SerializeAsAny[Params], by_kind(_CURVES)]]

    def build(self, prices: Prices, scale: float) -> PriceDemand:
        """Return this demand at these prices, times `scale`."""
        parts = self.build_each(lambda kind: kind.build(prices, scale))
        table = np.vstack([part.table for part in parts])
        curves = [curve for part in parts for curve in part.curves]
        return PriceDemand(prices, self.probabilities, table, curves)


#: The type of the arguments `demand` and `forecast`.
AnyCurveKind = Annotated[SerializeAsAny[Params], by_kind(_CURVES | {"mixture": CurveMixture})]
