"""Reading each fact of a booking, such as its price or date, from the columns that hold it."""

import calendar

import numpy as np

from rmgym.core import Array, Bools, Floats, InputError
from rmgym.tables import Table
from rmgym.tables.dates import DAY, read_time
from rmgym.tables.grid import MISSING

# The number of each month, by its name, its abbreviation or its number as text.
_MONTHS = {
    name.casefold(): number
    for names in (calendar.month_name, calendar.month_abbr, map(str, range(13)))
    for number, name in enumerate(names)
    if number
} | {"sept": 9}
_BAD_DATE = "with an impossible date"
_BAD_NUMBER = "with a bad number"


class Columns:
    """Reads facts from a table, and keeps track of the columns read and of the bad cells.

    `names` maps each fact to its columns. A bad cell gives NaN, and is noted in `unreadable`.
    """

    def __init__(self, table: Table, names: dict[str, list[str]]) -> None:
        self.table = table
        self.names = names
        #: The columns that have been read, in order.
        self.read: dict[str, None] = {}
        #: The rows with a cell that cannot be read, by reason.
        self.unreadable: dict[str, Bools] = {}
        #: A message about the first such cell.
        self.first_unreadable = ""

    def _use(self, fact: str) -> list[str]:
        """Return a fact's columns, and note that they have been read."""
        self.read |= dict.fromkeys(self.names[fact])
        return self.names[fact]

    def has(self, fact: str) -> bool:
        return fact in self.names

    def text(self, fact: str) -> Array:
        """Return a fact as text. Several columns, such as a carrier and a number, are joined."""
        first, *others = (self.table.text(name) for name in self._use(fact))
        for other in others:
            first = np.where(other == "", first, first + ("|" if fact == "legs" else " ") + other)
        return first

    def numbers(self, fact: str) -> Floats:
        """Return a fact as numbers, adding up several columns. A missing or bad cell gives NaN."""
        total = np.zeros(len(self.table))
        for name in self._use(fact):
            is_good = self._readable(name, as_dates=False)
            total[is_good] += self.table.take(is_good).numbers(name, allow_missing=True)
            total[~is_good] = np.nan
        return total

    def whole_numbers(self, fact: str, most: int) -> Floats:
        """Return a fact as whole numbers. A fraction, or a number above `most`, gives NaN."""
        numbers = self.numbers(fact)
        if (is_wrong := (numbers % 1 > 0) | (np.abs(numbers) > most)).any():
            fault = f"{numbers[is_wrong][0]:g}, and should be a whole number of at most {most:,}"
            self._note(_BAD_NUMBER, is_wrong, f"{fact} is {fault}")
        return np.where(is_wrong, np.nan, numbers)

    def days(self, fact: str, local: bool = True) -> Floats:
        """Return days since 1970, from a date, a date and a time, or a year, a month and a day."""
        if len(names := self._use(fact)) == 3:
            return self._days_from_parts(*names)
        if len(names) > 3:
            raise InputError(f"columns.{fact} should be at most a year, a month and a day")
        is_good = self._readable(names[0], as_dates=True)
        days = np.full(len(self.table), np.nan)
        dates = self.table.take(is_good).dates(names[0], allow_missing=True, local=local)
        days[is_good] = np.where(np.isnat(dates), np.nan, dates.astype(np.int64) / DAY)
        return days if len(names) == 1 else np.floor(days) + self._times_of_day(names[1], fact)

    def times_of_day(self, fact: str) -> Floats:
        """Return a fact as times, each a fraction of the day, to the minute."""
        return self._times_of_day(self._use(fact)[0], fact)

    def _times_of_day(self, name: str, fact: str) -> Floats:
        codes, texts = self.table.coded(name)
        shares = np.full(len(texts), np.nan)
        for code in np.unique(codes).tolist():
            # Seconds become whole minutes, and then a fraction of the day's 1440 minutes.
            shares[code] = read_time(texts[code]) // 60 / 1440
            if np.isnan(shares[code]) and texts[code].lower() not in MISSING:
                raise InputError(
                    f"{self.table.where(int(np.argmax(codes == code)))}, column {name!r}: expected"
                    f" a time such as 18:30, found {texts[code][:30]!r}; to do without it, set"
                    f" columns.{fact}" + (' to ""' if fact == "departure_time" else "")
                )
        return np.asarray(shares[codes])

    def _days_from_parts(self, year: str, month: str, day: str) -> Floats:
        """Return days since 1970, from the columns of a year, a month and a day."""
        years, days = (self.table.numbers(name, allow_missing=True) for name in (year, day))
        codes, texts = self.table.coded(month)
        spelt = [text.casefold().removesuffix(".0").lstrip("0").rstrip(".") for text in texts]
        numbers = np.array([_MONTHS.get(text, 0) for text in spelt], np.float64)
        months = np.where(texts == "", np.nan, numbers)[codes]
        is_whole = ~np.isnan(years + months + days)
        since_1970 = np.where(is_whole, (years.clip(0, 9999) - 1970) * 12 + months - 1, 0)
        # NumPy's calendar gives the first day of this month and the next, and so the month's
        # length.
        month_starts = np.array([since_1970, since_1970 + 1]).astype("M8[M]")
        first, next_first = month_starts.astype("M8[D]").astype(np.int64)
        is_date = (years >= 1000) & (years <= 9999) & (years % 1 == 0) & (months > 0)
        is_date &= (days >= 1) & (days <= next_first - first) & (days % 1 == 0)
        if (is_wrong := is_whole & ~is_date).any():
            row = np.argmax(is_wrong)
            parts = f"year {years[row]:g}, month {texts[codes[row]]!r} and day {days[row]:g}"
            self._note(_BAD_DATE, is_wrong, f"{parts} are not a date")
        return np.where(is_date, first + days - 1, np.nan)

    def _readable(self, name: str, as_dates: bool) -> Bools:
        """Return which of a column's cells can be read, and note the others."""
        if (is_bad := self.table.unreadable(name, as_dates)).any():
            cell = f"{self.table.take(is_bad).text(name)[0][:40]!r} in column {name!r}"
            reason, wanted = (_BAD_DATE, "a real date") if as_dates else (_BAD_NUMBER, "a number")
            self._note(reason, is_bad, f"{cell} is not {wanted}")
        return ~is_bad

    def _note(self, reason: str, rows: Bools, fault: str) -> None:
        """Record that these rows have a bad cell."""
        self.unreadable[reason] = rows | self.unreadable.get(reason, False)
        self.first_unreadable = (
            self.first_unreadable or f"{self.table.where(int(rows.argmax()))}: {fault}"
        )
