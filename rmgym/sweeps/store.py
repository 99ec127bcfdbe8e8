"""A sweep's folder: an index of its cells, a JSON file for each, and the runs that they trained.

A cell's file is its report, if it has one, with the rest of its outcome under the key "cell".
"""

import json
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from rmgym.agents import ONNX
from rmgym.core import InputError, error_context
from rmgym.reports import Report, as_plain, named_baselines
from rmgym.runs.folder import MODEL, OTHER_MODEL, RECORD
from rmgym.sweeps.cells import Cell, Outcome
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.identity import digest_of
from rmgym.sweeps.scores import Rules
from rmgym.sweeps.summaries import read_summary, summary_of
from rmgym.system import (
    check_header,
    header,
    parse_json,
    read_together,
    shareable_text,
    write_together,
    write_whole,
    writing_to,
)

INDEX = "sweep.json"

_VERSION = 3
_DAMAGE = OSError, ValueError, KeyError, TypeError, AttributeError


class Index(NamedTuple):
    """What sweep.json holds."""

    name: str
    cells: list[Cell]
    rules: Rules
    #: The version of rmgym that ran the cells.
    rmgym: str


class Store:
    """Reads and writes one sweep's folder. Cells of an earlier plan stay on disk."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def write_index(self, index: Index) -> None:
        """List the sweep's cells. A damaged index is replaced, but no one else's files are."""
        try:
            content = self._index_content()
        except InputError:
            if any(self.folder.glob("[!.]*")) and not (self.folder / "cells").is_dir():
                raise InputError(
                    f"{self.folder} holds files that are not a sweep; choose a new folder"
                ) from None
        else:
            with error_context(self.folder / INDEX):
                check_header(content, "sweep", _VERSION)
        with writing_to(self.folder):
            (self.folder / "cells").mkdir(parents=True, exist_ok=True)
        content = header("sweep", _VERSION) | as_plain(index)
        write_whole(self.folder / INDEX, json.dumps(content, indent=1).encode())

    def index(self) -> Index:
        with error_context(self.folder / INDEX):
            content = self._index_content()
            check_header(content, "sweep", _VERSION)
            try:
                if content["version"] < _VERSION:
                    content = self._earlier_index(content)
                return TypeAdapter(Index).validate_python(
                    {key: content[key] for key in Index._fields}
                )
            except _DAMAGE:
                raise InputError("is damaged; run the sweep's plan again to mend it") from None

    def _index_content(self) -> dict[str, Any]:
        try:
            return parse_json((self.folder / INDEX).read_text("utf-8"))
        except (OSError, ValueError):
            raise InputError(
                "is missing or damaged; to mend it, run the sweep's plan again"
            ) from None

    def _path(self, cell: Cell, suffix: str = "json") -> Path:
        return self.folder / "cells" / f"{Path(cell.stem).name}.{suffix}"

    def _text(self, cell: Cell, suffix: str) -> str | None:
        path = self._path(cell, suffix)
        return path.read_text("utf-8") if path.exists() else None

    def _run_folder(self, cell: Cell) -> Path:
        return self.folder / "runs" / Path(cell.stem).name

    def write(self, cell: Cell, outcome: Outcome) -> None:
        """Store a cell. Its own file comes last, so that it counts only once all is there."""
        if outcome.run:
            shutil.rmtree(self._run_folder(cell), ignore_errors=True)
            write_together(self._run_folder(cell), outcome.run)
        facts = {
            "summary": as_plain(outcome.summary),
            "not_applicable": outcome.not_applicable and shareable_text(outcome.not_applicable),
            "failure": outcome.failure and shareable_text(outcome.failure),
            "training_seconds": outcome.training_seconds,
            "run": digest_of(*self._run_files(cell).values()),
        }
        stored = json.loads(outcome.report or "{}") | {"cell": facts}
        write_whole(self._path(cell), json.dumps(stored).encode())

    def read(self, cell: Cell, with_run: bool = False) -> Outcome:
        """Return what is stored of a cell, or else a failure that says why nothing is.

        With `with_run`, the outcome has the files of its run, and fails if those have changed.
        """
        try:
            text = self._text(cell, "json")
            if text is None or "cell" not in (content := json.loads(text)):
                return self._earlier_cell(cell, text)
            facts = content["cell"]
            run = self._run_files(cell) if with_run else {}
            if run and digest_of(*run.values()) != facts["run"]:
                raise ValueError("its run has changed")
            return Outcome(
                facts["summary"] and read_summary(facts["summary"]),
                facts["not_applicable"],
                facts["failure"],
                text if "agents" in content else None,
                facts["training_seconds"],
                run,
            )
        except _DAMAGE:
            return Outcome(failure="its file is damaged, and the next sweep plays it again")

    def _run_files(self, cell: Cell) -> dict[str, bytes]:
        """Return the files that a cell's agent is loaded from, if loading them runs no pickle."""
        files = read_together(self._run_folder(cell), RECORD, MODEL, OTHER_MODEL, ONNX)
        return files if RECORD in files or [*files] == [ONNX] else {}

    def copy_from(self, other: "Store", cell: Cell) -> None:
        """Take over a cell that another folder has, with its run."""
        with suppress(FileNotFoundError):
            shutil.copy(other._path(cell), self._path(cell))
            shutil.copytree(other._run_folder(cell), self._run_folder(cell), dirs_exist_ok=True)

    def _earlier_index(self, content: dict[str, Any]) -> dict[str, Any]:
        """Migrate an index of version 1 or 2. Version 1 had no rules."""
        cells = [Cell(**cell) for cell in content["cells"]]
        agents = dict.fromkeys(cell.agent for cell in cells)
        reports = filter(None, (self.read(cell).report for cell in cells))
        version = next((json.loads(text)["versions"].get("rmgym") for text in reports), None)
        is_withdrawn = content["name"].startswith(("suite-v1", "suite-v2"))
        rules = Rules(
            verdicts=len({cell.scenario for cell in cells}),
            optimal={},
            published={},
            # Which were trained is not known, so every entry's interval is over its seeds.
            trained_on={cell.family: dict.fromkeys(agents, "each scenario") for cell in cells},
            notes=["This suite's rivals are too weak to claim a win from"] * is_withdrawn,
            rivals=[BASELINES, *([] if content.get("has_tracks") else named_baselines(agents))],
        )
        return {"rules": rules, "rmgym": version or "0.2.0"} | content

    def _earlier_cell(self, cell: Cell, report: str | None) -> Outcome:
        """Migrate a cell of version 1 or 2, which had a file for each part of its outcome."""

        part = partial(self._text, cell)
        if report is not None:
            summary = summary_of(Report.from_json(report), json.loads(part("playing") or "{}"))
            return Outcome(summary, None, None, report, json.loads(part("seconds") or "null"))
        if shipped := part("shipped"):
            return Outcome(read_summary(json.loads(shipped)))
        if why := part("skipped"):
            return Outcome(not_applicable=why)
        return Outcome(failure=part("failed") or "it has not been run")
