"""Ranking a booking log's unused columns as sources of a missing price, date or stay length.

The ranking rests mostly on the columns' values. No column is read because of it: the columns are
only suggested to the user, in the errors of `asking.py`.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from rmgym.core import Floats, InputError
from rmgym.tables import Heading
from rmgym.tasks.log.reading import candidates
from rmgym.tasks.log.reading import vocabulary as v
from rmgym.tasks.log.reading.columns import Columns
from rmgym.tasks.log.reading.guessing import PRICES, Reading

# The most rows, and the most columns of dates, that are examined.
_SAMPLE = 2000
_MOST_DATES = 8
_IDENTIFIERS = frozenset({"id", "number", "ref", "reference", "code", "year"})
# What a column of dates can stand for, in the order in which those events happen.
_ROLES = ("booked", "start", "end")
# The largest share of rows whose dates may break that order.
_OUT_OF_ORDER = 0.25
# In days. A median stay, or time from booking to start, above these counts against the columns.
_USUAL_STAY = 7
_LONGEST_LEAD = 730

#: One column, or the three that hold a year, a month and a day.
Source = tuple[Heading, ...]


def names_of(headings: Iterable[Heading]) -> list[str]:
    return [each.name for each in headings]


class Likely:
    """Suggests columns for the price, the dates and the nights. The likeliest come first."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        rows = len(reading.table)
        self._table = reading.table.take(np.arange(0, rows, rows // _SAMPLE + 1))
        numeric = [e for e in reading.unused if e.holds == "numbers" and not e.has(_IDENTIFIERS)]
        by_words = sorted(candidates.prices(reading.unused), key=lambda each: -each.score)
        named = [each.headings[0] for each in by_words]
        self.prices = named + sorted(
            (e for e in numeric if e not in named), key=self._unlike_a_price
        )
        price = reading.first_of(*PRICES)
        names = reading.names[price] if price else names_of(self.prices[:1])
        self._price = self._read("numbers", names)
        counts = [e for e in numeric if e.holds_counts(0, 400) and e.name not in names]
        self.counts = sorted(counts, key=self._unlike_nights)

    def dates(self, known: Mapping[str, object], are_stays: bool) -> dict[str, list[Source]]:
        """Return the likely columns for each of the roles "booked", "start" and "end".

        Each way to fill the roles that are not `known` is scored by how well the dates keep that
        order.
        """
        plain = [each for each in self._reading.unused if not each.has(v.OTHER_DATES - {"last"})]
        sources: list[Source] = [(each,) for each in plain if candidates.holds_dates(each)]
        sources = [*sources[:_MOST_DATES], *filter(None, [candidates.date_parts(plain)])]
        days = [self._read("days", names_of(each)) for each in sources]
        names = self._reading.names
        lacking = [role for role in _ROLES if not known[role]]
        fixed = {k: self._read("days", names[str(f)]) for k, f in known.items() if f in v.DATES}
        has_nights = any(_grows(self._price, self._numbers(each)) for each in self.counts)
        longest = np.inf if are_stays and not has_nights else _USUAL_STAY
        # Try every assignment of columns to the lacking roles. None leaves a role unfilled.
        choices = [*range(len(sources)), *[None] * len(lacking)]
        found = []
        for choice in dict.fromkeys(permutations(choices, len(lacking))):
            assignment = {role: k for role, k in zip(lacking, choice, strict=True) if k is not None}
            roles = fixed | {role: days[k] for role, k in assignment.items()}
            if score := _misfit(roles, are_stays, np.inf if "end" in fixed else longest):
                found.append((score, assignment))
        assignments = [assignment for _, assignment in sorted(found, key=lambda each: each[0])] or [
            {}
        ]
        # Keep the assignments that fill the same roles as the best one.
        alike = [
            assignment for assignment in assignments if assignment.keys() == assignments[0].keys()
        ]
        return {
            k: [sources[i] for i in dict.fromkeys(c[k] for c in alike if k in c)] for k in _ROLES
        }

    def basis(self, price: Heading, names: Mapping[str, list[str]], are_stays: bool) -> str:
        """Return which fact a price is likely to be: as its heading says, or else by its values.

        A stay's price is a nightly rate if it does not grow with the nights.
        """
        is_stated = price.has(v.PRICE | v.TOTAL | v.NIGHTLY)
        if stated := candidates.stated_basis(price) if is_stated else None:
            return stated
        nights = self._read("numbers", names.get("nights", []))
        if "arrival" in names and "departure" in names:
            nights = self._read("days", names["departure"]) - self._read("days", names["arrival"])
        can_tell = are_stays and len(np.unique(nights[nights > 0])) > 1
        return "rate" if can_tell and not _grows(self._numbers(price), nights) else "total"

    def _unlike_a_price(self, heading: Heading) -> tuple[object, ...]:
        """Return a sort key that puts the columns most like a price first."""
        values = self._numbers(heading)
        found = np.unique(values[values > 0]) if np.any(values > 0) else np.ones(1)
        # Identifiers tend to be nearly consecutive, or all to have the same six or more digits.
        is_a_run = np.ptp(found) < 1.1 * len(found)
        is_of_one_width = 5 <= np.log10(found[0]) // 1 == np.log10(found[-1]) // 1
        is_a_code = (is_a_run or is_of_one_width) and 2 * len(found) > len(values)
        return (
            # False sorts first, so each test counts against a column, the earliest the most.
            heading.has(v.OTHER_MONEY),
            found[-1] <= 20,
            candidates.holds_dates(heading) or (is_a_code and not np.any(found % 1)),
            np.mean(values > 0) < 0.95,
            len(found) < min(len(values) / 4, 8),
            not candidates.has_cents(heading),
            -found.mean(),
        )

    def _unlike_nights(self, heading: Heading) -> tuple[object, ...]:
        """Return a sort key that puts the columns most like a count of nights first."""
        nights = self._numbers(heading)
        mean = heading.numbers.mean()
        hints = not heading.has(v.LENGTH | {"days", "stay"}), np.mean(nights >= 1) < 0.9
        return *hints, not _grows(self._price, nights), mean > 30, -mean

    def _numbers(self, heading: Heading) -> Floats:
        return self._read("numbers", [heading.name])

    def _read(self, how: str, names: list[str]) -> Floats:
        """Return a sample of these columns as "days" or "numbers"; all NaN if that fails."""
        columns = Columns(self._table, {"it": names})
        try:
            return np.floor(columns.days("it")) if how == "days" else columns.numbers("it")
        except InputError as error:
            if "date_order" in str(error):  # the user must settle that first
                raise
            return np.full(len(self._table), np.nan)


def _grows(price: Floats, count: Floats) -> bool:
    """Return whether the price is nearer to proportional to the count than to constant."""
    rows = np.flatnonzero((price > 0) & (count > 0))[:300]
    # Between each pair of rows, the differences in log price and in log count. Their ratio is 1 for
    # a price proportional to the count, and 0 for a constant price.
    rise, run = (np.subtract.outer(logs, logs) for logs in np.log([price[rows], count[rows]]))
    # The median slope between two rows, since prices in another currency would swamp a mean.
    return bool((run > 0).any() and np.median(rise[run > 0] / run[run > 0]) > 0.5)


def _misfit(days: Mapping[str, Floats], are_stays: bool, longest: float) -> tuple[Any, ...]:
    """Return a sort key for how badly dates fit their roles, or () if they cannot have them."""
    pairs = pairwise(role for role in _ROLES if role in days)
    gaps = {later: days[later] - days[earlier] for earlier, later in pairs}
    least = {"start": 0, "end": int(are_stays)}
    wrong = max((np.mean(~(gap >= least[role])) for role, gap in gaps.items()), default=0.0)
    # A journey's end is never asked for. It only must not be taken for its start.
    is_needless = not are_stays and "end" in days and "booked" not in days
    if wrong > _OUT_OF_ORDER or is_needless or (days and "start" not in days):
        return ()
    lead, stay = (np.nanmedian(gaps.get(role, np.zeros(1))) for role in ("start", "end"))
    if stay > longest:
        return ()
    oddities = round(float(wrong), 2), stay > _USUAL_STAY, "end" not in days
    return lead > _LONGEST_LEAD, -len(days), *oddities, stay, -lead
