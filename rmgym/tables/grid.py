"""A file's cells, before anything is known of its header or of what they mean."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from rmgym.core import Array, Bools, InputError, Ints, limits
from rmgym.system import folded, shortened

TABLE_BYTES = 512 * 2**20
FILE_CELLS = 200_000_000
SHEET_CELLS = 50_000_000
COLUMNS = 16_384
#: With more of the rows than this, a fault is the file's and not that of a few lines.
MAX_BAD_SHARE = 0.25

MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n"}
MISSING |= {"nan", "nat", "null", "(null)", "none"}
ERROR = re.compile(r"#[^\W\d_][\w/]*[!?]|#{2,}|#NV|Err:\d+|[+-]?inf(inity)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct cell once, so that it is parsed once, and which of them each row holds."""

    codes: Array
    texts: Array
    #: The texts that a workbook stores as numbers, to which no decimal mark applies.
    is_stored: Bools

    def __getitem__(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def take(self, rows: Array) -> Self:
        return replace(self, codes=self.codes[rows])

    def where(self, test: re.Pattern[str]) -> Bools:
        """Return which rows hold a text that begins as `test` says."""
        return np.array([bool(test.match(text)) for text in self.texts], bool)[self.codes]

    @cached_property
    def is_filled(self) -> Bools:
        filled: Bools = (self.texts != "")[self.codes]
        return filled


@dataclass(frozen=True, eq=False)
class Grid:
    columns: list[Column]
    #: The line on which each row begins, from 1.
    lines: Ints
    #: The cells that each row spells out, empty or not.
    widths: Ints
    #: None for a sheet.
    delimiter: str | None = None
    #: The lines that hold only "", which is how one column's missing cell is written.
    quoted_blanks: list[int] = field(default_factory=list)

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]


def require_room(rows: int, columns: int, cells: int) -> None:
    limits.require_at_most(columns, COLUMNS, "columns")
    limits.require_at_most(rows * columns, cells, f"cells ({rows:,} rows by {columns:,} columns)")


def choose_one(finding: str, names: list[str]) -> InputError:
    """Return the refusal of a workbook or a zip in which several tables could be meant."""
    return InputError(f'{finding} ({", ".join(names)}); choose one, as in sheet = "{names[0]}"')


def trimmed(text: str) -> str:
    """Drop spaces, seen or not, and the ="..." that keeps a spreadsheet from changing a cell."""
    text = text.strip().strip("\u200b\u200e\u200f")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def key(name: str) -> str:
    """Return what is left of a name when case, spaces, underscores and hyphens do not count."""
    return re.sub(r"[\s_-]+", "", folded(name))


def label_key(label: str) -> str:
    """Return what is left of a cell when case, extra spaces and a closing point do not count."""
    return " ".join(folded(label).split()).removesuffix(".")


def named_lines(unit: str, lines: Ints) -> str:
    """Return "line 5", or "rows 5 9" in a sheet."""
    return f"{unit}{'s' * (len(lines) > 1)} {shortened(list(map(str, lines[:9])), 8, ' ')}"
