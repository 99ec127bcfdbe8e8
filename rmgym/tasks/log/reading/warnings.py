"""What a log's other columns show that could make its figures wrong."""

import json
import re
import shlex
from collections.abc import Iterator
from functools import partial

import numpy as np

from rmgym.core.arrays import Array, Bools
from rmgym.system.text import shortened
from rmgym.tables import Heading, Table
from rmgym.tables.grid import MISSING, key
from rmgym.tables.numbers import CURRENCY_CODES
from rmgym.tasks.log.reading import candidates
from rmgym.tasks.log.reading import vocabulary as v
from rmgym.tasks.log.reading.guessing import Reading

_DID_NOT_COME = re.compile(r"cancel|no[-_ ]?show|refunded|void|\bcxl|\bcanx|storn", re.IGNORECASE)
_NEGATED = re.compile(r"\b(not|non|un|no)[-_ ]?(cancel|refund)", re.IGNORECASE)
_YES = ("1", "1.0", "true", "yes", "y")
_STATUS = frozenset({"status", "state", "outcome"})
_ABOUT_CANCELLING = frozenset(
    {"previous", "prior", "policy", "free", "deadline", "fee", "until", "allowed", "not", "terms"}
)
_PLACE_WORDS = frozenset({"station", "airport", "title", "nickname"})
_SHOWN, _MOST_STATUSES = 4, 10


def setting(name: str, value: object) -> str:
    """Return a flag that can be pasted into a shell."""
    return f"--set {shlex.quote(f'{name}={value if _is_plain(value) else json.dumps(value)}')}"


def _is_plain(value: object) -> bool:
    """Would --set read it as this very text?"""
    is_word = isinstance(value, str) and bool(re.match(r"[^\W\d]|[#/.]", value))
    return is_word and str(value).lower() not in ("true", "false", "null", "nan", "inf", "infinity")


def distinct(table: Table, column: str) -> list[str]:
    """Return a column's different cells, in order of appearance."""
    codes, texts = table.coded(column)
    found, firsts = np.unique(codes, return_index=True)
    return list(texts[found[np.argsort(firsts)]])


def listed(texts: list[str]) -> str:
    return shortened([repr(text[:40]) for text in texts[: _SHOWN + 1]], _SHOWN, ", ")


def warnings_of(reading: Reading, usable: Bools, shows: Bools | None) -> Iterator[str]:
    table, unused = reading.table.take(usable), _named_once(reading)
    yield from _cancelled_rows(
        table if shows is None else reading.table.take(usable & shows), unused
    )
    yield from _currencies(table, unused)
    for fact in ("place", "legs"):
        for name in reading.names.get(fact, []):
            yield from _spaces(name, distinct(table, name))
    yield from _shared_capacity(reading, table, unused)
    if not reading.are_stays:
        yield from _stays_read_as_departures(reading)
    elif reading.counts_people and "units" not in reading.chosen:
        yield (
            f"Each person in column {reading.names['units'][0]!r} takes a unit of capacity. If they"
            f" share a room, add {setting('columns.units', '')}"
        )


def unread_statuses(reading: Reading) -> list[str]:
    """Return the columns whose values may mean a cancellation in words that are not known here."""
    return [
        each.name
        for each in _named_once(reading)
        if each.has(_STATUS) and each.holds != "dates" and len(set(each.sample)) > 1
    ]


def _named_once(reading: Reading) -> list[Heading]:
    keys = [key(each.name) for each in reading.headings]
    return [each for each in reading.unused if keys.count(key(each.name)) == 1]


def _cancelled_rows(table: Table, headings: list[Heading]) -> Iterator[str]:
    found = []
    for heading in headings:
        if heading.has(_STATUS | {"cancelled", "noshow"}) and not heading.has(_ABOUT_CANCELLING):
            codes, texts = table.coded(heading.name)
            is_cancelled = _means_cancelled(heading, texts)
            if count := int(is_cancelled[codes].sum()):
                kept = texts[np.unique(codes[~is_cancelled[codes]])].tolist()
                found.append((count, heading.name, kept))
    if found:
        count, name, kept = max(found, key=lambda each: each[0])
        values = [int(text) if text in ("0", "1") else text for text in kept]
        remedy = setting(f"keep.{name}", values[0] if len(values) == 1 else values)
        warning = (
            f"Column {name!r} was not read, and by it {count:,} of the {len(table):,} bookings were"
            " cancelled or did not show. They earn revenue here"
        )
        if flags := _replay(table, headings):
            warning += f". To replay their cancellations, add {flags}"
        if 0 < len(values) <= _MOST_STATUSES:
            warning += f"; to leave out cancelled rows, add {remedy}"
        yield warning


def _replay(table: Table, headings: list[Heading]) -> str:
    """Return the flags of a `cancellations` table, if the log has a status and a date for it."""
    about = [each for each in headings if each.has(_STATUS | {"cancelled"})]
    dated = [each for each in about if _is_dated(each)]
    if not dated:
        return ""
    statuses = [each for each in about if each not in dated]
    for heading in sorted(statuses, key=lambda each: not each.has(_STATUS)):
        texts = np.array([text for text in distinct(table, heading.name) if text], object)
        is_gone = _means_cancelled(heading, texts)
        if is_gone.any() and len(texts) <= _MOST_STATUSES and not heading.has(_ABOUT_CANCELLING):
            is_no_show = is_gone & np.array(["show" in text.lower() for text in texts])
            lists = {"cancelled": texts[is_gone & ~is_no_show], "no_show": texts[is_no_show]}
            lists |= {"showed": texts[~is_gone]} if (~is_gone).sum() > 1 else {}
            entries: dict[str, object] = {"status": heading.name, "date": dated[0].name}
            entries |= {key: each.tolist() for key, each in lists.items() if len(each)}
            return " ".join(setting(f"cancellations.{key}", each) for key, each in entries.items())
    return ""


def _is_dated(heading: Heading) -> bool:
    return (heading.holds == "dates" or heading.has(v.WHEN)) and not heading.has(_ABOUT_CANCELLING)


def _means_cancelled(heading: Heading, texts: Array) -> Bools:
    is_flag = heading.has({"cancelled", "noshow"})
    is_date = is_flag and (heading.holds == "dates" or heading.has(v.WHEN))

    def means_it(text: str) -> bool:
        if is_date:
            return text.lower() not in MISSING and not text.startswith(("0000", "1900", "9999"))
        is_said = bool(_DID_NOT_COME.search(text)) and not _NEGATED.search(text.replace("_", " "))
        return is_said or (is_flag and text.lower() in _YES)

    return np.array(list(map(means_it, texts)), np.bool_)


def _currencies(table: Table, headings: list[Heading]) -> Iterator[str]:
    for heading in headings:
        has_codes = bool(heading.sample) and CURRENCY_CODES.issuperset(heading.sample)
        if has_codes or (heading.has({"currency"}) and heading.holds == "text"):
            found = [text for text in distinct(table, heading.name) if text.lower() not in MISSING]
            if len({text.upper() for text in found}) > 1:
                yield (
                    f"Column {heading.name!r} has several currencies ({listed(found)}), and prices"
                    " are added up as they stand. Unless they were converted, keep one, as in"
                    f" {setting(f'keep.{heading.name}', found[0])}"
                )


def _spaces(column: str, labels: list[str]) -> Iterator[str]:
    first_met: dict[str, str] = {}
    for label in (part.strip() for text in labels for part in re.split("[|;,+]", text)):
        other = first_met.setdefault("".join(label.casefold().split()), label)
        if other.casefold() != label.casefold():
            yield (
                f"{other!r} and {label!r} in column {column!r} differ only by spaces, and each has"
                " a capacity of its own; if they are one, spell them alike"
            )
            return


def _shared_capacity(reading: Reading, table: Table, headings: list[Heading]) -> Iterator[str]:
    if reading.has_set("place") or "legs" in reading.names:
        return
    for heading in filter(partial(_may_be_a_place, reading), headings):
        found = distinct(table, heading.name)
        if len(found) > 1 and (reading.are_stays or reading.splits_a_departure([heading.name])):
            fact = "departure_time" if heading.holds == "times" else "place"
            yield (
                f"Rows that differ in column {heading.name!r} ({listed(found)}) share one capacity."
                f" If each has its own, add {setting(f'columns.{fact}', heading.name)}; if not, add"
                f" {setting(f'columns.{fact}', '')}"
            )
            return


def _may_be_a_place(reading: Reading, heading: Heading) -> bool:
    if heading.holds == "times":
        is_of_booking = heading.has(v.BOOKED | v.A_BOOKING | v.OTHER_DATES | v.ARRIVAL)
        has_time = "departure_time" in reading.names or reading.has_set("departure_time")
        return not (reading.are_stays or has_time or is_of_booking)
    words = v.PROPERTY if reading.are_stays else v.SERVICE | v.ROUTE
    is_named = heading.has(words) and set(heading.words) <= words | v.NAMING | _PLACE_WORDS
    is_settled = bool(reading.are_stays) and "place" in reading.names
    return is_named and heading.holds in ("text", "numbers") and not is_settled


def _stays_read_as_departures(reading: Reading) -> Iterator[str]:
    is_by_arrival = "departure" not in reading.names and "arrival" not in reading.chosen
    has_nights = bool(candidates.nights(reading.unused)) and not reading.is_of_transport
    if reading.is_of_lodging or has_nights or is_by_arrival:
        yield (
            "The rows were read as departures, each of which takes one day's capacity, but they"
            " look like stays. If so, set columns.arrival, and columns.nights or columns.departure"
        )
