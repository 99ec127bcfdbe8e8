"""One assortment episode's present, in words and as an image."""

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.drawing import ACCENT, FAINT, MAIN, new_figure, pixels
from rmgym.tasks.assortment.demand import NOTHING
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.assortment.view import AssortmentView
from rmgym.tasks.booking.render import finish_bars


def _headline(problem: AssortmentProblem, view: AssortmentView, slot: int, value: float) -> str:
    status = f"period {view.step[slot]:,} of {problem.horizon:,}, revenue {value:,.2f}"
    if (product := view.last_sale[slot]) == NOTHING:
        return f"{status}\nnothing was just sold"
    return f"{status}\nproduct {product} was just sold at {problem.fares[product]:,.2f}"


def text(problem: AssortmentProblem, view: AssortmentView, slot: int, value: float) -> str:
    lines = [_headline(problem, view, slot, value)]
    for resource, capacity in enumerate(problem.capacities):
        left = view.remaining[slot, resource]
        lines.append(f"resource {resource}: {left:,.0f} of {capacity:,.0f} left")
    return "\n".join(lines) + "\n"


def image(problem: AssortmentProblem, view: AssortmentView, slot: int, value: float) -> Array:
    figure = new_figure()
    figure.suptitle(_headline(problem, view, slot, value), parse_math=False)
    by_resource, by_product = figure.subplots(1, 2)
    resources, products = np.arange(len(problem.capacities)), np.arange(len(problem.fares))
    by_resource.bar(resources, problem.capacities, color=FAINT, label="free")
    by_resource.bar(resources, problem.capacities - view.remaining[slot], color=MAIN, label="sold")
    by_resource.set(xlabel="resource", ylabel="units")
    earlier = view.sold[slot] - (products == view.last_sale[slot])
    by_product.bar(products, view.sold[slot], color=ACCENT, label="just sold")
    by_product.bar(products, earlier, color=MAIN, label="sold")
    by_product.set(xlabel="product", ylabel="sales")
    finish_bars(by_resource, by_product)
    return pixels(figure)
