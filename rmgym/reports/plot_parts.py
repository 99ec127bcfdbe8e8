"""What all plots of reports share. They are narrow, so that they can be read on a phone."""

from typing import TYPE_CHECKING, Any

from rmgym.core.drawing import new_figure
from rmgym.core.text import printable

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
