"""A pricing problem as agents know it."""

from functools import cached_property
from typing import Any

from gymnasium import spaces

from rmgym.core.agent import Knowledge, Problem
from rmgym.tasks.pricing.demand import PriceDemand
from rmgym.tasks.pricing.observation import PricingEncoder
from rmgym.tasks.pricing.prices import Prices


class PricingProblem(Problem):
    variant = "pricing"
    redundant_blocks = ("tries", "surprise")

    def __init__(self, capacity: int, horizon: int, prices: Prices, forecast: PriceDemand) -> None:
        self.capacity, self.horizon = capacity, horizon
        self.prices, self.forecast = prices, forecast

    @cached_property
    def encoder(self) -> PricingEncoder:
        components, levels = self.forecast.table.shape
        return PricingEncoder(self.capacity, self.horizon, levels, components)

    @property
    def observation_space(self) -> spaces.Box:
        return self.encoder.space()

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.prices.action_space()

    @property
    def observation_blocks(self) -> dict[str, int]:
        return dict(self.encoder.blocks)

    @property
    def observation_knows(self) -> Knowledge:
        return "distribution"
