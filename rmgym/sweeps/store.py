"""A sweep's folder. A cell counts as done once its file is there, and can be read."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from rmgym.agents.saved import ONNX
from rmgym.core import InputError, error_context
from rmgym.reports.report import Report
from rmgym.runs.folder import MODEL, OTHER_MODEL, RECORD, locked
from rmgym.sweeps.cells import FITTED, Cell, Outcome
from rmgym.sweeps.provenance import Files, digest_of, digest_of_file
from rmgym.sweeps.suites import Rules
from rmgym.sweeps.summaries import Summary
from rmgym.system import (
    check_header,
    decode,
    header,
    parse_json,
    read_together,
    shareable_text,
    write_together,
    write_whole,
    writing_to,
)

INDEX = "sweep.json"

# Only a sweep with `rules` has version 2: a reader of 1 would get its verdicts wrong.
_VERSION = 2
_PLAYED = "json"
_SKIPPED = "skipped"
_FAILED = "failed"
_SOURCES = "sources"
_SHIPPED = "shipped"
_SECONDS = "seconds"
_PLAYING = "playing"
_SECONDS_FOR_ANOTHER_SWEEP = 60


class Stored(NamedTuple):
    """One of these is set."""

    report: Report | None = None
    not_applicable: str | None = None
    failure: str | None = None
    shipped: Summary | None = None


class Index(NamedTuple):
    name: str
    cells: list[Cell]
    #: Whether a cell's family is a track, within which agents are ranked.
    has_tracks: bool = False
    rules: Rules | None = None


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._digest_of_file = cache(digest_of_file)

    def open(self, index: Index) -> None:
        """List the cells that the sweep now has. Those of an earlier plan stay on disk."""
        folder = self.folder
        if (folder / INDEX).is_file():
            self.index()
        elif folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(f"{folder} holds files that are not a sweep; choose a new folder")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            listed = index._asdict() | {"cells": [cell._asdict() for cell in index.cells]}
            del listed["rules"]
            content = header("sweep", _VERSION if index.rules else 1) | listed
            content |= {"rules": index.rules._asdict()} if index.rules else {}
            write_whole(folder / INDEX, json.dumps(content, indent=1).encode())
            (folder / "cells").mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None

    def index(self) -> Index:
        with error_context(self.folder / INDEX):
            if not (self.folder / INDEX).is_file():
                raise InputError("is missing, so this is no sweep")
            content = parse_json(decode(read_together(self.folder, INDEX).get(INDEX, b"")))
            check_header(content, "sweep", _VERSION)
            try:
                cells = [Cell(**cell) for cell in content["cells"]]
                rules = Rules(**content["rules"]) if "rules" in content else None
                return Index(content["name"], cells, content.get("has_tracks") is True, rules)
            except (KeyError, TypeError) as error:
                raise InputError(f"is damaged: {error!r}") from None

    def _path(self, cell: Cell, suffix: str) -> Path:
        return self.folder / "cells" / f"{Path(cell.stem).name}.{suffix}"

    def is_done(self, cell: Cell, known: Files | None) -> bool:
        """For a user's code, which is `known` to rest on these files, none may have changed."""
        if self.read(cell).failure is not None:
            return False
        if known is None:
            return True
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            sources = json.loads(self._path(cell, _SOURCES).read_bytes())
            files = sources["files"]
            return (
                sources["result"] == digest_of(self._text(cell)[1])
                and all(path in files for path, digest in known.items() if digest)
                and all(self._digest_of_file(path) == was for path, was in files.items() if was)
            )
        return False

    def keep(self, cell: Cell, outcome: Outcome) -> None:
        if outcome.run:
            with locked(run := self.folder / "runs" / cell.stem, _SECONDS_FOR_ANOTHER_SWEEP):
                write_together(run, outcome.run)
        texts = {
            _PLAYED: outcome.report,
            _SKIPPED: outcome.not_applicable,
            _FAILED: outcome.failure,
            _SHIPPED: outcome.summary,
        }
        suffix, text = next((suffix, text) for suffix, text in texts.items() if text is not None)
        text = text if suffix in (_PLAYED, _SHIPPED) else shareable_text(text)
        content = (text or "no reason was given").encode(errors="backslashreplace")
        write_whole(self._path(cell, suffix), content)
        with writing_to(self.folder):
            for other in texts.keys() - {suffix}:
                self._path(cell, other).unlink(missing_ok=True)
        if outcome.seconds is not None:
            write_whole(self._path(cell, _SECONDS), f"{outcome.seconds:.3f}".encode())
        if outcome.playing:
            write_whole(self._path(cell, _PLAYING), json.dumps(outcome.playing).encode())
        if outcome.read is not None:
            # A file that only a cluster's worker has cannot be checked here.
            files = {path: each for path, each in outcome.read.items() if Path(path).exists()}
            sources = {"result": digest_of(content), "files": files}
            write_whole(self._path(cell, _SOURCES), json.dumps(sources, indent=1).encode())

    def seconds(self, cell: Cell) -> float | None:
        with suppress(OSError, ValueError):
            return float(self._path(cell, _SECONDS).read_bytes())
        return None

    def summary(self, cell: Cell, stored: Stored) -> Summary | None:
        if stored.report is None:
            return stored.shipped
        seconds = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):
            playing = json.loads(self._path(cell, _PLAYING).read_bytes())
            seconds = {label: float(each) for label, each in playing.items()}
        return Summary.of(stored.report, seconds)

    def has_run(self, cell: Cell, known: Files | None) -> bool:
        return self.is_done(cell, known) and self.trained(cell).failure is None

    def trained(self, cell: Cell) -> Outcome:
        """Return the run that a cell trained, or else why there is none."""
        report, not_applicable, failure, _ = self.read(cell)
        if report is None:
            return Outcome(None, not_applicable, failure and f"on {cell.scenario}: {failure}")
        folder = self.folder / "runs" / cell.stem
        read = None
        if not (run := read_together(folder, RECORD, MODEL, OTHER_MODEL, ONNX, FITTED)):
            return Outcome(failure=f"what it trained on {cell.scenario} could not be saved")
        with suppress(OSError, ValueError, KeyError, TypeError):
            read = json.loads(self._path(cell, _SOURCES).read_bytes())["files"]
        return Outcome(run=run, read=read, seconds=self.seconds(cell))

    def read(self, cell: Cell) -> Stored:
        try:
            suffix, content = self._text(cell)
            if suffix == _PLAYED:
                return Stored(Report.from_json(content.decode()))
            if suffix == _SHIPPED:
                return Stored(shipped=Summary.from_json(content.decode()))
            if not (why := content.decode().strip("\0")):
                raise ValueError("it is empty")
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            return Stored(
                failure=f"its file is damaged, and the next sweep plays it again ({error})"
            )
        return Stored(not_applicable=why) if suffix == _SKIPPED else Stored(failure=why)

    def _text(self, cell: Cell) -> tuple[str, bytes]:
        for suffix in (_PLAYED, _SKIPPED, _FAILED, _SHIPPED):
            with suppress(FileNotFoundError):
                return suffix, self._path(cell, suffix).read_bytes()
        return _FAILED, b"it has not been run"
