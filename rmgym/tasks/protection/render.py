"""One protection episode's present, in words and as an image."""

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.drawing import ACCENT, MAIN, new_figure, pixels
from rmgym.tasks.protection.problem import ProtectionProblem
from rmgym.tasks.protection.view import ProtectionView


def text(problem: ProtectionProblem, view: ProtectionView, slot: int) -> str:
    lines, now = [_headline(problem, view, slot)], view.step[slot]
    for stage, fare in enumerate(problem.fares):
        sold = f"sold {view.sold[slot, stage]:,.2f}" if stage < now else ""
        lines.append(
            f"stage {stage} at {fare:,.2f}: {sold or ('next' if stage == now else 'later')}"
        )
    return "\n".join(lines) + "\n"


def image(problem: ProtectionProblem, view: ProtectionView, slot: int) -> Array:
    figure = new_figure()
    axes = figure.subplots()
    stages = np.arange(len(problem.fares))
    axes.bar(stages, view.sold[slot], color=MAIN, label="sold")
    if not view.done[slot]:
        axes.bar(view.step[slot], view.remaining[slot, 0], color=ACCENT, label="left to offer")
    axes.set(title=_headline(problem, view, slot), ylabel="units", ylim=(0, problem.capacity or 1))
    axes.set_xticks(stages, [f"{fare:,g}" for fare in problem.fares])
    axes.set_xlabel("fare of each stage, in order of arrival")
    axes.legend(frameon=False)
    return pixels(figure)


def _headline(problem: ProtectionProblem, view: ProtectionView, slot: int) -> str:
    left, earned = view.remaining[slot, 0], view.sold[slot] @ problem.fares
    return f"{left:,.2f} of {problem.capacity:,.10g} left, revenue {earned:,.2f}"
