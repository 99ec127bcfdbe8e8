"""A table's rows as bookings, with a count of those that cannot be used."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from rmgym.core import limits
from rmgym.core.arrays import Array, Bools, Floats
from rmgym.core.errors import InputError
from rmgym.tables import Table
from rmgym.tables.grid import key
from rmgym.tasks.log.demand.columns import Columns
from rmgym.tasks.log.demand.filters import Condition

_MAX_DAYS = 3660
_CANCELLATIONS = ("cancelled", "canceled", "is cancelled", "is canceled", "status")


@dataclass(frozen=True)
class Bookings:
    """An entry a booking, in the file's order. Times are in days since 1970."""

    booked: Floats
    #: The departure, or the first night.
    starts: Floats
    #: None for departures.
    nights: Floats | None
    units: Floats
    #: For all its units; for a stay, for one night.
    price: Floats
    places: Array | None
    legs: Array | None
    classes: Array | None

    def take(self, rows: Array) -> "Bookings":
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[rows] for k, v in columns.items() if v is not None})


def read_bookings(
    table: Table, mapping: Mapping[str, str | list[str]], keep: Mapping[str, Condition]
) -> tuple[Bookings, dict[str, int], list[str]]:
    """Return the usable bookings, how many rows were left out for each reason, and notes."""
    left_out, notes = dict(table.left_out), []
    for column, condition in keep.items():
        holds = condition.holds(table, column)
        if not holds.any():
            raise InputError(
                f"keep.{column} leaves no rows; that column has {_some(table, column)}"
            )
        left_out[f"rows that fail keep.{column}"] = int((~holds).sum())
        if holds.all() and condition.other_than:
            notes.append(f"keep.{column} left out no row; that column has {_some(table, column)}")
        table = table.take(holds)

    columns = Columns(table, mapping)
    bookings, basis = _facts(columns)
    usable = np.ones(len(table), np.bool_)
    for reason, is_faulty in _faults(bookings).items():
        if len(rows := np.flatnonzero(is_faulty & usable)):
            left_out[f"rows {reason} as in {table.where(int(rows[0]))}"] = len(rows)
            usable[rows] = False
    if not usable.any():
        raise InputError(
            f"has no usable bookings, only {'; '.join(filter(left_out.get, left_out))}"
        )

    kind = "departures" if bookings.nights is None else "stays"
    notes += [
        f"Read as {kind}, with {columns.names[basis][0]} as the price of"
        f" {_meaning(basis, bookings)}, from the columns {columns.account(keep)}"
    ]
    filtered = set(map(key, keep))
    for name in (name for name in _CANCELLATIONS if table.has(name) and key(name) not in filtered):
        notes.append(f"Column {name!r} was not read; to leave out cancelled rows, set keep")
    return bookings.take(usable), left_out, notes


def _some(table: Table, column: str) -> str:
    return ", ".join(map(repr, list(dict.fromkeys(table.text(column)))[:6]))


def _facts(columns: Columns) -> tuple[Bookings, str]:
    """Return every row as it stands, and which of the kinds of price it has."""
    nights, is_stay = None, _is_of_stays(columns)
    starts = columns.days("arrival" if is_stay else columns.one_of("departure", "arrival"))
    if is_stay:
        starts = np.floor(starts)
        if columns.one_of("nights", "departure") == "nights":
            nights = columns.whole_numbers("nights", _MAX_DAYS)
        else:
            nights = np.floor(columns.days("departure")) - starts
            limits.require_at_most(np.nanmax(nights, initial=0), _MAX_DAYS, "nights in a stay")
    if columns.one_of("booked", "lead_time") == "booked":
        # One clock gives the order, but whether a booking came too late is by its own.
        local, closes = columns.days("booked"), np.floor(starts) + 1
        common = columns.days("booked", local=False)
        booked = np.where(local < closes, np.minimum(common, closes - 1e-6), local)
    else:
        booked = starts - columns.numbers("lead_time")
    has_units = columns.has("units")
    units = columns.whole_numbers("units", limits.UNITS) if has_units else np.ones(len(starts))
    basis = columns.one_of(*(("rate", "total", "fare") if is_stay else ("fare", "total", "rate")))
    price = columns.numbers(basis) * (1 if basis == "total" else units)
    limits.require_at_most(np.nanmax(price, initial=0), limits.FARE, "units of money in a price")
    if nights is not None and basis != "rate":
        price = price / np.maximum(nights, 1)
    labels = (columns.text(f) if columns.has(f) else None for f in ("place", "legs", "class"))
    return Bookings(booked, starts, nights, units, price, *labels), basis


def _is_of_stays(columns: Columns) -> bool:
    """A flight has an arrival too, but that comes after its departure."""
    if columns.has("nights"):
        return bool(columns.one_of("arrival"))
    if not (columns.has("arrival") and columns.has("departure")):
        return columns.has("arrival") and columns.has("rate")
    try:
        days_on = np.floor(columns.days("departure")) - np.floor(columns.days("arrival"))
    except InputError:
        if columns.has("rate") or columns.table.has("check in"):
            raise
        return False  # such as a time of day, or an airport
    return bool((days_on > 0).sum() > (days_on <= 0).sum())


def _faults(bookings: Bookings) -> dict[str, Bools]:
    nights = np.ones(len(bookings.starts)) if bookings.nights is None else bookings.nights
    needed = bookings.booked + bookings.starts + nights + bookings.units + bookings.price
    is_missing = np.isnan(needed)
    for labels in (bookings.places, bookings.legs):
        is_missing |= False if labels is None else labels == ""
    start = "departure" if bookings.nights is None else "arrival"
    return {
        "with a missing value": is_missing,
        "with no nights": nights < 1,
        "with no units": bookings.units < 1,
        "with a price of 0 or less": bookings.price <= 0,
        f"booked after the day of {start}": bookings.booked >= np.floor(bookings.starts) + 1,
    }


def _meaning(basis: str, bookings: Bookings) -> str:
    if basis == "total":
        return "a whole booking"
    if bookings.nights is None:
        return "one unit"
    return "one unit for a night" if basis == "rate" else "one unit for the whole stay"
