"""`Grid`, a file's cells as text, before anything is known of its header or its meaning.

The limits on a table's size are here too, with the rules for comparing names and labels.
"""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from rmgym.core import Array, Bools, InputError, Ints, limits
from rmgym.system import folded, shortened

# The size limits: bytes in a file, cells in a text file, cells in a sheet, and columns.
TABLE_BYTES = 512 * 2**20
FILE_CELLS = 200_000_000
SHEET_CELLS = 50_000_000
COLUMNS = 16_384
#: The largest share of faulty rows that may be left out. With more, the file is refused.
MAX_BAD_SHARE = 0.25

#: The texts, in lower case, that stand for a missing value.
MISSING = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n"}
MISSING |= {"nan", "nat", "null", "(null)", "none"}
#: A spreadsheet's error, such as #DIV/0!, or an infinity.
ERROR = re.compile(r"#[^\W\d_][\w/]*[!?]|#{2,}|#NV|Err:\d+|[+-]?inf(inity)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """A column of cells, stored like a categorical, so that each distinct text is parsed once."""

    #: For each row, the index of its text in `texts`.
    codes: Array
    texts: Array
    #: Which texts a workbook stores as numbers. The choice of decimal mark does not apply to them.
    is_stored: Bools

    def __getitem__(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def take(self, rows: Array) -> Self:
        return replace(self, codes=self.codes[rows])

    def where(self, test: re.Pattern[str]) -> Bools:
        """Return which rows hold a text whose start matches the pattern."""
        return np.array([bool(test.match(text)) for text in self.texts], bool)[self.codes]

    @cached_property
    def is_filled(self) -> Bools:
        filled: Bools = (self.texts != "")[self.codes]
        return filled


@dataclass(frozen=True, eq=False)
class Grid:
    """All the cells of a file or a sheet, with titles, headers and empty rows still among them."""

    columns: list[Column]
    #: The line on which each row begins, from 1.
    lines: Ints
    #: How many cells each row has in the file, counting empty ones.
    widths: Ints
    #: None for a sheet.
    delimiter: str | None = None
    #: The lines that hold only "", which is how a file of one column writes a missing value.
    quoted_blanks: list[int] = field(default_factory=list)

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self.columns]


def require_room(rows: int, columns: int, cells: int) -> None:
    """Refuse a table with too many columns, or with more than `cells` cells."""
    limits.require_at_most(columns, COLUMNS, "columns")
    limits.require_at_most(rows * columns, cells, f"cells ({rows:,} rows by {columns:,} columns)")


def choose_one(finding: str, names: list[str]) -> InputError:
    """Return the error for a workbook or a zip that holds several tables to choose from."""
    return InputError(f'{finding} ({", ".join(names)}); choose one, as in sheet = "{names[0]}"')


def trimmed(text: str) -> str:
    """Strip a cell of spaces, invisible ones too, and of the ="..." that guards it from Excel."""
    # The three codes are the zero-width space and the two marks of writing direction.
    text = text.strip().strip("\u200b\u200e\u200f")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def key(name: str) -> str:
    """Return a name in a form for comparing, without case, spaces, underscores or hyphens."""
    return re.sub(r"[\s_-]+", "", folded(name))


def label_key(label: str) -> str:
    """Return a cell's text in a form for comparing, without case, extra spaces or a final dot."""
    return " ".join(folded(label).split()).removesuffix(".")


def named_lines(unit: str, lines: Ints) -> str:
    """Return the first few line numbers for a message, as in "line 5" or "rows 5 9"."""
    return f"{unit}{'s' * (len(lines) > 1)} {shortened(list(map(str, lines[:9])), 8, ' ')}"
