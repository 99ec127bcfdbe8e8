"""Reading and writing a sweep's folder, so that a sweep can be resumed or shown later.

A sweep evaluates agents on scenarios with several seeds. A "cell" is one combination of scenario,
agent and seed. A "run" is the saved model of a cell whose agent was trained. A "shipped" result was
computed in advance and came with the package; it has a summary but no full report.
`tools/ship_results.py` packs those of the suite's rivals and of the built-in learned agents.

    sweep.json        the index: the list of cells, and the rules for scoring them
    cells/STEM.json   a cell's report, if any, with the rest of its outcome under the key "cell"
    runs/STEM/        the cell's run, if any

STEM is `Cell.stem`. Folders in earlier formats are converted in memory as they are read, by
`_migrated_index` and `_migrated_cell`.
"""

import gzip
import json
import shutil
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from rmgym.agents import ONNX
from rmgym.core import InputError, StrDict, error_context
from rmgym.reports import Report, as_plain, named_baselines
from rmgym.runs.folder import MODEL, OTHER_MODEL, RECORD
from rmgym.sweeps.cells import Cell, Outcome, read_outcome, summary_of
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.identity import digest_of
from rmgym.sweeps.scores import EACH_SCENARIO, Rules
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

_VERSION = 4
_DAMAGED_FILE_ERRORS = OSError, ValueError, KeyError, TypeError, AttributeError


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
        """Write sweep.json, replacing any earlier or damaged index.

        A folder is refused if it holds something other than a sweep, or a sweep in a newer format.
        """
        try:
            content = self._index_content()
        except InputError:
            # The pattern matches every name that does not start with a dot.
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
                    content = self._migrated_index(content)
                return TypeAdapter(Index).validate_python(
                    {key: content[key] for key in Index._fields}
                )
            except _DAMAGED_FILE_ERRORS:
                raise InputError("is damaged; run the sweep's plan again to mend it") from None

    def _index_content(self) -> StrDict:
        try:
            return parse_json((self.folder / INDEX).read_text("utf-8"))
        except (OSError, ValueError):
            raise InputError(
                "is missing or damaged; to mend it, run the sweep's plan again"
            ) from None

    def _path(self, cell: Cell, suffix: str = "json") -> Path:
        # `.name` drops any folders, so a stem from an edited index cannot point elsewhere.
        return self.folder / "cells" / f"{Path(cell.stem).name}.{suffix}"

    def _text(self, cell: Cell, suffix: str) -> str | None:
        path = self._path(cell, suffix)
        return path.read_text("utf-8") if path.exists() else None

    def _run_folder(self, cell: Cell) -> Path:
        return self.folder / "runs" / Path(cell.stem).name

    def write(self, cell: Cell, outcome: Outcome) -> None:
        """Store a cell's outcome.

        The cell's JSON file is written after its run, so an interrupted write does not look
        finished.
        """
        if outcome.run:
            shutil.rmtree(self._run_folder(cell), ignore_errors=True)
            write_together(self._run_folder(cell), outcome.run)
        details = {
            "summary": as_plain(outcome.summary),
            "not_applicable": outcome.not_applicable and shareable_text(outcome.not_applicable),
            "failure": outcome.failure and shareable_text(outcome.failure),
            "training_seconds": outcome.training_seconds,
            "curve": as_plain(outcome.curve),
            "run": digest_of(*self._run_files(cell).values()),
        }
        stored = json.loads(outcome.report or "{}") | {"cell": details}
        write_whole(self._path(cell), json.dumps(stored).encode())

    def read(self, cell: Cell, with_run: bool = False) -> Outcome:
        """Return what is stored of a cell, or else a failure that says why nothing is.

        With `with_run`, the outcome has the files of its run, and fails if those have changed.

        A cell that has not been played yet is returned as a failure too.
        """
        try:
            text = self._text(cell, "json")
            if text is None or "cell" not in (content := json.loads(text)):
                return self._migrated_cell(cell, text)
            details = content["cell"]
            run = self._run_files(cell) if with_run else {}
            if run and digest_of(*run.values()) != details["run"]:
                raise ValueError("its run has changed")
            # The file is also a report, unless it holds only the key "cell".
            return read_outcome(
                details | {"run": run, "report": text if "agents" in content else None}
            )
        except _DAMAGED_FILE_ERRORS:
            return Outcome(failure="its file is damaged, and the next sweep plays it again")

    def _run_files(self, cell: Cell) -> dict[str, bytes]:
        """Return the files of a cell's trained agent, or {} if loading them would run a pickle.

        Only a run with its run.json, or a lone ONNX model, can be loaded without one.
        """
        files = read_together(self._run_folder(cell), RECORD, MODEL, OTHER_MODEL, ONNX)
        return files if RECORD in files or [*files] == [ONNX] else {}

    def copy_from(self, other: "Store", cell: Cell) -> None:
        """Take over a cell that another folder has, with its run."""
        with suppress(FileNotFoundError):
            shutil.copy(other._path(cell), self._path(cell))
            shutil.copytree(other._run_folder(cell), self._run_folder(cell), dirs_exist_ok=True)

    def _migrated_index(self, content: StrDict) -> StrDict:
        """Return the content of an index in format 1, 2 or 3, with the keys that format 4 needs.

        Missing scoring rules (format 1 has none) are rebuilt from the list of cells. A missing
        rmgym version is taken from the first stored report. Verdicts were counted by scenario, and
        are now counted by track, of which the suite then had ten.
        """
        cells = [Cell(**cell) for cell in content["cells"]]
        agents = dict.fromkeys(cell.agent for cell in cells)
        reports = filter(None, (self.read(cell).report for cell in cells))
        version = next((json.loads(text)["versions"].get("rmgym") for text in reports), None)
        is_withdrawn = content["name"].startswith(("suite-v1", "suite-v2"))
        rules = Rules(
            verdicts=0,
            optimal={},
            published={},
            # Which were trained is not known, so every entry's interval is over its seeds.
            trained_on={cell.family: dict.fromkeys(agents, EACH_SCENARIO) for cell in cells},
            notes=["This suite's rivals are too weak to claim a win from"] * is_withdrawn,
            rivals=[BASELINES, *([] if content.get("has_tracks") else named_baselines(agents))],
        )
        tracks = 10 if content["name"].startswith("suite-v3") else len({x.family for x in cells})
        settled = content.get("rules", rules._asdict()) | {"verdicts": tracks}
        return {"rmgym": version or "0.2.0"} | content | {"rules": settled}

    def _migrated_cell(self, cell: Cell, report: str | None) -> Outcome:
        """Return the outcome of a cell in format 1 or 2, or a failure if nothing is stored.

        Those formats keep each part of an outcome in a file of its own:

            STEM.json      the report, which is passed in as `report`
            STEM.playing   the seconds that each agent took to play
            STEM.seconds   the seconds of training
            STEM.shipped   the summary of a shipped result
            STEM.skipped   why the agent does not apply
            STEM.failed    why the cell failed
        """

        part = partial(self._text, cell)
        if report is not None:
            summary = summary_of(Report.from_json(report), json.loads(part("playing") or "{}"))
            return Outcome(summary, None, None, report, json.loads(part("seconds") or "null"))
        if shipped := part("shipped"):
            return read_outcome({"summary": json.loads(shipped)})
        if why := part("skipped"):
            return Outcome(not_applicable=why)
        return Outcome(failure=part("failed") or "it has not been run")


SHIPPED = Path(__file__).parent / "shipped-v3.json.gz"
LEARNED = "learner", "generalist", "fitted-td"


def shipped_key(agent: str, scenario: str, seed: int, episodes: int | None) -> str:
    return f"{agent} on {scenario}, seed {seed}, {episodes} episodes"


def shipped(agent: str, scenario: str, seed: int, episodes: int | None) -> Outcome | None:
    """Return an agent's outcome, if it was shipped for just these episodes."""
    content = _all_shipped().get(shipped_key(agent, scenario, seed, episodes))
    return read_outcome(content) if content else None


@cache
def _all_shipped() -> Any:
    return json.loads(gzip.decompress(SHIPPED.read_bytes()))
