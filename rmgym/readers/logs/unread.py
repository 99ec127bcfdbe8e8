"""Asking about a booking log's unread columns, unless they cannot change the answer.

A column may be a status, a currency, a count of units, a place with its own capacity, or a key that
shows rows to be copies. It is harmless if its cells are all the same, nearly all different, or
amounts; if it follows from the columns that were read; or if its heading says what else it is.
"""

import re

import numpy as np

from rmgym.core import Bools, Floats, Ints, Question, StrDict
from rmgym.readers.logs.bookings import Bookings, LogOptions
from rmgym.readers.logs.columns import PRICES
from rmgym.readers.tables import (
    CURRENCY_CODES,
    MISSING,
    Columns,
    Table,
    excluding,
    has_word,
    keeping,
    label_key,
    named_in,
    with_word,
)

# Words for a booking that was cancelled or did not show. Each stem covers several languages.
_DID_NOT_COME = re.compile(
    r"cancel|\ban+ul|storn|no[-_ ]?show|not attend|refunded|\bvoid|\bcxl|\bcanx"
    r"|avbok|iptal|отмен|取消|キャンセル|취소"
)
# Phrases such as "not cancelled" or "free cancellation", which do not report a cancellation.
_NEGATED = re.compile(r"(?<![a-z])(not|non|un|no|nicht|free)[-_ ]?(cancel|refund|an+ul|storn)")
# What a column headed "cancelled" has for a booking that was not.
_NO = re.compile(r"0([.,]0+)?|false|no?|(0000|1900|9999).*")

_CANCELLED = "cancel* cxl noshow void* refund refunded"
_TERMS = "previous prior policy free deadline fee until allowed not terms"
_STATUS = "status state outcome show showed attended"
_KEY = "id ref* pnr confirmation booking reservation res order"
_UNITS = "rooms seats units tickets bookings quantity qty count pitches cabins"
_PEOPLE = "adults children guests persons people passengers pax party babies infants"
_PLACE = (
    "hotel property listing apartment flat cottage house villa branch site campsite location venue"
    " event flight flt train service sailing route origin destination from to carrier airline"
)
# A column of these is asked about only if the rows that agree in it never exceed the capacity.
_PERHAPS_A_PLACE = "room unit cabin category"
_HARMLESS = (
    "guest* customer* client* name email phone address city country nationality language age gender"
    " channel source segment market agent agency company meal* board note* comment* remark*"
    " commission tax* vat deposit fee* payment discount coupon promo* week* month year day days"
    " request* parking previous prior repeat* loyalty changes policy purpose class plan arr*"
    " id ref reference pnr code rate"
)
# The most different values of a column that is asked about, however few its rows.
_FEW = 12
_LARGEST_PARTY = 20
# A ratio between the usual prices of two labels that suggests two currencies.
_OTHER_SCALE = 5


class Unread:
    """The columns of a log that were not read. `table` and `bookings` have the same rows."""

    def __init__(
        self, table: Table, bookings: Bookings, columns: Columns, options: LogOptions
    ) -> None:
        self._table = table
        self._bookings = bookings
        self._columns = columns
        self._options = options
        self._is_stay = bookings.nights is not None
        self._unit = "room" if self._is_stay else "seat"

    def ask(self, capacity: float | None) -> None:
        """Raise a Question about the first column that may matter, or about all unknown ones."""
        table = self._table
        names = excluding(table.names, named_in(self._columns))
        # A filter that lists what to leave out may have missed a word for cancelled.
        for name in names + [
            table.name(x) for x, test in self._options.keep.items() if test.other_than
        ]:
            self._ask_if_cancelled(name, names)
        self._ask_if_copies(names)
        unknown = [name for name in names if self._is_open(name, capacity)]
        if unknown:
            shown = "".join(f"\n  - {table.shown(name)}" for name in unknown)
            one = unknown[0] if len(unknown) == 1 else "COLUMN"
            offers = {
                "If none of them matters": self._options.ignoring(*unknown),
                "To read only the rows of one status or currency": {f"keep.{one}": "VALUE"},
                "If each value has its own capacity": self._as_place(one),
            }
            if any(map(self._is_a_count, unknown)):
                offers[f"If it counts the {self._unit}s taken"] = {"columns.units": one}
            raise Question(f"has columns that were not read, and may matter:{shown}", offers)

    def _is_open(self, name: str, capacity: float | None) -> bool:
        """Return whether nothing says what a column is. One that seems to matter is asked about."""
        table = self._table
        values = table.distinct(name)
        kind = table.holds[name]
        units = _UNITS if self._is_stay else f"{_UNITS} {_PEOPLE}"
        if has_word(name, units) and self._is_a_count(name):
            children = with_word(table.holding("numbers"), "child*")
            counted = [name, *children] if has_word(name, "adult*") else [name]
            self._ask(name, f"counts the {self._unit}s taken", {"columns.units": counted})
        if len(set(map(label_key, values[:_FEW]))) < 2:
            return False
        are_codes = {value.upper() for value in values} - {""} <= {*CURRENCY_CODES}
        only_the_commonest = keeping(name, values[0])
        if are_codes or (has_word(name, "currency ccy curr") and len(values) <= 2 * _FEW):
            self._ask(name, f"gives currencies, then for {values[0]!r} alone", only_the_commonest)
        if has_word(name, _STATUS) and kind != "dates" and not has_word(name, "payment guest"):
            meaning = f"is a status, and only {values[0]!r} came (or list those that did)"
            self._ask(name, meaning, only_the_commonest)

        is_harmless = has_word(name, f"{_HARMLESS} {_PEOPLE} {_PERHAPS_A_PLACE}")
        is_named = has_word(name, _PLACE) or self._is_a_time(name)
        is_named &= not has_word(name, "guest* customer* arr* book* fee*")
        if is_harmless and not is_named and not has_word(name, _PERHAPS_A_PLACE):
            return False
        if kind == "numbers":
            numbers = table.numbers(name, lenient=True)
            if (numbers % 1 > 0).any() or np.array_equal(numbers, self._bookings.nights):  # type: ignore[arg-type]
                return False
        if kind == "dates":  # with blanks, they may be the dates of cancelling
            return bool(table.is_missing(name).any()) and not is_harmless
        is_count = self._is_a_count(name)
        groups = table.groups(name)
        if "legs" in self._columns or not self._splits(groups):
            is_named = False
            is_harmless |= not (self._is_stay or is_count)
        repeats = len(values) < len(table) and len(values) <= max(_FEW, len(table) / 2)
        if is_named or (repeats and self._is_capped(groups, capacity)):
            self._ask(name, "tells apart places that each have the capacity", self._as_place(name))
        if is_harmless or not (repeats or is_count):
            return False
        usual = np.exp(np.bincount(groups, np.log(self._bookings.price)) / np.bincount(groups))
        if not is_count and len(values) <= _FEW and usual.max() > _OTHER_SCALE * usual.min():
            self._ask(name, f"gives currencies, then for {values[0]!r} alone", only_the_commonest)
        return True

    def _ask(self, name: str, meaning: str, changes: StrDict) -> None:
        offers = {
            f"If it {meaning}": changes,
            "If it does not matter": self._options.ignoring(name),
        }
        raise Question(f"column {self._table.shown(name)} was not read, and may matter", offers)

    def _as_place(self, name: str) -> StrDict:
        """Return the setting that gives each of a column's values a capacity of its own."""
        if self._is_a_time(name):
            return {"columns.departure_time": name}
        return {"columns.place": [*self._columns.get("place", []), name]}

    def _is_a_time(self, name: str) -> bool:
        """Return whether a column may give the time of each departure."""
        is_time = self._table.holds.get(name) == "times" or has_word(name, "time std etd")
        return is_time and not self._is_stay and "departure_time" not in self._columns

    def _is_a_count(self, name: str) -> bool:
        """Return whether the units are unknown, and a column has small counts, not all 1."""
        if (
            "units" in self._columns
            or self._table.holds[name] != "numbers"
            or has_word(name, _PLACE)
        ):
            return False
        counts = self._table.numbers(name, lenient=True)
        is_small = np.isin(counts, np.arange(1, _LARGEST_PARTY + 1))
        return bool(is_small.mean() >= 0.75 and (counts > 1).any())

    def _cells(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return for each night of each booking its row, and a number for what it competes for.

        Bookings compete for a night or a departure if they share a place and one of these groups.
        """
        rows, days = self._bookings.each_night()
        places = self._table.groups(*self._columns.get("place", []))
        cells = np.unique(days, return_inverse=True)[1] * (places.max() + 1) + places[rows]
        return rows, np.unique(cells * (groups.max() + 1) + groups[rows], return_inverse=True)[1]

    def _splits(self, groups: Ints) -> bool:
        """Return whether these groups tell apart any bookings that now share a capacity."""
        return self._is_stay or bool(
            self._cells(groups)[1].max() > self._cells(0 * groups)[1].max()
        )

    def _is_capped(self, groups: Ints, capacity: float | None) -> bool:
        """Return whether each group stays within the capacity, which all together exceed."""

        def most(groups: Ints) -> Floats:
            rows, cells = self._cells(groups)
            return np.bincount(cells, self._bookings.units[rows]).max()  # type: ignore[no-any-return]

        return bool(capacity and most(groups) == capacity < most(0 * groups))

    def _cancelled(self, name: str) -> list[str]:
        """Return those of a column's values that say that a booking was cancelled."""
        values = self._table.distinct(name)
        is_flag = has_word(name, _CANCELLED)
        if has_word(name, _TERMS) or not (is_flag or has_word(name, _STATUS) or not values[_FEW:]):
            return []

        def says_it(text: str) -> bool:
            if _NEGATED.search(text) or text in MISSING:
                return False
            return not _NO.fullmatch(text) if is_flag else bool(_DID_NOT_COME.search(text))

        return [value for value in values if says_it(label_key(value))]

    def _ask_if_cancelled(self, name: str, names: list[str]) -> None:
        """Ask about a column that marks cancelled bookings, which would otherwise earn revenue."""
        table = self._table
        if not (gone := self._cancelled(name)):
            return
        came = excluding(table.distinct(name), gone)
        keep = keeping(name, *came) if 0 < len(came) <= _FEW else {f"keep.{name}.other_than": gone}
        offers: StrDict = {"To leave them out": keep}
        dated = with_word(names, f"{_STATUS} {_CANCELLED}")
        dated = [each for each in dated if table.holds[each] == "dates"]
        # A column of statuses tells no-shows from cancellations, as a flag does not.
        status = max(
            filter(self._cancelled, [name, *names]), key=lambda each: table.holds[each] == "text"
        )
        if dated and status not in dated and self._options.cancellations is None:
            marks = self._cancelled(status)
            no_show = [value for value in marks if "show" in value.lower()]
            table_of = {
                "status": status,
                "date": dated[0],
                "cancelled": excluding(marks, no_show),
                "no_show": no_show,
                "showed": excluding(table.distinct(status), marks),
            }
            replay = {f"cancellations.{key}": each for key, each in table_of.items() if each}
            offers["To replay them, so that agents may overbook"] = replay
        raise Question(
            f"by column {table.shown(name)}, {table.cells[name].isin(gone).sum():,} of the"
            f" {len(table):,} bookings were cancelled or did not show, and would earn revenue. If"
            " it means something else, list it in `ignore`",
            offers,
        )

    def _ask_if_copies(self, names: list[str]) -> None:
        """Ask about rows that share a key and their dates, as a row for each night or guest do."""
        table = self._table
        if "key" in self._options.columns:
            return
        prices = [name for fact in PRICES for name in self._columns.get(fact, [])]
        facts = excluding(named_in(self._columns), prices)
        variety = {
            x: table.cells[x].nunique() for x in names if table.holds[x] in ("text", "numbers")
        }
        for name in sorted(variety, key=variety.__getitem__, reverse=True):
            if _FEW * variety[name] <= len(table):
                return
            is_copy: Bools = table.cells.duplicated([name, *facts]).to_numpy()
            is_a_key = has_word(name, _KEY) or table.cells.duplicated().any()
            if is_a_key and is_copy.any() and 2 * variety[name] > (~is_copy).sum():
                others = [
                    each
                    for each in table.names
                    if table.cells.duplicated([*{name, each, *facts}]).sum() < is_copy.sum()
                ]
                once = {"columns.key": name} | (self._options.ignoring(*others) if others else {})
                offers = {} if {*others} & {*prices} else {"If they are one booking": once}
                raise Question(
                    f"{is_copy.sum():,} rows repeat an earlier one in their dates and in"
                    f" {table.shown(name)}, as {table.where(is_copy.argmax())} does, and a log has"
                    " one row a booking",
                    offers | {"If each is a booking of its own": {"columns.key": ""}},
                )
