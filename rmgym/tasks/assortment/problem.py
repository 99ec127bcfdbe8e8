"""What agents know and see in the assortment game: its problem, state, observation and view.

In each period the seller *opens* (offers) a set of products, and a customer may buy one of them. A
product takes units of some resources, such as seats on flights. Agents see what is sold. They never
see whether a customer came, or what else she would have bought.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from gymnasium import spaces

from rmgym.core import (
    ACCENT,
    FAINT,
    MAIN,
    Block,
    Bools,
    Figure,
    Floats,
    Ints,
    Knowledge,
    Layout,
    Observations,
    Space,
    read_only,
)
from rmgym.jit import compiled
from rmgym.system import money
from rmgym.tasks.assortment.demand import NOTHING, ChoiceDemand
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

# Observations are computed in single precision.
_ONE = np.float32(1)
_PER_STD = np.float32(1 / 4)  # a slack of four standard deviations is shown as 1
_TINY = np.float32(1e-9)


class AssortmentState(NamedTuple):
    """The state of a batch. AssortmentView describes the fields."""

    step: Ints
    remaining: Annotated[Floats, "resources"]
    fits: Annotated[Bools, "products"]
    sold: Annotated[Floats, "products"]
    last_sale: Ints
    posterior: Annotated[Floats, "components"]


class AssortmentProblem(SellingProblem):
    """The resources, the products that use them, the number of periods, and the forecast."""

    always_shows_a_flag = True
    variant = "assortment"
    observation_knows: Knowledge = "distribution"
    forecast: ChoiceDemand

    def __init__(
        self, capacities: Floats, fares: Floats, usage: Floats, horizon: int, forecast: ChoiceDemand
    ) -> None:
        self.capacities = read_only(capacities)
        self.fares = read_only(fares)
        #: The units of each resource (row) that each product (column) takes.
        self.usage = read_only(usage)
        self.horizon = horizon
        self.forecast = forecast

    def new_state(self, num_envs: int) -> AssortmentState:
        """Return a state of zeros."""
        return allocate(
            AssortmentState,
            num_envs,
            resources=len(self.capacities),
            products=len(self.fares),
            components=len(self.forecast.prior),
        )

    @cached_property
    def encoder(self) -> "AssortmentEncoder":
        return AssortmentEncoder(self)

    @property
    def action_space(self) -> Space:
        return spaces.MultiBinary(len(self.fares))


class AssortmentEncoder(Encoder[AssortmentState]):
    """Encodes the time, and each resource's stock against the demand that is left for it."""

    def __init__(self, problem: AssortmentProblem) -> None:
        resources, products = problem.usage.shape
        self.layout = Layout(
            Block("time_left"),
            Block("remaining", "resources"),
            Block("pace", "resources"),
            Block("slack", "resources", low=-1),
            Block("fits", "products"),
            posterior_block(len(problem.forecast.prior)),
            resources=resources,
            products=products,
        )
        # A resource's even use is its expected use with all products open, at most its capacity.
        sales = problem.forecast.sale_probabilities(np.ones(products))
        use = problem.horizon * (problem.usage * sales).sum(axis=1)
        self._constants = (
            self.starts("remaining", "pace", "slack", "fits"),
            problem.horizon,
            np.maximum(problem.capacities, 1, dtype=np.float32),
            np.minimum(problem.capacities, use).astype(np.float32),
        )

    def write(self, state: AssortmentState, out: Observations) -> None:
        _encode(out, state.step, state.remaining, state.fits, self._constants)
        if "posterior" in self.layout.columns:
            out[:, self.layout.columns["posterior"]] = state.posterior


@compiled
def _encode(
    out: Observations, step: Ints, remaining: Floats, fits: Bools, constants: PlainTuple
) -> None:
    """Write the blocks that docs/environments/assortment.md defines, except the posterior.

    `to_come` is what a resource would still sell if its `even_use` were spread evenly over time.
    `pace` is left / (left + to_come), and `slack` is left - to_come in standard deviations.
    """
    starts, horizon, capacities, even_use = constants
    at_remaining, at_pace, at_slack, at_fits = starts
    for env_index in range(len(step)):
        out[env_index, 0] = time_left = np.float32(horizon - step[env_index]) / np.float32(horizon)
        for resource in range(np.uint64(len(capacities))):
            left = np.float32(remaining[env_index, resource])
            to_come = even_use[resource] * time_left
            slack = (left - to_come) * _PER_STD / np.sqrt(to_come + _ONE)
            out[env_index, np.uint64(at_remaining) + resource] = left / capacities[resource]
            out[env_index, np.uint64(at_pace) + resource] = left / (left + to_come + _TINY)
            out[env_index, np.uint64(at_slack) + resource] = min(max(slack, -_ONE), _ONE)
        for product in range(np.uint64(fits.shape[1])):
            out[env_index, np.uint64(at_fits) + product] = fits[env_index, product]


class AssortmentView(SellingView[AssortmentProblem, AssortmentState]):
    """What agents see of a batch of assortment episodes. Its `step` is the period, from 0."""

    #: The units left, with a column per resource.
    remaining = Shown[Floats]()
    #: Whether there is room for each product. Customers are not offered one that does not fit.
    fits = Shown[Bools]()
    #: The sales so far, with a column per product.
    sold = Shown[Floats]()
    #: The product that the last period sold, or -1.
    last_sale = Shown[Ints]()
    #: The probability of each of the forecast's components, given the offers and sales.
    posterior = Shown[Floats]()


class AssortmentScene(Scene[AssortmentProblem]):
    """Renders each resource's stock, and each product's sales."""

    @property
    def headline(self) -> str:
        status = (
            f"period {self.state.step:,} of {self.problem.horizon:,}, revenue {money(self.value)}"
        )
        if (product := self.state.last_sale) == NOTHING:
            return f"{status}\nnothing was just sold"
        return f"{status}\nproduct {product} was just sold at {money(self.problem.fares[product])}"

    def lines(self) -> Iterator[str]:
        for resource, capacity in enumerate(self.problem.capacities):
            left = self.state.remaining[resource]
            yield f"resource {resource}: {left:,.0f} of {capacity:,.0f} left"

    def draw(self, figure: Figure) -> None:
        capacities = self.problem.capacities
        sold = self.state.sold
        by_resource, by_product = panels(figure, self.headline, 2)
        resources = np.arange(len(capacities))
        by_resource.bar(resources, capacities, color=FAINT, label="free")
        by_resource.bar(resources, capacities - self.state.remaining, color=MAIN, label="sold")
        by_resource.set(xlabel="resource", ylabel="units")
        products = np.arange(len(sold))
        earlier = sold - (products == self.state.last_sale)
        by_product.bar(products, sold, color=ACCENT, label="just sold")
        by_product.bar(products, earlier, color=MAIN, label="sold")
        by_product.set(xlabel="product", ylabel="sales")
        finish_bars(by_resource, by_product)
