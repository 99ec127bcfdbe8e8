"""Reading a series of demand, and its experts' advice, from a user's tables.

A series is the past demand for one product, with one row for each period, oldest first. An expert's
advice is the amount that the expert would have stocked in each period. Advice may be in other
columns of the demand file, or in a second file.

A "key" is an option in the scenario's `demand` table. The function `key` is unrelated: it
normalises a column's name, so that names can be compared.
"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from rmgym.core import Floats, InputError, Row, Whole, error_context
from rmgym.system import WARNING, shortened
from rmgym.tables import (
    COMMAS_MAKE_A_LIST,
    Heading,
    Table,
    TableOptions,
    headings_of,
    read_observations,
)
from rmgym.tables.filters import Condition, filtered
from rmgym.tables.grid import key
from rmgym.tasks.newsvendor.demand.source import require_within
from rmgym.tasks.newsvendor.demand.unread import warnings_of_forecasts, warnings_of_several

_Span = tuple[float, float]

_DATE_NAMES = ("date", "day", "week", "month", "ds", "time", "timestamp", "datetime")


class SeriesFile(TableOptions):
    """The options that say which files and columns hold a series.

    A scenario stores the numbers that were read instead of these options, so that a report can be
    made without the files.
    """

    file: str
    #: The column of demand, by name or by position.
    column: str | Whole | None = None
    #: The file of advice, if that is not `file`, and its columns, one for each expert.
    advice_file: str | None = None
    advice_columns: Annotated[Row[str | Whole], COMMAS_MAKE_A_LIST] | None = None
    #: Conditions by column name, such as one store's name. Only rows that meet them are read.
    keep: dict[str, Condition] = {}

    def read(self, span: _Span, is_daily: bool) -> dict[str, Any]:
        """Read and check the files, and return their content as arguments of `SeriesKind`.

        The result has "demand", a number for each period. It may also have "advice", as
        [period][expert], and "notes", which are messages for the report.

        `span` is the least and the greatest amount allowed. `is_daily` says that a forecaster needs
        consecutive rows to be one day apart.
        """
        # 1. Read the demand. Unused columns may show that the file mixes several series.
        with error_context(self.file):
            table, notes = filtered(_read(self.file, self), self.keep)
            column = self._demand_column(table)
            unread = self._unused_columns(table, column)
            notes += warnings_of_several(table, unread, self)
            demand = _amounts(table, column, span)
            _check_dates(table, is_daily)
        content: dict[str, Any] = {"demand": demand.tolist()}
        tables_by_path = {self.file: table}
        # 2. Read the advice. If none was asked for, warn of unused columns that look like advice.
        advice_path = self.advice_file or self.file
        if self.advice_file or self.advice_columns:
            with error_context(advice_path):
                if advice_path not in tables_by_path:
                    tables_by_path[advice_path] = self._advice_table(advice_path)
                advice_table = tables_by_path[advice_path]
                _check_dates(advice_table, is_daily=False)
                names = self.advice_columns or self._amount_columns(advice_table)
                advice = [_amounts(advice_table, name, span) for name in names]
                for name, amounts in zip(names, advice, strict=True):
                    # One or two periods could equal the demand by chance.
                    if len(demand) > 2 and np.array_equal(amounts, demand):
                        raise InputError(
                            f"column {name!r} is the demand itself; set advice_columns"
                        )
                content["advice"] = np.transpose(advice).tolist()
            _require_matching_rows(self.file, table, advice_path, advice_table)
        else:
            notes += warnings_of_forecasts(table, unread, demand, self)
        # 3. Note what was skipped, and any sign that the rows are not the periods they seem to be.
        notes += [note for path in tables_by_path for note in tables_by_path[path].notes(path)]
        if skipped := [each.name for each in unread if each.holds != "dates"]:
            notes.append(f"Not read from {Path(self.file).name}: {shortened(skipped, 8, ', ')}")
        if is_daily and (evidence := _sign_that_rows_are_not_days(table)):
            notes.append(
                f"{WARNING}{evidence}, but same-weekday looks 7 rows back; choose other forecasters"
            )
        if table.gaps and _date_column(table) is None:
            notes.append(
                f"If line {table.gaps[0]}, which is empty, is a period, fill in its values"
            )
        return content | ({"notes": notes} if notes else {})

    def _demand_column(self, table: Table) -> str | int:
        """Return the column of demand: `column` if set, or "demand", or the only candidate."""
        if self.column is not None or table.has("demand"):
            return "demand" if self.column is None else self.column
        if len(choices := self._amount_columns(table)) > 1:
            listed = ", ".join(map(str, choices))
            raise InputError(f"has several columns ({listed}); set column to the one with demand")
        return choices[0]

    def _amount_columns(self, table: Table) -> list[str] | list[int]:
        """Return the columns that may hold amounts: all except the date and those in `keep`.

        A table with no header gives positions instead of names. If excluding those columns would
        leave nothing, every column is returned.
        """
        if table.names is None:
            return list(range(table.width))
        others = set(map(key, [_date_column(table) or "", *self.keep])) - {""}
        return [name for name in table.names if key(name) not in others] or table.names

    def _unused_columns(self, table: Table, demand: str | int) -> list[Heading]:
        """Return the columns that are not used as demand, as advice or in a `keep` condition.

        Columns with duplicate names are left out, because they cannot be looked up by name.
        """
        # `advice_columns` refers to this table only when there is no separate file of advice.
        chosen = [demand, *(self.advice_columns or () if self.advice_file is None else ())]
        names = [key(name) for name in table.names or ()]
        # A chosen column is a name or a position. `names` is empty if the table has no header.
        used = {*map(key, self.keep), *(names[table.position(each)] for each in chosen if names)}
        is_unique = {name: names.count(name) == 1 for name in names}
        return [
            each
            for each in headings_of(table)
            if key(each.name) not in used and is_unique[key(each.name)]
        ]

    def _advice_table(self, path: str) -> Table:
        """Read the file of advice, with those conditions of `keep` whose columns it has."""
        table = _read(path, self.model_copy(update={"ignore": None}))
        return filtered(table, {name: each for name, each in self.keep.items() if table.has(name)})[
            0
        ]


def _read(path: str, options: TableOptions) -> Table:
    """Read a table, and refuse a ragged line: to skip it would shift every later period."""
    table = read_observations(Path(path), options)
    if table.first_ragged:
        raise InputError(table.first_ragged)
    return table


def _date_column(table: Table) -> str | None:
    """Return the column of dates, if any: `date`, or one such as `day` that holds dates."""
    for name in table.names or []:
        if name.casefold() == "date":
            return name
        if name.casefold() in _DATE_NAMES and not table.is_numeric(name):
            with suppress(InputError):
                table.dates(name)
                return name
    return None


def _amounts(table: Table, column: str | int, span: _Span) -> Floats:
    """Return a column's numbers, which must be within the range."""
    amounts = table.numbers(column)
    name = column if isinstance(column, str) else f"column {column}"
    require_within(amounts, span, lambda row: f"{table.where(row)}: {name}")
    return amounts


def _check_dates(table: Table, is_daily: bool) -> None:
    """Refuse dates that do not increase. With `is_daily`, they must also be one day apart."""
    if (column := _date_column(table)) is None:
        return
    dates = table.dates(column)
    if len(wrong := np.flatnonzero(dates[1:] <= dates[:-1])):
        raise InputError(
            f"{table.where(int(wrong[0]) + 1)}: its date is not after the one before;"
            " a series has a row a period, the oldest first"
        )
    days_apart = np.diff(dates.astype("datetime64[D]")).astype(np.int64)
    if is_daily and len(wrong := np.flatnonzero(days_apart != 1)):
        raise InputError(
            f"{table.where(int(wrong[0]) + 1)}: its date is not the day after the one before, and"
            " same-weekday needs a row for every day; add the rows, or choose other forecasters"
        )


def _sign_that_rows_are_not_days(table: Table) -> str | None:
    """Return a sentence of evidence that the rows are not consecutive days, or None.

    A table with a recognised date column gives None, since `_check_dates` has checked it.
    """
    headings = [] if _date_column(table) else headings_of(table)
    for heading in (each for each in headings if each.holds == "dates"):
        with suppress(InputError):
            days = table.dates(heading.name).astype("datetime64[D]").astype(np.int64)
            is_daily = (np.diff(days) == 1).all()
            return None if is_daily else f"By column {heading.name!r} the rows are not a day apart"
    for heading in headings:
        is_clock = heading.holds == "times" or bool({"hour", "hr"} & set(heading.words))
        if is_clock and len(set(heading.sample)) > 1:
            return f"By column {heading.name!r} the rows may be hours"
    return None


def _require_matching_rows(name: str, table: Table, other_name: str, other: Table) -> None:
    """Refuse tables of demand and advice whose rows do not pair up."""
    if len(table) != len(other):
        path, longer = (name, table) if len(table) > len(other) else (other_name, other)
        raise InputError(
            f"{name} has {len(table):,} rows and {other_name} has {len(other):,},"
            f" so {longer.where(min(len(table), len(other)))} of {path} has no partner"
        )
    ours = _date_column(table)
    theirs = _date_column(other)
    if ours is None or theirs is None:
        # Without dates, rows are paired by position, which skipped empty rows could shift.
        have_gaps = all(each.left_out.get("empty rows") for each in (table, other))
        if have_gaps and len(wrong := np.flatnonzero(table.lines != other.lines)):
            raise InputError(
                f"{name} and {other_name} have empty rows in different places, which would pair"
                f" {table.where(int(wrong[0]))} with {other.where(int(wrong[0]))}; fill them in"
            )
    elif len(wrong := np.flatnonzero(table.dates(ours) != other.dates(theirs))):
        row = int(wrong[0])
        raise InputError(
            f"{table.where(row)} of {name} and {other.where(row)} of {other_name} differ in date"
        )
