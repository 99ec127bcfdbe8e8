"""Checks on the columns of a series' file that were not read.

They may show that the file holds several series, such as one a store, or that it has a forecast
which could be an expert.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from rmgym.core import Floats, InputError, Ints
from rmgym.system import WARNING, listed, setting
from rmgym.tables import Heading, Table, TableOptions
from rmgym.tables.filters import flag_to_keep

# A column with 7, 12 or 24 distinct values probably holds weekdays, months or hours, not stores.
_HOURS = 24
_CALENDAR = (7, 12, _HOURS)
_MOST_COLUMNS = 12


def warnings_of_several(
    table: Table, unread: list[Heading], options: TableOptions
) -> Iterator[str]:
    """Yield a warning if the table may mix several series, and refuse it if it surely does.

    For example, a table with a row for each date and store mixes one series for each store. The
    search looks for one or two unread columns that label the series (store), and for a "clock"
    column that names the period (date).
    """
    sizes = {each.name: len(table.distinct(each.name)) for each in unread}
    # If every row has a different date, there is only one series.
    if any(each.holds == "dates" and sizes[each.name] == len(table) for each in unread):
        return
    repeating = [each for each in unread if 1 < sizes[each.name] <= len(table) / 2][:_MOST_COLUMNS]
    labels = [each for each in repeating if each.holds in ("text", "numbers")]
    labels.sort(key=lambda each: sizes[each.name])
    for keys in (keys for count in (1, 2) for keys in combinations(labels, count)):
        names = [each.name for each in keys]
        # For each row, the number of the series that it would belong to.
        series = table.groups(names)
        clock = next(
            (c for c in repeating if c not in keys and _counts_periods(table, c, series)), None
        )
        is_dated = clock is not None and clock.holds == "dates"
        is_calendar = series.max() + 1 in ((_HOURS,) if is_dated else _CALENDAR)
        if clock is not None and not is_dated and keys[0].holds == "numbers":
            is_calendar |= sizes[clock.name] in _CALENDAR
        if is_calendar or (clock is None and not _take_turns(keys, series)):
            continue
        flags = [flag_to_keep(each, [table.text(each.name)[0]], "demand.") for each in keys]
        by = " and ".join(f"{name!r} ({listed(table.distinct(name))})" for name in names)
        ignore = options.flag_to_ignore(names[0], "demand.")
        remedy = f"To choose one, add {' '.join(flags)}; if they are one series, add {ignore}"
        if clock is not None and (is_dated or keys[0].holds == "text"):
            raise InputError(f"has a series for each {by}, by column {clock.name!r}. {remedy}")
        yield f"{WARNING}The rows are read as one series, but may be one for each {by}. {remedy}"
        return


def _counts_periods(table: Table, clock: Heading, series: Ints) -> bool:
    """Return whether the column `clock` could name the periods of these series.

    No (period, series) pair may occur twice, and over half of all possible pairs must occur.
    """
    periods = table.groups([clock.name])
    count = series.max() + 1
    cells = count * (periods.max() + 1)
    is_unique = len(np.unique(periods * count + series)) == len(table)
    return bool(is_unique and 2 * len(table) > cells)


def _take_turns(keys: tuple[Heading, ...], series: Ints) -> bool:
    """Return whether the labels are text and repeat in a fixed cycle, such as A, B, A, B."""
    count = series.max() + 1
    return all(each.holds == "text" for each in keys) and np.array_equal(
        series[count:], series[:-count]
    )


def warnings_of_forecasts(
    table: Table, unread: list[Heading], demand: Floats, options: TableOptions
) -> Iterator[str]:
    """Yield a warning if unread columns seem to be forecasts.

    A column counts if its heading says so, or if its mean absolute error is under 75% of that of
    the best constant forecast, the median. An exact copy of the demand does not count.
    """
    found = []
    for each in (each for each in unread if each.holds == "numbers"):
        try:
            error = np.abs(table.numbers(each.name) - demand).mean()
        except InputError:
            continue
        is_headed = each.has({"forecast", "forecasts", "prediction", "predicted"})
        if error > 0 and (is_headed or error < 0.75 * np.abs(demand - np.median(demand)).mean()):
            found.append(each.name)
    if found:
        yield (
            f"{WARNING}The demand is followed closely by {listed(found)}, which was not read. If"
            " that was known beforehand it is an expert, so add"
            f" {setting('demand.advice_columns', found if found[1:] else found[0])}; otherwise add"
            f" {options.flag_to_ignore(found[0], 'demand.')}"
        )
