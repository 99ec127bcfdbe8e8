"""What agents know and see in the pricing game: its problem, state, observation and view.

Agents see their own prices and sales, and never what a customer would have paid.

In each period the seller posts a price, and one customer buys a unit or leaves. The state counts
results by price *level*: a price on the menu, or a reference price if prices form a continuous
range. A *try* is a period in which a level was posted. The forecast may be a mixture of several
demand curves, its *components*, of which one holds for the whole episode.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from gymnasium import spaces

from rmgym.core import (
    FAINT,
    MAIN,
    Block,
    Figure,
    Floats,
    Ints,
    Knowledge,
    Layout,
    Observations,
    Space,
    continuous_space,
)
from rmgym.jit import compiled, no_refcount
from rmgym.system import money
from rmgym.tasks.common import (
    Encoder,
    PlainTuple,
    Scene,
    SellingProblem,
    SellingView,
    Shown,
    allocate,
    finish_bars,
    panels,
    posterior_block,
)
from rmgym.tasks.pricing.demand import Menu, PriceDemand, Prices

# The observation divides a level's counts by its tries plus this number, so that a few tries move
# it little. In effect the forecast has the weight of this many tries.
_PRIOR_TRIES = 10.0
# The most prices that an image labels.
_MOST_LABELS = 10


class PricingState(NamedTuple):
    """The state of a batch. PricingView describes the fields that agents see."""

    step: Ints
    remaining: Ints
    tries: Annotated[Floats, "levels"]
    sales: Annotated[Floats, "levels"]
    #: The sales that the forecast expected of those tries.
    expected: Annotated[Floats, "levels"]
    posterior: Annotated[Floats, "components"]


class PricingProblem(SellingProblem):
    """The stock, the number of periods, the allowed prices, and the forecast of demand."""

    variant = "pricing"
    observation_knows: Knowledge = "distribution"
    redundant_blocks = ("tries", "surprise")
    forecast: PriceDemand

    def __init__(self, capacity: int, horizon: int, prices: Prices, forecast: PriceDemand) -> None:
        self.capacity = capacity
        self.horizon = horizon
        self.prices = prices
        self.forecast = forecast

    def new_state(self, num_envs: int) -> PricingState:
        """Return a state of zeros."""
        components, levels = self.forecast.table.shape
        return allocate(PricingState, num_envs, levels=levels, components=components)

    @cached_property
    def encoder(self) -> "PricingEncoder":
        return PricingEncoder(self)

    @property
    def action_space(self) -> Space:
        if isinstance(self.prices, Menu):
            # Action 0 offers nothing, and the others post the prices of the menu.
            return spaces.Discrete(len(self.prices.levels) + 1)
        return continuous_space()


class PricingEncoder(Encoder[PricingState]):
    """Encodes the time, the stock, and each price's tries and sales against the forecast."""

    def __init__(self, problem: PricingProblem) -> None:
        components, levels = problem.forecast.table.shape
        self.layout = Layout(
            Block("time_left"),
            Block("remaining", "resources"),
            Block("pace", "resources"),
            Block("tries", width=levels),
            Block("surprise", width=levels, low=-1),
            posterior_block(components),
            resources=1,
        )
        starts = self.starts("tries", "surprise", "posterior")
        self._constants = *starts, problem.horizon, max(problem.capacity, 1)

    def write(self, state: PricingState, out: Observations) -> None:
        _encode(out, state[:], self._constants)  # a slice is the quickest way to a plain tuple


@compiled
def _encode(out: Observations, arrays: PlainTuple, constants: PlainTuple) -> None:
    """Write the blocks that docs/environments/pricing.md defines."""
    state = PricingState(*no_refcount(arrays))
    at_tries, at_surprise, at_posterior, horizon, capacity = constants
    for env_index in range(len(out)):
        periods = np.float32(horizon - state.step[env_index])
        stock = np.float32(state.remaining[env_index])
        out[env_index, 0] = periods / np.float32(horizon)
        out[env_index, 1] = stock / np.float32(capacity)
        out[env_index, 2] = stock / max(periods, stock, np.float32(1))  # `pace`
        for level in range(np.uint64(state.tries.shape[1])):
            weight = 1 / (state.tries[env_index, level] + _PRIOR_TRIES)
            surprise = state.sales[env_index, level] - state.expected[env_index, level]
            out[env_index, np.uint64(at_tries) + level] = state.tries[env_index, level] * weight
            out[env_index, np.uint64(at_surprise) + level] = surprise * weight
    if at_posterior:  # 0 means that there is no such block
        for env_index in range(len(out)):
            for component in range(state.posterior.shape[1]):
                out[env_index, at_posterior + component] = state.posterior[env_index, component]


class PricingView(SellingView[PricingProblem, PricingState]):
    """What agents see of a batch of pricing episodes. Its `step` is the period, from 0."""

    #: The units left.
    remaining = Shown[Ints]()
    #: The periods in which each of `problem.prices.levels` was posted, with stock to sell.
    tries = Shown[Floats]()
    #: The sales in those periods.
    sales = Shown[Floats]()
    #: The probability of each of the forecast's components, given the prices and sales.
    posterior = Shown[Floats]()


class PricingScene(Scene[PricingProblem]):
    """Renders how often each price was posted, and what it sold."""

    @property
    def headline(self) -> str:
        status = (
            f"period {self.state.step:,} of {self.problem.horizon:,}, revenue {money(self.value)}"
        )
        return f"{status}\n{self.state.remaining:,} of {self.problem.capacity:,} units left"

    def lines(self) -> Iterator[str]:
        at = "at" if isinstance(self.problem.prices, Menu) else "near"
        for price, tries, sales in zip(
            self.problem.prices.levels, self.state.tries, self.state.sales, strict=True
        ):
            yield f"{at} {price:,.6g}: posted {tries:,.0f}, sold {sales:,.0f}"

    def draw(self, figure: Figure) -> None:
        (axes,) = panels(figure, self.headline, 1)
        levels = self.problem.prices.levels
        places = np.arange(len(levels))
        rising = np.argsort(levels)
        axes.bar(places, self.state.tries[rising], color=FAINT, label="posted")
        axes.bar(places, self.state.sales[rising], color=MAIN, label="sold")
        axes.set(xlabel="price", ylabel="periods")
        finish_bars(axes)
        # Label every k-th price. -(-a // b) is a / b rounded up.
        labelled = places[:: -(-len(places) // _MOST_LABELS)]
        axes.set_xticks(labelled, [f"{price:,.4g}" for price in levels[rising[labelled]]])
