"""Scoring the columns of a booking log that could hold each fact, by their headings and cells.

A fact is one item of information about a booking, such as its price or arrival date. Each fact has
a function here, which returns the candidate columns. A score only ranks candidates for the same
fact, and `guessing.py` takes the highest.

`heading.has(A, B)` tests for a word from set A and a word from set B. The sets are in
`vocabulary.py`. In headings, "std" is an airline's "scheduled time of departure".
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from rmgym.tables import Heading
from rmgym.tables.dates import read_serial, read_time
from rmgym.tasks.log.reading import vocabulary as v

#: The longest stay, or time between booking and start, that is believed: about ten years.
MAX_DAYS = 3660

_MAX_UNITS_GUESSED = 999


class Candidate(NamedTuple):
    """A column that could hold a fact, or several that hold it together."""

    #: Higher is surer. If two different columns tie for the highest score, neither is chosen.
    score: int
    headings: tuple[Heading, ...]

    @property
    def names(self) -> list[str]:
        return [heading.name for heading in self.headings]


def holds_dates(heading: Heading) -> bool:
    """Return whether a column holds dates, as text or as Excel's serial numbers.

    Under a bare heading such as "Booking", 45123 is the booking's number and not a date.
    """
    if heading.holds != "numbers" or set(heading.words) <= v.A_BOOKING | v.SERVICE:
        return heading.holds == "dates"
    is_serial = sum(read_serial(text) > 0 for text in heading.sample) > len(heading.sample) / 2
    return is_serial and not heading.has(v.PRICE | v.TOTAL)


def holds_times(heading: Heading) -> bool:
    """Return whether a column holds times of day. 1830 counts only under a heading of time."""
    is_bare = heading.holds == "numbers" and heading.has({"time", "std"})
    return heading.holds == "times" or (is_bare and all(read_time(t) >= 0 for t in heading.sample))


def _dated(headings: list[Heading], score: Callable[[Heading], int]) -> list[Candidate]:
    """Return the columns of dates, and the dates in three columns, that score above 0."""
    scored = [(score(each), each) for each in headings if not each.has(v.OTHER_DATES)]
    found = [Candidate(points, (each,)) for points, each in scored if points and holds_dates(each)]
    parts = date_parts([each for points, each in scored if points])
    return [*found, Candidate(score(parts[0]), parts)] if parts else found


def date_parts(headings: list[Heading]) -> tuple[Heading, ...]:
    """Return the columns of a year, a month and a day, if there is just one of each."""
    plain = [each for each in headings if not each.has({"week", "weekend"})]
    years = [each for each in plain if each.has({"year"}) and each.holds_counts(1000, 9999)]
    months = [each for each in plain if each.has({"month"}) and not each.has({"day", "year"})]
    days = [
        each
        for each in plain
        if each.has({"day", "date"}) and each not in months and each.holds_counts(0, 31)
    ]
    return (*years, *months, *days) if len(years) == len(months) == len(days) == 1 else ()


def booked(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for the date on which a booking was made."""

    def score(heading: Heading) -> int:
        if heading.has(v.ARRIVAL | v.CHECK_OUT | (v.START | v.END) - {"in", "to"}):
            return 0
        if heading.has({"booked"}) or heading.has({"booking"}, v.BOOKED | v.WHEN):
            return 4
        if heading.has(v.BOOKED):
            return 3
        return 2 if heading.has(v.A_BOOKING) else int(heading.has(v.PERHAPS_BOOKED))

    return _dated(headings, score)


def arrival(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for the first day of a stay."""

    def score(heading: Heading) -> int:
        if heading.has(v.CHECK_OUT | v.END):
            return 0
        return 2 if heading.has(v.ARRIVAL) else int(heading.has(v.START))

    return _dated(headings, score)


def check_out(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for the day on which a stay ends."""
    return _dated(headings, lambda each: 2 if each.has(v.CHECK_OUT) else int(each.has(v.END)))


def last_night(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for the date of a stay's last night."""
    found = [each for each in headings if each.has({"last", "final"}, {"night"})]
    return [Candidate(1, (each,)) for each in found if holds_dates(each)]


def travel(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for the date on which a flight or a train leaves."""

    def score(heading: Heading) -> int:
        if heading.has(v.ARRIVAL | v.BOOKED | {"booking", "end"}):
            return 0
        if heading.has(v.TRAVEL):
            return 2 + heading.has({"departure", "std"}) - heading.has({"utc", "gmt"})
        return int(heading.has(v.PERHAPS_TRAVEL))

    return _dated(headings, score)


def departure_time(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for the time of day at which a flight or a train leaves."""
    others = v.ARRIVAL | v.BOOKED | v.A_BOOKING | v.OTHER_DATES | v.LENGTH | v.OTHER_SPANS
    return [
        Candidate(1 + each.has({"departure", "std"}), (each,))
        for each in headings
        if holds_times(each) and not each.has(others)
        if each.has(v.TRAVEL | v.PERHAPS_TRAVEL | {"scheduled"}) or each.words == ("time",)
    ]


def lead_time(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for the days between a booking and its start."""

    def is_lead(heading: Heading) -> bool:
        is_days_to = heading.has({"days"}, {"to", "out", "until"}) and heading.words[0] == "days"
        return (heading.has(v.LEAD) or is_days_to) and not heading.has(v.OTHER_SPANS)

    others = v.PRICE | v.TOTAL | v.OTHER_MONEY - {"number"} | {"payment", "paid", "guest"}
    return [
        Candidate(1, (each,))
        for each in headings
        if is_lead(each) and each.holds_counts(0, MAX_DAYS) and not each.has(others)
    ]


def nights(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for a stay's length, but not "room nights" (nights × rooms)."""
    others = v.PRICE | v.EACH | v.OTHER_SPANS | v.A_ROOM | v.ROOMS | {"guest", "person", "bed"}
    others |= v.TOTAL - {"total"} | v.OTHER_MONEY - {"number"}
    counts = [each for each in headings if each.holds_counts(0, MAX_DAYS) and not each.has(others)]
    named = [
        each for each in counts if each.has(v.NIGHTS) or each.has({"night"}, v.COUNTING - {"total"})
    ]
    parts = tuple(each for each in named if each.has({"week", "weekend"}))
    # If a column has only some nights, such as week nights, another counts as the whole stay only
    # if its heading is plainly about nights and nothing else.
    wholes = [each for each in named if not parts or set(each.words) <= v.NIGHTS | v.COUNTING]
    found = [Candidate(3, (each,)) for each in wholes]
    if len(parts) == 2 and parts[0].has({"weekend"}) != parts[1].has({"weekend"}):
        found.append(Candidate(2, parts))
    lengths = [each for each in counts if each.has(v.LENGTH) and each not in named]
    plain = v.LENGTH | v.A_BOOKING | {"of", "stay"}
    return found + [Candidate(1, (each,)) for each in lengths if set(each.words) <= plain]


def units(headings: list[Heading], are_stays: bool) -> list[Candidate]:
    """Return the candidates for how many rooms or seats a booking takes.

    "No. of rooms" and "room_count" count them, whereas "Room No." only names one.
    """
    many, one = (v.ROOMS, v.A_ROOM) if are_stays else (v.SEATS, v.A_SEAT)
    counts = [each for each in headings if each.holds_counts(0, _MAX_UNITS_GUESSED)]
    others = v.NOT_BOOKED | v.PRICE | v.TOTAL | v.OTHER_MONEY
    found = []
    for each in (each for each in counts if each.holds_counts(1, _MAX_UNITS_GUESSED)):
        if set(each.words) <= many | one | v.COUNTING | v.A_BOOKING | {"s"}:
            is_counted = each.has(one) and (each.has({"quantity"}) or each.words[0] == "number")
            if each.has(many) or is_counted:
                found.append(Candidate(2 + each.has({"seats", "seat"}), (each,)))
            elif each.words == ("quantity",):
                found.append(Candidate(1, (each,)))
        elif each.words[0] in many and len(each.words) == 2 and not each.has(others):
            found.append(Candidate(0, (each,)))
    # Failing any other candidate, a journey's seats are its adults plus its children.
    ages = {"adults", "children"}
    people = tuple(e for e in counts if e.has(ages) and set(e.words) <= ages | many | v.COUNTING)
    return found if found or are_stays or not people else [Candidate(1, people)]


def place(headings: list[Heading], are_stays: bool) -> list[Candidate]:
    """Return the candidates for the hotel, or for the flight or train, that a booking is for.

    A "service" column must have digits in its cells, which tells it from a class of service.
    """
    kinds = frozenset({"hotel"}) if are_stays else v.SERVICE
    return [
        Candidate(1 + each.has({"number"}), (each,))
        for each in headings
        if each.has(kinds) and set(each.words) <= kinds | v.NAMING
        if each.holds in ("text", "numbers")
        if are_stays or not each.has({"service"}) or any(map(str.isdigit, "".join(each.sample)))
    ]


def prices(headings: list[Heading]) -> list[Candidate]:
    """Return the candidates for the price.

    A heading with an unknown word counts only if it is plainly about a price, and then scores 0.
    """
    known = v.PRICE | v.TOTAL | v.LESSER_TOTAL | v.NIGHTLY | v.EACH | v.WITH_TAX | v.ABOUT_MONEY
    known |= v.A_BOOKING | v.A_ROOM | v.A_SEAT | {"fee", "passengers", "flight", "journey", "trip"}
    found = []
    for each in headings:
        words = set(each.words)
        is_site_fee = each.has({"fee"}, {"pitch", "site", "camping", "nightly"})
        others = words & v.OTHER_MONEY
        if words & v.WITH_TAX:
            others.discard("tax")
        if is_site_fee:
            others.discard("fee")
        if each.holds != "numbers" or others:
            continue
        is_money = each.has(v.PRICE | v.TOTAL - {"total"} | {"payout", "paid"}) or is_site_fee
        is_bare_total = each.has({"total", "gross"}) and not each.has({"passengers"})
        if words <= known and (is_money or is_bare_total):
            found.append(Candidate(2 + _merit(each), (each,)))
        elif each.has(v.PRICE - {"rate"} | {"revenue"}) or (each.has(v.TOTAL) and has_cents(each)):
            found.append(Candidate(0, (each,)))
    return found


def has_cents(heading: Heading) -> bool:
    """Return whether every cell of the sample has two decimal places."""
    return all(re.search(r"[.,]\d\d\D*$", text) for text in heading.sample)


def _merit(heading: Heading) -> int:
    """Score a price's heading: a total is best, then a unit's price, and last a net or paid sum."""
    if heading.has(v.LESSER_TOTAL):
        return int(heading.has({"total", "revenue"}))
    if (basis := stated_basis(heading)) == "total":
        return 4 + heading.has({"total", "revenue", "gross"})
    return 2 if basis is None else 3


def stated_basis(heading: Heading) -> str | None:
    """Return what a heading says its price pays for, or None if it does not say.

    "total" is a whole booking, "fare" is one seat or room, and "rate" is one room for one night.
    """
    if heading.has(v.NIGHTLY):
        return None if heading.has({"total"}) else "rate"
    if heading.has(v.EACH, v.A_BOOKING) or (heading.has({"total"}) and not heading.has(v.EACH)):
        return "total"
    if heading.has(v.EACH | {"unit"}) and heading.has(v.A_SEAT | {"passengers"}):
        return "fare"
    if heading.has(v.EACH | {"average"}):
        return None
    if heading.has(v.PRICE):
        return "rate" if heading.has({"rate"}) and not heading.has({"stay"}) else None
    return None if heading.has({"fee", "ticket"}) else "total"
