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
from rmgym.sweeps.scoreboard import Scoreboard
from rmgym.sweeps.store import Index, Store, Stored
from rmgym.sweeps.suites import SUITES
from rmgym.sweeps.summaries import Summary, notes_to_show
from rmgym.sweeps.tracks import judge
from rmgym.sweeps.verdicts import Judgement
from rmgym.system import header, label_for, package_versions

if TYPE_CHECKING:
    import pandas as pd

# Only suite-v3's rows and tracks have version 2.
_VERSION = 2
_ESTIMATES = "value", "regret", "score", "behind", "over_rival", "gap_to_optimum", "gap_to_bound"
_UNPAIRED = "its episodes are not those of the shipped rivals, so play those with --recompute"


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
        self.folder = store.folder
        self.name = index.name
        self._store = store
        self._cells = index.cells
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
        self.notes = list(dict.fromkeys(_notes(stored)))
        if index.name not in SUITES and not index.rules:  # whose baselines are fixed
            self.notes += _older_baselines(reports)
        #: From suite-v2 on, each track's `ranks`, and in `duels` each entry against the best rival.
        self.tracks: list[Any] = []
        self.rows: list[Any]
        self._scoreboard: Scoreboard | None = None
        self._families = None if index.has_tracks else FamilyScores(reports, index.name)
        if self._families:
            self.rows = self._families.rows
        elif index.rules:
            judged = Judgement(self._paired_summaries(stored), self.training_seconds, index.rules)
            self.tracks = judged.tracks
            self.rows = judged.rows
            versions = next((x.versions for x in reports.values() if x), None) or package_versions()
            is_shipped = any(each.shipped for each in stored.values())
            self._scoreboard = Scoreboard(self, judged, versions["rmgym"], is_shipped)
        else:
            self.tracks, self.rows = judge(reports)

    def _paired_summaries(self, stored: Mapping[Cell, Stored]) -> dict[Cell, Summary | None]:
        """A library may draw other episodes from a seed than it did for the shipped rivals."""
        summaries = {cell: self._store.summary(cell, each) for cell, each in stored.items()}
        rivals = {(c.scenario, c.seed): x for c, x in summaries.items() if c.agent == BASELINES}
        for cell, own in summaries.items():
            theirs = rivals.get((cell.scenario, cell.seed))
            if own and theirs and not own.has_episodes_of(theirs):
                summaries[cell] = None
                self.failures[_key(cell)] = _UNPAIRED
        return summaries

    def report(self, scenario: str, agent: str, seed: int) -> Report | None:
        """Return one cell's report. All the baselines share one, under "baselines", unless shipped.

        Args:
            scenario: The scenario's label in the plan.
            agent: The agent, as the plan names it.
            seed: One of the plan's seeds.
        """
        agent = label_for(agent, {cell.agent for cell in self._cells})
        cells = [c for c in self._cells if _key(c) == (scenario, agent, seed)]
        return self._store.read(cells[0]).report if cells else None

    @property
    def standings(self) -> list[Standing]:
        """Each agent's score over all the scenarios, the highest first. Tracks have their own."""
        return self._families.standings() if self._families else []

    def __repr__(self) -> str:
        return self._scoreboard.text() if self._scoreboard else board.text(self)

    def to_markdown(self) -> str:
        """Return all the tables."""
        return self._page(links_to_files=False)

    def _page(self, links_to_files: bool) -> str:
        if self._scoreboard:
            return self._scoreboard.markdown(links_to_files)
        return board.markdown(self, links_to_files)

    def to_latex(self) -> str:
        """Return all the tables, for booktabs."""
        return self._scoreboard.latex() if self._scoreboard else board.as_latex(self)

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for row in self.rows:
            record = row._asdict()
            for key in filter(record.__contains__, _ESTIMATES):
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
        return json.dumps(header("sweep-summary", _VERSION if self._scoreboard else 1) | content)


def _key(cell: Cell) -> tuple[str, str, int]:
    return cell.scenario, cell.agent, cell.seed


def _notes(stored: Mapping[Cell, Stored]) -> Iterator[str]:
    for cell, (report, _, _, shipped) in stored.items():
        for note in notes_to_show(report) if report else shipped.notes if shipped else ():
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
