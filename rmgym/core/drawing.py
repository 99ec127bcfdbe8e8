"""Figures that need no display, and that load matplotlib only when one is drawn."""

import io
from functools import partial

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.hints import Figure

MAIN, ACCENT, FAINT = "#0072b2", "#e69f00", "#d9d9d9"
#: The first seven are Okabe and Ito's, which colour-blind readers can tell apart.
PALETTE = (
    MAIN,
    ACCENT,
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
    "#444",
    "#999",
    "#825",
)


def new_figure(width: float = 6.4, height: float = 4.0) -> Figure:
    """Return an empty figure, which a notebook shows even if pyplot was never imported."""
    import matplotlib.figure

    figure = matplotlib.figure.Figure(figsize=(width, height), dpi=100, layout="constrained")
    vars(figure)["_repr_png_"] = partial(png, figure)
    return figure


def pixels(figure: Figure) -> Array:
    """Return the figure as height × width × RGB bytes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]


def png(figure: Figure, dpi: float = 100) -> bytes:
    """Return the figure as the bytes of a PNG file."""
    figure.savefig(picture := io.BytesIO(), format="png", dpi=dpi)
    return picture.getvalue()
