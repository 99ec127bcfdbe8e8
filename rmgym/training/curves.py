"""Learning curves: regret against training steps, for TensorBoard and as a picture."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from rmgym.core import ACCENT, MAIN, new_figure, png
from rmgym.runs.folder import TrainingHistory, remove_files
from rmgym.system import writing_to


class TensorBoardLog:
    """Writes a run's TensorBoard events. They are deleted on closing, unless `keep` was called."""

    def __init__(self, folder: Path, first_step: int) -> None:
        """A resumed run has a `first_step` above 0, and its events past that step are dropped."""
        from torch.utils.tensorboard import SummaryWriter

        self._folder = folder
        earlier = set(folder.glob("events.*"))
        with writing_to(folder):
            self._writer: Any = SummaryWriter(str(folder), purge_step=first_step + 1)
        self._unsaved = set(folder.glob("events.*")) - earlier
        self._replaced = () if first_step else earlier

    def add(self, name: str, regret: float | None, steps: int) -> None:
        if regret is not None:
            with writing_to(self._folder):
                self._writer.add_scalar(f"regret/{name}", regret, steps)

    def keep(self) -> None:
        """Keep this run's events, as it has been saved, and delete those of a run it replaces."""
        self._unsaved.clear()
        remove_files(*self._replaced)

    def close(self) -> None:
        with suppress(OSError):  # either the run is saved, or its own error is on its way
            self._writer.close()
        remove_files(*self._unsaved)
        with suppress(OSError):  # it goes only if it is empty
            self._folder.rmdir()


def picture(history: TrainingHistory, title: str) -> bytes:
    """Return a PNG of the regret in training and in validation, with the kept model marked."""
    figure = new_figure()
    axes = figure.subplots()
    steps, training, validation, margins = (
        [check[key] for check in history.checks]
        for key in ("steps", "training", "validation", "margin")
    )
    axes.plot(steps, training, ".-", color=ACCENT, label="training episodes, while exploring")
    margins = [margin or 0 for margin in margins]
    axes.errorbar(steps, validation, margins, fmt=".-", color=MAIN, label="validation episodes")
    kept_regret = validation[steps.index(history.kept)]
    axes.plot(history.kept, kept_regret, "ko", fillstyle="none", ms=11, label="kept")
    axes.set(xlabel="steps", ylabel="mean regret", xlim=(0, None))
    axes.set_title(title, parse_math=False)
    axes.legend(frameon=False)
    return png(figure)
