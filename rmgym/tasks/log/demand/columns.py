"""Which of a table's columns holds which fact of a booking."""

import calendar
import re
from collections.abc import Iterable, Mapping

import numpy as np

from rmgym.core.arrays import Array, Floats
from rmgym.core.errors import InputError, unknown
from rmgym.tables import Table
from rmgym.tables.grid import key

#: Each fact, and the ordinary names of its column.
ORDINARY_NAMES = {
    "booked": ("booked", "booking date", "booked on", "booked at", "date booked"),
    "lead_time": ("lead time",),
    "departure": ("departure", "departure date", "check out"),
    "arrival": ("arrival", "arrival date", "check in"),
    "nights": ("nights",),
    "fare": ("fare", "price"),
    "rate": ("rate", "adr"),
    "total": ("total", "revenue"),
    "units": ("units", "seats", "rooms", "passengers", "pax"),
    "place": ("flight", "flight number", "flight no", "hotel"),
    "legs": ("legs",),
    "class": ("class", "fare class"),
}

_MAX_NAMED = 8
_PEOPLE = ("passengers", "pax")
_TIME = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(:[0-5]\d)?")

_MONTHS = {
    name.casefold(): number
    for names in (calendar.month_name, calendar.month_abbr, map(str, range(13)))
    for number, name in enumerate(names)
    if number
}


class Columns:
    """A table's facts, by the user's mapping and then by ordinary names. "" maps a fact to none."""

    def __init__(self, table: Table, mapping: Mapping[str, str | list[str]]) -> None:
        for fact in mapping.keys() - ORDINARY_NAMES.keys():
            raise unknown("key in columns", fact, ORDINARY_NAMES)
        self.table = table
        self.names = {fact: [n] if isinstance(n, str) else n for fact, n in mapping.items() if n}
        self._chosen = set(self.names)
        self._read: dict[str, str] = {}
        is_hotel = "nights" in self.names or any(map(table.has, ("nights", "check in", "rooms")))
        for fact in (fact for fact in ORDINARY_NAMES if fact not in mapping):
            found = [name for name in ORDINARY_NAMES[fact] if table.has(name)]
            found = [name for name in found if not (is_hotel and name in _PEOPLE)]
            if len(found) > 1 and fact in ("units", "fare", "place"):
                raise InputError(
                    f"has columns {found[0]!r} and {found[1]!r}; set columns.{fact} to one"
                )
            if found and not (fact == "legs" and table.is_numeric(found[0])):  # a count of legs
                self.names[fact] = found[:1]
        if "departure" in self.names.keys() - self._chosen and table.has("departure time"):
            self.names["departure"].append("departure time")

    def _use(self, fact: str) -> list[str]:
        self._read |= {key(name): name for name in self.names[fact]}
        return self.names[fact]

    def account(self, filtered: Iterable[str]) -> str:
        """Say which columns have been read, and which have not."""
        used = {*self._read, *map(key, filtered)}
        unread = [name for name in self.table.names or [] if name and key(name) not in used]
        if len(unread) > _MAX_NAMED:
            unread[_MAX_NAMED:] = [f"{len(unread) - _MAX_NAMED} more"]
        read = ", ".join(self._read.values())
        return f"{read}; not read: {', '.join(unread)}" if unread else read

    def has(self, fact: str) -> bool:
        return fact in self.names

    def one_of(self, *facts: str) -> str:
        """Return the first of these that the user mapped, or else the first that there is."""
        for fact in sorted(facts, key=lambda fact: fact not in self._chosen):
            if self.has(fact):
                return fact
        raise InputError(
            f"has no column for {' or '.join(facts)}; set columns.{facts[0]} to one of"
            f" {', '.join(self.table.names or ['its headings, which are missing'])}"
        )

    def text(self, fact: str) -> Array:
        """Several columns are joined, as a carrier's code and a flight's number might be."""
        first, *others = (self.table.text(name) for name in self._use(fact))
        for other in others:
            first = np.where(other == "", first, first + ("|" if fact == "legs" else " ") + other)
        return first

    def numbers(self, fact: str) -> Floats:
        """Several columns are added up. A missing cell gives NaN."""
        parts = [self.table.numbers(name, allow_missing=True) for name in self._use(fact)]
        return np.asarray(np.sum(parts, axis=0))

    def whole_numbers(self, fact: str, most: int) -> Floats:
        numbers = self.numbers(fact)
        if len(wrong := np.flatnonzero((numbers % 1 > 0) | (np.abs(numbers) > most))):
            raise InputError(
                f"{self.table.where(int(wrong[0]))}: {fact} is {numbers[wrong[0]]:g}, and should be"
                f" a whole number of at most {most:,}"
            )
        return numbers

    def days(self, fact: str, local: bool = True) -> Floats:
        """Return days since 1970, from a date, a date and a time, or a year, a month and a day."""
        if len(names := self._use(fact)) == 3:
            return self._days_from_parts(*names)
        if len(names) > 3:
            raise InputError(f"columns.{fact} should be at most a year, a month and a day")
        dates = self.table.dates(names[0], allow_missing=True, local=local)
        days = np.where(np.isnat(dates), np.nan, dates.astype(np.int64) / 86400)
        return days if len(names) == 1 else np.floor(days) + self._times_of_day(names[1], fact)

    def _times_of_day(self, name: str, fact: str) -> Floats:
        texts, share = self.table.text(name).tolist(), {"": np.nan}
        for text in dict.fromkeys(filter(None, texts)):
            if not (time := _TIME.fullmatch(text.split()[-1])):
                raise InputError(
                    f"{self.table.where(texts.index(text))}, column {name!r}: expected a time such"
                    f" as 18:30, found {text[:30]!r}; to do without it, set columns.{fact}"
                )
            share[text] = (60 * int(time[1]) + int(time[2])) / 1440
        return np.array([share[text] for text in texts])

    def _days_from_parts(self, year: str, month: str, day: str) -> Floats:
        years, days = (self.table.numbers(name, allow_missing=True) for name in (year, day))
        texts = self.table.text(month).tolist()
        number_of = {t: _MONTHS.get(t.casefold().lstrip("0").rstrip("."), 0) for t in set(texts)}
        months = np.array([number_of[text] if text else np.nan for text in texts])
        is_whole = ~np.isnan(years + months + days)
        since = np.where(is_whole, (years.clip(0, 9999) - 1970) * 12 + months - 1, 0).astype(
            "M8[M]"
        )
        first, next_first = ((since + k).astype("M8[D]").astype(np.int64) for k in (0, 1))
        is_date = (years >= 1000) & (years <= 9999) & (years % 1 == 0) & (months > 0)
        is_date &= (days >= 1) & (days <= next_first - first) & (days % 1 == 0)
        if len(wrong := np.flatnonzero(is_whole & ~is_date)):
            row = int(wrong[0])
            raise InputError(
                f"{self.table.where(row)}: year {years[row]:g}, month {texts[row]!r} and day"
                f" {days[row]:g} are not a date"
            )
        return np.where(is_whole, first + days - 1, np.nan)
