"""Checking a booking log's unread columns for a meaning that would change the results.

A column that was not read may hold one of four things that matter: a currency; a place (a hotel or
flight) with its own capacity; a count of units (rooms or seats); or a key (a booking's id) that
shows rows to be copies. Each suspicion becomes a `Doubt`, which is put to the user.

The evidence is the column's values. Its heading counts only where values cannot tell, as between
prices in euros and in pounds.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmgym.core import Array, Bools, Floats, InputError, Ints
from rmgym.system import listed, setting
from rmgym.tables import Heading, Table
from rmgym.tables.filters import flag_to_keep
from rmgym.tables.grid import MISSING, key, label_key
from rmgym.tables.numbers import CURRENCY_CODES
from rmgym.tasks.log.reading import vocabulary as v
from rmgym.tasks.log.reading.candidates import has_cents
from rmgym.tasks.log.reading.episodes import Bookings
from rmgym.tasks.log.reading.guessing import Reading

#: A change of up to this share of the revenue is no cause for a warning.
A_LITTLE = 0.01

# The fewest rows on which a doubt about currency or units may refuse the log.
_ENOUGH_TO_REFUSE = 30
# The permutation test of `_is_capped`: the bookings that it uses, its shuffles, how many of those
# must rival the real labels for it to fail, and by how many units every shuffle must overflow for
# near certainty.
_BUSIEST = 3000
_SHUFFLES = 200
_BY_CHANCE = 5
_FAR_OVER = 10
_MOST_CURRENCIES = 30
# The ratios between prices that suggest another currency, and that make it near certain.
_OTHER_SCALE = 5
_FAR_OTHER_SCALE = 30
_LARGEST_PARTY = 20
# Spellings are merged only in a column with at most this many distinct texts.
_MOST_LABELS = 1000
_NAMING_A_PLACE = v.NAMING | {"station", "airport", "title", "nickname"}


class Doubt(NamedTuple):
    """A finding about an unread column, with the command-line flag that would act on it."""

    column: str
    #: What was found, ending in the condition on which `remedy` is the right flag.
    finding: str
    remedy: str
    #: Whether the evidence is enough to refuse the log, and not merely to warn.
    is_strong: bool = False


class Column(NamedTuple):
    """An unread column, as its distinct values and an index into them for each row."""

    heading: Heading
    #: Each row's index into `values`, in which the commonest comes first.
    codes: Ints
    values: Array

    def __str__(self) -> str:
        return f"column {self.heading.name!r} ({listed(self.values[:5].tolist())})"


def copies(table: Table) -> Bools:
    """Return which rows repeat an earlier one in every cell."""
    is_copy = np.ones(len(table), np.bool_)
    is_copy[np.unique(table.groups(range(table.width)), return_index=True)[1]] = False
    return is_copy


class Unread:
    """The columns of a log that were not read. `table` and `bookings` have the same rows."""

    def __init__(
        self,
        reading: Reading,
        table: Table,
        bookings: Bookings,
        capacity: int | dict[str, int] | None,
    ) -> None:
        self.reading = reading
        self.table = table
        self.bookings = bookings
        self._nights = np.ones(len(table)) if bookings.nights is None else bookings.nights
        self._revenue = bookings.price * self._nights
        self._log_price = np.log(bookings.price / bookings.units)
        self._capacity = (
            max(capacity.values(), default=0) if isinstance(capacity, dict) else capacity
        )
        keys = [key(each.name) for each in reading.headings]
        named_once = [each for each in reading.unused if keys.count(key(each.name)) == 1]
        self.columns = list(map(self._column, named_once)) if len(table) else []

    def _column(self, heading: Heading) -> Column:
        """Return a column's values, with the spellings of one label merged."""
        codes, texts = self.table.coded(heading.name)
        if len(texts) <= _MOST_LABELS:  # each takes its commonest spelling
            first: dict[str, int] = {}
            by_count = np.argsort(-np.bincount(codes, minlength=len(texts)), kind="stable")
            alike = {k: first.setdefault(label_key(texts[k]), k) for k in by_count.tolist()}
            codes = np.array([alike[k] for k in range(len(texts))])[codes]
        counts = np.bincount(codes)
        order = np.argsort(-counts, kind="stable")
        return Column(heading, np.argsort(order)[codes], texts[order[: np.count_nonzero(counts)]])

    def share(self, rows: Bools) -> float:
        """Return these rows' share of the revenue."""
        return float(self._revenue[rows].sum() / self._revenue.sum())

    def doubts(self) -> Iterator[Doubt]:
        """Yield the doubts: at most one of each kind, and at most one about each column."""
        left = [each for each in self.columns if len(each.values) > 1]
        for judge in (self._as_currency, self._as_place, self._as_units, self._as_key):
            if doubt := next(filter(None, map(judge, left)), None):
                left = [each for each in left if each.heading.name != doubt.column]
                yield doubt

    def _as_currency(self, column: Column) -> Doubt | None:
        """Return a doubt if a column names currencies, or prices differ in scale by its value."""
        heading, codes, values = column
        if len(values) > _MOST_CURRENCIES:
            return None
        named = {text.upper() for text in values if text.lower() not in MISSING}
        is_said = CURRENCY_CODES.issuperset(values[values != ""]) or (
            heading.has({"currency"})
            and not heading.has(v.PRICE | v.TOTAL | v.OTHER_MONEY - {"code", "id", "number"})
        )
        # The mean log price for each of the column's values. The widest gap between those means
        # splits the values into a high and a low group, which may be two currencies.
        mean_logs = np.bincount(codes, self._log_price) / np.bincount(codes)
        spread = np.std(self._log_price - mean_logs[codes])
        gaps = np.diff(np.sort(mean_logs))
        gap = gaps.max()
        is_high = mean_logs > np.sort(mean_logs)[gaps.argmax()]
        # Convert the other group to the scale of the commonest value, and see how revenue changes.
        rates = np.where(is_high == is_high[0], 1, np.exp(mean_logs[0] - mean_logs))
        converted = self._revenue @ rates[codes] / self._revenue.sum()
        differs = gap > max(math.log(_OTHER_SCALE), 3 * spread) and 2 * len(values) <= len(codes)
        if is_said and len(named) > 1 and self.share(codes > 0) > A_LITTLE:
            finding = (
                f"Column {heading.name!r} has several currencies ({listed(values[:5].tolist())})"
            )
        elif differs and abs(converted - 1) > A_LITTLE:
            finding = f"Prices differ {math.exp(gap):,.0f}-fold by {column}, as currencies' would"
        else:
            return None
        return Doubt(
            heading.name,
            f"{finding}, and prices are added up as they stand. If each is in its row's currency,"
            " then to keep the commonest",
            flag_to_keep(heading, [values[0]]),
            differs and gap > math.log(_FAR_OTHER_SCALE) and len(codes) >= _ENOUGH_TO_REFUSE,
        )

    def _as_place(self, column: Column) -> Doubt | None:
        """Return a doubt if each of a column's values may have a capacity of its own.

        The sign is that bookings which share a value stay within the capacity, as they would not by
        chance.
        """
        reading = self.reading
        (heading, codes, values) = column
        fact = "departure_time" if heading.holds == "times" and not reading.are_stays else "place"
        is_declined = reading.has_set(fact) and fact not in reading.names
        if self._capacity is None or "legs" in reading.names or is_declined:
            return None
        is_likely = is_strong = False
        if heading.holds != "dates" and 2 * len(values) <= len(codes):
            is_likely, is_strong = self._is_capped(codes, self._capacity)
        if not (is_likely or self._is_headed_as_a_place(heading)):
            return None
        rows, cells = _cells(self.bookings, self._nights, self._places)
        units = self.bookings.units[rows]
        # The units over capacity if all values share one capacity, and if each has its own.
        together, apart = (
            _excess(_loads(each, units), self._capacity)
            for each in (cells, cells * len(values) + codes[rows])
        )
        if together - apart <= A_LITTLE * units.sum():
            return None
        cause = ", though those that agree in it seldom compete for one" * is_likely
        names = (
            [*reading.names.get("place", []), heading.name] if fact == "place" else [heading.name]
        )
        return Doubt(
            heading.name,
            f"Rows that differ in {column} share one capacity{cause}. If each has its own",
            setting(f"columns.{fact}", names if len(names) > 1 else names[0]),
            is_strong,
        )

    @cached_property
    def _places(self) -> Ints:
        """A number for each row's place, by the columns that were read."""
        return self.table.groups(self.reading.names.get("place", []))

    @cached_property
    def _busiest(self) -> tuple[Ints, Ints, Ints]:
        """The rows of the bookings nearest the busiest start, and their `_cells`."""
        starts, counts = np.unique(self.bookings.starts, return_counts=True)
        away = np.abs(self.bookings.starts - starts[counts.argmax()])
        chosen = np.argsort(away, kind="stable")[:_BUSIEST]
        return chosen, *_cells(
            self.bookings.take(chosen), self._nights[chosen], self._places[chosen]
        )

    def _is_capped(self, codes: Ints, capacity: int) -> tuple[bool, bool]:
        """Return whether each group likely has its own capacity, and whether that is near certain.

        This is a permutation test of how far the groups' loads exceed the capacity.

        A group is the rows with one value of the column, and its load is its units on one night or
        departure. If the groups are real, loads exceed the capacity far less than with shuffled
        labels.
        """
        (chosen, rows, cells) = self._busiest
        count = codes.max() + 1
        labels = codes[chosen]
        units = self.bookings.units[chosen][rows]
        loads = _loads(cells * count + labels[rows], units)
        # The user may be asking what a smaller capacity would have earned.
        ceiling = max(capacity, np.quantile(loads, 0.9, method="lower"))
        found = _excess(loads, ceiling)
        by_chance = []
        rng = np.random.default_rng(0)
        for _ in range(_SHUFFLES):
            shuffled = _loads(cells * count + rng.permutation(labels)[rows], units)
            by_chance.append(_excess(shuffled, ceiling))
            if sum(each <= 3 * found for each in by_chance) >= _BY_CHANCE:
                return False, False
        return True, bool(loads.max() == capacity and min(by_chance) >= _FAR_OVER)

    def _is_headed_as_a_place(self, heading: Heading) -> bool:
        """Return whether a heading names a place or a time of departure that was not read."""
        reading = self.reading
        if heading.holds == "times":
            is_of_booking = heading.has(v.BOOKED | v.A_BOOKING | v.OTHER_DATES | v.ARRIVAL)
            return not (reading.are_stays or "departure_time" in reading.names or is_of_booking)
        words = v.PROPERTY if reading.are_stays else v.SERVICE | v.ROUTE
        is_named = heading.has(words) and set(heading.words) <= words | _NAMING_A_PLACE
        is_settled = reading.has_set("place") or (reading.are_stays and "place" in reading.names)
        return is_named and heading.holds != "dates" and not is_settled

    def _as_units(self, column: Column) -> Doubt | None:
        """Return a doubt if a column may count the seats or rooms of each booking.

        Such counts are small and often 1, and the price grows with them. A count of guests, by
        contrast, is mostly 2.
        """
        reading = self.reading
        heading = column.heading
        if "units" in reading.names or reading.has_set("units") or len(self.table) < 3:
            return None
        others = v.NOT_SEATS | v.NIGHTS | (v.PEOPLE if reading.are_stays else set())
        if not heading.holds_counts(1, _LARGEST_PARTY) or heading.has(others):
            return None
        counts = np.ones(len(self.table))
        with suppress(InputError):
            counts = np.fmax(self.table.numbers(heading.name, allow_missing=True), 1)
        if (
            3 * np.sum(counts == 1) < np.sum(column.codes == 0)
            or self.share(counts > 1) <= A_LITTLE
        ):
            return None
        # The slope is 1 if the price is proportional to the count.
        slope, t_statistic = _growth(self._log_price, np.log(counts))
        if slope < 0.25 or t_statistic < 2:
            return None
        unit = "room" if reading.are_stays else "seat"
        is_sure = abs(slope - 1) < 0.1 and t_statistic > 2 * math.sqrt(len(counts))
        return Doubt(
            heading.name,
            f"Each row was read as one {unit}, but the price grows with {column}. If that counts"
            f" the {unit}s taken",
            setting("columns.units", heading.name),
            is_sure and len(counts) >= _ENOUGH_TO_REFUSE,
        )

    def _as_key(self, column: Column) -> Doubt | None:
        """Return a doubt if a column looks like a booking's id, and yet whole rows repeat."""
        heading, codes, values = column
        is_a_code = heading.holds == "text" or (
            heading.holds == "numbers" and not has_cents(heading)
        )
        if not (is_a_code and len(codes) / 10 <= len(values) < len(codes)) or self.reading.has_set(
            "key"
        ):
            return None
        is_copy = self._copies & (values != "")[codes]
        if 2 * len(values) < np.sum(~is_copy) or self.share(is_copy) <= A_LITTLE:
            return None
        return Doubt(
            heading.name,
            f"{is_copy.sum():,} of the {len(codes):,} rows repeat an earlier one, even in {column},"
            f" as in {self.table.named(is_copy)}. Each counts as a booking. If they are copies",
            setting("columns.key", heading.name),
        )

    @cached_property
    def _copies(self) -> Bools:
        return copies(self.table)


def _growth(y: Floats, x: Floats) -> tuple[float, float]:
    """Return the least-squares slope of y on x, and its t-statistic."""
    x = x - x.mean()
    y = y - y.mean()
    slope = x @ y / (x @ x + 1e-9)
    variance = np.sum((y - slope * x) ** 2) / max(len(x) - 2, 1) / (x @ x + 1e-9)
    return float(slope), float(slope / math.sqrt(variance + 1e-12))


def _cells(bookings: Bookings, nights: Floats, places: Ints) -> tuple[Ints, Ints]:
    """Return two arrays with an entry for each night of each booking: its row, and its cell.

    A cell is an id for one night (or departure) at one place. Bookings in a cell share a capacity.
    """
    spans = nights.astype(np.int64)
    rows = np.arange(len(spans)).repeat(spans)
    days = bookings.starts[rows] + np.arange(len(rows)) - (spans.cumsum() - spans)[rows]
    return rows, np.unique(days, return_inverse=True)[1] * (places.max() + 1) + places[rows]


def _loads(cells: Ints, units: Floats) -> Floats:
    """Return the total units in each distinct cell."""
    return np.asarray(np.bincount(np.unique(cells, return_inverse=True)[1], units), np.float64)


def _excess(loads: Floats, capacity: float) -> float:
    """Return the total by which the loads exceed the capacity."""
    return float(np.maximum(loads - capacity, 0).sum())
