"""An assortment problem as agents know it."""

from functools import cached_property
from typing import Any

from gymnasium import spaces

from rmgym.core import Floats, Knowledge, read_only
from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.observation import AssortmentEncoder, AssortmentState
from rmgym.tasks.common import SellingProblem, allocate


class AssortmentProblem(SellingProblem):
    always_shows_a_flag = True
    variant = "assortment"
    forecast: ChoiceDemand

    def __init__(
        self, capacities: Floats, fares: Floats, usage: Floats, horizon: int, forecast: ChoiceDemand
    ) -> None:
        self.capacities = read_only(capacities)
        self.fares = read_only(fares)
        #: [resource, product]
        self.usage = read_only(usage)
        self.horizon = horizon
        self.forecast = forecast

    def new_state(self, size: int) -> AssortmentState:
        lengths = {"resources": len(self.capacities), "products": len(self.fares)}
        return allocate(AssortmentState, size, components=len(self.forecast.prior), **lengths)

    @cached_property
    def encoder(self) -> AssortmentEncoder:
        return AssortmentEncoder(self.capacities, self.usage, self.horizon, self.forecast)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.MultiBinary(len(self.fares))

    @property
    def observation_knows(self) -> Knowledge:
        return "distribution"
