"""What `rmgym.train` returns."""

from pathlib import Path

from rmgym.reports.report import Report


class Run:
    """A trained agent, as `train` returns it. Give it wherever an agent is asked for.

    Args:
        folder: Where it is saved. The folder alone is an agent too.
        algo: The algorithm's name, which is its label in reports.
    """

    def __init__(self, folder: Path, algo: str) -> None:
        #: Where it is saved.
        self.folder = folder
        self.algo = algo
        #: Its regret beside the baselines; None if it was not evaluated.
        self.report: Report | None = None
        self._path = folder.resolve()  # in case the working folder changes

    def __fspath__(self) -> str:
        return str(self._path)

    def __repr__(self) -> str:
        return f"<Run of {self.algo} in {self.folder}>"
