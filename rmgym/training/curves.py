"""Regret during training, for TensorBoard and as a picture."""

import io
from pathlib import Path
from typing import Any

from rmgym.core.drawing import ACCENT, MAIN, new_figure
from rmgym.runs.history import TrainingHistory


class TensorBoardLog:
    """Writes TensorBoard's events. On resuming, those past the checkpoint are dropped."""

    def __init__(self, folder: Path, first_step: int) -> None:
        from torch.utils.tensorboard import SummaryWriter

        self._writer: Any = SummaryWriter(str(folder), purge_step=first_step + 1)

    def add(self, name: str, regret: float | None, steps: int) -> None:
        if regret is not None:
            self._writer.add_scalar(f"regret/{name}", regret, steps)

    def close(self) -> None:
        self._writer.close()


def picture(history: TrainingHistory, title: str) -> bytes:
    figure, drawn = new_figure(), io.BytesIO()
    axes = figure.subplots()
    steps, training, validation, margins = (
        [check[key] for check in history.checks]
        for key in ("steps", "training", "validation", "margin")
    )
    axes.plot(steps, training, ".-", color=ACCENT, label="training episodes, while exploring")
    margins = [margin or 0 for margin in margins]
    axes.errorbar(steps, validation, margins, fmt=".-", color=MAIN, label="validation episodes")
    axes.plot(
        history.kept,
        validation[steps.index(history.kept)],
        "ko",
        fillstyle="none",
        ms=11,
        label="kept",
    )
    axes.set(xlabel="steps", ylabel="mean regret", xlim=(0, None))
    axes.set_title(title, parse_math=False)
    axes.legend(frameon=False)
    figure.savefig(drawn, format="png")
    return drawn.getvalue()
