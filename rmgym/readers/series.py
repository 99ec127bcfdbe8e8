"""Reading demand from a user's tables: a series with its experts' advice, or samples.

A series is the past demand for one product, with one row for each period, oldest first. An expert's
advice is the amount that the expert would have stocked in each period. Advice may be in other
columns of the demand file, or in a second file. Samples have a row for each episode, and a column
for each fare class.
"""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from rmgym.core import Floats, InputError, Question, Row, StrDict, Whole, error_context
from rmgym.readers.tables import (
    COMMAS_MAKE_A_LIST,
    MONTHS,
    Condition,
    Table,
    TableOptions,
    excluding,
    filtered,
    has_word,
    keeping,
    named_in,
    read_table,
    with_word,
    words_of,
)
from rmgym.system import shortened

# Words for a column that describes a period, and so does not tell one series from another.
_A_PERIOD = "date day week month quarter year period labels"
_OF_A_PERIOD = (
    f"{_A_PERIOD} day* dow week* month* year* season* time* hour* holiday* weather promo* event*"
    " open closed note* comment* remark*"
)
_WITHOUT_WEEKDAYS = {"forecasters": ["last-value", "rolling-quantile"]}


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
    #: The order of the rows. Full dates show it themselves.
    order: Literal["oldest-first", "newest-first"] | None = None

    def read(self, span: tuple[float, float], is_daily: bool) -> StrDict:
        """Return `demand`, `notes` on how it was read, and any `advice` as [period][expert].

        `span` is the least and the greatest amount allowed. `is_daily` says that a forecaster needs
        consecutive rows to be one day apart.
        """
        with error_context(self.file):
            table = filtered(_read_observations(self.file, self), self.keep)
            column = self._demand_column(table)
            table = self._oldest_first(table, column)
            meanings = {"demand": [column], "filter": list(map(table.name, self.keep))}
            is_beside = self.advice_file in (None, self.file)
            if is_beside:
                meanings["advice"] = list(map(table.name, self.advice_columns or ()))
            self._require_one_series(table, excluding(table.names, named_in(meanings)))
            demand = _amounts(table, column, span)
            days = _days(table, is_daily)
        content: StrDict = {"demand": demand.tolist()}
        first = f"a demand of {demand[0]:,.10g}"
        if days is not None:
            meanings["date"] = [str(_date_column(table))]
            first += f" on {np.datetime64(int(days[0]), 'D')}"
        if self.advice_file or self.advice_columns:
            path = self.advice_file or self.file
            with error_context(path):
                other = table if is_beside else self._advice_table(path, table, days)
                names = list(map(other.name, self.advice_columns or self._candidates(other)))
                advice = np.transpose([_amounts(other, name, span) for name in names])
                # One or two periods could equal the demand by chance.
                if len(demand) > 2 and (is_same := (demand == advice.T).all(axis=1)).any():
                    name = names[is_same.argmax()]
                    raise InputError(f"column {name!r} is the demand itself; set advice_columns")
            content["advice"] = advice.tolist()
            first += f", with the advice {shortened([f'{x:,.10g}' for x in advice[0]], 4, ', ')}"
            meanings |= {"advice": names} if is_beside else {}
        return content | {"notes": table.reading(self.file, "periods", meanings, first)}

    def _candidates(self, table: Table) -> list[str]:
        """Return the columns that may hold amounts: all except the date and those in `keep`."""
        others = [_date_column(table), *map(table.name, filter(table.has, self.keep))]
        return excluding(table.names, others) or table.names

    def _demand_column(self, table: Table) -> str:
        """Return the column of demand: `column` if set, or "demand", or the only one of numbers."""
        if self.column is not None or table.has("demand"):
            return table.name("demand" if self.column is None else self.column)
        names = self._candidates(table)
        names = [name for name in names if table.holds[name] == "numbers"] or names
        names.sort(key=lambda name: -table.cells[name].nunique())
        if names[1:]:
            offers = {f"For {table.shown(name)}": {"column": name} for name in names[:8]}
            raise Question("has several columns that may be the demand", offers)
        return names[0]

    def _oldest_first(self, table: Table, demand: str) -> Table:
        """Return the rows in order of time. Ask if labels such as "2023-12" may run backward."""
        is_backward = self.order == "newest-first"
        if dated := _date_column(table):
            is_backward = bool((np.diff(table.days(dated, local=False)) < 0).all())
        for name in [] if dated else excluding(table.names, [demand]):
            periods = list(map(_period, table.text(name)))
            lengths = np.array(list(map(len, periods)))
            if not has_word(name, _A_PERIOD) or np.median(lengths) == 0:
                continue
            if (is_odd := lengths < np.median(lengths)).any() and name not in self.keep:
                others = {f"keep.{name}.other_than": table.take(is_odd).distinct(name)}
                finding = f"{table.where(is_odd.argmax())} may be a subtotal, by its {name!r}"
                raise Question(finding, {"If so": others, "If not": self.ignoring(name)})
            falls = sum((old > new) - (old < new) for old, new in pairwise(periods))
            if falls > 0 and not self.order:
                offers = {
                    f"If they are {x}": {"order": x} for x in ("newest-first", "oldest-first")
                }
                raise Question(f"its rows run backward in {table.shown(name)}", offers)
        return table.take(np.s_[::-1]) if is_backward else table

    def _require_one_series(self, table: Table, unread: list[str]) -> None:
        """Ask about an unread column that may tell several series apart, such as a store's name.

        Dates that never repeat show that there is only one.
        """
        dated = _date_column(table)
        if dated and table.cells[dated].is_unique:
            return
        for name in sorted(unread, key=lambda name: table.holds[name] != "text"):
            sizes = np.bincount(table.groups(name))
            # Numbers may be amounts, unless each comes as often as the others.
            is_label = table.holds[name] == "text" or sizes.min() == sizes.max()
            is_label &= name != dated and not has_word(name, _OF_A_PERIOD)
            if is_label and 1 < len(sizes) <= len(table) / 2:
                commonest = table.distinct(name)[0]
                offers: Any = {f"For {commonest!r} alone": keeping(name, commonest)}
                offers |= {} if dated else {"If the rows are one series": self.ignoring(name)}
                raise Question(f"may have a series for each {table.shown(name)}", offers)

    def _advice_table(self, path: str, table: Table, days: Floats | None) -> Table:
        """Read the file of advice, and refuse it unless its rows pair up with those of demand."""
        other = _read_observations(path, self.model_copy(update={"ignore": None}))
        other = filtered(other, {name: x for name, x in self.keep.items() if other.has(name)})
        if table.lines[0] > table.lines[-1]:  # the demand was turned round
            other = other.take(np.s_[::-1])
        if len(other) != len(table):
            raise InputError(f"has {len(other):,} rows of advice for {len(table):,} of demand")
        if (theirs := _days(other, is_daily=False)) is not None and days is not None:
            if (differs := days != theirs).any():
                raise InputError(f"{other.where(differs.argmax())} differs in date from the demand")
        elif table.gaps and other.gaps and table.gaps != other.gaps:
            raise InputError("has empty rows in other places than the demand; fill them in")
        return other


class SamplesFile(TableOptions):
    """The keys that say how to read samples from a file."""

    file: str
    columns: Annotated[Row[str], COMMAS_MAKE_A_LIST] | None = None

    def read(self) -> StrDict:
        """Return the samples as `rows`, and `notes` on how they were read."""
        table = _read_observations(self.file, self)
        names = list(map(table.name, self.columns or table.names))
        rows = np.column_stack(list(map(table.numbers, names))).tolist()
        first = ", ".join(f"{amount:,.10g}" for amount in rows[0])
        return {
            "rows": rows,
            "notes": table.reading(self.file, "samples", {"demand": names}, first),
        }


def _read_observations(path: str, options: TableOptions) -> Table:
    """Read a table with a row an observation. In one column, an empty line is a missing value."""
    table = read_table(Path(path), options)
    if len(table.names) == 1 and table.gaps and not options.skip_bad_rows:
        raise Question(
            f"line {table.gaps[0]} is empty, so a value is missing",
            {"If empty lines stand for nothing": {"skip_bad_rows": True}},
        )
    return table


def _period(label: str) -> list[int]:
    """Return the numbers in a label such as "2023-W05" or "Dec-23", with a month as its number."""
    words = [MONTHS.get(word[:3], word) for word in words_of(label)]
    return [int(word) for word in words if str(word).isdecimal()]


def _date_column(table: Table) -> str | None:
    """Return the first column of dates, if any. Under `date` they may be Excel's numbers."""
    if table.has("date") and np.isfinite(table.days("date", lenient=True)).any():
        return table.name("date")
    return next(iter(table.holding("dates")), None)


def _amounts(table: Table, column: str, span: tuple[float, float]) -> Floats:
    """Return a column's numbers, which must be within the range."""
    amounts = table.numbers(column)
    if (is_outside := (amounts < span[0]) | (amounts > span[1])).any():
        row = is_outside.argmax()
        raise InputError(
            f"{table.where(row)}: {column} is {amounts[row]:,.10g}, outside the range of"
            f" {span[0]:,.10g} to {span[1]:,.10g}"
        )
    return amounts


def _days(table: Table, is_daily: bool) -> Floats | None:
    """Return the rows' dates, if they have any. They must rise, and if `is_daily` by one day."""
    if (column := _date_column(table)) is None:
        hours = [x for x in table.names if table.holds[x] == "times" or has_word(x, "hour hr")]
        longer = with_word(table.names, "week month quarter year")
        periods = hours + [name for name in longer if table.cells[name].is_unique]
        if is_daily and periods:
            raise Question(
                f"has a row for each {table.shown(periods[0])}, and same-weekday needs one a day",
                {"To do without that forecaster": _WITHOUT_WEEKDAYS},
            )
        return None
    days = table.days(column, local=False)
    if (is_wrong := np.diff(days) <= 0).any():
        raise Question(
            f"{table.where(is_wrong.argmax() + 1)}: its date is not after the one before, and a"
            " series has a row a period, in order",
            {"If the rows are in order all the same": table.options.ignoring(column)},
        )
    if is_daily and (is_wrong := np.diff(np.floor(table.days(column))) != 1).any():
        raise Question(
            f"{table.where(is_wrong.argmax() + 1)}: its date is not the day after the one before,"
            " and same-weekday needs a row for every day",
            {"To do without that forecaster": _WITHOUT_WEEKDAYS},
        )
    return days
