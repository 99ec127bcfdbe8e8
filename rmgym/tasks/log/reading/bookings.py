"""Turning a log's rows into bookings, and counting the rows that cannot be used.

`read_bookings` finds the columns, reads them, drops faulty rows, and checks the unread columns. A
price's basis is what it pays for: the whole booking ("total"), one room or seat ("fare"), or one
room for one night ("rate").
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rmgym.core import Bools, Floats, InputError, limits
from rmgym.system import WARNING
from rmgym.tables import Table
from rmgym.tables.filters import Condition, filtered
from rmgym.tables.grid import MAX_BAD_SHARE, key
from rmgym.tasks.log.reading.asking import ask_for_missing, ask_of_doubts
from rmgym.tasks.log.reading.cancellations import Cancellations
from rmgym.tasks.log.reading.candidates import MAX_DAYS
from rmgym.tasks.log.reading.columns import Columns
from rmgym.tasks.log.reading.episodes import Bookings
from rmgym.tasks.log.reading.guessing import LENGTHS, PRICES, Reading
from rmgym.tasks.log.reading.price_basis import meaning, settle_basis
from rmgym.tasks.log.reading.statuses import status_doubt, unread_statuses
from rmgym.tasks.log.reading.unread import Unread, copies
from rmgym.tasks.log.reading.warnings import warnings_of

# There is a warning if more than this share of the rows is left out as faulty.
_SHARE_TO_WARN_OF = 0.05
# The most unread columns that a note names.
_MAX_NAMED = 8


def read_bookings(
    table: Table,
    mapping: Mapping[str, str | list[str]],
    keep: Mapping[str, Condition],
    given: Mapping[str, Any],
    cancellations: Cancellations | None = None,
) -> tuple[Bookings, dict[str, int], list[str]]:
    """Return the usable bookings, how many rows were left out for each reason, and notes.

    `given` has the log's arguments as the user wrote them.
    """
    table, notes = filtered(table, keep)
    reading = Reading(table, mapping, cancellations.column_names if cancellations else ())
    ask_for_missing(reading, given)
    columns = Columns(table, reading.names)
    left_out = dict(table.left_out)
    bookings, price_column, basis, warnings = _facts(reading, columns, "order" in given)
    faults = _faults(bookings)
    if cancellations is not None:
        if bookings.booked is None:
            raise InputError("cancellations need the date of each booking, and not order=file")
        shows, freed, more_faults = cancellations.fates(columns, bookings.booked)
        bookings = replace(bookings, shows=shows, freed=freed)
        faults = faults | more_faults
    usable = _usable(faults, columns, left_out)
    if (share := 1 - usable.mean()) > _SHARE_TO_WARN_OF:
        warnings.append(f"{share:.0%} of the rows could not be used; the notes say why")
    if (
        columns.has("key")
        and (is_copy := copies(table) & (columns.text("key") != "") & usable).any()
    ):
        left_out[f"copies of earlier rows in {table.named(is_copy)}"] = int(is_copy.sum())
        usable &= ~is_copy
    if bookings.booked is None:
        warnings.append(
            "The file's order was taken as the order of booking. If it is sorted in another way,"
            " every regret is wrong. Forecasts take all earlier episodes as known"
        )
    came = usable if bookings.shows is None else usable & bookings.shows
    unread = Unread(reading, table.take(came), bookings.take(came), given.get("capacity"))
    status = status_doubt(unread)
    warnings += ask_of_doubts(filter(None, [status, *unread.doubts()]), given)
    warnings += [*table.warnings, *warnings_of(reading, table.take(usable))]

    are_stays = bookings.nights is not None
    notes.append(
        f"Read as {'stays' if are_stays else 'departures'}, with {price_column} as the price of"
        f" {meaning(basis, are_stays)}, from the columns {_account(columns, keep)}"
    )
    if not (keep or cancellations or status):
        for name in unread_statuses(unread):
            notes.append(f"Column {name!r} was not read; to leave out cancelled rows, set keep")
    return bookings.take(usable), left_out, notes + [f"{WARNING}{each}" for each in warnings]


def _account(columns: Columns, kept_by: Iterable[str]) -> str:
    """Return a text that lists the columns that have been read, and those that have not."""
    used = set(map(key, [*columns.read, *kept_by]))
    unread = [name for name in columns.table.names or [] if name and key(name) not in used]
    if len(unread) > _MAX_NAMED:
        unread[_MAX_NAMED:] = [f"{len(unread) - _MAX_NAMED} more"]
    read = ", ".join(columns.read)
    return f"{read}; not read: {', '.join(unread)}" if unread else read


def _facts(
    reading: Reading, columns: Columns, is_in_order: bool
) -> tuple[Bookings, str, str, list[str]]:
    """Return a booking for every row, the price's column and basis, and warnings on the basis."""
    starts, nights = _dates(reading, columns)
    booked = None if is_in_order else _booked(reading, columns, starts)
    has_units = columns.has("units")
    units = columns.whole_numbers("units", limits.UNITS) if has_units else np.ones(len(starts))
    assumed_basis = reading.first_of(*(PRICES if reading.are_stays else PRICES[::-1]))
    assert assumed_basis is not None
    price = columns.numbers(assumed_basis)
    basis, warnings = settle_basis(reading, assumed_basis, price, units, nights)
    # Convert to what `Bookings.price` holds: the price of all units, and for a stay per night.
    price = price * (1 if basis == "total" else units)
    limits.require_at_most(np.nanmax(price, initial=0), limits.FARE, "units of money in a price")
    if nights is not None and basis != "rate":
        price = price / np.maximum(nights, 1)
    labels = (columns.text(f) if columns.has(f) else None for f in ("place", "legs", "class"))
    bookings = Bookings(columns.table.lines, booked, starts, nights, units, price, *labels)
    return bookings, columns.names[assumed_basis][0], basis, warnings


def _dates(reading: Reading, columns: Columns) -> tuple[Floats, Floats | None]:
    """Return when each booking starts, and for stays its nights."""
    if not reading.are_stays:
        starts = columns.days(reading.first_of("departure", "arrival") or "departure")
        if columns.has("departure_time"):
            starts = np.floor(starts) + columns.times_of_day("departure_time")
        return starts, None
    starts = np.floor(columns.days("arrival"))
    if (fact := reading.first_of(*LENGTHS) or "nights") == "nights":
        return starts, columns.whole_numbers("nights", MAX_DAYS)
    nights = np.floor(columns.days(fact)) - starts + (fact == "last_night")
    limits.require_at_most(np.nanmax(nights, initial=0), MAX_DAYS, "nights in a stay")
    return starts, nights


def _booked(reading: Reading, columns: Columns, starts: Floats) -> Floats:
    """Return when each booking was made, in days since 1970."""
    if reading.first_of("booked", "lead_time") == "lead_time":
        return starts - columns.numbers("lead_time")
    # Bookings are ordered in one common time zone, but are judged too late by their local time.
    local = columns.days("booked")
    closes = np.floor(starts) + 1
    common = columns.days("booked", local=False)
    # Changing the time zone must not push a timely booking past the end of its start's day.
    return np.where(local < closes, np.minimum(common, closes - 1e-6), local)


def _usable(faults: dict[str, Bools], columns: Columns, left_out: dict[str, int]) -> Bools:
    """Return which rows can be used, and count the others in `left_out`."""
    table = columns.table
    usable = np.ones(len(columns.table), np.bool_)
    for reason, is_bad in columns.unreadable.items():
        if (rows := is_bad & usable).any():
            left_out[f"rows {reason} in {table.named(rows)}"] = int(rows.sum())
            usable &= ~rows
    if (count := (~usable).sum()) > MAX_BAD_SHARE * len(table):
        raise InputError(
            f"{columns.first_unreadable}. There is such a fault in {count:,} of {len(table):,}"
            f" rows, and at most {MAX_BAD_SHARE:.0%} may be left out for that"
        )
    for reason, is_faulty in faults.items():
        if len(found := np.flatnonzero(is_faulty & usable)):
            left_out[f"rows {reason} as in {table.where(int(found[0]))}"] = len(found)
            usable[found] = False
    if not usable.any():
        reasons = "; ".join(filter(left_out.get, left_out))
        raise InputError(f"has no usable bookings, only {reasons}")
    return usable


def _faults(bookings: Bookings) -> dict[str, Bools]:
    """Return the bookings that make no sense, as a mask for each reason."""
    nights = np.ones(len(bookings.starts)) if bookings.nights is None else bookings.nights
    booked = bookings.starts if bookings.booked is None else bookings.booked
    is_missing = np.isnan(booked + bookings.starts + nights + bookings.units + bookings.price)
    for labels in (bookings.places, bookings.legs):
        is_missing |= False if labels is None else labels == ""
    start = "departure" if bookings.nights is None else "arrival"
    return {
        "with a missing value": is_missing,
        "with no nights": nights < 1,
        "with no units": bookings.units < 1,
        "with a price of 0 or less": bookings.price <= 0,
        f"booked after the day of {start}": booked >= np.floor(bookings.starts) + 1,
    }
