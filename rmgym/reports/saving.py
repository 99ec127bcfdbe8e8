"""What reports share in being shown and saved: as text, LaTeX, HTML, JSON and CSV."""

import csv
import json
import os
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rmgym.core import InputError
from rmgym.reports.blocks import Block, as_html, as_latex, as_page, as_text
from rmgym.reports.data import FLAGS
from rmgym.system import require_suffix, write_whole

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".html", ".json", ".csv")

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


class Document(ABC):
    """A result that is shown as a list of blocks, and has a table of rows and a JSON form."""

    name: str

    @abstractmethod
    def _blocks(self, details: bool, is_page: bool = False) -> list[Block]:
        """Return what to show. A page has the details, and plots too."""

    @abstractmethod
    def _shareable(self) -> Self:
        """Return a copy without people's names and addresses, or the folders of its files."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame": ...

    @abstractmethod
    def to_json(self) -> str: ...

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return as_html(self._shareable()._blocks(True, is_page=True))

    def to_text(self, details: bool = False) -> str:
        """Return the table of regrets, as `print` shows it.

        Args:
            details: Whether to add the other tables, such as the causes of regret.
        """
        return as_text(self._blocks(details))

    def to_latex(self, details: bool = False) -> str:
        """Return the tables of `to_text` in LaTeX, for booktabs.

        Args:
            details: Whether to add the other tables.
        """
        return as_latex(self._shareable()._blocks(details))

    def to_html(self) -> str:
        """Return one page with all the tables and plots."""
        return as_page(f"{self.name}: regret", self._shareable()._blocks(True, is_page=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as .html, .json or .csv, by the file's suffix.

        Args:
            path: The file to write.
        """
        path = require_suffix(path, *SUFFIXES)
        suffix = path.suffix.lower()
        refuse_scenario_file(path)
        if suffix == ".csv":
            write_csv(path, self._shareable().to_frame())
        else:
            text = self.to_html() if suffix == ".html" else self.to_json()
            write_whole(path, text.encode(errors="backslashreplace"))


def as_plain(content: Any, key: str = "") -> Any:
    """Return what JSON can hold: dicts for dataclasses and named tuples, and lists for arrays."""
    if is_dataclass(content):
        content = {field.name: getattr(content, field.name) for field in fields(content)}
    elif hasattr(content, "_asdict"):
        content = content._asdict()
    if isinstance(content, dict):
        return {name: as_plain(each, name) for name, each in content.items()}
    if not isinstance(content, np.ndarray):
        return list(map(as_plain, content)) if isinstance(content, list) else content
    if key in FLAGS and content.dtype == bool:
        # Store booleans compactly, as a string such as "0110".
        return (content.astype(np.uint8) + ord("0")).tobytes().decode()
    return content.tolist()


def write_csv(path: str | os.PathLike[str], frame: "pd.DataFrame") -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def as_text(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_STARTS_A_FORMULA)
        return f"'{cell}" if is_formula else cell

    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(as_text)
    frame = frame.rename(columns=as_text)
    text = frame.to_csv(index=False, lineterminator="\r\n", quoting=csv.QUOTE_NONNUMERIC)
    # Excel reads a CSV file as Unicode only if it has the byte-order mark.
    write_whole(Path(path), text.encode("utf-8-sig", "backslashreplace"))


def refuse_scenario_file(path: Path) -> None:
    """Keep a report from replacing a scenario file, even one that was not read."""
    content = {}
    with suppress(OSError, ValueError, TypeError):
        content = dict(json.loads(path.read_bytes()))
    if "format" not in content and any(key in content for key in ("env", "generator", "instances")):
        raise InputError(f"{path} holds a scenario, so a report may not write over it")
