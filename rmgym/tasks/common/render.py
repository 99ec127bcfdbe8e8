"""Rendering one episode's present state, as text ("ansi") or as an image ("rgb_array")."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rmgym.core import ACCENT, FAINT, MAIN, Array, Axes, Figure, Game, new_figure, pixels
from rmgym.system import printable

_BAR_WIDTH = 30  # in characters
# A resource with more units is drawn as one bar.
_MOST_SEATS_DRAWN = 60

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
    def draw(self, figure: Figure) -> None:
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
    #: The share of the selling time that has gone, and the waiting request's fare.
    elapsed: float
    fare: float
    #: For each request that has been answered: its `elapsed`, its fare, and whether it was sold.
    past: Sequence[tuple[float, float, bool]] = ()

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

    def draw(self, figure: Figure) -> None:
        figure.suptitle(self.headline, parse_math=False)
        seats, clock = figure.subplots(2, height_ratios=[min(len(self.asked) + 1, 8), 6])
        self._draw_seats(seats)
        self._draw_requests(clock)
        figure.legend(loc="outside lower center", ncols=3, frameon=False)

    def _draw_seats(self, axes: Axes) -> None:
        """Draw each resource as a row of units, with those that the waiting request asks for."""
        rows = np.arange(len(self.asked))
        used = self.capacities - self.remaining
        axes.barh(rows, self.capacities, color=FAINT)
        axes.barh(rows, used, color=MAIN)
        axes.barh(rows, self.asked * self.fits, left=used, color=ACCENT)
        if (most := self.capacities.max()) <= _MOST_SEATS_DRAWN:
            axes.vlines(np.arange(1, most), -0.5, len(rows) - 0.5, color="white", lw=2)
        axes.set(ylabel="resource" if len(rows) > 1 else "seats", yticks=[], frame_on=False)
        axes.locator_params("x", integer=True)
        axes.margins(0)
        axes.invert_yaxis()

    def _draw_requests(self, axes: Axes) -> None:
        """Draw each request so far by its time and fare, and shade the time that is left."""
        times, fares, sold = np.reshape(self.past, (-1, 3)).T
        axes.axvspan(self.elapsed, 1, color=FAINT, alpha=0.5, lw=0)
        axes.scatter(times[sold == 1], fares[sold == 1], color=MAIN, label="sold")
        axes.scatter(times[sold == 0], fares[sold == 0], color="#444", marker="x", label="refused")
        if self.request:
            axes.scatter(self.elapsed, self.fare, 110, ACCENT, label="waiting")
        top = 1.2 * fares.max(initial=self.fare) or 1
        axes.set(xlim=(-0.02, 1), ylim=(0, top), ylabel="fare")
        axes.set_xticks([0, 1], ["sales open", "close"])
        axes.spines[["top", "right"]].set_visible(False)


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


def panels(figure: Figure, title: str, count: int) -> list[Axes]:
    """Give the figure a title, and return `count` axes side by side."""
    figure.suptitle(title, parse_math=False)
    return list(figure.subplots(1, count, squeeze=False)[0])


def finish_bars(*panels: Axes) -> None:
    """Give each bar chart whole-number ticks, and a legend above its bars."""
    for axes in panels:
        # The extra 15% of height leaves room for the legend.
        axes.set_ylim(0, max(axes.get_ylim()[1], 1) * 1.15)
        axes.locator_params(integer=True, min_n_ticks=1)
        axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=8, columnspacing=1)
