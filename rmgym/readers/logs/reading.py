"""Turning a log's rows into bookings, and counting the rows that cannot be used.

A column of prices has a *basis*, which is what it pays for. Two rooms for three nights, at 100 a
room and night, are a "total" of 600, a "fare" of 300, or a "rate" of 100. Each basis turns a price
into that of one unit for one night. Under the right one the results vary least between rows.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rmgym.core import Bools, Floats, InputError, Question, error_context, limits
from rmgym.readers.logs import columns as facts
from rmgym.readers.logs.bookings import Bookings, Cancellations, LogOptions
from rmgym.readers.logs.columns import PRICES
from rmgym.readers.logs.suggestions import ask_for_missing, missing_facts
from rmgym.readers.logs.unread import Unread
from rmgym.readers.tables import Columns, Table, filtered, named_in, read_table, with_word
from rmgym.system import money

# With a larger share of rows that cannot be used, the user is asked.
_MOST_BAD_SHARE = 0.05


def read_log(path: Path, options: LogOptions, capacity: float | None) -> tuple[Bookings, list[str]]:
    """Return a log's usable bookings, and notes on how they were read.

    `capacity` is the largest that the user gave. A place's own bookings never exceed its capacity.
    """
    table = filtered(read_table(path, options), options.keep)
    columns, rivals = facts.find_columns(table, options)
    is_stay = facts.are_stays(table, columns)
    for fact, names in rivals.items():
        offers = {f"For {table.shown(name)}": {f"columns.{fact}": name} for name in names}
        raise Question(f"has several columns that may give {fact}", offers)
    has_order = options.order is not None
    if is_stay is None and {"booked", "lead_time"} <= columns.keys() and "arrival" not in columns:
        is_stay = False
    if is_stay is None or missing_facts(columns, is_stay, has_order):
        ask_for_missing(table, columns, is_stay, has_order, capacity)

    is_blank = np.all([table.is_missing(name) for name in named_in(columns)], axis=0)
    table = table.without(is_blank, "rows with no booking")
    if "key" in columns:
        is_copy = table.cells.duplicated().to_numpy() & ~table.is_missing(columns["key"][0])
        table = table.without(is_copy, "copies of earlier rows")
    bookings, faults = _parse(table, columns, options, is_stay)
    meanings = columns | {"filter": list(map(table.name, options.keep))}
    if cancellations := options.cancellations:
        with error_context("cancellations"):
            bookings = _with_fates(table, bookings, cancellations, faults)
        fates = filter(None, [cancellations.status, cancellations.date])
        meanings["cancellations"] = list(map(table.name, fates))

    if not options.skip_bad_rows:
        _ask_if_reversed(table, bookings)
    usable = _usable(table, faults, options, facts.in_words(columns))
    bookings = bookings.take(np.isin(table.lines, usable.lines))
    came = np.ones(len(usable), bool) if bookings.shows is None else bookings.shows
    if came.any():
        Unread(usable.take(came), bookings.take(came), meanings, options).ask(capacity)
    bookings = _priced(usable, bookings, columns, options)
    shape = ("stays" if is_stay else "departures") + ", in order of booking" * has_order
    return bookings, usable.reading(path.name, shape, meanings, _first_in_words(bookings))


def _parse(
    table: Table, columns: Columns, options: LogOptions, is_stay: bool
) -> tuple[Bookings, dict[str, Bools]]:
    """Return a booking for each row, with its price as written, and the faulty rows by reason."""

    def named(*choices: str) -> str:
        return " and ".join(map(repr, next(filter(None, map(columns.get, choices)), [])))

    starts = facts.starts_of(table, columns, is_stay)
    closes = np.floor(starts) + 1
    start = "arrival" if is_stay else "departure"
    faults = {f"with no real date in {named(start, 'booked')}": np.isnan(starts)}
    booked = None
    if options.order is None:
        if "booked" in columns and (
            "booked" in options.columns or "lead_time" not in options.columns
        ):
            # Bookings are ordered on one clock, but are judged too late by their local time.
            local = facts.days(table, columns["booked"])
            common = facts.days(table, columns["booked"], local=False)
            booked = np.where(local < closes, np.minimum(common, closes - 1e-6), local)
        else:
            booked = starts - facts.numbers(table, columns["lead_time"])
        faults[f"with no real date in {named('booked', 'lead_time')}"] = np.isnan(booked)
        faults[f"booked after the day of {start}"] = booked >= closes
    nights = facts.nights_of(table, columns, starts) if is_stay else None
    if nights is not None:
        faults[f"with over {limits.NIGHTS} nights"] = nights > limits.NIGHTS
        faults[f"with no whole night by {named(*facts.LENGTHS)}"] = ~(nights >= 1) | (
            nights % 1 > 0
        )
    units = facts.numbers(table, columns["units"]) if "units" in columns else np.ones(len(table))
    limits.require_at_most(np.nanmax(units, initial=0), limits.UNITS, "units in a booking")
    faults[f"with no whole units in {named('units')}"] = ~(units >= 1) | (units % 1 > 0)
    price = facts.numbers(table, next(filter(None, map(columns.get, PRICES))))
    faults[f"with no price above 0 in {named(*PRICES)}"] = ~(price > 0)
    labels = {fact: _labels(table, columns.get(fact), fact) for fact in ("place", "legs", "class")}
    for fact in filter(columns.get, ("place", "legs")):
        faults[f"with nothing in {named(fact)}"] = labels[fact] == ""
    return Bookings(table.lines, booked, starts, nights, units, price, *labels.values()), faults


def _labels(table: Table, names: list[str] | None, fact: str) -> Any:
    """Return a fact as text, if it has columns. Several, such as a carrier and a number, join."""
    if not names:
        return None
    labels = table.text(names[0])
    for other in map(table.text, names[1:]):
        labels = np.where(other == "", labels, labels + ("|" if fact == "legs" else " ") + other)
    return labels


def _with_fates(
    table: Table, bookings: Bookings, cancellations: Cancellations, faults: dict[str, Bools]
) -> Bookings:
    """Return the bookings with what became of each, and add to `faults` those that do not say."""
    if bookings.booked is None:
        raise InputError("need the date of each booking, and not order=file")
    cancelled, no_show, shows = cancellations.fates(table)
    freed = np.full(len(table), np.inf)
    if date := cancellations.date:
        # The units can be sold again from the day after the cancellation.
        freed[cancelled] = np.floor(table.take(cancelled).days(date, lenient=True)) + 1
    faults["with an unknown status"] = ~(cancelled | no_show | shows)
    faults[f"cancelled with no real date in {date!r}"] = np.isnan(freed)
    faults["cancelled before they were booked"] = freed <= bookings.booked
    return replace(bookings, shows=shows, freed=freed)


def _ask_if_reversed(table: Table, bookings: Bookings) -> None:
    """Ask about a row that gives back another's price, since leaving it out would keep the sale."""
    sales = bookings.starts + 1j * bookings.price  # as complex numbers, pairs can be searched
    if (is_reversal := (bookings.price < 0) & np.isin(sales.conj(), sales)).any():
        raise Question(
            f"{table.where(is_reversal.argmax())} gives back the price of another booking; delete"
            " both, or leave them out with `keep`",
            {"If the other booking stands": {"skip_bad_rows": True}},
        )


def _usable(table: Table, faults: dict[str, Bools], options: LogOptions, read: str) -> Table:
    """Return the rows with no fault. If many have one, ask whether to go on without them."""
    usable = table
    for reason, is_faulty in faults.items():
        usable = usable.without(is_faulty[np.isin(table.lines, usable.lines)], f"rows {reason}")
    lost = len(table) - len(usable)
    if not len(usable) or (lost > _MOST_BAD_SHARE * len(table) and not options.skip_bad_rows):
        reasons = [
            f"\n  - {x} ({n:,})" for x, n in usable.left_out.items() if x not in table.left_out
        ]
        raise Question(
            f"{lost:,} of its {len(table):,} rows cannot be used, with {read}:{''.join(reasons)}",
            {"To leave them out": {"skip_bad_rows": True}} if len(usable) else {},
        )
    return usable


def _priced(table: Table, bookings: Bookings, columns: Columns, options: LogOptions) -> Bookings:
    """Return the bookings with the price of all their units, and for a stay of one night."""
    basis = next(filter(columns.get, PRICES))
    nights = bookings.lengths
    if basis == "price" or basis not in options.columns:
        check_basis(basis, columns[basis], bookings.price, bookings.units, nights)
    price = bookings.price * (1 if basis == "total" else bookings.units)
    limits.require_at_most(price.max(), limits.FARE, "units of money in a price")
    price = price if basis == "rate" else price / nights
    if not options.columns.keys() & PRICES and basis != "total":
        check_totals(table, basis, columns[basis], price * nights)
    return replace(bookings, price=price)


def _first_in_words(bookings: Bookings) -> str:
    """Return the first booking as it was understood."""

    def when(days: Floats) -> str:
        return re.sub("T(00:00)?", " ", str(np.datetime64(round(days[0] * 1440), "m"))).strip()

    nights = bookings.lengths[0]
    what = "seat(s) on" if bookings.nights is None else f"room(s) for {nights:g} night(s) from"
    booked = "" if bookings.booked is None else f", booked on {when(bookings.booked)}"
    paid = money(bookings.price[0] * nights)
    text = f"{bookings.units[0]:g} {what} {when(bookings.starts)}{booked}, for {paid} in all"
    return re.sub(r"\b(1 \w+)\(s\)", r"\1", text).replace("(s)", "s")


# How much likelier the prices must be under one basis than under another, to leave no doubt.
_ODDS = 20
_MEANINGS = {"fare": "one unit", "total": "the whole booking", "rate": "one unit for a night"}


def check_basis(basis: str, names: list[str], price: Floats, units: Floats, nights: Floats) -> None:
    """Ask what the prices in these columns pay for, if they contradict their `basis`.

    A bare "price" is taken as a fare, but only if the prices rule out the other bases.
    """
    price, units, nights = np.log([price, units, nights])
    divisors = {"fare": nights, "total": units + nights, "rate": 0 * nights}
    # Adding 1e-9 keeps the ratio below finite.
    spread = {each: np.var(price - x) + 1e-9 for each, x in divisors.items()}

    def favours(basis: str, other: str) -> bool:
        """Return whether the prices fit one basis better than another, beyond doubt."""
        # In a long file any difference is significant, so it must also be at least a fifth of the
        # variance that the wrong basis would add.
        added = np.var(divisors[basis] - divisors[other])
        log_odds = (len(price) - 1) / 2 * np.log(spread[other] / spread[basis])
        return bool(spread[other] - spread[basis] > added / 5 and log_odds > np.log(_ODDS))

    # Where every booking is of one unit, or one night, some bases are the same as a fare.
    bases = ["fare", *["total"] * bool(units.any()), *["rate"] * bool(nights.any())]
    bases.sort(key=spread.__getitem__)
    own = basis if basis in bases else "fare"
    others = [each for each in bases if each != own]
    if any(favours(x, own) or (basis == "price" and not favours(own, x)) for x in others):
        offers = {
            f"If it is for {_MEANINGS[each]}": {f"columns.{each}": names}
            for each in bases
            if each == basis or not favours(bases[0], each)
        }
        raise Question(f"does not show what the price in {names[0]!r} pays for", offers)


def check_totals(table: Table, basis: str, names: list[str], paid: Floats) -> None:
    """Ask which is right, if unread totals contradict what each booking has `paid` by `names`."""
    for name in with_word(table.holding("numbers"), "total revenue"):
        ratios = table.numbers(name, lenient=True) / paid
        # A total on another scale is one of something else, such as tax or special requests.
        is_near = (ratios > 0.3) & (ratios < 3)
        if is_near.mean() > 0.5 and (is_other := abs(ratios - 1) > 0.01).any():
            offers = {
                f"If {name!r} is what was paid": {"columns.total": [name]},
                f"If {names[0]!r} is": {f"columns.{basis}": names},
            }
            row = is_other.argmax()
            raise Question(f"{table.where(row)}: {name!r} is not {paid[row]:,.2f}", offers)
