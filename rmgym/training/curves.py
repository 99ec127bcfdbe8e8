"""Regret during training, for TensorBoard and as a picture."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from rmgym.core import ACCENT, MAIN, new_figure, png
from rmgym.runs.history import TrainingHistory
from rmgym.system import writing_to


class TensorBoardLog:
    """Writes TensorBoard's events. On resuming, those past the checkpoint are dropped.

    The events of a run that is being replaced stay until `keep`, and without that these go.
    """

    def __init__(self, folder: Path, first_step: int) -> None:
        self._folder = folder
        self._first_step = first_step
        self._earlier = set(folder.glob("events.*"))
        self._is_kept = False

    def __enter__(self) -> None:
        from torch.utils.tensorboard import SummaryWriter

        with writing_to(self._folder):
            self._writer: Any = SummaryWriter(str(self._folder), purge_step=self._first_step + 1)

    def add(self, name: str, regret: float | None, steps: int) -> None:
        if regret is not None:
            with writing_to(self._folder):
                self._writer.add_scalar(f"regret/{name}", regret, steps)

    def keep(self) -> None:
        if not (self._is_kept or self._first_step):
            _remove(self._earlier)
        self._is_kept = True

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # the run is saved, or its own error is on its way
            self._writer.close()
        if not self._is_kept:
            _remove(set(self._folder.glob("events.*")) - self._earlier)
            with suppress(OSError):
                self._folder.rmdir()


def _remove(events: set[Path]) -> None:
    for path in events:
        with suppress(OSError):  # on Windows, TensorBoard may have it open
            path.unlink()


def picture(history: TrainingHistory, title: str) -> bytes:
    figure = new_figure()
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
    return png(figure)
