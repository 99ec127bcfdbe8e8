"""A sweep's results: each agent's regret and score over the seeds."""

import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rmgym.reports.report import Report
from rmgym.sweeps import board
from rmgym.sweeps.cells import Cell
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.families import FamilyScores, Standing
from rmgym.sweeps.store import Index, Store
from rmgym.sweeps.suites import SUITES
from rmgym.sweeps.tracks import Track, judge
from rmgym.system.formats import header, package_versions
from rmgym.system.text import WARNING

if TYPE_CHECKING:
    import pandas as pd

_VERSION = 1


class Sweep:
    """The results that are stored in a folder.

    Args:
        folder: Where the sweep is stored.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        store = Store(Path(folder))
        self._read(store, store.index())

    @classmethod
    def _of_index(cls, store: Store, index: Index) -> "Sweep":
        """Return the results of these cells, whichever plan the folder lists."""
        sweep = cls.__new__(cls)
        sweep._read(store, index)
        return sweep

    def _read(self, store: Store, index: Index) -> None:
        self.folder, self.name = store.folder, index.name
        self._store, self._cells = store, index.cells
        stored = {cell: store.read(cell) for cell in self._cells}
        #: The cells that have failed or were not run, as (scenario, agent, seed), and why.
        self.failures = {_key(c): each.failure for c, each in stored.items() if each.failure}
        #: Those whose agent does not apply to their scenario, likewise. All others were played.
        self.not_applicable = {
            _key(c): why for c, each in stored.items() if (why := each.not_applicable)
        }
        #: How long each cell's agent was trained, likewise.
        self.training_seconds = {
            _key(c): seconds for c in stored if (seconds := store.seconds(c)) is not None
        }
        reports = {cell: each.report for cell, each in stored.items()}
        #: What reports say of the data, or of an agent, such as that it copied a baseline.
        self.notes = list(dict.fromkeys(_notes(reports)))
        if index.name not in SUITES:  # whose baselines are fixed
            self.notes += _older_baselines(reports)
        #: In suite-v2, each track's ranks, and each agent against the best rival.
        self.tracks: list[Track] = []
        self._families = None if index.has_tracks else FamilyScores(reports, index.name)
        if self._families:
            self.rows = self._families.rows
        else:
            self.tracks, self.rows = judge(reports)

    def report(self, scenario: str, agent: str, seed: int) -> Report | None:
        """Return one cell's report. All the baselines share one, under "baselines".

        Args:
            scenario: The scenario's label in the plan.
            agent: The agent, as the plan names it.
            seed: One of the plan's seeds.
        """
        cells = [c for c in self._cells if _key(c) == (scenario, agent, seed)]
        return self._store.read(cells[0]).report if cells else None

    @property
    def standings(self) -> list[Standing]:
        """Each agent's score over all the scenarios, the highest first. Tracks have their own."""
        return self._families.standings() if self._families else []

    def __repr__(self) -> str:
        return board.text(self)

    def to_markdown(self) -> str:
        """Return all the tables."""
        return board.markdown(self)

    def to_latex(self) -> str:
        """Return all the tables, for booktabs."""
        return board.as_latex(self)

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for row in self.rows:
            record = row._asdict()
            for key in ("regret", "score", "behind"):
                record[key], record[f"{key}_margin"] = record.pop(key) or (None, None)
            records.append(record)
        return records

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas table with a row for each scenario and agent."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def to_json(self) -> str:
        """Return the standings or the tracks, the rows, and why any cell has no result."""
        standings = _spelt_out(self.standings)
        content = {"name": self.name, "standings": standings, "rows": self._records()}
        if self.tracks:
            content["tracks"] = _spelt_out(self.tracks)
        for key, cells in (("failures", self.failures), ("not_applicable", self.not_applicable)):
            content[key] = [[*cell, why] for cell, why in cells.items()]
        return json.dumps(header("sweep-summary", _VERSION) | content)


def _key(cell: Cell) -> tuple[str, str, int]:
    return cell.scenario, cell.agent, cell.seed


def _notes(reports: Mapping[Cell, Report | None]) -> Iterator[str]:
    for cell, report in reports.items():
        if report is not None:
            agents_own = tuple(f"{agent} " for agent in report)
            for note in report.notes:
                if report.episode_names or note.startswith((*agents_own, WARNING)):
                    yield f"{cell.scenario}: {note}"


def _older_baselines(reports: Mapping[Cell, Report | None]) -> list[str]:
    versions = {
        report.versions.get("rmgym")
        for cell, report in reports.items()
        if report is not None and cell.agent == BASELINES
    }
    return [
        f"Stored baselines are those of rmgym {version}, so name any later ones among the agents"
        for version in sorted(filter(None, versions - {package_versions().get("rmgym")}))
    ]


def _spelt_out(figures: Any) -> Any:
    if hasattr(figures, "_asdict"):
        return {key: _spelt_out(each) for key, each in figures._asdict().items()}
    return list(map(_spelt_out, figures)) if isinstance(figures, list) else figures
