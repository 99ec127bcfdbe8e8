"""One overbooking episode's present, in words and as an image."""

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.drawing import ACCENT, FAINT, MAIN, new_figure, pixels
from rmgym.tasks.booking.render import finish_bars
from rmgym.tasks.overbooking.problem import OverbookingProblem
from rmgym.tasks.overbooking.view import OverbookingView


def _headline(problem: OverbookingProblem, view: OverbookingView, slot: int, value: float) -> str:
    status = f"time {view.time[slot]:.6g} of {problem.horizon:.7g}, net revenue {value:,.2f}"
    if view.product[slot] < 0:
        return f"{status}\nno more requests"
    request = f"request for product {view.product[slot]} at {view.fare[slot]:,.2f}"
    return f"{status}\n{request}{'' if view.fits[slot] else ', which would overbook'}"


def _loads(problem: OverbookingProblem, view: OverbookingView, slot: int) -> tuple[Array, Array]:
    """Return the units held of each resource, and those expected to show."""
    held = view.held[slot]
    return problem.usage @ held, problem.usage @ (held * problem.show_probability(view.time[slot]))


def text(problem: OverbookingProblem, view: OverbookingView, slot: int, value: float) -> str:
    lines = [_headline(problem, view, slot, value)]
    loads = zip(problem.capacities, *_loads(problem, view, slot), strict=True)
    for resource, (capacity, held, shows) in enumerate(loads):
        name = "seats" if len(problem.capacities) == 1 else f"resource {resource}"
        lines.append(f"{name}: {held:,.0f} held for {capacity:,.0f}, and {shows:,.1f} should show")
    lines.append(f"{view.cancelled[slot].sum():,.0f} cancelled so far")
    return "\n".join(lines) + "\n"


def image(problem: OverbookingProblem, view: OverbookingView, slot: int, value: float) -> Array:
    figure = new_figure()
    figure.suptitle(_headline(problem, view, slot, value), parse_math=False)
    by_resource, by_product = figure.subplots(1, 2)
    resources, products = np.arange(len(problem.capacities)), np.arange(len(problem.fares))
    held, shows = _loads(problem, view, slot)
    by_resource.bar(resources, held, color=FAINT, label="held")
    by_resource.bar(resources, shows, color=MAIN, label="to show")
    by_resource.hlines(
        problem.capacities, resources - 0.5, resources + 0.5, "black", label="capacity"
    )
    by_resource.set(xlabel="resource", ylabel="units")
    by_product.bar(products, view.seen[slot], color=FAINT, label="seen")
    by_product.bar(products, view.sold[slot], color=ACCENT, label="cancelled")
    by_product.bar(products, view.held[slot], color=MAIN, label="held")
    by_product.set(xlabel="product", ylabel="requests")
    finish_bars(by_resource, by_product)
    return pixels(figure)
