"""What all plots of reports share. They are narrow, so that they can be read on a phone."""

from typing import TYPE_CHECKING, Any

from rmgym.core import new_figure
from rmgym.system import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 4.6

_LONGEST_LABEL = 24


def short_label(label: str) -> str:
    """Return a user's label as matplotlib will draw it, with no part taken for mathematics."""
    label = printable(label)
    if len(label) > _LONGEST_LABEL:
        label = f"{label[:11]}…{label[-12:]}"
    return label.replace("$", r"\$")


def narrow_axes(height: float) -> tuple["Figure", "Axes"]:
    figure = new_figure(WIDTH, height)
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return figure, axes


def add_legend(figure: "Figure", handles: list[Any], labels: list[str], title: str = "") -> None:
    labels = [short_label(label).replace("_", "\u200b_", label.startswith("_")) for label in labels]
    columns = 3 if max(map(len, labels)) <= 11 else 2
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, title=title
    )


def heat_maps(
    titles: list[str], grids: Any, labels: tuple[str, str, str], style: dict[str, Any]
) -> "Figure":
    """Draw a panel for each of `grids`, which are [x][y]. `labels` name x, y and the colour."""
    columns = min(len(titles), 2)
    rows = -(-len(titles) // columns)
    figure = new_figure(WIDTH, 1.3 + 1.4 * rows)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, title, grid in zip(panels, titles, grids, strict=False):
        image = axes.imshow(grid.T, aspect="auto", interpolation="none", **style)
        axes.set_title(short_label(title), fontsize=10)
    for axes in panels[len(titles) :]:
        axes.set_axis_off()
    for axes in panels[len(titles) - columns : len(titles)]:
        axes.set_xlabel(labels[0], fontsize=9)
        axes.tick_params(labelbottom=True)
    for axes in panels[::columns]:
        axes.set_ylabel(labels[1], fontsize=9)
    figure.colorbar(image, ax=panels[:columns], location="top", label=labels[2], aspect=30)
    return figure
