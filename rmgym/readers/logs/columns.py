"""Finding the columns that hold each fact of a booking, and parsing them.

A column is taken only if the user maps it, or if it alone has one of a fact's ordinary names.
"""

from collections.abc import Sequence

import numpy as np

from rmgym.core import Floats, InputError, unknown
from rmgym.readers.logs.bookings import LogOptions
from rmgym.readers.tables import (
    CURRENCY_CODES,
    MONTHS,
    Columns,
    Table,
    excluding,
    has_word,
    named_in,
    words_of,
)

#: The facts that give a price. The last does not say what it pays for.
PRICES = "rate", "total", "fare", "price"
#: The facts from which a stay's length can be found.
LENGTHS = "nights", "departure", "last_night"

# Each fact's ordinary names. A + joins the names of columns that hold it together.
_NAMES = {
    "booked": "booked, booking date, booked on, booked at, date booked, reservation date, created,"
    " created at, created on, date created, purchase date, order date",
    "lead_time": "lead time, lead days, days to departure, days to arrival",
    "arrival": "arrival, arrival date, check in, check in date, start date, first night,"
    " arrival date year + arrival date month + arrival date day of month,"
    " arrival year + arrival month + arrival date, arrival year + arrival month + arrival day",
    "departure": "departure, departure date, check out, check out date, end date, flight date,"
    " travel date, journey date",
    "departure_time": "departure time",
    "nights": "nights, number of nights, no of nights, of nights, length of stay, los,"
    " stays in weekend nights + stays in week nights, no of weekend nights + no of week nights",
    "last_night": "last night",
    "fare": "fare",
    "price": "price",
    "rate": "rate, adr, nightly rate, daily rate, price per night, rate per night",
    "total": "total, revenue, amount, total price, total amount, total revenue",
    "units": "units, seats, rooms, number of rooms, number of seats, quantity, passengers, pax",
    "place": "flight, flight number, flight no, hotel",
    "legs": "legs",
    "class": "class, fare class",
    "key": "",
}
# What each fact's cells must be for an ordinary name to count. Dates may be Excel's numbers.
_DATES = "booked", "arrival", "departure", "last_night"
_HOLDS = dict.fromkeys(_DATES, "dates numbers") | {"departure_time": "times dates numbers"}
_HOLDS |= {"place": "text numbers", "class": "text numbers", "legs": "text"}


def find_columns(table: Table, options: LogOptions) -> tuple[Columns, Columns]:
    """Return the columns of each fact, and for facts that have several ordinary names, those."""
    for fact in options.columns.keys() - _NAMES.keys():
        raise unknown("key in columns", fact, _NAMES)
    columns = {fact: _listed(table, given) for fact, given in options.columns.items() if given}
    by_words: Columns = {}
    for name in excluding(table.names, named_in(columns)):
        words = [word for word in words_of(name) if word.upper() not in CURRENCY_CODES]
        by_words.setdefault("".join(words), []).append(name)
    rivals = {}
    for fact in excluding(_NAMES, options.columns):
        found: list[list[str]] = []
        for ordinary in filter(None, _NAMES[fact].replace(" ", "").split(",")):
            parts = [by_words.get(part, []) for part in ordinary.split("+")]
            kinds = _HOLDS.get(fact, "numbers")
            if len(parts) > 1:
                found = [[each[0] for each in parts]] if all(parts) else found
            else:
                found += [[name] for name in parts[0] if table.holds[name] in kinds]
        if fact == "units" and are_stays(table, columns):  # guests may share a room
            found = [each for each in found if not has_word(each[0], "passengers pax")]
        if len(found) == 1:
            columns[fact] = found[0]
        elif found:
            rivals[fact] = [each[0] for each in found]
    if {"fare", "price"} <= columns.keys() and not options.columns.keys() & PRICES:
        rivals["fare"] = columns["fare"] + columns["price"]
    # Of the facts that say the same thing, one is read, and the user's comes first.
    is_stay = are_stays(table, columns)
    for group in (
        LENGTHS if is_stay else (),
        PRICES if is_stay else ("fare", "total", "rate", "price"),
    ):
        present = sorted(filter(columns.get, group), key=lambda fact: fact not in options.columns)
        for fact in present[1:]:
            del columns[fact]
    columns.pop("departure_time" if is_stay else "arrival" if "departure" in columns else "", None)
    return columns, rivals


def in_words(columns: Columns) -> str:
    """Return which columns hold each fact, for a message."""
    return ", ".join(f"{fact} in {' + '.join(map(repr, x))}" for fact, x in columns.items())


def _listed(table: Table, given: str | list[str]) -> list[str]:
    """Return the columns in one entry of the user's mapping, which may be written `a,b`."""
    if isinstance(given, str):
        given = [given] if table.has(given) else given.strip("[]").split(",")
    return list(map(table.name, given))


def are_stays(table: Table, columns: Columns) -> bool | None:
    """Return whether the rows are stays, and not departures, or None if nothing shows which.

    Both may have an arrival and a departure, but a flight arrives within a day of leaving.
    """
    if "nights" in columns or "last_night" in columns:
        return True
    if "departure" not in columns:
        return None
    if has_word(columns["departure"][0], "out checkout end"):
        return True
    if "arrival" not in columns:
        return False
    nights = np.floor(days(table, columns["departure"])) - np.floor(days(table, columns["arrival"]))
    return bool(np.isin(nights, (0, -1)).sum() <= np.isfinite(nights).sum() / 2)


def days(table: Table, names: Sequence[str], local: bool = True) -> Floats:
    """Return days since 1970, from a date, a date and a time, or a year, a month and a day."""
    if len(names) > 3:
        raise InputError(f"{', '.join(names)} should be at most a year, a month and a day")
    if len(names) < 3:
        dates = table.days(names[0], lenient=True, local=local)
        return np.floor(dates) + table.times(names[1]) if names[1:] else dates
    import pandas as pd

    year, month, day = (table.numbers(name, lenient=True) for name in names)
    month = np.fmin(month, table.mapped(names[1], lambda x: MONTHS.get(x[:3].lower(), np.nan)))
    parts = pd.DataFrame({"year": year, "month": month, "day": day})
    moments = pd.to_datetime(parts.where(parts % 1 == 0).clip(0, 9999), errors="coerce")
    return np.asarray((moments - pd.Timestamp(0)) / pd.Timedelta(days=1))


def numbers(table: Table, names: Sequence[str]) -> Floats:
    """Return the sum of some columns, with NaN where a cell is bad or missing."""
    return np.asarray(sum(table.numbers(name, lenient=True) for name in names))


def nights_of(table: Table, columns: Columns, starts: Floats) -> Floats:
    """Return each stay's nights, from their count or from the date on which it ends."""
    if "nights" in columns:
        return numbers(table, columns["nights"])
    ends = days(table, columns.get("departure") or columns["last_night"])
    return np.floor(ends) - starts + ("last_night" in columns)


def starts_of(table: Table, columns: Columns, is_stay: bool) -> Floats:
    """Return each first night or departure, from its date or else from the booking's."""
    if (fact := "arrival" if is_stay else "departure") in columns:
        starts = days(table, columns[fact])
    else:
        starts = np.floor(days(table, columns["booked"]) + numbers(table, columns["lead_time"]))
    if "departure_time" in columns:
        return np.floor(starts) + table.times(columns["departure_time"][0])
    return np.floor(starts) if is_stay else starts
