"""A booking problem as agents know it."""

from functools import cached_property
from typing import Any

from gymnasium import spaces

from rmgym.core.agent import Knowledge, Problem
from rmgym.core.arrays import Floats, read_only
from rmgym.tasks.booking.demand import Distribution
from rmgym.tasks.booking.observation import Encoder


class BookingProblem(Problem):
    """Resources, the products that use them, and what may be known of demand."""

    def __init__(
        self,
        capacities: Floats,
        fares: Floats,
        usage: Floats,
        horizon: float,
        forecast: Distribution | None,
    ) -> None:
        self.capacities = read_only(capacities)
        self.fares = read_only(fares)
        #: The units of each resource (row) that each product (column) takes.
        self.usage = read_only(usage)
        self.horizon = horizon
        #: The law of demand, or None where there is only a sequence or a user's own model.
        self.forecast = forecast
        #: Whether there is one resource, of which every product takes one unit.
        self.is_single_leg = len(usage) == 1 and bool((usage == 1).all())

    @cached_property
    def encoder(self) -> Encoder:
        return Encoder(self)

    @property
    def observation_space(self) -> spaces.Box:
        return self.encoder.space()

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(2)

    @property
    def observation_blocks(self) -> dict[str, int]:
        return dict(self.encoder.blocks)

    @property
    def observation_knows(self) -> Knowledge:
        return "samples" if self.forecast is None else "distribution"
