"""One message that says all that a log's reading still needs, with a command to paste."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmgym.inputs.errors import InputError
from rmgym.system.text import shortened
from rmgym.tables import Heading
from rmgym.tables.dates import read_date, read_serial
from rmgym.tasks.allocation import is_a_form
from rmgym.tasks.log.reading import candidates
from rmgym.tasks.log.reading import vocabulary as v
from rmgym.tasks.log.reading.candidates import has_cents
from rmgym.tasks.log.reading.guessing import LENGTHS, PRICES, Reading
from rmgym.tasks.log.reading.warnings import setting

_SHOWN = 4
_IDENTIFIERS = frozenset({"id", "number", "ref", "reference", "code", "year"})


class Question(NamedTuple):
    what: str
    #: Pairs of a fact and the columns that may hold it, the likeliest first.
    answers: list[tuple[str, tuple[Heading, ...]]]
    #: What the command says where there is no such column.
    placeholder: str


def ask_for_missing(reading: Reading, given: Mapping[str, Any]) -> None:
    """Raise an InputError if anything is missing. `given` has the log's arguments."""
    kinds = [True, False] if reading.are_stays is None else [reading.are_stays]
    by_kind = {kind: _questions(reading, kind, "order" in given) for kind in kinds}
    if not any(by_kind.values()):
        return
    if pointer := _other_environment(reading, given["file"]):
        raise InputError(pointer)
    if reading.table.names is None:
        raise InputError("has no header; name its columns, as in booked, arrival, nights, rate")
    asked = {each.what: each for questions in by_kind.values() for each in questions}
    lines = ["these facts could not be found:"]
    lines += [f"- {what}: {_likely(question)}" for what, question in asked.items()]
    if "capacity" not in given:
        lines.append("- how many seats or rooms there are: capacity is missing")
    for are_stays, questions in by_kind.items():
        kind = "stays" if are_stays else "departures"
        lines.append(f"If the rows are {kind}, and these columns are the right ones, run:")
        lines.append(f"  {_command(given, questions)}")
    if kinds == [False]:
        lines.append(
            "If they are stays, set columns.arrival, and columns.nights or columns.departure."
        )
    elif kinds == [True] and "arrival" not in reading.names:
        lines.append("If they are flights or trains, set columns.departure.")
    raise InputError("\n  ".join(lines))


def _questions(reading: Reading, are_stays: bool, has_order: bool) -> list[Question]:
    unused, questions = reading.unused, []
    dated = _dates_in_order(unused)
    lacks_booking = not (has_order or reading.first_of("booked", "lead_time"))
    starts = "arrival" if are_stays else "departure"
    lacks_start = not reading.first_of(*(("arrival",) if are_stays else ("departure", "arrival")))
    counts = [
        (each,) for each in unused if each.holds_counts(0, 400) and not each.has(_IDENTIFIERS)
    ]
    if lacks_booking:
        spare = dated[:-1] if lacks_start else [d for d in dated if reading.comes_first(_names(d))]
        answers = [("booked", each) for each in spare]
        answers += [("lead_time", each) for each in counts if each[0].has({"days", "day", "lead"})]
        what = "when each booking was made, since the order of booking is needed"
        questions.append(Question(what, answers, "order"))
        dated = [each for each in dated if each not in spare[:1]]
    if lacks_start:
        what = "when each stay starts" if are_stays else "when each departure leaves"
        questions.append(Question(what, [(starts, each) for each in dated], starts))
        dated = dated[1:]
    if are_stays and not reading.first_of(*LENGTHS):
        later = [each for each in dated if lacks_start or not reading.comes_first(_names(each))]
        answers = [("nights", each.headings) for each in candidates.nights(unused)]
        answers += [
            ("last_night" if d[0].has({"last"}, {"night"}) else "departure", d) for d in later
        ]
        lengths = sorted(counts, key=lambda each: not each[0].has(v.LENGTH | {"days", "stay"}))
        answers += [("nights", each) for each in lengths if ("nights", each) not in answers]
        questions.append(Question("how long each stay is", answers, "nights"))
    if not reading.first_of(*PRICES):
        what = "the price (columns.total for a whole booking, fare for one unit, rate for a night)"
        questions.append(Question(what, _prices(unused), "total"))
    return questions


def _names(headings: tuple[Heading, ...]) -> list[str]:
    return [each.name for each in headings]


def _dates_in_order(headings: list[Heading]) -> list[tuple[Heading, ...]]:
    """Return the unread dates, earliest first, without those that are plainly of other things."""

    def middle(heading: Heading) -> float:
        readings = np.array([(*read_date(text), read_serial(text)) for text in heading.sample])
        return float(np.median(np.nan_to_num(np.fmax.reduce(readings, axis=1))))

    plain = [each for each in headings if not each.has(v.OTHER_DATES - {"last"})]
    dated: list[tuple[Heading, ...]] = [
        (each,) for each in sorted(filter(candidates.holds_dates, plain), key=middle)
    ]
    return [*dated, parts] if (parts := candidates.date_parts(plain)) else dated


def _prices(headings: list[Heading]) -> list[tuple[str, tuple[Heading, ...]]]:
    named = [
        each.headings[0] for each in sorted(candidates.prices(headings), key=lambda c: -c.score)
    ]
    others = [
        each
        for each in headings
        if each.holds == "numbers" and not candidates.holds_dates(each) and each not in named
        if not each.has(_IDENTIFIERS)
    ]
    others.sort(
        key=lambda each: (each.has(v.OTHER_MONEY), not has_cents(each), -each.numbers.mean())
    )
    return [(candidates.stated_basis(each) or "total", (each,)) for each in named + others]


def _likely(question: Question) -> str:
    if question.answers:
        shown = [" with ".join(map(str, headings)) for _, headings in question.answers]
        return f"perhaps {shortened(shown, _SHOWN, ', or ')}"
    if question.placeholder == "order":
        return "no column gives it; order=file takes the rows in the order that they have"
    return "no column looks like it"


def _command(given: Mapping[str, Any], questions: list[Question]) -> str:
    flags = {} if "capacity" in given else {"capacity": "NUMBER"}
    for name, value in given.items():
        if name in ("columns", "keep", "cancellations"):
            flags |= {f"{name}.{inner}": entry for inner, entry in value.items()}
        elif name not in ("file", "reward", "render_mode"):
            flags[name] = value
    for question in questions:
        if question.answers:
            fact, headings = question.answers[0]
            flags[f"columns.{fact}"] = ",".join(_names(headings))
        elif question.placeholder == "order":
            flags["order"] = "file"
        else:
            flags[f"columns.{question.placeholder}"] = "COLUMN"
    return " ".join([_evaluate(given["file"]), *(setting(*flag) for flag in flags.items())])


def _evaluate(file: str) -> str:
    path = Path(file)
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return f"rmgym evaluate {shlex.quote(str(shown))}"


def _other_environment(reading: Reading, file: str) -> str | None:
    table, command = reading.table, _evaluate(file)
    if is_a_form(table):
        return f"holds people's choices, and no bookings. Run:\n  {command} --set env=TradingCycles"
    numeric = [column for column in range(table.width) if table.is_numeric(column)]
    dated = [each for each in reading.headings if each.holds == "dates"]
    has_a_price = reading.first_of(*PRICES) is not None
    if has_a_price or not numeric or len(dated) > 1 or len(numeric) + len(dated) < table.width - 1:
        return None
    if dated and len(set(dated[0].sample)) < len(dated[0].sample):
        return None
    several = len(numeric) > 1
    column = f" {setting('demand.column', 'COLUMN')}" if several and not table.has("demand") else ""
    lines = [
        "holds no bookings, which need a date and a price. If it has demand with a row a period:",
        f"  {command} --set env=NewsvendorExperts --set 'demand.range=[LEAST,MOST]'{column}",
    ]
    if several and not dated:
        fares = ",".join(["FARE"] * len(numeric))
        lines += [
            "If it has samples of demand with a column a fare class, in order of arrival:",
            f"  {command} --set env=ProtectionLevels --set 'fares=[{fares}]' --set capacity=NUMBER",
        ]
    return "\n  ".join(lines)
