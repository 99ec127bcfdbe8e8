"""A booking problem as agents know it."""

import copy
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from gymnasium import spaces

from rmgym.core import Array, Floats, Knowledge, read_only
from rmgym.tasks.booking.acceptance import WholeUnits, acceptance_for
from rmgym.tasks.booking.facts import FactsEncoder
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.observation import GUARANTEE_BLOCKS, BookingEncoder
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import (
    Demand,
    Distribution,
    Market,
    Mixture,
    OneNetwork,
    Sampled,
    SellingProblem,
    Totals,
    TotalsDistribution,
    allocate,
)


class _WaitingRequests(Protocol):
    @property
    def units(self) -> Floats: ...


class BookingProblem(OneNetwork, SellingProblem):
    """Resources, the products that use them, and what may be known of demand."""

    always_shows_a_flag = True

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
        self.forecast: Distribution | None = demand.forecast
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

    def all_or_nothing(self) -> Self:
        whole = copy.copy(self)
        whole.acceptance = WholeUnits()
        return whole

    def new_state(self, size: int) -> BookingState:
        resources, products = self.usage.shape
        lengths = {"products": products, "divisible_products": products * self.divisible}
        state = allocate(BookingState, size, resources=resources, answers=2, **lengths)
        state.allowed[:] = True
        return state

    @cached_property
    def encoder(self) -> Any:
        is_flat = self.observation == "flat"
        return BookingEncoder(self) if is_flat else FactsEncoder(self, self.observer)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.acceptance.action_space()

    @property
    def optional_blocks(self) -> tuple[str, ...]:
        has_them = self.guarantee and self.observation == "flat"
        return tuple(block.name for block in GUARANTEE_BLOCKS) if has_them else ()

    @property
    def observation_knows(self) -> Knowledge:
        return "samples" if self.forecast is None else "distribution"
