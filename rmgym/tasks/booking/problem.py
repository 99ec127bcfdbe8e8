"""A booking problem as agents know it, and what an action means in it.

Requests arrive one at a time, each for a *product*, which pays a *fare* and takes units of some
*resources* (such as seats on flights). The action is 0 to reject and 1 to accept. If requests are
*divisible*, the action is a number from -1 (sell nothing) to 1 (sell the whole request).
"""

import copy
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from gymnasium import spaces

from rmgym.core import (
    TOLERANCE,
    Array,
    Bools,
    Floats,
    Ints,
    Knowledge,
    Space,
    continuous_space,
    read_only,
)
from rmgym.jit import compiled
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.observation import GUARANTEE_BLOCKS, BookingEncoder, FactsEncoder
from rmgym.tasks.booking.state import BookingState, fair_range
from rmgym.tasks.common import (
    ACCEPT,
    NO_REQUEST,
    REJECT,
    REQUEST,
    Demand,
    Distribution,
    Estimated,
    Market,
    Mixture,
    OneNetwork,
    Sampled,
    SellingProblem,
    Totals,
    TotalsDistribution,
    allocate,
    product_of,
)


class _WaitingRequests(Protocol):
    """Any view that shows how much each waiting request asks for."""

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
        #: Whether part of a request can be accepted.
        self.divisible = market.divisible
        #: Whether, while seats last, no fare may be accepted below one that is rejected (Zhang,
        #: Shi, Qin and Hua, 2016).
        self.fair = fair
        self.horizon = demand.horizon
        #: How many states of Markov demand agents can see.
        self.states = demand.states
        #: The distribution of demand, or None where there is only a sequence or a user's own model.
        self.forecast: Distribution | None = demand.forecast
        #: A user's own model of demand, if it can sample the rest of an episode.
        self.simulator = demand if isinstance(demand, Sampled) and demand.can_continue else None
        self._demand = demand if isinstance(demand, Sampled) else None
        #: Whether there is one resource, of which every product takes one unit.
        self.is_single_leg = len(usage) == 1 and bool((usage == 1).all())
        #: The rule, if any, that makes every agent earn a set share of the hindsight optimum.
        self.guarantee: Guarantee | None = None
        if guarantee is not None:
            self.guarantee = Guarantee(
                guarantee, float(capacities[0]), market.fares, self.divisible
            )
        self._actions_are_shares = self.divisible

    @cached_property
    def estimate(self) -> Estimated | None:
        """What samples show of a user's own model of demand, if there is one."""
        return Estimated(self._demand, self.fares) if self._demand else None

    @property
    def totals(self) -> TotalsDistribution | None:
        """The distribution of each product's total demand, if the forecast is given that way."""
        forecast = self.forecast
        if isinstance(forecast, Mixture) and isinstance(forecast.components[0], Totals):
            forecast = forecast.mean
        return forecast.distribution if isinstance(forecast, Totals) else None

    def sell(self, view: _WaitingRequests, amount: Array) -> Array:
        """Return the actions that sell as much of each request as they can, up to `amount`."""
        if not self._actions_are_shares:
            return np.asarray(amount) >= 1 - TOLERANCE
        units = view.units
        return np.asarray(2 * np.clip(amount, 0, units) / np.where(units > 0, units, 1) - 1)

    def units_offered(self, actions: Array, state: BookingState) -> Array:
        """Return the units that the actions sell wherever accepting is allowed.

        An action that fairness or the guarantee forbids becomes the nearest one that is allowed.
        """
        guarantee = self.guarantee
        if not self.divisible:
            return _forced(actions, state.allowed) if self.fair or guarantee else actions
        units: Array = np.minimum((actions + 1) / 2 * state.request["units"], state.remaining[:, 0])
        return units.clip(*guarantee.safe_range(state).T) if guarantee else units

    def apply_options(self, env_indices: Ints, state: BookingState) -> None:
        """Bring `state` in line with `divisible`, `fair` and `guarantee` as new requests arrive.

        Only these envs have a new request, and `state.allowed` says so far only whether it fits.
        """
        request = state.request
        if self.divisible:
            _count_units(env_indices, request, state.asked)
            is_real = request["product"] != NO_REQUEST
            state.allowed[:, ACCEPT] = is_real & (state.remaining[:, 0] > 0)
        elif self.fair:
            highest_rejected, lowest_accepted = fair_range(state, self.fares).T
            fits = (request["product"] != NO_REQUEST) & (state.remaining[:, 0] >= 1)
            state.allowed[:, REJECT] = ~fits | (request["fare"] <= lowest_accepted)
            state.allowed[:, ACCEPT] = fits & (request["fare"] >= highest_rejected)
        elif self.guarantee:
            self.guarantee.restrict(env_indices, state)

    def requests_for(self, products: Ints, time: float = 0.0, states: Ints | int = 0) -> Array:
        """Return a made-up request for one unit of each product, in these states of demand."""
        requests = np.zeros(len(products), REQUEST)
        requests["time"] = time
        requests["fare"] = self.fares[products]
        requests["units"] = 1.0
        requests["product"] = products
        requests["state"] = states
        return requests

    def mark_what_fits(self, state: Any) -> None:
        """Set `allowed` in a made-up state. A request fits in any resource that it does not use."""
        needs = self.usage.T[state.request["product"]]
        state.allowed[:, ACCEPT] = (needs <= state.remaining.clip(0)).all(axis=1)

    def all_or_nothing(self) -> Self:
        """Return a copy whose actions are reject and accept, even if requests are divisible."""
        whole = copy.copy(self)
        whole._actions_are_shares = False
        return whole

    def new_state(self, num_envs: int, kind: type[Any] = BookingState) -> Any:
        """Return a state of zeros of this `kind`, in which both decisions are allowed."""
        resources, products = self.usage.shape
        lengths = {"products": products, "divisible_products": products * self.divisible}
        state = allocate(kind, num_envs, resources=resources, answers=2, **lengths)
        state.allowed[:] = True
        return state

    @cached_property
    def encoder(self) -> Any:
        is_flat = self.observation == "flat"
        return BookingEncoder(self) if is_flat else FactsEncoder(self)

    @property
    def action_space(self) -> Space:
        return continuous_space() if self._actions_are_shares else spaces.Discrete(2)

    @property
    def optional_blocks(self) -> tuple[str, ...]:
        has_them = self.guarantee and self.observation == "flat"
        return tuple(block.name for block in GUARANTEE_BLOCKS) if has_them else ()

    @property
    def observation_knows(self) -> Knowledge:
        return "samples" if self.forecast is None else "distribution"


@compiled
def _forced(actions: Array, allowed: Bools) -> Ints:
    """Return the actions, changed to accept wherever rejecting is not allowed."""
    offers = np.empty(len(actions), np.int64)
    for env_index in range(len(actions)):
        offers[env_index] = actions[env_index] | (not allowed[env_index, REJECT])
    return offers


@compiled
def _count_units(env_indices: Ints, request: Array, asked: Floats) -> None:
    for env_index in env_indices:
        asked[env_index, product_of(request[env_index])] += request[env_index].units
