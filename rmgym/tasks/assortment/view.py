"""What is shown of a batch of assortment episodes: sales, and never a customer."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rmgym.core import ACCENT, MAIN, Bools, Floats, Ints
from rmgym.system import money
from rmgym.tasks.assortment.demand import NOTHING
from rmgym.tasks.assortment.observation import AssortmentState
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.common import Scene, SellingView, Shown, draw_stock, finish_bars, panels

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
        problem = self.problem
        period = self.view.step[self.env_index]
        status = f"period {period:,} of {problem.horizon:,}, revenue {money(self.value)}"
        if (product := self.view.last_sale[self.env_index]) == NOTHING:
            return f"{status}\nnothing was just sold"
        return f"{status}\nproduct {product} was just sold at {money(problem.fares[product])}"

    def lines(self) -> Iterator[str]:
        for resource, capacity in enumerate(self.problem.capacities):
            left = self.view.remaining[self.env_index, resource]
            yield f"resource {resource}: {left:,.0f} of {capacity:,.0f} left"

    def draw(self, figure: "Figure") -> None:
        capacities = self.problem.capacities
        view = self.view
        env_index = self.env_index
        by_resource, by_product = panels(figure, self.headline, 2)
        draw_stock(by_resource, capacities, capacities - view.remaining[env_index])
        products = np.arange(len(self.problem.fares))
        earlier = view.sold[env_index] - (products == view.last_sale[env_index])
        by_product.bar(products, view.sold[env_index], color=ACCENT, label="just sold")
        by_product.bar(products, earlier, color=MAIN, label="sold")
        by_product.set(xlabel="product", ylabel="sales")
        finish_bars(by_resource, by_product)
