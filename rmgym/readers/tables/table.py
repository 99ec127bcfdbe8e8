"""`Table`, whose columns give text, numbers or dates, and the options for reading one.

Last comes the `keep` setting, a user's conditions on its rows. For example,
`keep.status = "confirmed"` keeps one status, and `keep.price.above = 0` drops free rows.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool

from rmgym.core import (
    Array,
    Bools,
    DataFrame,
    Floats,
    InputError,
    Ints,
    Items,
    Params,
    Question,
    Row,
    StrDict,
    unknown,
)
from rmgym.readers.tables import values
from rmgym.readers.tables.words import excluding, key, label_key
from rmgym.system import READING, listed, shortened

#: The columns that hold each thing, such as "arrival" or "demand".
Columns = dict[str, list[str]]


def named_in(columns: Columns) -> list[str]:
    return [name for names in columns.values() for name in names]


def _listed(given: Any) -> Any:
    """Split a text at its commas. Anything else is returned as it is."""
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


#: Lets a list be written as `a,b,c`.
COMMAS_MAKE_A_LIST = BeforeValidator(_listed)


class TableOptions(Params):
    """How to read a table. What is left as None is worked out from the file, or asked."""

    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    header: StrictBool | None = None
    encoding: str | None = None
    #: A workbook's sheet, or a zip's member.
    sheet: str | None = None
    #: Columns to treat as if the file did not have them.
    ignore: Annotated[Items[str], COMMAS_MAKE_A_LIST] | None = None
    #: Whether to leave out rows that cannot be used, however many they are.
    skip_bad_rows: StrictBool | None = None

    def ignoring(self, *columns: str) -> StrDict:
        """Return the setting that ignores these columns too."""
        return {"ignore": [*(self.ignore or ()), *columns]}


@dataclass(frozen=True)
class Table:
    """Some or all rows of a file. A bad cell raises an error only when its column is read."""

    #: Columns of categorical text, by name. The index is each row's line, or its row in a sheet.
    cells: DataFrame
    #: What most of each column's cells are, as in `values.kinds_of`.
    holds: dict[str, str]
    #: Without one, or where it is blank, a column is named by its place, as in "column 2".
    has_header: bool
    #: How many of the file's rows are not used, by reason.
    left_out: dict[str, int]
    #: The lines of empty rows between rows of data. In a single column they are missing values.
    gaps: list[int]
    #: None for a sheet.
    delimiter: str | None
    options: TableOptions

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def names(self) -> list[str]:
        return list(self.holds)

    @property
    def lines(self) -> Ints:
        return self.cells.index.to_numpy()

    def holding(self, *kinds: str) -> list[str]:
        """Return the columns whose cells are mostly of one of these kinds."""
        return [name for name, kind in self.holds.items() if kind in kinds]

    def has(self, name: str) -> bool:
        """Return whether it has this column, ignoring case, spaces, underscores and hyphens."""
        return key(name) in map(key, self.holds)

    def name(self, column: str | int) -> str:
        """Return the name that the file gives a column, which may be asked for by position."""
        if isinstance(column, int):
            if column >= len(self.holds):
                raise InputError(f"has {len(self.holds)} columns, so none at position {column}")
            return self.names[column]
        if column in self.holds:
            return column
        for name in self.holds:
            if key(name) == key(column):
                return name
        raise unknown("column", column, self.holds)

    def where(self, row: Any) -> str:
        """Return a row's place in the file for a message, such as "line 5"."""
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def shown(self, column: str) -> str:
        """Return a column's name and its commonest cells, for a message."""
        return f"{column!r} ({listed([*filter(None, self.distinct(column))])})"

    def take(self, rows: Array | slice) -> Self:
        """Return the rows that a mask, an array of indices or a slice picks."""
        return replace(self, cells=self.cells.iloc[rows])

    def without(self, rows: Bools, reason: str) -> Self:
        """Return the table less the rows of a mask, which are counted in `left_out`."""
        if not rows.any():
            return self
        reason += f" as in {self.where(rows.argmax())}"
        return replace(self.take(~rows), left_out=self.left_out | {reason: int(rows.sum())})

    def reading(self, file: str, shape: str, meanings: Columns, first: str) -> list[str]:
        """Return notes on the rows used, the columns of each meaning, and the first row."""
        reasons = ", ".join(f"{reason} ({count:,})" for reason, count in self.left_out.items())
        rows = f"{len(self):,} of the {len(self) + sum(self.left_out.values()):,} rows"
        read = [
            names[0]
            if [meaning] == [*map(key, names)]
            else f"{shortened(names, 4, ' + ')} as {meaning}"
            for meaning, names in meanings.items()
            if names
        ]
        unread = excluding(self.holds, named_in(meanings))
        return [
            f"{READING}{rows} of {Path(file).name} as {shape}",
            READING + ", ".join(read) + f"; not read: {shortened(unread, 4, ', ')}" * bool(unread),
            f"{READING}{self.where(0)} as {first}",
            *[f"Left out of {Path(file).name}: {reasons}"] * bool(reasons),
        ]

    def text(self, column: str) -> Array:
        return np.asarray(self.cells[self.name(column)], object)

    def distinct(self, column: str) -> list[str]:
        """Return a column's different cells, the commonest first."""
        counts = self.cells[self.name(column)].value_counts(sort=False)
        return list(counts[counts > 0].sort_values(ascending=False, kind="stable").index)

    def mapped(self, column: str, function: Callable[[str], Any]) -> Array:
        """Return a function of each cell, which is called once for each different text."""
        cells = self.cells[self.name(column)].cat
        return np.array(list(map(function, cells.categories)))[cells.codes]

    def is_missing(self, column: str) -> Bools:
        return self.mapped(column, lambda text: text.lower() in values.MISSING)

    def groups(self, *columns: str) -> Ints:
        """Return a group number for each row. Rows that agree in all these columns share one."""
        groups = np.zeros(len(self), int)
        for cells in (self.cells[column].cat for column in columns):
            codes = np.unique(list(map(label_key, cells.categories)), return_inverse=True)[1]
            groups = np.unique(groups * len(codes) + codes[cells.codes], return_inverse=True)[1]
        return groups

    def numbers(self, column: str, lenient: bool = False) -> Floats:
        """Return a column as numbers. A bad or missing cell is refused, or is NaN if `lenient`."""
        column = self.name(column)
        numbers = self._read(column, "decimal", values.read_numbers, "numbers", lenient)
        signs = {x[0] for x in map(values.CURRENCY.search, self.cells[column].unique()) if x}
        if len(signs) > 1:
            raise InputError(f"column {column!r} is in {listed(sorted(signs))}; use one currency")
        return numbers

    def days(self, column: str, lenient: bool = False, local: bool = True) -> Floats:
        """Return a column of dates as days since 1970, in the way of `numbers`."""
        read = partial(values.read_dates, local=local)
        return self._read(self.name(column), "date_order", read, "dates", lenient)

    def times(self, column: str) -> Floats:
        """Return a column's times of day as shares of the day, with NaN for a bad cell."""
        cells = self.cells[self.name(column)].cat
        return np.fmin(
            values.read_times(cells.categories)[cells.codes], self.days(column, True) % 1
        )

    def _read(
        self, column: str, setting: str, read: Callable[[Any], Floats], kind: str, lenient: bool
    ) -> Floats:
        """Return a column's values, in the one way that the user or the file's cells allow.

        A cell that can be read in only one way, such as 31/01/2024, settles its column. A column
        with no such cell follows the file's other columns of its kind.
        """
        cells = self.cells[column].cat
        readings = read(cells.categories)
        choices = values.CHOICES[setting]
        given = getattr(self.options, setting)
        fits = np.array([each == given for each in choices]) if given else _fitting(readings)
        if not fits.any():
            # For each of the first two ways, the first text that only the other can read.
            is_read = np.isfinite(readings[:, :2])
            examples = cells.categories[(is_read & ~is_read[:, ::-1]).argmax(axis=0)].tolist()
            raise InputError(
                f"column {column!r} has {kind} that are written in different ways, such as"
                f" {listed(examples)}; make them agree"
            )
        is_open = np.ptp(readings[:, fits], axis=1)[cells.codes] > 0
        if is_open.any():
            for other in self.holding(kind):
                narrowed = fits & _fitting(read(self.cells[other].cat.categories))
                fits = narrowed if narrowed.any() else fits
            # Commas between cells imply a decimal point, unless 1.250 stands beside 980.
            has_points = cells.categories[np.isfinite(readings[:, 0])].str.contains(r"\.").all()
            if setting == "decimal" and self.delimiter == "," and has_points and fits[0]:
                fits[1] = False
        if is_open.any() and fits.sum() > 1:
            row = is_open.argmax()
            raise Question(
                f"{self.where(row)}, column {column!r}: {self.text(column)[row]} can be read in"
                " more than one way",
                {f"For {setting} {x!r}": {setting: x} for x in np.array(choices)[fits].tolist()},
            )
        found: Floats = readings[cells.codes, fits.argmax()]
        if not lenient and np.isnan(found).any():
            row = np.isnan(found).argmax()
            text = self.text(column)[row][:40]
            raise InputError(f"{self.where(row)}, column {column!r}: expected {kind}, not {text!r}")
        return found


def _fitting(readings: Floats) -> Bools:
    """Return which of the ways of reading suit every text that can be read at all."""
    is_read = np.isfinite(readings)
    return np.asarray(is_read[is_read.any(axis=1)].all(axis=0))


# Other ways in which files write true and false.
_FLAGS = {True: ("1", "1.0", "yes", "y"), False: ("0", "0.0", "no", "n")}

_Bound = Annotated[float, Field(strict=True, allow_inf_nan=False)] | None
Values = Annotated[
    Row[str | bool | float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])
]


class _Condition(Params):
    """The tests on one column. A row must pass all that are given."""

    among: Values | None = None
    other_than: Values | None = None
    above: _Bound = None
    below: _Bound = None

    def holds(self, table: Table, column: str) -> Bools:
        """Return which rows pass."""
        holds = ~is_among(table, column, self.other_than or [])
        if self.among is not None:
            holds &= is_among(table, column, self.among)
        if self.above is not None:
            holds &= table.numbers(column, lenient=True) > self.above
        if self.below is not None:
            holds &= table.numbers(column, lenient=True) < self.below
        return holds


def _spelt_out(given: Any) -> Any:
    """Take a bare value, or a list of them, as short for `among`."""
    return given if isinstance(given, dict) else {"among": given}


#: A value, a list of values, or a table of tests.
Condition = Annotated[_Condition, BeforeValidator(_spelt_out)]


def filtered(table: Table, keep: Mapping[str, Condition]) -> Table:
    """Return the rows that meet every condition. The rest are counted in `left_out`."""
    for column, condition in keep.items():
        if not (holds := condition.holds(table, column)).any():
            raise InputError(f"keep.{column} leaves no rows of {table.shown(column)}")
        table = table.without(~holds, f"rows that fail keep.{column}")
    return table


def keeping(column: str, *values: str) -> StrDict:
    """Return the setting that keeps the rows with one of these values."""
    return {f"keep.{column}": [int(x) if re.fullmatch(r"0|[1-9]\d{0,8}", x) else x for x in values]}


def is_among(table: Table, column: str, values: list[str | bool | float]) -> Bools:
    """Return which rows hold one of the values. Text matches whatever its case and spacing."""
    words = {label_key(str(value)) for value in values if type(value) is not float}
    words |= {word for value in values if type(value) is bool for word in _FLAGS[value]}
    found = table.mapped(column, lambda text: label_key(text) in words)
    if numbers := [value for value in values if type(value) is float]:
        found |= np.isin(table.numbers(column, lenient=True), numbers)
    return found
