"""One episode's present, in words and as an image."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from rmgym.core import ACCENT, FAINT, MAIN, Array, new_figure, pixels
from rmgym.system import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAR = 30


_P = TypeVar("_P")
_V = TypeVar("_V")


class Scene(ABC, Generic[_P, _V]):
    """One env of a view, which has earned `value`."""

    def __init__(self, problem: _P, view: _V, env_index: int, value: float) -> None:
        self.problem = problem
        self.view = view
        self.env_index = env_index
        self.value = value

    @property
    @abstractmethod
    def headline(self) -> str: ...

    @abstractmethod
    def lines(self) -> Iterator[str]:
        """Yield the text below the headline."""

    @abstractmethod
    def draw(self, figure: "Figure") -> None: ...


class Snapshot(NamedTuple):
    """The scene where requests are accepted or rejected."""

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

    def lines(self) -> Iterator[str]:
        for resource, capacity in enumerate(self.capacities):
            left = round(self.remaining[resource], 3)
            asked = self.asked[resource]
            full = round(_BAR * (1 - left / capacity)) if capacity else _BAR
            name = "seats" if len(self.asked) == 1 else f"resource {resource:<3}"
            wanted = f", {asked:g} asked" if asked else ""
            yield f"{name} [{'#' * full:.<{_BAR}}] {left:,.10g} of {capacity:,.10g} left{wanted}"

    def draw(self, figure: "Figure") -> None:
        by_resource, by_product = panels(figure, self.headline, 2)
        resources = np.arange(len(self.asked))
        products = np.arange(len(self.seen))
        used = self.capacities - self.remaining
        draw_stock(by_resource, self.capacities, used)
        by_resource.bar(resources, self.asked, bottom=used, color=ACCENT, label="asked for")
        by_product.bar(products, self.seen, color=FAINT, label="seen")
        by_product.bar(products, self.sold, color=MAIN, label="accepted")
        by_product.set(xlabel=self.classes, ylabel="requests")
        finish_bars(by_resource, by_product)


def text(scene: Scene[Any, Any] | Snapshot) -> str:
    return "\n".join([scene.headline, *scene.lines()]) + "\n"


def image(scene: Scene[Any, Any] | Snapshot) -> Array:
    figure = new_figure()
    scene.draw(figure)
    return pixels(figure)


def panels(figure: "Figure", title: str, count: int) -> list["Axes"]:
    figure.suptitle(title, parse_math=False)
    return list(figure.subplots(1, count, squeeze=False)[0])


def draw_stock(axes: "Axes", capacities: Array, sold: Array) -> None:
    axes.bar(np.arange(len(sold)), capacities, color=FAINT, label="free")
    axes.bar(np.arange(len(sold)), sold, color=MAIN, label="sold")
    axes.set(xlabel="resource", ylabel="units")


def finish_bars(*panels: "Axes") -> None:
    for axes in panels:
        axes.set_ylim(0, max(axes.get_ylim()[1], 1) * 1.15)
        axes.locator_params(integer=True, min_n_ticks=1)
        axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=8, columnspacing=1)
