"""The arguments of Pricing."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field, model_validator

from rmgym.core import Agent, Game, InputError, Params, Reward, Row, limits, require_length
from rmgym.tasks.common import Fare, OfferTask, PeriodCount, Scale, Units
from rmgym.tasks.pricing import exact
from rmgym.tasks.pricing.demand import PriceDemand
from rmgym.tasks.pricing.kinds import AnyCurveKind, CurveKind
from rmgym.tasks.pricing.prices import Menu, Prices, Range
from rmgym.tasks.pricing.problem import PricingProblem
from rmgym.tasks.pricing.rules import PricingGame

_MENU = [29.9, 34.9, 39.9, 44.9]
_DEMAND: Any = {"kind": "table", "probabilities": [0.8, 0.6, 0.3, 0.1]}


class Pricing(OfferTask[PriceDemand]):
    """In each period a price is posted, and one customer buys a unit or leaves."""

    env_id = "rmgym/Pricing-v0"

    capacity: Units = 25
    horizon: PeriodCount = 100
    prices: Annotated[Row[Fare], Field(max_length=limits.PRICES)] | None = None
    min_price: Fare | None = None
    max_price: Fare | None = None
    demand: AnyCurveKind = _DEMAND
    forecast: AnyCurveKind | None = None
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

    def _built(self, kind: Params, scale: float | list[float]) -> PriceDemand:
        factors = scale if isinstance(scale, list) else [scale]
        require_length("it", factors, 1, "products")
        return cast(CurveKind, kind).build(self._prices, factors[0])

    @cached_property
    def problem(self) -> PricingProblem:
        return PricingProblem(self.capacity, self.horizon, self._prices, self._told)

    @property
    def bytes_per_episode(self) -> int:
        return 48 * self.horizon + 32 * sum(self._told.table.shape)

    def _game(self, size: int, reward: Reward) -> Game:
        return PricingGame(self.problem, self.source, size, reward)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        return exact.expected_value(self.problem, self.source, agent, thorough)

    def exact_hindsight(self, thorough: bool) -> float | None:
        return exact.expected_hindsight(self.problem, self.source)
