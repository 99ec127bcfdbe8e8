"""A pricing problem as agents know it."""

from functools import cached_property
from typing import Any

from gymnasium import spaces

from rmgym.core import Knowledge
from rmgym.tasks.common import SellingProblem, allocate
from rmgym.tasks.pricing.demand import PriceDemand
from rmgym.tasks.pricing.observation import PricingEncoder, PricingState
from rmgym.tasks.pricing.prices import Prices


class PricingProblem(SellingProblem):
    variant = "pricing"
    redundant_blocks = ("tries", "surprise")
    forecast: PriceDemand

    def __init__(self, capacity: int, horizon: int, prices: Prices, forecast: PriceDemand) -> None:
        self.capacity = capacity
        self.horizon = horizon
        self.prices = prices
        self.forecast = forecast

    def new_state(self, size: int) -> PricingState:
        components, levels = self.forecast.table.shape
        return allocate(PricingState, size, levels=levels, components=components)

    @cached_property
    def encoder(self) -> PricingEncoder:
        components, levels = self.forecast.table.shape
        return PricingEncoder(self.capacity, self.horizon, levels, components)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.prices.action_space()

    @property
    def observation_knows(self) -> Knowledge:
        return "distribution"
