"""What all plots of reports share. They are narrow, so that they can be read on a phone."""

from collections.abc import Mapping
from typing import Any

from rmgym.core import FAINT, PALETTE, Axes, Figure, new_figure
from rmgym.system import printable

_WIDTH = 4.6

_LONGEST_LABEL = 24


def short_label(label: str) -> str:
    """Return a user's label as matplotlib will draw it, with no part taken for mathematics."""
    label = printable(label)
    if len(label) > _LONGEST_LABEL:
        label = f"{label[:11]}…{label[-12:]}"
    return label.replace("$", r"\$")


def narrow_axes(height: float) -> tuple[Figure, Axes]:
    figure = new_figure(_WIDTH, height)
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return figure, axes


def add_legend(figure: Figure, handles: list[Any], labels: list[str], title: str = "") -> None:
    """Put a legend under the figure. matplotlib would hide a label that starts with _."""
    # A zero-width space goes before a leading _. The boolean is the number of replacements.
    labels = [short_label(label).replace("_", "\u200b_", label.startswith("_")) for label in labels]
    columns = 3 if max(map(len, labels)) <= 11 else 2
    figure.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, title=title
    )


def line_chart(
    xs: Any, curves: Mapping[str, Any], hindsight: Any = None, style: str = "-"
) -> tuple[Figure, Axes]:
    """Draw a line for each agent, the best first, and a dashed one for hindsight if given."""
    figure, axes = narrow_axes(3.3 + 0.08 * len(curves))
    # Agents often agree, so the better ones are drawn thinner and on top.
    for rank, ys in enumerate(curves.values()):
        axes.plot(xs, ys, style, color=PALETTE[rank], lw=1.3 + 0.25 * rank, zorder=20 - rank)
    if hindsight is not None:
        axes.plot(xs, hindsight, "k--", linewidth=1.3, zorder=21)
    add_legend(figure, list(axes.lines), [*curves, "hindsight"][: len(axes.lines)])
    axes.grid(axis="y", color=FAINT, linewidth=0.6)
    return figure, axes


def panels(titles: list[str], xlabel: str, ylabel: str) -> tuple[Figure, list[Axes]]:
    """Return a panel for each title, in two columns, with shared axes."""
    columns = min(len(titles), 2)
    rows = -(-len(titles) // columns)
    figure = new_figure(_WIDTH, 1.3 + 1.55 * rows)
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for place, axes in enumerate(grid):
        if place >= len(titles):
            axes.set_axis_off()
            continue
        axes.set_title(short_label(titles[place]), fontsize=10)
        if place >= len(titles) - columns:
            axes.set_xlabel(xlabel, fontsize=9)
            axes.tick_params(labelbottom=True)
        if place % columns == 0:
            axes.set_ylabel(ylabel, fontsize=9)
    return figure, list(grid[: len(titles)])


def heat_maps(titles: list[str], grids: Any, labels: tuple[str, str, str], **style: Any) -> Figure:
    """Draw a panel for each of `grids`, which are [x][y]. `labels` name x, y and the colour."""
    figure, grid = panels(titles, *labels[:2])
    for axes, values in zip(grid, grids, strict=True):
        image = axes.imshow(values.T, aspect="auto", interpolation="none", **style)
    figure.colorbar(image, ax=grid[:2], location="top", label=labels[2], aspect=30)
    return figure
