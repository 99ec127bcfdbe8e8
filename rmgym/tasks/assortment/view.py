"""What is shown of a batch of assortment episodes: sales, and never a customer."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints
from rmgym.core.drawing import ACCENT, MAIN
from rmgym.system.text import money
from rmgym.tasks.assortment.demand import NOTHING
from rmgym.tasks.assortment.observation import AssortmentState
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.common.game import SellingView
from rmgym.tasks.common.render import Scene, draw_stock, finish_bars, panels
from rmgym.tasks.common.state import Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AssortmentView(SellingView[AssortmentProblem, AssortmentState]):
    """Its `step` is the period, from 0."""

    #: The units left, a column a resource.
    remaining = Shown[Floats]()
    #: Whether there is room for each product. One that does not fit is not shown.
    fits = Shown[Bools]()
    #: The sales so far, a column a product.
    sold = Shown[Floats]()
    #: The product that the last period sold, or -1.
    last_sale = Shown[Ints]()
    #: The probability of each of the forecast's components, given the offers and sales.
    posterior = Shown[Floats]()


class AssortmentScene(Scene[AssortmentProblem, AssortmentView]):
    @property
    def headline(self) -> str:
        problem, period = self.problem, self.view.step[self.slot]
        status = f"period {period:,} of {problem.horizon:,}, revenue {money(self.value)}"
        if (product := self.view.last_sale[self.slot]) == NOTHING:
            return f"{status}\nnothing was just sold"
        return f"{status}\nproduct {product} was just sold at {money(problem.fares[product])}"

    def lines(self) -> Iterator[str]:
        for resource, capacity in enumerate(self.problem.capacities):
            left = self.view.remaining[self.slot, resource]
            yield f"resource {resource}: {left:,.0f} of {capacity:,.0f} left"

    def draw(self, figure: "Figure") -> None:
        capacities, view, slot = self.problem.capacities, self.view, self.slot
        by_resource, by_product = panels(figure, self.headline, 2)
        draw_stock(by_resource, capacities, capacities - view.remaining[slot])
        products = np.arange(len(self.problem.fares))
        earlier = view.sold[slot] - (products == view.last_sale[slot])
        by_product.bar(products, view.sold[slot], color=ACCENT, label="just sold")
        by_product.bar(products, earlier, color=MAIN, label="sold")
        by_product.set(xlabel="product", ylabel="sales")
        finish_bars(by_resource, by_product)
