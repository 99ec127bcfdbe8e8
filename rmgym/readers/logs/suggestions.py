"""Asking for the facts that a booking log lacks, with the columns that may hold them.

Nothing is read because of a suggestion. The words of a heading come first, and then its cells.
Where those do not single out a column, the offer has the word COLUMN, for the user to fill in.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any, NoReturn

import numpy as np

from rmgym.core import Floats, InputError, Question, StrDict
from rmgym.readers.logs.columns import LENGTHS, PRICES, days, in_words, numbers
from rmgym.readers.preferences.shapes import shapes_of
from rmgym.readers.tables import Columns, Table, excluding, has_word, named_in, with_word
from rmgym.system import shortened

_HINTS = {
    "booked": "book* bkg creat* made purchas* issue* sold reserv* order* placed taken sale*",
    "arrival": "arr* checkin in start* from first begin* stay",
    "end": "dep* checkout out end* to until till leav*",
    "departure": "dep* dptr journey travel flight flt outbound sailing std etd",
    "lead_time": "lead* advance prior ahead before dtd dbd notice horizon",
    "nights": "nights night nts los length duration",
    "price": "price* fare* cost tariff rate adr total tot amount amt rev* earning* rent* paid",
}
# Words in the headings of stays, and of departures.
_KINDS = {True: "night* room* hotel guest* checkin stay", False: "depart* flight train seat* pnr"}
_OTHER_DATES = "cancel* modif* updat* chang* status birth* dob expir* due paid pay* last return"
_OTHER_NUMBERS = (
    "commission tax* vat deposit balance due discount refund* extra* clean* fee* id code ref"
    " requests rooms room sales bookings"
)
# The most rows, and columns of dates, that are examined.
_SAMPLE = 2000
_MOST_DATES = 8
# In days. Dates that give a longer median stay, or wait from booking to start, are not suggested.
_LONGEST_STAY = 31
_LONGEST_LEAD = 730

#: For each missing fact, the sets of columns that suit it best. There may be none, or several.
_Candidates = dict[str, list[list[str]]]


def missing_facts(columns: Columns, is_stay: bool, has_order: bool) -> list[str]:
    """Return which of the booking's date, the start, a stay's end and the price are not known."""
    start = "arrival" if is_stay else "departure"
    is_known = {
        "booked": has_order or "booked" in columns or "lead_time" in columns,
        start: start in columns or {"booked", "lead_time"} <= columns.keys(),
        "end": not is_stay or any(map(columns.get, LENGTHS)),
        "price": any(map(columns.get, PRICES)),
    }
    return [fact for fact, known in is_known.items() if not known]


def ask_for_missing(
    table: Table, columns: Columns, is_stay: bool | None, has_order: bool, capacity: object
) -> NoReturn:
    """Raise a Question that lists the missing facts, and offers columns for them."""
    table = table.take(np.s_[:: len(table) // _SAMPLE + 1])
    is_dated = any(map(columns.get, ("booked", "arrival", "departure"))) or _date_sources(table)
    if not is_dated:
        raise Question(
            f"has no dates in its columns ({shortened(table.names, 8, ', ')}), so it holds no"
            " bookings. If it lists products, give their `fares` and `usage` to Network",
            _other_uses(table, is_dated=False),
        )
    lines = {}
    offers = {}
    # Where the columns that were found do not show the kind of row, the other headings may.
    kinds = [x for x, words in _KINDS.items() if has_word(" ".join(table.names), words)]
    for stays in (kinds or [*_KINDS]) if is_stay is None else [is_stay]:
        known = {fact: x for fact, x in columns.items() if stays or fact != "arrival"}
        changes: StrDict = {"capacity": "NUMBER"} if capacity is None else {}
        for fact, found in _candidates(table, known, stays, has_order).items():
            shown = ", or ".join(" with ".join(map(table.shown, each)) for each in found[:4])
            lines[f"\n  - {fact}: {f'perhaps {shown}' if found else 'no column looks like it'}"] = 0
            if fact == "booked" and not found:
                changes["order"] = "file"
            else:
                changes[f"columns.{fact}"] = found[0] if len(found) == 1 else "COLUMN"
        condition = f"If the rows are {'stays' if stays else 'departures'}, with those columns"
        offers[condition + ", in order of booking" * ("order" in changes)] = changes
    finding = f"has {in_words(columns) or 'no ordinary headings'}, and these facts are missing:"
    raise Question(finding + "".join(lines), offers | _other_uses(table, is_dated=True))


def _other_uses(table: Table, is_dated: bool) -> StrDict:
    """Return offers to read the table as something other than a booking log."""
    offers: StrDict = {}
    if shapes_of(table):
        offers["If it holds people's choices"] = {"env": "TradingCycles"}
    numeric = table.holding("numbers")
    if numeric and len(table.holding("dates")) < 2 and (is_dated or len(table.holding("text")) < 2):
        offers["If it holds demand, with a row a period"] = {
            "env": "NewsvendorExperts",
            "demand.range": ["LEAST", "MOST"],
        }
    if not is_dated and numeric == table.names and numeric[1:]:
        offers["If it holds samples of demand, with a column a fare class in order of arrival"] = {
            "env": "ProtectionLevels",
            "fares": ["FARE"] * len(numeric),
            "capacity": "NUMBER",
        }
    return offers


def _best(scores: Mapping[Any, Any]) -> list[Any]:
    """Return the keys that share the highest score."""
    return [each for each, score in scores.items() if score == max(scores.values())]


def _candidates(table: Table, columns: Columns, is_stay: bool, has_order: bool) -> _Candidates:
    """Return the columns that may hold each missing fact."""
    missing = missing_facts(columns, is_stay, has_order)
    free = {x: numbers(table, [x]) for x in excluding(table.holding("numbers"), named_in(columns))}
    free = {name: values[np.isfinite(values)] for name, values in free.items()}
    counts = [x for x, values in free.items() if not (values % 1).any() and values.max() < 10_000]
    counts = excluding(counts, with_word(counts, f"{_OTHER_NUMBERS} price* rate tariff cost per"))
    found: _Candidates = {}
    for fact, count in (("booked", "lead_time"), ("end", "nights")):
        named = with_word(counts, _HINTS[count])
        if fact in missing and named:
            missing.remove(fact)
            are_parts = len(named) == 2 and all(has_word(name, "week*") for name in named)
            found[count] = [named] if are_parts else [[name] for name in named]
    found |= _dates(table, _with(columns, found), missing, is_stay)
    if found.get("end"):
        found["departure"] = found["end"]
    elif "end" in found:
        found["nights"] = [
            [x]
            for x in counts
            if not has_word(x, _HINTS["price"]) and 1 <= np.median(free[x]) <= _LONGEST_STAY
        ]
    found.pop("end", None)
    if "price" in missing:
        columns = _with(columns, found)
        names = _best({x: _like_a_price(x, free[x]) for x in excluding(free, named_in(columns))})
        basis = _basis(names[0], is_stay) if len(names) == 1 else "price"
        found[basis] = [[name] for name in names]
    return found


def _with(columns: Columns, found: _Candidates) -> Columns:
    """Return the columns, with those of each fact that has just one candidate."""
    return columns | {fact: each[0] for fact, each in found.items() if len(each) == 1}


def _date_sources(table: Table) -> list[list[str]]:
    """Return the columns of dates, and the three of a year, a month and a day if there are such."""
    dated = [
        [name]
        for name in table.holding("dates", "numbers")
        if table.holds[name] == "dates"
        or (has_word(name, "date* from") and np.isfinite(days(table, [name])).mean() > 0.5)
    ]
    plain = [name for name in table.names if [name] not in dated and not has_word(name, "week*")]
    years, months, days_ = (with_word(plain, word) for word in ("year", "month", "day"))
    parts = [years, excluding(months, days_), days_]
    return dated[:_MOST_DATES] + ([[each[0] for each in parts]] if all(parts) else [])


def _dates(table: Table, columns: Columns, missing: list[str], is_stay: bool) -> _Candidates:
    """Return the best columns for the missing dates, of those that put each row in order."""
    roles = excluding(missing, ["price"])
    start = "arrival" if is_stay else "departure"
    sources = [
        each
        for each in _date_sources(table)
        if each[0] not in named_in(columns) and not has_word(each[0], _OTHER_DATES)
    ]
    dates = [np.floor(days(table, each)) for each in sources]
    facts = {"booked": "booked", start: start} | ({"end": "departure"} if is_stay else {})
    known = {role: np.floor(days(table, columns[x])) for role, x in facts.items() if x in columns}
    # With a lead time, one date is enough. It is the booking's if that leaves fewer starts.
    if len(sources) == 1 and roles == [start] and "lead_time" in columns:
        starts = dates[0] + numbers(table, columns["lead_time"])
        if has_word(sources[0][0], _HINTS["booked"]) or len(set(starts)) < len(set(dates[0])):
            return {"booked": sources}
    scores = {}
    for picks in product(range(-1, len(sources)), repeat=len(roles)):  # -1 picks none
        chosen = {role: pick for role, pick in zip(roles, picks, strict=True) if pick >= 0}
        timed = known | {role: dates[pick] for role, pick in chosen.items()}
        if len({*chosen.values()}) == len(chosen) and _are_in_order(timed, start):
            hints = sum(_hint(sources[pick][0], role, facts) for role, pick in chosen.items())
            scores[picks] = start in timed, hints, len(chosen), "booked" in timed
    return {
        role: [sources[pick] for pick in {picks[k]: 0 for picks in _best(scores)} if pick >= 0]
        for k, role in enumerate(roles)
    }


def _hint(name: str, role: str, roles: Mapping[str, str]) -> int:
    """Return 1 if a heading has a word for this role, -1 if only for another, and else 0."""
    if has_word(name, _HINTS[role]):
        return 1
    return -any(has_word(name, _HINTS[other]) for other in [*roles, "arrival"])


def _are_in_order(dates: Mapping[str, Floats], start: str) -> bool:
    """Return whether nearly all rows are booked by their start, and end soon after it."""
    spans = ("booked", start, 0, _LONGEST_LEAD), (start, "end", 1, _LONGEST_STAY)
    for earlier, later, least, most in spans:
        if earlier in dates and later in dates:
            gaps = dates[later] - dates[earlier]
            # A row that has only one of the two dates is out of order.
            gaps = np.nan_to_num(gaps, nan=-1)[np.isfinite(np.fmax(dates[later], dates[earlier]))]
            if not (len(gaps) and np.quantile(gaps, 0.1) >= least and np.median(gaps) <= most):
                return False
    return True


def _like_a_price(name: str, values: Floats) -> tuple[bool, ...]:
    """Return the signs that a column of numbers is the price, the strongest first."""
    has_cents = bool((values % 1).any())
    is_an_id = len(set(values)) == len(values) > max(np.ptp(values) / 2, 2) or values.min() > 1e6
    return (
        not has_word(name, _OTHER_NUMBERS) or has_word(name, "price*"),
        has_word(name, _HINTS["price"]),
        values.max() > 20 and (has_cents or not is_an_id),
        has_word(name, "total tot gross"),
        has_cents,
    )


def _basis(name: str, is_stay: bool) -> str:
    """Return what a heading says that its prices pay for, or "price" if it does not say."""
    if is_stay and has_word(name, "person pp weekly monthly"):
        raise InputError(f"{name!r} is not a room's price; add a column with each booking's total")
    if is_stay and has_word(name, "night* daily adr") and not has_word(name, "total"):
        return "rate"
    is_total = has_word(name, "total tot amount amt rev* earning* rent* paid")
    return "total" if is_total and not has_word(name, "rate") else "price"
