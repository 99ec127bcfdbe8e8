"""Rendering one episode's present state, as text ("ansi") or as an image ("rgb_array")."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from rmgym.core import ACCENT, FAINT, MAIN, Array, Game, new_figure, pixels
from rmgym.system import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BAR_WIDTH = 30  # in characters

_P = TypeVar("_P")


@dataclass
class Scene(ABC, Generic[_P]):
    """What is rendered of one env of a batch. Each game subclasses it, or uses Snapshot."""

    problem: _P
    #: The env's own row of each field of the game's state.
    state: Any
    #: What the env has earned so far.
    value: float

    @property
    @abstractmethod
    def headline(self) -> str:
        """The first lines of the text, and the title of the image."""

    @abstractmethod
    def lines(self) -> Iterator[str]:
        """Yield the text below the headline."""

    @abstractmethod
    def draw(self, figure: "Figure") -> None:
        """Draw the image on an empty figure."""


class Snapshot(NamedTuple):
    """A ready-made Scene for games in which requests are accepted or rejected."""

    status: str
    #: The waiting request in words, or None after the last.
    request: str | None
    fits: bool
    #: These three have an entry per resource. `asked` is what the waiting request would take.
    capacities: Array
    remaining: Array
    asked: Array
    #: What requests are grouped by, such as "product", and the requests seen and sold per group.
    classes: str
    seen: Array
    sold: Array

    @property
    def headline(self) -> str:
        refusal = "" if self.fits else ", which cannot be accepted"
        request = "no more requests" if self.request is None else self.request + refusal
        return f"{printable(self.status)}\n{request}"

    def lines(self) -> Iterator[str]:
        for resource, capacity in enumerate(self.capacities):
            left = round(self.remaining[resource], 3)
            asked = self.asked[resource]
            full = round(_BAR_WIDTH * (1 - left / capacity)) if capacity else _BAR_WIDTH
            name = "seats" if len(self.asked) == 1 else f"resource {resource:<3}"
            wanted = f", {asked:g} asked" if asked else ""
            bar = ("#" * full).ljust(_BAR_WIDTH, ".")
            yield f"{name} [{bar}] {left:,.10g} of {capacity:,.10g} left{wanted}"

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


Drawable = Scene[Any] | Snapshot


class RenderedGame(Game):
    """A Game whose text and image both come from a scene."""

    @abstractmethod
    def _scene_of(self, env_index: int) -> Drawable:
        """Return what is rendered of one env."""

    def text(self, env_index: int) -> str:
        scene = self._scene_of(env_index)
        return "\n".join([scene.headline, *scene.lines()]) + "\n"

    def image(self, env_index: int) -> Array:
        figure = new_figure()
        self._scene_of(env_index).draw(figure)
        return pixels(figure)


def panels(figure: "Figure", title: str, count: int) -> list["Axes"]:
    """Give the figure a title, and return `count` axes side by side."""
    figure.suptitle(title, parse_math=False)
    return list(figure.subplots(1, count, squeeze=False)[0])


def draw_stock(axes: "Axes", capacities: Array, sold: Array) -> None:
    """Draw a bar for each resource, split into units sold and units free."""
    axes.bar(np.arange(len(sold)), capacities, color=FAINT, label="free")
    axes.bar(np.arange(len(sold)), sold, color=MAIN, label="sold")
    axes.set(xlabel="resource", ylabel="units")


def finish_bars(*panels: "Axes") -> None:
    """Give each bar chart whole-number ticks, and a legend above its bars."""
    for axes in panels:
        # The extra 15% of height leaves room for the legend.
        axes.set_ylim(0, max(axes.get_ylim()[1], 1) * 1.15)
        axes.locator_params(integer=True, min_n_ticks=1)
        axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=8, columnspacing=1)
