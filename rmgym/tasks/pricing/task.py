"""The arguments of the Pricing environment, and exact expectations on it.

The seller has a fixed stock of one product, and posts a price in each period. Prices come from a
*menu* (a list) or from a continuous range. An *exact* value is an expectation computed from the
probabilities, with no sampled episodes. *Hindsight* is the revenue of a seller who knew what each
customer would pay.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from rmgym.core import (
    Agent,
    Budget,
    Floats,
    Game,
    InputError,
    NotExactError,
    Reward,
    Row,
    certain_actions,
    limits,
    require_length,
    require_no_memory,
)
from rmgym.tasks.common import Fare, OfferTask, PeriodCount, Scale, Units
from rmgym.tasks.pricing.demand import AnyCurveKind, Menu, PriceDemand, Prices, Range
from rmgym.tasks.pricing.problem import PricingProblem, PricingView
from rmgym.tasks.pricing.rules import PricingGame

# The defaults are from Ferreira, Simchi-Levi and Wang (2018).
_MENU = [29.9, 34.9, 39.9, 44.9]
_DEMAND: Any = {"kind": "table", "probabilities": [0.8, 0.6, 0.3, 0.1]}


class Pricing(OfferTask[PriceDemand]):
    """In each period a price is posted, and one customer buys a unit or leaves."""

    env_id = "rmgym/Pricing-v0"

    #: The units in stock at the start.
    capacity: Units = 25
    #: The number of periods.
    horizon: PeriodCount = 100
    #: The menu. For a range, give `min_price` and `max_price` instead.
    prices: Annotated[Row[Fare], Field(max_length=limits.PRICES)] | None = None
    min_price: Fare | None = None
    max_price: Fare | None = None
    #: The probability that a customer buys, as a function of the price.
    demand: AnyCurveKind = _DEMAND
    #: The demand that agents are told to expect. By default it is `demand`.
    forecast: AnyCurveKind | None = None
    #: A factor on the true demand, which agents are not told.
    scale: Scale | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_to_a_menu(cls, given: Any) -> Any:
        keys = "prices", "min_price", "max_price"
        if isinstance(given, Mapping) and all(given.get(key) is None for key in keys):
            return {**given, "prices": _MENU}
        return given

    @cached_property
    def _prices(self) -> Prices:
        if self.prices is not None:
            if (self.min_price, self.max_price) != (None, None):
                raise InputError("give prices, or min_price and max_price, and not both")
            if len(set(self.prices)) < len(self.prices):
                raise InputError("prices has the same price twice")
            return Menu(np.array(self.prices, float))
        if self.min_price is None or self.max_price is None:
            raise InputError("a range needs both min_price and max_price")
        if self.min_price > self.max_price:
            raise InputError("min_price is above max_price")
        return Range(self.min_price, self.max_price)

    def _build_demand(self, kind: Any, scale: float | list[float]) -> PriceDemand:
        factors = np.ravel(scale).tolist()
        require_length("it", factors, 1, "products")
        demand: PriceDemand = kind.build(self._prices, *factors)
        return demand

    @cached_property
    def problem(self) -> PricingProblem:
        return PricingProblem(self.capacity, self.horizon, self._prices, self._told)

    @property
    def bytes_per_episode(self) -> int:
        return 48 * self.horizon + 32 * sum(self._told.table.shape)

    def _game(self, num_envs: int, reward: Reward) -> Game:
        return PricingGame(self.problem, self.source, num_envs, reward)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        """Return the expected revenue of an agent that looks only at the stock and the time.

        The method keeps the probability of each number of units sold, and updates it period by
        period. Demand may be a mixture of curves, so it does that for each curve (component).
        """
        require_no_memory(agent, thorough)
        demand = self.source
        # Row k is the state in which k units have been sold.
        rows = min(self.capacity, self.horizon) + 1
        Budget(thorough).spend(rows * len(demand.prior), self.horizon)
        state = self.problem.new_state(rows)
        state.remaining[:] = self.capacity - np.arange(rows)
        has_stock = state.remaining[:, None] > 0
        # With no stock, only action 0 (offer nothing) is allowed. A range of prices has no mask.
        mask = has_stock | (np.arange(len(self.prices) + 1) == 0) if self.prices else None
        mass = np.zeros((rows, len(demand.prior)))  # the probability of each row and component
        mass[0] = demand.prior
        value = 0.0
        for period in range(self.horizon):
            state.step[:] = period
            actions = certain_actions(agent, _ViewWithNoHistory(self.problem, state, mask=mask))
            prices, levels = self._prices.posted(actions)
            sales = mass * has_stock * demand.probabilities(prices, levels)
            # A negative level means that no price was posted.
            value += float((sales.sum(axis=1) * np.where(levels < 0, 0.0, prices)).sum())
            # A sale moves probability from row k to row k + 1.
            mass -= sales
            mass[1:] += sales[:-1]
        return value

    def exact_hindsight(self, thorough: bool) -> float | None:
        """Return the expected hindsight optimum on a menu, or None on a range of prices.

        Let p[1] < p[2] < ... be the prices, with p[0] = 0, and let N[k] be the number of customers
        who would pay p[k]. Then:

            hindsight = sum over k of (p[k] - p[k - 1]) * min(capacity, N[k])
        """
        if not self.prices:
            return None
        table = self.source.table[:, np.argsort(self.prices)]
        sales = expected_sales(self.horizon, self.capacity, table)
        return float(self.source.prior @ sales @ np.diff(sorted(self.prices), prepend=0))


def expected_sales(periods: int, capacity: int, probabilities: ArrayLike) -> Floats:
    """Return E[min(capacity, N)], where N is binomial(periods, p), for each probability p."""
    each = np.clip(probabilities, 0, 1)
    binomial = scipy.stats.binom
    # This is the sum of n * P(N = n) over n <= capacity. Larger N sell the whole capacity.
    within = periods * each * binomial.cdf(capacity - 1, periods - 1, each)
    return np.asarray(within + capacity * binomial.sf(capacity, periods, each))


def _refuse(view: PricingView) -> Any:
    raise NotExactError("its decisions may depend on the prices and sales so far")


class _ViewWithNoHistory(PricingView):
    """A view that stops exact evaluation if the agent reads more than the stock and the time."""

    tries = sales = posterior = property(_refuse)
    observation = _refuse
