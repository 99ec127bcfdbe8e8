"""One booking episode's present, in words and as an image."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.drawing import ACCENT, FAINT, MAIN, new_figure, pixels
from rmgym.core.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAR = 30


class Snapshot(NamedTuple):
    status: str
    #: None after the last.
    request: str | None
    fits: bool
    #: By resource.
    capacities: Array
    remaining: Array
    asked: Array
    #: What requests are counted by, and their counts.
    classes: str
    seen: Array
    sold: Array

    @property
    def headline(self) -> str:
        refusal = ", which cannot be accepted" if not self.fits else ""
        request = "no more requests" if self.request is None else self.request + refusal
        return f"{printable(self.status)}\n{request}"


def text(snapshot: Snapshot) -> str:
    lines, asked = [snapshot.headline], snapshot.asked
    for resource, capacity in enumerate(snapshot.capacities):
        left = round(snapshot.remaining[resource], 3)
        full = round(_BAR * (1 - left / capacity)) if capacity else _BAR
        name = "seats" if len(asked) == 1 else f"resource {resource:<3}"
        wanted = f", {asked[resource]:g} asked" if asked[resource] else ""
        lines.append(
            f"{name} [{'#' * full:.<{_BAR}}] {left:,.10g} of {capacity:,.10g} left{wanted}"
        )
    return "\n".join(lines) + "\n"


def image(snapshot: Snapshot) -> Array:
    figure = new_figure()
    figure.suptitle(snapshot.headline, parse_math=False)
    by_resource, by_product = figure.subplots(1, 2)
    resources, products = np.arange(len(snapshot.asked)), np.arange(len(snapshot.seen))
    used, asked = snapshot.capacities - snapshot.remaining, snapshot.asked
    by_resource.bar(resources, snapshot.capacities, color=FAINT, label="free")
    by_resource.bar(resources, used, color=MAIN, label="sold")
    by_resource.bar(resources, asked, bottom=used, color=ACCENT, label="asked for")
    by_resource.set(xlabel="resource", ylabel="units")
    by_product.bar(products, snapshot.seen, color=FAINT, label="seen")
    by_product.bar(products, snapshot.sold, color=MAIN, label="accepted")
    by_product.set(xlabel=snapshot.classes, ylabel="requests")
    finish_bars(by_resource, by_product)
    return pixels(figure)


def finish_bars(*panels: "Axes") -> None:
    for axes in panels:
        axes.set_ylim(0, max(axes.get_ylim()[1], 1) * 1.15)
        axes.locator_params(integer=True, min_n_ticks=1)
        axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=8, columnspacing=1)
