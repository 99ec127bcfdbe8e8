"""A sweep's folder. A cell counts as done once its file is there, and that appears whole."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from rmgym.core.errors import InputError, error_context
from rmgym.core.files import parse_json, read_text, write_whole
from rmgym.core.formats import check_header, header
from rmgym.reports.report import Report
from rmgym.sweeps.cells import Cell, Outcome

INDEX = "sweep.json"

_VERSION = 1


class Index(NamedTuple):
    name: str
    cells: list[Cell]
    #: Whether a cell's family is a track, within which agents are ranked.
    has_tracks: bool = False


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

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
            write_whole(
                folder / INDEX, json.dumps(header("sweep", _VERSION) | listed, indent=1).encode()
            )
            (folder / "cells").mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None

    def index(self) -> Index:
        with error_context(self.folder / INDEX):
            content = parse_json(read_text(self.folder / INDEX))
            check_header(content, "sweep", _VERSION)
            try:
                cells = [Cell(**cell) for cell in content["cells"]]
                return Index(content["name"], cells, content.get("has_tracks") is True)
            except (KeyError, TypeError) as error:
                raise InputError(f"is damaged: {error!r}") from None

    def _path(self, cell: Cell, suffix: str) -> Path:
        return self.folder / "cells" / f"{Path(cell.stem).name}.{suffix}"

    def is_done(self, cell: Cell) -> bool:
        return self._path(cell, "json").is_file() or self._path(cell, "skipped").is_file()

    def keep(self, cell: Cell, outcome: Outcome) -> None:
        self._write_run(self.folder / "runs" / cell.stem, outcome.run)
        self._path(cell, "failed").unlink(missing_ok=True)
        texts = outcome.report, outcome.not_applicable, outcome.failure
        for suffix, text in zip(("json", "skipped", "failed"), texts, strict=True):
            if text is not None:
                write_whole(self._path(cell, suffix), text.encode(errors="backslashreplace"))

    def _write_run(self, folder: Path, files: Mapping[str, bytes]) -> None:
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(folder / name, content)

    def report(self, cell: Cell) -> Report | None:
        if not (path := self._path(cell, "json")).is_file():
            return None
        with error_context(path):
            return Report.from_json(path.read_text("utf-8"))

    def failure(self, cell: Cell) -> str | None:
        """Return why a cell has no result, unless that is because its agent does not apply."""
        if self.is_done(cell):
            return None
        path = self._path(cell, "failed")
        return path.read_text("utf-8") if path.is_file() else "it has not been run"
