"""Finding the table in a grid of cells: its header, its columns, and the rows that are data.

Exports often have titles above the table, and totals or remarks below it. These are left out.

A cell is "filled" if it is not empty, and a "value" if it is a number or a date. A row is "ragged"
if it has too many or too few cells. The header is found mainly as a row that has words in the
columns that otherwise hold values.
"""

import re
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rmgym.core import Array, Bools, InputError, Ints
from rmgym.tables.dates import is_date
from rmgym.tables.grid import ERROR, MAX_BAD_SHARE, MISSING, Column, Grid, key, named_lines
from rmgym.tables.numbers import is_number

# The most rows and cells at the top from which the layout is judged, and rows in a footer.
_HEAD_ROWS = 100
_HEAD_CELLS = 100_000
_FOOTER_ROWS = 20
# A cell that is only a label such as "Grand total:", in several languages.
_TOTAL = re.compile(
    r"((grand |sub[- ]?)?total[es]?|totaal|sum|summe|gesamt(summe)?|average|mean) ?:?$",
    re.IGNORECASE,
)
# The same, or any text with "total" or "subtotal" as a word, such as "March total".
_MENTIONS_TOTAL = re.compile(rf"{_TOTAL.pattern}|(.* )?(sub)?totals?\b", re.IGNORECASE)
_COMMENT = re.compile(r"#( |$)")
# An empty name, or the name that pandas gives to a column without one.
_UNNAMED = re.compile(r"(Unnamed: \d+)?")


class _Kind(IntEnum):
    """What a cell holds: nothing, a value (a number or a date), or words."""

    NOTHING = 0
    VALUE = 1
    WORD = 2


@dataclass(frozen=True)
class Layout:
    """The table that was found in a grid, and an account of what was left out."""

    #: None if there is no header.
    names: list[str] | None
    columns: list[Column]
    #: The line in the file of each row of data.
    lines: Ints
    #: How many rows are not data, by reason.
    left_out: dict[str, int]
    #: The lines of empty rows between rows of data.
    gaps: list[int]
    #: Doubts about the reading, which could make results wrong.
    warnings: tuple[str, ...] = ()
    #: What is wrong with the first line that was left out for having too many cells, or too few.
    first_ragged: str = ""


def find_layout(grid: Grid, has_header: bool = False) -> Layout:
    """Return the table in a grid. With `has_header`, the first row is the header if no other is."""
    survey = _Survey(grid)
    header, start = survey.find_header()
    is_of_words = header is not None  # a row that repeats a header of numbers may be data
    if header is None and has_header:
        header = start
        start = start + 1
    is_data = np.arange(len(grid.lines)) >= start
    left_out = {"lines above the table": survey.doubtful_titles(header, start)}

    def leave_out(reason: str, rows: Bools) -> None:
        left_out[reason] = int((rows & is_data).sum())
        is_data[rows] = False

    leave_out("empty rows", survey.is_empty)
    if header is not None and is_of_words:
        leave_out("repeated headers", _repeats(grid, header))
    leave_out("comment lines", survey.comments())
    leave_out("footer lines", survey.footer(is_data))
    leave_out("totals rows", survey.totals(is_data))
    if not is_data.any():
        raise InputError("has no rows of data")
    is_ragged, fault = survey.ragged(header, np.flatnonzero(is_data))
    if fault:
        if header is None or is_ragged.sum() > MAX_BAD_SHARE * is_data.sum():
            raise InputError(fault)
        lines = named_lines("line" if grid.delimiter else "row", grid.lines[is_ragged])
        leave_out(f"rows with too many or too few cells in {lines}", is_ragged)
    warnings = (f"{fault}. Such lines were left out: {is_ragged.sum():,} in all",) if fault else ()
    rows = np.flatnonzero(is_data)
    names, columns = _columns(grid, header, rows)
    counted = {reason: count for reason, count in left_out.items() if count}
    gaps = survey.gaps(header, rows)
    return Layout(names, columns, grid.lines[rows], counted, gaps, warnings, fault)


def _kind(text: str) -> _Kind:
    if text.lower() in MISSING:
        return _Kind.NOTHING
    is_value = is_number(text) or is_date(text) or ERROR.fullmatch(text)
    return _Kind.VALUE if is_value else _Kind.WORD


def _commonest(counts: Array) -> int:
    """Return the commonest count, or the largest of those that tie."""
    tally = np.bincount(counts)
    return int(np.flatnonzero(tally == tally.max())[-1])


class _Survey:
    """Statistics of a grid's rows and columns, by which data is told from everything else."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        #: How many of each row's cells are not empty.
        self.filled = np.zeros(len(grid.lines), np.int64)
        #: The position of each row's first filled cell, and one past its last.
        self.first = np.zeros_like(self.filled)
        self.extent = np.zeros_like(self.filled)
        for position, column in enumerate(grid.columns):
            self.first[column.is_filled & (self.filled == 0)] = position
            self.extent[column.is_filled] = position + 1
            self.filled += column.is_filled
        if not self.filled.any():
            raise InputError("is empty")
        self.is_empty: Bools = (self.filled == 0) & ~np.isin(grid.lines, grid.quoted_blanks)
        count = min(_HEAD_ROWS, _HEAD_CELLS // len(grid.columns))
        #: The first rows that are not empty, from which the layout is judged.
        self.head = np.flatnonzero(self.filled)[:count]
        self.kinds = np.array([self._kinds(row) for row in self.head])
        # Titles say nothing of what the columns hold, so the body is taken to begin at the first
        # row that has a value and the usual number of filled cells.
        sizes = np.where((self.kinds == _Kind.VALUE).any(1), self.filled[self.head], 0)
        #: The usual number of filled cells in a row of data.
        self.usual = _commonest(sizes[sizes > 0] if sizes.any() else self.filled[self.head])
        body = slice(int(np.argmax(sizes == self.usual)), None)
        values, words = ((self.kinds[body] == kind).sum(0) for kind in (_Kind.VALUE, _Kind.WORD))
        #: Which columns hold numbers or dates at least as often as words.
        self.holds_values: Bools = (values > 0) & (values >= words)

    def find_header(self) -> tuple[int | None, int]:
        """Return the header's row, if there is one, and the row at which the data begin."""
        if not self.holds_values.any():
            row = next(row for row in self.head if self.filled[row] >= self.usual)
            has_words = (self.kinds == _Kind.WORD).any()
            return (int(row), int(row) + 1) if has_words else (None, 0)
        header = None
        for row, kinds in zip(self.head.tolist(), self.kinds, strict=True):
            values, words = (
                (kinds[self.holds_values] == kind).sum() for kind in (_Kind.VALUE, _Kind.WORD)
            )
            # Over half the usual cells are filled. A blank corner, as above an index, counts as
            # one.
            is_full = 2 * (self.filled[row] + (self.first[row] > 0)) > self.usual
            if is_full and (words > values or self._numbers_its_columns(row)):
                if header is None or not self._continues(header, row):
                    header = row
            elif values and not words and not self._dates_the_title(row, header):
                break
        if header is not None:
            return header, header + 1
        is_title = (self.filled[self.head] == 1) & (self.kinds == _Kind.WORD).any(1)
        # argmin finds the first False, so these are the title rows at the very top.
        titles = self.head[: np.argmin(is_title)]
        start = titles[-1] + 1 if len(titles) else 0
        return None, int(start + np.argmin(self.is_empty[start:]))

    def doubtful_titles(self, header: int | None, start: int) -> int:
        """Count the lines above the table that might have been part of it."""
        if header is None:
            return int(np.count_nonzero(self.filled[:start]))
        above = [row for row in range(header) if not _COMMENT.match(self._label(row))]
        is_alike = header - 1 in above and self.filled[header - 1] >= self.filled[header]
        with_values = (self.kinds == _Kind.VALUE).any(1) & (self.filled[self.head] >= self.usual)
        return len(
            {*self.head[with_values]}.intersection(above) | ({header - 1} if is_alike else set())
        )

    def comments(self) -> Bools:
        """Return which rows are comments: they start with "#", and lack the shape of the data."""
        is_odd = (self.filled == 1) | (self.grid.widths != _commonest(self.grid.widths[self.head]))
        comments: Bools = self.grid.columns[0].where(_COMMENT) & is_odd
        return comments

    def footer(self, is_data: Bools) -> Bools:
        """Return which rows are closing remarks, such as "Source: front desk"."""
        is_footer = np.zeros_like(is_data)
        rows = np.flatnonzero(is_data)
        # Go upward from the last row. The first row of data is never a footer.
        for row in rows[:0:-1][:_FOOTER_ROWS]:
            if not self._is_note(row, rows[rows < row]):
                break
            is_footer[row] = not _TOTAL.match(self._label(row))
        return is_footer

    def totals(self, is_data: Bools) -> Bools:
        """Return which rows are labelled as a total or an average."""
        is_total = np.zeros_like(is_data)
        for position in np.unique(self.first[is_data]):
            rows = np.flatnonzero(is_data & (self.first == position))
            for row in rows[self.grid.columns[position].take(rows).where(_MENTIONS_TOTAL)]:
                # "Total" may be a name: a row with a date is a booking by the firm Total, and a
                # full row may be of the fare "Total Flex".
                is_odd = self.holds_values[position] or self.filled[row] < self.usual
                is_name = any(map(is_date, self.grid.row(row))) and not self.holds_values[position]
                is_total[row] = bool(is_odd or _TOTAL.match(self._label(row))) and not is_name
        return is_total

    def ragged(self, header: int | None, rows: Ints) -> tuple[Bools, str]:
        """Return which rows have too many or too few cells, and a message about the first."""
        # A width counts all of a row's cells, and an extent stops at its last filled cell. Below,
        # `room` is the greatest extent allowed, and `needed` is the least width.
        widths = self.grid.widths[rows]
        extents = self.extent[rows]
        usual = _commonest(widths) if header is not None or len(rows) > 2 else int(widths[0])
        if header is None:
            room = usual
            needed = extents[widths == usual].max()
        else:
            room = self.grid.widths[header]
            needed = self.extent[header]
            usual = int(room) if (widths == room).any() else usual
        # A delimiter more or fewer at the end is harmless if the last cell is still in its place.
        ends_in_place = extents == needed
        is_harmless = ends_in_place & ((widths < usual) | ends_in_place[widths == usual].all())
        is_ragged = np.zeros_like(self.is_empty)
        is_ragged[rows] = (widths < needed) | (extents > room) | ((widths != usual) & ~is_harmless)
        if not is_ragged.any():
            return is_ragged, ""
        row = np.argmax(is_ragged)
        width = self.grid.widths[row]
        others = f"and others {usual}" if header is None else f"and the header {room}"
        fault = f"line {self.grid.lines[row]} has {width} cells, {others}"
        if width < usual and row == len(self.filled) - 1:
            fault += "; the file may be cut off"
        if header is None and self.grid.delimiter == "," and widths.max() == 2:
            fault += '; if it is one column with decimal commas, set decimal = ","'
        return is_ragged, fault

    def gaps(self, header: int | None, rows: Ints) -> list[int]:
        """Return the lines of the empty rows among the data, other than double spacing."""
        is_gap = self.is_empty.copy()
        is_gap[: rows[0]] = is_gap[rows[-1] :] = False
        if self._is_spaced(rows if header is None else np.append(header, rows)):
            is_gap[rows[:-1] + 1] = False
        return list(map(int, self.grid.lines[is_gap]))

    def _is_note(self, row: int, above: Ints) -> bool:
        """Return whether a row is a remark below the table, and not faulty or cut-off data."""
        label = self._label(row)
        position = int(self.first[row])
        if _kind(label) != _Kind.WORD or label[0].isdigit():
            return False
        is_short = self.filled[row] < self.usual
        is_apart = self.is_empty[max(above[0], row - 5) : row].any() and not self._is_spaced(above)
        is_prose = is_apart or ":" in label or len(label.split()) > 2
        has_values = (np.array(self._kinds(row))[self.holds_values] == _Kind.VALUE).any()
        if has_values and 2 * self.filled[row] > self.usual:
            return bool(self.holds_values[position] and label.endswith(":"))
        if self.holds_values[position]:
            return bool(is_prose or is_short)
        begins_alike = self.grid.columns[position].take(above).where(re.compile(re.escape(label)))
        return bool(is_prose and is_short and not begins_alike.any())

    def _is_spaced(self, rows: Ints) -> bool:
        """Return whether these rows are double-spaced, with an empty row after each."""
        return len(rows) > 2 and bool(self.is_empty[rows[:-1] + 1].all())

    def _kinds(self, row: int) -> list[_Kind]:
        return [_kind(text) for text in self.grid.row(row)]

    def _label(self, row: int) -> str:
        """Return a row's first cell that is not empty."""
        return self.grid.columns[int(self.first[row])][row]

    def _dates_the_title(self, row: int, header: int | None) -> bool:
        """Return whether a row with a value belongs to the title, like `Exported:,2024-12-31`."""
        is_below_header = header is not None and self.filled[header] >= self.usual
        is_short = bool(self.filled[row] < self.usual) and not is_below_header
        return is_short or self._label(row).endswith(":")

    def _continues(self, header: int, row: int) -> bool:
        """Return whether `header` stays the header, despite a later row of words such as units.

        If not, `header` was only a title, and the later row takes its place.
        """
        upper = self.grid.row(header)
        lower = self.grid.row(row)
        is_apart = (2 * self.filled[header + 1 : row] <= self.usual).any()
        if is_apart or _COMMENT.match(self._label(header)):
            return upper == lower
        if self.extent[header] != self.extent[row] or self.filled[header] < self.filled[row]:
            return False
        # A title can be as wide as one or two columns, but it has more words than their names.
        has_figures = any(map(str.isdigit, "".join(lower)))
        is_terse = all(len(name.split()) <= 1 + has_figures for name in upper)
        return bool(upper == lower or self.extent[row] > 2 or is_terse)

    def _numbers_its_columns(self, row: int) -> bool:
        """Return whether a row is a header of numbers, like `date,2023,2024` or `,0,1,2`."""
        corner, *cells = self.grid.row(row)[: max(self.extent[row], 1)]
        if not cells or not re.fullmatch(r"[0-9]{1,4}", cells[0]):
            return False
        counts_up = cells == [str(int(cells[0]) + step) for step in range(len(cells))]
        if corner:
            is_name = _kind(corner) == _Kind.WORD and self.holds_values[0]
            return bool(counts_up and is_name and len(cells) > 1)
        below = self.grid.columns[0].take(self.head[self.head > row])
        return counts_up and cells[0] == "0" and _is_index(below)


def _repeats(grid: Grid, header: int) -> Bools:
    """Return which rows equal the header, as where several files were joined."""
    rows = np.arange(len(grid.lines))
    for column, name in zip(grid.columns, grid.row(header), strict=True):
        if name:
            codes = column.codes[rows]
            # Case may differ between joined files. The length spares most texts the comparison.
            is_name = [len(text) == len(name) and key(text) == key(name) for text in column.texts]
            rows = rows[np.array(is_name)[codes]]
        if len(rows) == 1:
            break
    return np.isin(np.arange(len(grid.lines)), rows)


def _columns(grid: Grid, header: int | None, rows: Ints) -> tuple[list[str] | None, list[Column]]:
    """Return the names and the columns, without empty columns or an unnamed index."""
    names = [""] * len(grid.columns) if header is None else grid.row(header)
    named = [(name, column.take(rows)) for name, column in zip(names, grid.columns, strict=True)]
    named = [(name, column) for name, column in named if name or column.is_filled.any()]
    if header is None:
        return None, [column for _, column in named]
    while len(named) > 1 and _UNNAMED.fullmatch(named[0][0]) and _is_index(named[0][1]):
        del named[0]
    return [name for name, _ in named], [column for _, column in named]


def _is_index(column: Column) -> bool:
    """Return whether a column holds row numbers.

    Those of joined files may start again. They have at most seven digits, since 20241231 is a date.
    """
    starts_again = column.codes.size and column[0] in ("0", "1")
    is_distinct = len(np.unique(column.codes)) == len(column.codes)
    return bool((starts_again or is_distinct) and column.where(re.compile(r"\d{1,7}$")).all())
