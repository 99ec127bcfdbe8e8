"""One booking episode's present, in words and as an image."""

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.drawing import ACCENT, FAINT, MAIN, new_figure, pixels
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.view import BookingView

_BAR = 30


def text(problem: BookingProblem, view: BookingView, slot: int, earned: float) -> str:
    lines = _headline(problem, view, slot, earned)
    asked = _asked(problem, view, slot)
    for resource, capacity in enumerate(problem.capacities):
        left = round(view.remaining[slot, resource], 3)
        full = round(_BAR * (1 - left / capacity)) if capacity else _BAR
        name = "seats" if problem.is_single_leg else f"resource {resource:<3}"
        wanted = f", {asked[resource]:g} asked" if asked[resource] else ""
        lines.append(
            f"{name} [{'#' * full:.<{_BAR}}] {left:,.10g} of {capacity:,.10g} left{wanted}"
        )
    return "\n".join(lines) + "\n"


def image(problem: BookingProblem, view: BookingView, slot: int, earned: float) -> Array:
    figure = new_figure()
    figure.suptitle("\n".join(_headline(problem, view, slot, earned)))
    by_resource, by_product = figure.subplots(1, 2)
    resources, products = map(np.arange, problem.usage.shape)
    used, asked = problem.capacities - view.remaining[slot], _asked(problem, view, slot)
    by_resource.bar(resources, problem.capacities, color=FAINT, label="free")
    by_resource.bar(resources, used, color=MAIN, label="sold")
    by_resource.bar(resources, asked, bottom=used, color=ACCENT, label="asked for")
    by_resource.set(xlabel="resource", ylabel="units")
    by_product.bar(products, view.seen[slot], color=FAINT, label="seen")
    by_product.bar(products, view.sold[slot], color=MAIN, label="accepted")
    by_product.set(xlabel="product", ylabel="requests")
    for axes in (by_resource, by_product):
        axes.set_ylim(0, max(axes.get_ylim()[1], 1) * 1.15)
        axes.locator_params(integer=True, min_n_ticks=1)
        axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=8, columnspacing=1)
    return pixels(figure)


def _headline(problem: BookingProblem, view: BookingView, slot: int, earned: float) -> list[str]:
    status = f"time {view.time[slot]:.6g} of {problem.horizon:.7g}, revenue {earned:,.2f}"
    if view.product[slot] < 0:
        return [status, "no more requests"]
    product = "" if problem.fare_range else f" for product {view.product[slot]}"
    request = f"request{product} at {view.fare[slot]:,.2f}"
    return [status, request if view.fits[slot] else f"{request}, which cannot be accepted"]


def _asked(problem: BookingProblem, view: BookingView, slot: int) -> Array:
    asked: Array = problem.usage[:, view.product[slot]] * view.units[slot]
    return asked
