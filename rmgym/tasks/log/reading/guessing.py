"""Working out which column of a booking log holds which fact, such as the price or the arrival.

A fact is a key of `vocabulary.ORDINARY_NAMES`. The rows are either stays (nights at a hotel) or
departures (seats on a flight or train). For a stay, the fact "departure" is the check-out date.

The user's `columns` mapping comes first, then the ordinary names in `vocabulary.py`, and last
guesses from the words in headings. A guess never changes how a file is read if ordinary names
already read it rightly.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from rmgym.core import Floats, InputError, unknown
from rmgym.tables import Heading, Table, headings_of
from rmgym.tables.grid import key
from rmgym.tasks.log.reading import candidates
from rmgym.tasks.log.reading import vocabulary as v
from rmgym.tasks.log.reading.candidates import Candidate, holds_dates, holds_times
from rmgym.tasks.log.reading.columns import Columns

#: The facts that give a price: of one unit for a night, of a whole booking, and of one unit.
PRICES = ("rate", "total", "fare")
#: The facts from which a stay's length can be found.
LENGTHS = ("nights", "departure", "last_night")

_LABELS = ("place", "legs", "class")
_PEOPLE = ("passengers", "pax")

Finder = Callable[[list[Heading]], list[Candidate]]


class Reading:
    """Which columns hold each fact, and whether the rows are stays or departures."""

    def __init__(
        self, table: Table, mapping: Mapping[str, str | list[str]], taken: Collection[str] = ()
    ) -> None:
        """Work out the reading. `taken` names columns that are already read for something else."""
        for fact in mapping.keys() - v.ORDINARY_NAMES.keys():
            raise unknown("key in columns", fact, v.ORDINARY_NAMES)
        self.table = table
        every = headings_of(table, v.SPELLINGS)
        self.headings = [each for each in every if key(each.name) not in map(key, taken)]
        self._mapping = mapping
        #: The columns of each fact that has any.
        self.names = {fact: self._listed(given) for fact, given in mapping.items() if given}
        #: The facts that the user mapped, and those that were guessed from words.
        self.chosen = set(self.names)
        self.guessed = set[str]()
        transport, lodging = (
            sum(each.has(words) for each in self.headings) for words in (v.TRANSPORT, v.LODGING)
        )
        self.is_of_transport = transport > lodging
        self.is_of_lodging = lodging > transport
        misfits = self._take_ordinary_names()
        self._guess_dates()
        self._guess_price()
        for group in (("booked", "lead_time"), ("arrival", "departure"), PRICES):
            if not self.first_of(*group):  # reading them will name the cell that is wrong
                self.names |= {fact: misfits[fact] for fact in group if fact in misfits}
        #: None if nothing shows whether they are stays or departures.
        self.are_stays = self._are_stays(misfits)
        if self.are_stays is not None:
            self._guess_details(self.are_stays)

    def first_of(self, *facts: str) -> str | None:
        """Return the first of these facts that the user mapped, or else the first one found."""
        in_order = sorted(facts, key=lambda fact: fact not in self.chosen)
        return next((fact for fact in in_order if fact in self.names), None)

    @property
    def counts_people(self) -> bool:
        """Whether the units are read from a column of passengers."""
        return key(self.names.get("units", [""])[0]) in _PEOPLE

    def has_set(self, fact: str) -> bool:
        """Return whether the user mapped this fact, be it to a column or to none."""
        return fact in self._mapping

    @property
    def unused(self) -> list[Heading]:
        """The columns that hold no fact so far."""
        used = {key(name) for names in self.names.values() for name in names}
        return [each for each in self.headings if key(each.name) not in used]

    def heading(self, fact: str) -> Heading | None:
        """Return the heading of a fact's first column."""
        wanted = key(self.names[fact][0])
        return next((each for each in self.headings if key(each.name) == wanted), None)

    def _listed(self, given: str | list[str]) -> list[str]:
        """Return the columns in one entry of the user's mapping, which may be written `a,b`."""
        if isinstance(given, list):
            return given
        is_list = "," in given and not self.table.has(given)
        return [name.strip() for name in given.strip("[]").split(",")] if is_list else [given]

    def _take_ordinary_names(self) -> dict[str, list[str]]:
        """Assign each column that has an ordinary name, if its cells are of the right kind.

        Return the misfits, by fact: columns with such a name but, for example, text in place of
        dates.
        """
        table = self.table
        misfits = {}
        is_hotel = "nights" in self.names or any(map(table.has, ("nights", "check in", "rooms")))
        for fact in (fact for fact in v.ORDINARY_NAMES if fact not in self._mapping):
            names = [name for name in v.ORDINARY_NAMES[fact] if not (is_hotel and name in _PEOPLE)]
            found = [
                each for name in names for each in self.headings if key(each.name) == key(name)
            ]
            fitting = [each.name for each in found if _fits(fact, each)]
            if len(fitting) > 1 and fact in ("units", "fare", "place"):
                raise InputError(
                    f"has columns {fitting[0]!r} and {fitting[1]!r}; set columns.{fact} to one"
                )
            if fitting:
                self.names[fact] = fitting[:1]
            elif found:
                misfits[fact] = [found[0].name]
        return misfits

    def _guess(self, fact: str, find: Finder, check: Callable[[list[str]], bool] = bool) -> None:
        """Assign the best candidate that passes `check` to a fact, unless the fact is settled.

        `check` is given a candidate's column names. The default, `bool`, passes every candidate.
        """
        if fact in self.names or fact in self._mapping:
            return
        if best := _only_best([each for each in find(self.unused) if check(each.names)]):
            self.names[fact] = best.names
            self.guessed.add(fact)

    def _guess_dates(self) -> None:
        if not self.is_of_transport:
            self._guess("arrival", candidates.arrival)
        if "arrival" in self.names and not self.is_of_transport:
            # A check-out date is tried first, since a count may be of something other than nights.
            finders = {"departure": candidates.check_out, "nights": candidates.nights}
            for fact, find in (finders | {"last_night": candidates.last_night}).items():
                if not self.first_of(*LENGTHS):
                    self._guess(fact, find)
        else:
            self._guess("departure", candidates.travel)
        if not self.first_of("booked", "lead_time"):
            self._guess("booked", candidates.booked, self.comes_first)
        if not self.first_of("booked", "lead_time"):
            self._guess("lead_time", candidates.lead_time)

    def _guess_price(self) -> None:
        if self.first_of(*PRICES):
            return
        if best := _only_best(candidates.prices(self.unused)):
            fact = candidates.stated_basis(best.headings[0]) or "fare"
            self._guess(fact, lambda headings: [best])

    def _guess_details(self, are_stays: bool) -> None:
        """Guess the optional facts: the units, the time of departure and the place."""
        needed_guesses = bool(self.guessed)
        # Hotel guests may share a room, so a count of people is a poor count of units.
        has_guests = are_stays and self.counts_people and "units" not in self.chosen
        if has_guests and (needed_guesses or candidates.units(self.unused, are_stays)):
            del self.names["units"]
        self._guess("units", partial(candidates.units, are_stays=are_stays))
        if are_stays:
            self.names.pop("departure_time", None)
            self._guess("place", partial(candidates.place, are_stays=True))
            return
        # If ordinary names sufficed so far, guess a further column only if it splits a departure.
        matters = bool if needed_guesses else self.splits_a_departure
        start = self.first_of("departure", "arrival")
        if start != "departure" or len(self.names[start]) == 2:
            self.names.pop("departure_time", None)
        elif "departure" in self.chosen and "departure_time" not in self.chosen:
            self.names.pop("departure_time", None)
            self._guess("departure_time", candidates.departure_time, self.splits_a_departure)
        # The dates of departure have no time of day, so look for one in another column.
        elif not (self.days(self.names[start]) % 1 > 0).any():
            self._guess("departure_time", candidates.departure_time, matters)
        self._guess("place", partial(candidates.place, are_stays=False), matters)

    def _are_stays(self, misfits: dict[str, list[str]]) -> bool | None:
        """Return whether the rows are stays and not departures, or None if nothing shows which.

        Both may have an arrival and a departure, but a flight arrives after it departs.
        """
        names = self.names
        if self.first_of("nights", "last_night") and (
            "arrival" in names or not self.is_of_transport
        ):
            return True
        if "arrival" in names and "departure" in names:
            days_on = np.floor(self.days(names["departure"])) - np.floor(
                self.days(names["arrival"])
            )
            if (days_on > 0).sum() > (days_on <= 0).sum():
                return True
            if self._says("arrival", {"checkin"}) and self._says("departure", {"checkout"}):
                _refuse_short_stays(days_on)
            if np.isnan(days_on).all():  # reading them will say what is wrong
                return "rate" in names or not self.is_of_transport
            return False
        if "arrival" in names:
            if "nights" in misfits:
                names["nights"] = misfits["nights"]
            if "rate" in names or "nights" in names:
                return True
            is_uncertain = "arrival" in self.guessed or self._says("arrival", {"checkin"})
            return is_uncertain and "arrival" not in self.chosen
        if "departure" not in names:
            return True if self.is_of_lodging else False if self.is_of_transport else None
        is_a_check_out = self._says("departure", {"checkout"}) or (
            self.is_of_lodging and "departure" in self.guessed
        )
        return is_a_check_out and "departure" not in self.chosen

    def _says(self, fact: str, words: set[str]) -> bool:
        """Return whether the heading of a fact's column has one of these words."""
        heading = self.heading(fact)
        return heading is not None and heading.has(words)

    def days(self, names: list[str]) -> Floats:
        """Return the dates in these columns as days since 1970, with NaN for unreadable ones."""
        with suppress(InputError):
            return Columns(self.table, {"date": names}).days("date")
        return np.full(len(self.table), np.nan)

    def comes_first(self, names: list[str]) -> bool:
        """Return whether these columns' dates are mostly no later than the bookings' starts."""
        if (start := self.first_of("arrival", "departure")) is None:
            return True
        # Positive where the date is before the end of the start's day. A fifth of rows may fail.
        early = np.floor(self.days(self.names[start])) + 1 - self.days(names)
        return bool((early <= 0).sum() <= (early > 0).sum() / 4)

    def splits_a_departure(self, names: list[str]) -> bool:
        """Return whether these columns tell apart rows that so far share one departure."""
        facts = self.first_of("departure", "arrival"), "departure_time", "place"
        known = [name for fact in facts for name in self.names.get(fact or "", [])]
        return bool(self.table.groups(known + names).max() > self.table.groups(known).max())


def _fits(fact: str, heading: Heading) -> bool:
    """Return whether a column's cells are of the kind that the fact needs."""
    if fact in v.DATES:
        return holds_dates(heading)
    if fact == "departure_time":
        return holds_times(heading) or heading.holds == "dates"
    if fact in _LABELS:
        return fact != "legs" or heading.holds != "numbers"  # numbers there would count legs
    return heading.holds in ("numbers", "nothing")


def _only_best(found: list[Candidate]) -> Candidate | None:
    """Return the candidate with the highest score, or None if columns that differ tie for it."""
    best = [each for each in found if each.score == max(other.score for other in found)]
    cells = [[heading.sample for heading in each.headings] for each in best]
    return best[0] if best and all(each == cells[0] for each in cells) else None


def _refuse_short_stays(days_on: Floats) -> None:
    """Refuse a log in which stays end on the day that they begin."""
    if same_day := int((days_on == 0).sum()):
        raise InputError(
            f"{same_day:,} of its {len(days_on):,} rows check out on the day that they check in,"
            " and stays shorter than a night are not modelled: capacity is sold by the night"
        )
