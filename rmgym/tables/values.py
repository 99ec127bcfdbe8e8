"""Parsing whole columns as numbers or dates, by the conventions that the file follows.

A cell such as 1,250 or 01/02/2024 has two readings. Unless the user has chosen one, the choice is
taken from cells that can be read in only one way. If there is no such evidence, or if it conflicts,
the user is told what to set.

The two readings are called choices 0 and 1, and a cell that allows only one is a "witness":
31/01/2024 is a witness for day-first. `position` is always a column's index.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmgym.core import Array, Bools, Floats, InputError, Ints
from rmgym.tables import dates, numbers
from rmgym.tables.grid import MISSING, Column, Grid
from rmgym.tables.layout import Layout
from rmgym.tables.source import TableOptions


@dataclass(frozen=True)
class _Convention:
    """A choice between two ways of writing, such as the decimal mark, and its setting."""

    setting: str
    choices: tuple[str, str]
    read: Callable[[str], tuple[float, float]]
    noun: str
    examples: tuple[str, str]
    ambiguity: str

    @property
    def remedy(self) -> str:
        return f'set {self.setting} = "{self.choices[0]}" or "{self.choices[1]}"'


_DECIMAL = _Convention(
    "decimal",
    (".", ","),
    numbers.read_number,
    "a number",
    ("12.5", "12,5"),
    "could be a decimal or in thousands",
)
_DATE_ORDER = _Convention(
    "date_order",
    ("day-first", "month-first"),
    dates.read_date,
    "a date",
    ("2024-12-31 or 31/12/2024", "2024-12-31 or 12/31/2024"),
    "could have the day or the month first",
)
_SAMPLE_ROWS = 100


class _Witness(NamedTuple):
    """A cell that can be read in only one of the two ways, and so shows the file's choice."""

    choice: int
    position: int
    row: int


class Values:
    """The parser of one file's columns. Every Table that is taken from the file shares it."""

    def __init__(self, grid: Grid, layout: Layout, options: TableOptions) -> None:
        self.layout = layout
        self._options = options
        self._unit = "row" if grid.delimiter is None else "line"
        self._is_comma_separated = grid.delimiter == "," and len(layout.columns) > 1
        self._every_row = np.arange(len(layout.lines))
        self._known: dict[tuple[str, int], Floats] = {}

    def where(self, row: int) -> str:
        return f"{self._unit} {self.layout.lines[row]}"

    def numbers(self, position: int, rows: Ints, allow_missing: bool) -> Floats:
        values = self._read(_DECIMAL, position, rows, allow_missing)
        self._refuse_mixed_currencies(position, rows)
        return values

    def dates(self, position: int, rows: Ints, allow_missing: bool, local: bool) -> Array:
        seconds = self._read(_DATE_ORDER, position, rows, allow_missing)
        if self._options.date_order is None:
            self._refuse_year_first(position, rows, seconds)
        offsets = self._offsets(position)[self.layout.columns[position].codes[rows]]
        if not (local or np.isnan(offsets).all()):
            seconds += np.nan_to_num(self._clock - offsets)
        moments = np.nan_to_num(seconds).astype(np.int64).astype("datetime64[s]")
        moments[np.isnan(seconds)] = np.datetime64("NaT", "s")
        return moments

    def unreadable(self, position: int, rows: Ints, as_dates: bool) -> Bools:
        column = self.layout.columns[position]
        readings = self._readings(_DATE_ORDER if as_dates else _DECIMAL, position)
        is_odd = ~np.any(dates.is_real(readings) if as_dates else ~np.isnan(readings), axis=1)
        # Of the texts that cannot be read, clear those that only mark a missing value.
        is_odd[is_odd] = ~_is_missing(column.texts[is_odd])
        return np.asarray(is_odd[column.codes[rows]])

    def is_numeric(self, position: int, rows: Ints) -> bool:
        column = self.layout.columns[position]
        filled = (~_is_missing(column.texts))[column.codes[rows]].sum()
        return bool(2 * self.unreadable(position, rows, as_dates=False).sum() < filled)

    def _read(self, how: _Convention, position: int, rows: Ints, allow_missing: bool) -> Floats:
        """Return the values of some rows of a column, or refuse the first that cannot be read."""
        column = self.layout.columns[position]
        readings = self._readings(how, position)[column.codes[rows]]
        choice = self._settle(how, position, rows, readings)
        values = readings[:, choice].copy()
        unread = rows[np.isnan(values)]
        if allow_missing:
            unread = unread[~_is_missing(column.texts[column.codes[unread]])]
        if len(unread):
            text = column[unread[0]]
            found = repr(text[:40]) if text else "an empty cell"
            raise self._error(
                position,
                unread[0],
                f"expected {how.noun} such as {how.examples[choice]}, found {found}",
            )
        return values

    def _readings(self, how: _Convention, position: int) -> Floats:
        """Return the values of a column's distinct texts as [text, choice]; NaN if unreadable."""
        if (how.setting, position) not in self._known:
            column = self.layout.columns[position]
            readings = np.array(list(map(how.read, column.texts)), np.float64)
            if how is _DECIMAL:
                readings[column.is_stored] = column.texts[column.is_stored, None].astype(float)
            else:
                unread = np.isnan(readings).all(axis=1)
                serials = np.fromiter(map(dates.read_serial, column.texts[unread]), float)
                readings[unread] = serials[:, None]
            self._known[how.setting, position] = readings
        return self._known[how.setting, position]

    def _settle(self, how: _Convention, position: int, rows: Ints, readings: Floats) -> int:
        """Return the user's choice, 0 or 1, or else the one that the nearest evidence shows.

        Evidence is sought in these rows, then in the whole column, and then in similar columns.
        """
        if given := getattr(self._options, how.setting):
            return how.choices.index(given)
        column = self.layout.columns[position]
        # The rows with two different readings. A comparison with NaN is False.
        ambiguous = rows[np.abs(readings[:, 0] - readings[:, 1]) > 0]
        witnesses = list(self._witnesses(how, position, rows))
        if not witnesses and not len(ambiguous):
            return 0
        witnesses = (
            witnesses
            or list(self._witnesses(how, position, self._every_row))
            or [
                w
                for other in self._alike(how)
                for w in self._witnesses(how, other, self._every_row)
            ]
        )
        if len({witness.choice for witness in witnesses}) == 1:
            return witnesses[0].choice
        if not witnesses and how is _DECIMAL and self._is_comma_separated:
            # Commas between cells suggest a decimal point, unless 1.250 stands beside 980.
            texts = column.texts[np.unique(column.codes)]
            if all("." in text or not numbers.is_number(text) for text in texts):
                return 0
        cause = how.remedy
        if witnesses:
            one, other = (
                f"{self.layout.columns[w.position][w.row]!r} ({self.where(w.row)})"
                for w in {witness.choice: witness for witness in witnesses}.values()
            )
            cause = f"{one} and {other} are written in different ways; make them agree"
            if not len(ambiguous):
                raise self._error(position, max(w.row for w in witnesses), cause)
            cause += f", or {how.remedy}"
        raise self._error(
            position, ambiguous[0], f"{column[ambiguous[0]]} {how.ambiguity}; {cause}"
        )

    def _witnesses(self, how: _Convention, position: int, rows: Ints) -> Iterator[_Witness]:
        """Yield, for each choice, the first of these cells that can be read only that way."""
        is_read = ~np.isnan(self._readings(how, position))
        codes = self.layout.columns[position].codes[rows]
        for choice in (0, 1):
            settles = (is_read[:, choice] & ~is_read[:, 1 - choice])[codes]
            if settles.any():
                yield _Witness(choice, position, int(rows[np.argmax(settles)]))

    def _alike(self, how: _Convention) -> Iterator[int]:
        """Yield the columns that mostly hold this kind of value, and not just a stray number or
        date.
        """
        for position, column in enumerate(self.layout.columns):
            is_read = [not np.isnan(how.read(text)).all() for text in _sample(column)]
            if 2 * sum(is_read) > len(is_read):
                yield position

    def _offsets(self, position: int) -> Floats:
        """Return the offset from UTC of each of a column's distinct texts, or NaN for none."""
        if ("offset", position) not in self._known:
            texts = self.layout.columns[position].texts
            self._known["offset", position] = np.fromiter(map(dates.offset, texts), float)
        return self._known["offset", position]

    @cached_property
    def _clock(self) -> float:
        """The file's easternmost offset from UTC, to which all its times are converted.

        UTC itself would not do, since local midnight could then fall on the day before.
        """
        offsets = [
            self._offsets(position)[self.layout.columns[position].codes]
            for position in self._alike(_DATE_ORDER)
        ]
        return float(np.nan_to_num(np.fmax.reduce(np.concatenate([[np.nan], *offsets]))))

    def _refuse_year_first(self, position: int, rows: Ints, seconds: Floats) -> None:
        """Refuse dates such as 24-12-31 if they lie closer together with the year first."""
        column = self.layout.columns[position]
        is_read = ~np.isnan(seconds)
        dated = rows[is_read]
        if not len(dated) or np.isnan(dates.read_year_first(column[dated[0]])):
            return
        days = [
            dates.read_year_first(text) for text in column.texts[np.unique(column.codes[dated])]
        ]
        if np.ptp(days) + 1 < np.ptp(seconds[is_read]) / dates.DAY:
            raise self._error(
                position,
                dated[0],
                f"{column[dated[0]]} could have the year first; if so, write years in full, and"
                f" otherwise {_DATE_ORDER.remedy}",
            )

    def _refuse_mixed_currencies(self, position: int, rows: Ints) -> None:
        column = self.layout.columns[position]
        _, firsts = np.unique(column.codes[rows], return_index=True)
        seen = ""
        for row in rows[np.sort(firsts)].tolist():
            currency = numbers.currency(column[row])
            if seen and currency not in ("", seen):
                cause = f"{column[row]!r} is not in {seen}, as others are; use one currency"
                raise self._error(position, row, cause)
            seen = seen or currency

    def _error(self, position: int, row: int, cause: str) -> InputError:
        """Return an error that names a cell's line and column."""
        name = self.layout.names and self.layout.names[position]
        return InputError(f"{self.where(row)}, column {name or position + 1!r}: {cause}")


def _is_missing(texts: Array) -> Bools:
    return np.array([text.lower() in MISSING for text in texts], bool)


def _sample(column: Column) -> Array:
    """Return cells from all along a column, without the missing ones."""
    codes = column.codes[~_is_missing(column.texts)[column.codes]]
    texts: Array = column.texts[codes[:: len(codes) // _SAMPLE_ROWS + 1]]
    return texts
