"""`read_table`, and the `Table` that it returns, whose columns give text, numbers or dates."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rmgym.core import Array, Bools, Floats, InputError, Ints, unknown
from rmgym.system import WARNING
from rmgym.tables.grid import MISSING, Column, Grid, key, named_lines
from rmgym.tables.layout import Layout, find_layout
from rmgym.tables.numbers import is_number, read_number
from rmgym.tables.source import TableOptions, read_grid
from rmgym.tables.values import Values

_SAMPLE_ROWS = 200
_REMEDY = "set header = true or false"
_ROWS_LOOKED_AT = 1000


class Table:
    """Some or all rows of a file. A column is asked for by name or by position.

    A bad cell raises an error only when its row and column are read.
    """

    def __init__(self, values: Values, rows: Ints) -> None:
        self._values = values
        self._rows = rows
        #: The columns' names, or None if the file has no header.
        self.names: list[str] | None = values.layout.names
        self.width = len(values.layout.columns)
        #: Each row's line in the file or row in the sheet, from 1.
        self.lines: Ints = values.layout.lines[rows]
        #: How many of the file's rows are not data, by reason.
        self.left_out: dict[str, int] = values.layout.left_out
        #: The lines of empty rows between rows of data. In a single column they are missing values.
        self.gaps: list[int] = values.layout.gaps
        self.first_ragged = values.layout.first_ragged
        self.warnings = values.layout.warnings

    def notes(self, path: str) -> list[str]:
        """Return what a report should say of how the file was read."""
        warnings = [f"{WARNING}{Path(path).name}: {each}" for each in self.warnings]
        return warnings + left_out_notes(path, self.left_out)

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, name: str) -> bool:
        """Return whether it has this column, ignoring case, spaces, underscores and hyphens."""
        return key(name) in map(key, self.names or [])

    def where(self, row: int) -> str:
        """Return a row's place in the file for a message, such as "line 5"."""
        return self._values.where(self._rows[row])

    def named(self, rows: Array) -> str:
        """Return the places in the file of the first few rows of a mask, for a message."""
        return named_lines(self.where(0).split()[0], self.lines[rows])

    def take(self, rows: ArrayLike) -> "Table":
        """Return the rows that a mask or a list of indices picks."""
        picks = np.asarray(rows)
        return Table(self._values, self._rows[picks] if picks.size else self._rows[:0])

    def text(self, column: str | int) -> Array:
        cells = self._values.layout.columns[self.position(column)]
        texts: Array = cells.texts[cells.codes[self._rows]]
        return texts

    def coded(self, column: str | int) -> tuple[Ints, Array]:
        """Return an index for each row, and the column's distinct texts that those point to."""
        cells = self._values.layout.columns[self.position(column)]
        return cells.codes[self._rows], cells.texts

    def distinct(self, column: str | int) -> list[str]:
        """Return a column's different cells, in order of appearance."""
        codes, texts = self.coded(column)
        found, firsts = np.unique(codes, return_index=True)
        return list(texts[found[np.argsort(firsts)]])

    def groups(self, columns: Iterable[str | int]) -> Ints:
        """Return a group number for each row. Rows that agree in all these columns share one."""
        groups = np.zeros(len(self), np.int64)
        for codes, texts in map(self.coded, columns):
            # Pair each group with this column's code, and renumber so that the numbers stay small.
            groups = np.unique(groups * len(texts) + codes, return_inverse=True)[1]
        return groups

    def sample(self, column: str | int) -> list[str]:
        """Return cells from all along a column, without the missing ones."""
        cells = self.take(np.arange(0, len(self), len(self) // _SAMPLE_ROWS + 1)).text(column)
        return [text for text in cells.tolist() if text.lower() not in MISSING]

    def numbers(self, column: str | int, allow_missing: bool = False) -> Floats:
        """Return a column as numbers. With `allow_missing`, a missing value is NaN."""
        return self._values.numbers(self.position(column), self._rows, allow_missing)

    def dates(self, column: str | int, allow_missing: bool = False, local: bool = False) -> Array:
        """Return a column as datetime64[s]. With `allow_missing`, a missing value is NaT.

        Times are converted to the file's easternmost time zone, or with `local` left as written.
        """
        return self._values.dates(self.position(column), self._rows, allow_missing, local)

    def unreadable(self, column: str | int, as_dates: bool = False) -> Bools:
        """Return which rows hold something that is not a number, or not a real date.

        A missing value does not count. A placeholder such as 1900-01-01 does.
        """
        return self._values.unreadable(self.position(column), self._rows, as_dates)

    def is_numeric(self, column: str | int) -> bool:
        """Return whether most cells are numbers. It is left to `numbers` to name a bad one."""
        return self._values.is_numeric(self.position(column), self._rows)

    def position(self, column: str | int) -> int:
        """Return the position, from 0, of a column that is given by name or by position."""
        if not isinstance(column, str):
            if not -self.width <= column < self.width:
                raise InputError(f"has {self.width} columns, so none at position {column}")
            return column % self.width
        if self.names is None:
            raise InputError(f"has no header, so column {column!r} cannot be found by name")
        matches = [k for k, name in enumerate(self.names) if key(name) == key(column)]
        if not matches:
            raise unknown("column", column, filter(None, self.names))
        if len(matches) > 1:
            raise InputError(f"has {len(matches)} columns named {column!r}")
        return matches[0]


def read_table(path: Path, options: TableOptions) -> Table:
    """Read a CSV, TSV, Excel or zipped CSV file. The caller adds the path to any error."""
    grid = read_grid(path, options)
    layout = find_layout(grid, bool(options.header))
    if layout.names is None and options.header is None:
        layout = _settle_numbered_header(grid, layout)
    if options.ignore:
        layout = _without(layout, options.ignore)
    rows = np.arange(len(layout.lines))
    table = Table(Values(grid, layout, options), rows)
    if not _ends_in_sums(table):
        return table
    layout = replace(
        layout,
        columns=[column.take(rows[:-1]) for column in layout.columns],
        lines=layout.lines[:-1],
        left_out=layout.left_out | {"totals rows": layout.left_out.get("totals rows", 0) + 1},
        gaps=[line for line in layout.gaps if line < layout.lines[-2]],
    )
    return Table(Values(grid, layout, options), rows[:-1])


def read_observations(path: Path, options: TableOptions) -> Table:
    """Read a table that has a row for each observation.

    If it has only one column, an empty line is a missing value, and is refused.
    """
    table = read_table(path, options)
    if table.width == 1 and table.gaps:
        raise InputError(f"line {table.gaps[0]} is empty, so a value is missing; fill or delete it")
    return table


def left_out_notes(path: str, counts: Mapping[str, int]) -> list[str]:
    """Return a report's note on the rows that were not used, if there are any."""
    reasons = ", ".join(f"{reason} ({count:,})" for reason, count in counts.items() if count)
    return [f"Left out of {Path(path).name}: {reasons}"] if reasons else []


def _without(layout: Layout, ignored: list[str]) -> Layout:
    """Return the layout without the ignored columns."""
    names = layout.names or []
    for name in (name for name in ignored if key(name) not in map(key, names)):
        raise InputError(f"ignore: {unknown('column', name, filter(None, names))}")
    if not (kept := [k for k, name in enumerate(names) if key(name) not in map(key, ignored)]):
        raise InputError("ignore leaves no column")
    return replace(
        layout, names=[names[k] for k in kept], columns=[layout.columns[k] for k in kept]
    )


def _ends_in_sums(table: Table) -> bool:
    """Return whether the last row is an unlabelled total of the rows above.

    In a table of only a few cells it never counts as one, since they could add up by chance.
    """
    last = table.take([-1])
    filled = [column for column in range(table.width) if last.text(column)[0]]
    if len(filled) * (len(table) - 1) < 6 or not all(is_number(last.text(k)[0]) for k in filled):
        return False
    with suppress(InputError):
        for column in filled:
            values = table.numbers(column, allow_missing=True)
            parts = np.nan_to_num(values[:-1])
            total = values[-1]
            # A total must also be over twice its largest part, to make a chance match unlikely.
            if not (np.isclose(parts.sum(), total, rtol=1e-4) and total > 2 * parts.max()):
                return False
        return True
    return False


def _settle_numbered_header(grid: Grid, layout: Layout) -> Layout:
    """Return the layout of a table that seemed to have no header, after a second look.

    A header of numbers passes for a row of data: 0,1,2 as pandas writes it, or `student,1,2,3`.
    """
    first = [column[0] for column in layout.columns]
    row = (
        f"{'row' if grid.delimiter is None else 'line'} {layout.lines[0]}, {', '.join(first[:3])},"
    )
    counts_up = [list(map(str, range(start, start + len(first) - 1))) for start in (0, 1)]
    if len(first) > 2 and first[1:] in counts_up and first[0][:1].isalpha():
        has_figures = layout.columns[0].where(re.compile(r".*\d"))
        is_plain = has_figures[1:].all() and not has_figures[0]  # as "student" is above P01
        doubt = () if is_plain else (f"{row} was read as a header; to be sure, {_REMEDY}",)
        return replace(find_layout(grid, has_header=True), warnings=doubt)
    # What remains in doubt is a first row of exactly 0, 1, 2 and so on.
    if first != list(map(str, range(len(first)))) or len(layout.lines) < 2:
        return layout
    if len(first) > 2:
        raise InputError(f"{row} could be a header or data; {_REMEDY}")
    if all(map(_stands_apart, layout.columns)):
        warning = f"{row} is unlike the rows below, and was read as a header; to be sure, {_REMEDY}"
        return replace(find_layout(grid, has_header=True), warnings=(warning,))
    return replace(layout, warnings=(f"{row} was read as data, and may be a header; {_REMEDY}",))


def _stands_apart(column: Column) -> bool:
    """Return whether a column's first cell is unlike the numbers below it.

    It is if they are written like 12.0, or all exceed it by more than their own range.
    """
    below = [column[row] for row in range(1, min(len(column.codes), _ROWS_LOOKED_AT))]
    values = np.array([np.fmin(*read_number(text)) for text in below])
    is_outlier = len(below) > 2 and values.min() - int(column[0]) > np.ptp(values)
    return is_outlier or any(text.endswith(".0") for text in below)
