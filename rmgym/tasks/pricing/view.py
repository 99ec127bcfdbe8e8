"""What is shown of a batch of pricing episodes: sales, and never what anyone would pay."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rmgym.core import FAINT, MAIN, Floats, Ints
from rmgym.system import money
from rmgym.tasks.common import Scene, SellingView, Shown, finish_bars, panels
from rmgym.tasks.pricing.observation import PricingState
from rmgym.tasks.pricing.problem import PricingProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 10


class PricingView(SellingView[PricingProblem, PricingState]):
    """Its `step` is the period, from 0."""

    #: The units left.
    remaining = Shown[Ints]()
    #: The periods in which each of `problem.prices.levels` was posted, with stock to sell.
    tries = Shown[Floats]()
    #: The sales in those periods.
    sales = Shown[Floats]()
    #: The probability of each of the forecast's components, given the prices and sales.
    posterior = Shown[Floats]()


class PricingScene(Scene[PricingProblem, PricingView]):
    @property
    def headline(self) -> str:
        problem = self.problem
        view = self.view
        env_index = self.env_index
        status = (
            f"period {view.step[env_index]:,} of {problem.horizon:,}, revenue {money(self.value)}"
        )
        return f"{status}\n{view.remaining[env_index]:,} of {problem.capacity:,} units left"

    def lines(self) -> Iterator[str]:
        levels = self.problem.prices.levels
        view = self.view
        env_index = self.env_index
        at = "near" if view.mask is None else "at"
        for price, sales, tries in zip(
            levels, view.sales[env_index], view.tries[env_index], strict=True
        ):
            yield f"{at} {price:,.6g}: posted {tries:,.0f}, sold {sales:,.0f}"

    def draw(self, figure: "Figure") -> None:
        (axes,) = panels(figure, self.headline, 1)
        levels = self.problem.prices.levels
        places = np.arange(len(levels))
        rising = np.argsort(levels)
        axes.bar(places, self.view.tries[self.env_index, rising], color=FAINT, label="posted")
        axes.bar(places, self.view.sales[self.env_index, rising], color=MAIN, label="sold")
        axes.set(xlabel="price", ylabel="periods")
        finish_bars(axes)
        shown = places[:: -(-len(places) // _MOST_LABELS)]
        axes.set_xticks(shown, [f"{price:,.4g}" for price in levels[rising[shown]]])
