"""An assortment problem as agents know it."""

from functools import cached_property
from typing import Any

from gymnasium import spaces

from rmgym.core.agent import Knowledge, Problem
from rmgym.core.arrays import Floats, read_only
from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.observation import AssortmentEncoder


class AssortmentProblem(Problem):
    variant = "assortment"

    def __init__(
        self, capacities: Floats, fares: Floats, usage: Floats, horizon: int, forecast: ChoiceDemand
    ) -> None:
        self.capacities, self.fares = read_only(capacities), read_only(fares)
        #: [resource, product]
        self.usage = read_only(usage)
        self.horizon, self.forecast = horizon, forecast

    @cached_property
    def encoder(self) -> AssortmentEncoder:
        return AssortmentEncoder(self.capacities, self.usage, self.horizon, self.forecast)

    @property
    def observation_space(self) -> spaces.Box:
        return self.encoder.space()

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.MultiBinary(len(self.fares))

    @property
    def observation_blocks(self) -> dict[str, int]:
        return dict(self.encoder.blocks)

    @property
    def observation_knows(self) -> Knowledge:
        return "distribution"
