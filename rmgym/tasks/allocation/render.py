"""One allocation episode's present, in words and as an image."""

from typing import NamedTuple

import numpy as np

from rmgym.core import ACCENT, Array, Bools, Floats, Ints, new_figure, pixels
from rmgym.system import money, shortened

_MAX_LISTED = 8


class Snapshot(NamedTuple):
    #: What must be decided now, or "" after the end.
    question: str
    #: [agent, object], with NaN for agents who have not been seen.
    utilities: Floats
    matching: Ints
    waiting: Bools
    owners: Ints

    @property
    def headline(self) -> str:
        served = np.flatnonzero(self.matching >= 0)
        welfare = self.utilities[served, self.matching[served]].sum()
        return (
            f"{self.waiting.sum():,} of {len(self.waiting):,} waiting, welfare {money(welfare, 3)}"
        )


def listed(numbers: Array) -> str:
    return shortened([str(number) for number in numbers], _MAX_LISTED, " ") or "nothing"


def text(snapshot: Snapshot) -> str:
    lines = [snapshot.headline]
    for agent, (item, utilities) in enumerate(
        zip(snapshot.matching, snapshot.utilities, strict=True)
    ):
        if not snapshot.waiting[agent]:
            got = f"object {item}, worth {money(utilities[item], 3)}" if item >= 0 else "nothing"
            lines.append(f"agent {agent} got {got}")
        elif len(owned := np.flatnonzero(snapshot.owners == agent)):
            lines.append(f"agent {agent} owns {listed(owned)}")
    return "\n".join([*lines, snapshot.question]).rstrip() + "\n"


def image(snapshot: Snapshot) -> Array:
    figure = new_figure()
    axes = figure.subplots()
    shades = axes.imshow(snapshot.utilities, "Blues", vmin=0, aspect="auto", interpolation="none")
    figure.colorbar(shades, label="utility")
    served = np.flatnonzero(snapshot.matching >= 0)
    owned = np.flatnonzero(snapshot.owners >= 0)
    size = min(10, 200 / max(snapshot.utilities.shape) + 1)
    axes.plot(snapshot.matching[served], served, "o", color=ACCENT, markersize=size, label="given")
    if len(owned):
        style = {"color": ACCENT, "fillstyle": "none", "markersize": size, "label": "owned"}
        axes.plot(owned, snapshot.owners[owned], "s", **style)  # type: ignore[arg-type]
    axes.set(xlabel="object", ylabel="agent")
    axes.set_title(f"{snapshot.headline}\n{snapshot.question}", fontsize=10)
    axes.locator_params(integer=True)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return pixels(figure)
