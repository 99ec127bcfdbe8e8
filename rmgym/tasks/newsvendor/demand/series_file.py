"""Reading a series, and its experts' advice, from the user's tables."""

from pathlib import Path
from typing import Any

import numpy as np

from rmgym.core.arrays import Floats
from rmgym.core.errors import InputError
from rmgym.core.files import blaming
from rmgym.core.params import Row
from rmgym.tables import Table, TableOptions, left_out_notes, read_observations
from rmgym.tasks.newsvendor.demand.source import require_within

_Span = tuple[float, float]


class SeriesFile(TableOptions):
    """Where a series is read from. Only its numbers are kept, so that a report stands by itself."""

    file: str
    column: str | None = None
    advice_file: str | None = None
    advice_columns: Row[str] | None = None

    def read(self, span: _Span, is_daily: bool) -> dict[str, Any]:
        """Return `demand`, and any `advice` and `notes`."""
        with blaming(self.file):
            table = read_observations(Path(self.file), self)
            demand = _amounts(table, self._demand_column(table), span)
            _check_dates(table, is_daily)
        content: dict[str, Any] = {"demand": demand.tolist()}
        tables, source = {self.file: table}, self.advice_file or self.file
        if self.advice_file or self.advice_columns:
            with blaming(source):
                if source not in tables:
                    tables[source] = read_observations(Path(source), self)
                other = tables[source]
                names = self.advice_columns or _other_than_date(other)
                content["advice"] = np.transpose([_amounts(other, n, span) for n in names]).tolist()
            _check_partners(self.file, table, source, other)
        notes = [note for path in tables for note in left_out_notes(path, tables[path].left_out)]
        return content | ({"notes": notes} if notes else {})

    def _demand_column(self, table: Table) -> str | int:
        if self.column is not None or table.has("demand"):
            return self.column or "demand"
        if len(choices := _other_than_date(table)) > 1:
            listed = ", ".join(map(str, choices))
            raise InputError(f"has several columns ({listed}); set column to the one with demand")
        return choices[0]


def _other_than_date(table: Table) -> list[str] | list[int]:
    if table.names is None:
        return list(range(table.width))
    return [name for name in table.names if name.casefold() != "date"] or table.names


def _amounts(table: Table, column: str | int, span: _Span) -> Floats:
    amounts = table.numbers(column)
    name = column if isinstance(column, str) else f"column {column}"
    require_within(amounts, span, lambda row: f"{table.where(row)}: {name}")
    return amounts


def _check_dates(table: Table, is_daily: bool) -> None:
    """Rows are taken as periods in order, so dates that say otherwise are refused."""
    if not table.has("date"):
        return
    dates = table.dates("date")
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


def _check_partners(name: str, table: Table, other_name: str, other: Table) -> None:
    if len(table) != len(other):
        path, longer = (name, table) if len(table) > len(other) else (other_name, other)
        raise InputError(
            f"{name} has {len(table):,} rows and {other_name} has {len(other):,},"
            f" so {longer.where(min(len(table), len(other)))} of {path} has no partner"
        )
    is_dated = table.has("date") and other.has("date")
    if is_dated and len(wrong := np.flatnonzero(table.dates("date") != other.dates("date"))):
        row = int(wrong[0])
        raise InputError(
            f"{table.where(row)} of {name} and {other.where(row)} of {other_name} differ in date"
        )
