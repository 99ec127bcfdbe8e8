"""A table's rows as bookings, with a count of those that cannot be used."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.inputs import limits
from rmgym.inputs.errors import InputError
from rmgym.system.text import WARNING, shortened
from rmgym.tables import Table
from rmgym.tables.grid import key
from rmgym.tasks.log.reading.asking import ask_for_missing
from rmgym.tasks.log.reading.cancellations import Cancellations
from rmgym.tasks.log.reading.candidates import MAX_DAYS
from rmgym.tasks.log.reading.columns import Columns
from rmgym.tasks.log.reading.filters import Condition
from rmgym.tasks.log.reading.guessing import LENGTHS, PRICES, Reading
from rmgym.tasks.log.reading.price_basis import meaning, settle_basis, warnings_of_units
from rmgym.tasks.log.reading.warnings import distinct, listed, unread_statuses, warnings_of

#: With more of the rows than this, impossible dates are a fault of the file and not of some rows.
MAX_IMPOSSIBLE_SHARE = 0.25

# Rows that are left out for their faults are a warning from this share on.
_SHARE_TO_WARN_OF = 0.05
_MAX_NAMED = 8


@dataclass(frozen=True)
class Bookings:
    """An entry a booking, in the file's order. Times are in days since 1970."""

    lines: Ints
    #: None where the file's order is the order of booking.
    booked: Floats | None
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
    #: Where cancellations are replayed, as in `Fates`.
    shows: Bools | None = None
    freed: Floats | None = None

    def take(self, rows: Array) -> "Bookings":
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[rows] for k, v in columns.items() if v is not None})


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
    table, left_out, notes = _filtered(table, keep)
    reading = Reading(table, mapping, cancellations.column_names if cancellations else ())
    ask_for_missing(reading, given)
    columns = Columns(table, reading.names)
    bookings, price_column, basis, warnings = _facts(reading, columns, "order" in given)
    faults = _faults(bookings)
    if cancellations is not None:
        if bookings.booked is None:
            raise InputError("cancellations need the date of each booking, and not order=file")
        shows, freed, more_faults = cancellations.fates(columns, bookings.booked)
        bookings, faults = replace(bookings, shows=shows, freed=freed), faults | more_faults
    usable = _usable(faults, columns, left_out)
    if (share := 1 - usable.mean()) > _SHARE_TO_WARN_OF:
        warnings.append(f"{share:.0%} of the rows could not be used; the notes say why")
    if bookings.booked is None:
        warnings.append(
            "The file's order was taken as the order of booking. If it is sorted in another way,"
            " every regret is wrong. Forecasts take all earlier episodes as known"
        )
    warnings += warnings_of(reading, usable, bookings.shows)

    are_stays = bookings.nights is not None
    notes.append(
        f"Read as {'stays' if are_stays else 'departures'}, with {price_column} as the price of"
        f" {meaning(basis, are_stays)}, from the columns {_account(columns, keep)}"
    )
    if not (keep or cancellations or any("cancelled" in warning for warning in warnings)):
        for name in unread_statuses(reading):
            notes.append(f"Column {name!r} was not read; to leave out cancelled rows, set keep")
    return bookings.take(usable), left_out, notes + [f"{WARNING}{each}" for each in warnings]


def _filtered(
    table: Table, keep: Mapping[str, Condition]
) -> tuple[Table, dict[str, int], list[str]]:
    left_out, notes = dict(table.left_out), []
    for column, condition in keep.items():
        holds = condition.holds(table, column)
        if not holds.any():
            raise InputError(f"keep.{column} leaves no rows; {_values_of(table, column)}")
        left_out[f"rows that fail keep.{column}"] = int((~holds).sum())
        if holds.all() and condition.other_than:
            notes.append(f"keep.{column} left out no row; {_values_of(table, column)}")
        table = table.take(holds)
    return table, left_out, notes


def _values_of(table: Table, column: str) -> str:
    return f"that column has {listed(distinct(table, column))}"


def _account(columns: Columns, filtered: Iterable[str]) -> str:
    """Say which columns have been read, and which have not."""
    used = set(map(key, [*columns.read, *filtered]))
    unread = [name for name in columns.table.names or [] if name and key(name) not in used]
    if len(unread) > _MAX_NAMED:
        unread[_MAX_NAMED:] = [f"{len(unread) - _MAX_NAMED} more"]
    read = ", ".join(columns.read)
    return f"{read}; not read: {', '.join(unread)}" if unread else read


def _facts(
    reading: Reading, columns: Columns, is_in_order: bool
) -> tuple[Bookings, str, str, list[str]]:
    """Return every row as it stands, the price's column and basis, and warnings about those."""
    starts, nights = _dates(reading, columns)
    booked = None if is_in_order else _booked(reading, columns, starts)
    has_units = columns.has("units")
    units = columns.whole_numbers("units", limits.UNITS) if has_units else np.ones(len(starts))
    fact = reading.first_of(*(PRICES if reading.are_stays else PRICES[::-1]))
    assert fact is not None
    price = columns.numbers(fact)
    basis, warnings = settle_basis(reading, fact, price, units, nights)
    warnings += warnings_of_units(reading, price)
    price = price * (1 if basis == "total" else units)
    limits.require_at_most(np.nanmax(price, initial=0), limits.FARE, "units of money in a price")
    if nights is not None and basis != "rate":
        price = price / np.maximum(nights, 1)
    labels = (columns.text(f) if columns.has(f) else None for f in ("place", "legs", "class"))
    bookings = Bookings(columns.table.lines, booked, starts, nights, units, price, *labels)
    return bookings, columns.names[fact][0], basis, warnings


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
    if reading.first_of("booked", "lead_time") == "lead_time":
        return starts - columns.numbers("lead_time")
    # One clock gives the order, but whether a booking came too late is by its own.
    local, closes = columns.days("booked"), np.floor(starts) + 1
    common = columns.days("booked", local=False)
    return np.where(local < closes, np.minimum(common, closes - 1e-6), local)


def _usable(faults: dict[str, Bools], columns: Columns, left_out: dict[str, int]) -> Bools:
    """Return which rows can be used, and count the others in `left_out`."""
    table, usable = columns.table, ~columns.is_impossible
    if count := int(columns.is_impossible.sum()):
        if count > MAX_IMPOSSIBLE_SHARE * len(table):
            raise InputError(
                f"{columns.first_impossible}. So it is in {count:,} of {len(table):,} rows, and at"
                f" most {MAX_IMPOSSIBLE_SHARE:.0%} may be left out for that"
            )
        lines = list(map(str, table.lines[columns.is_impossible][: _MAX_NAMED + 1]))
        unit = table.where(0).split()[0] + ("s" if count > 1 else "")
        left_out[f"rows with an impossible date in {unit} {shortened(lines, _MAX_NAMED, ' ')}"] = (
            count
        )
    for reason, is_faulty in faults.items():
        if len(rows := np.flatnonzero(is_faulty & usable)):
            left_out[f"rows {reason} as in {table.where(int(rows[0]))}"] = len(rows)
            usable[rows] = False
    if not usable.any():
        reasons = "; ".join(filter(left_out.get, left_out))
        raise InputError(f"has no usable bookings, only {reasons}")
    return usable


def _faults(bookings: Bookings) -> dict[str, Bools]:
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
