"""A booking problem as agents know it."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from rmgym.core.agent import Knowledge, Problem
from rmgym.core.arrays import Array, Floats, read_only
from rmgym.tasks.booking.acceptance import acceptance_for
from rmgym.tasks.booking.demand import Demand, Mixture, Sampled, Totals
from rmgym.tasks.booking.demand.market import Market
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.observation import GUARANTEE_BLOCKS, Encoder
from rmgym.tasks.totals.distributions import TotalsDistribution


class _WaitingRequests(Protocol):
    @property
    def units(self) -> Floats: ...


class BookingProblem(Problem):
    """Resources, the products that use them, and what may be known of demand."""

    def __init__(
        self,
        capacities: Floats,
        usage: Floats,
        market: Market,
        demand: Demand,
        fair: bool = False,
        guarantee: float | str | None = None,
    ) -> None:
        self.capacities = read_only(capacities)
        self.fares = read_only(market.fares)
        #: The units of each resource (row) that each product (column) takes.
        self.usage = read_only(usage)
        #: The lowest and highest fare if requests bring their own, and otherwise None.
        self.fare_range = market.fare_range
        self.divisible = market.divisible
        self.fair = fair
        self.horizon = demand.horizon
        #: The distribution of demand, or None where there is only a sequence or a user's own model.
        self.forecast = demand.forecast
        #: A user's own model, if it can sample the rest of an episode.
        self.simulator = demand if isinstance(demand, Sampled) and demand.can_continue else None
        #: Whether there is one resource, of which every product takes one unit.
        self.is_single_leg = len(usage) == 1 and bool((usage == 1).all())
        #: The rule that keeps a share of hindsight on every sequence, if there is one.
        self.guarantee: Guarantee | None = None
        if guarantee is not None:
            self.guarantee = Guarantee(
                guarantee, float(capacities[0]), market.fares, self.divisible
            )
        self.acceptance = acceptance_for(market.fares, self.divisible, fair, self.guarantee)

    @property
    def totals(self) -> TotalsDistribution | None:
        """The distribution of each class's total, if the forecast is given that way."""
        forecast = self.forecast
        if isinstance(forecast, Mixture) and isinstance(forecast.components[0], Totals):
            forecast = forecast.mean
        return forecast.distribution if isinstance(forecast, Totals) else None

    def sell(self, view: _WaitingRequests, amount: Array) -> Array:
        """Return the actions that sell as much of each request as they can, up to `amount`."""
        return self.acceptance.action_for(np.asarray(amount), view.units)

    @cached_property
    def encoder(self) -> Encoder:
        return Encoder(self)

    @property
    def observation_space(self) -> spaces.Box:
        return self.encoder.space()

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.acceptance.action_space()

    @property
    def observation_blocks(self) -> dict[str, int]:
        return dict(self.encoder.blocks)

    @property
    def optional_blocks(self) -> tuple[str, ...]:
        return GUARANTEE_BLOCKS if self.guarantee else ()

    @property
    def observation_knows(self) -> Knowledge:
        return "samples" if self.forecast is None else "distribution"
