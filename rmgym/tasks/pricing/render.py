"""One pricing episode's present, in words and as an image."""

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.drawing import FAINT, MAIN, new_figure, pixels
from rmgym.tasks.booking.render import finish_bars
from rmgym.tasks.pricing.problem import PricingProblem
from rmgym.tasks.pricing.view import PricingView

_MOST_LABELS = 10


def _headline(problem: PricingProblem, view: PricingView, slot: int, value: float) -> str:
    status = f"period {view.step[slot]:,} of {problem.horizon:,}, revenue {value:,.2f}"
    return f"{status}\n{view.remaining[slot]:,} of {problem.capacity:,} units left"


def text(problem: PricingProblem, view: PricingView, slot: int, value: float) -> str:
    lines, at = [_headline(problem, view, slot, value)], "near" if view.mask is None else "at"
    counts = zip(problem.prices.levels, view.sales[slot], view.tries[slot], strict=True)
    for price, sales, tries in counts:
        lines.append(f"{at} {price:,.6g}: posted {tries:,.0f}, sold {sales:,.0f}")
    return "\n".join(lines) + "\n"


def image(problem: PricingProblem, view: PricingView, slot: int, value: float) -> Array:
    figure = new_figure()
    figure.suptitle(_headline(problem, view, slot, value), parse_math=False)
    axes, rising = figure.subplots(), np.argsort(problem.prices.levels)
    places = np.arange(len(rising))
    axes.bar(places, view.tries[slot, rising], color=FAINT, label="posted")
    axes.bar(places, view.sales[slot, rising], color=MAIN, label="sold")
    axes.set(xlabel="price", ylabel="periods")
    finish_bars(axes)
    shown = places[:: -(-len(places) // _MOST_LABELS)]
    axes.set_xticks(shown, [f"{price:,.4g}" for price in problem.prices.levels[rising[shown]]])
    return pixels(figure)
