"""Errors and warnings that ask the user about a log's columns, with a command to paste.

A fact is one item of information about a booking, such as its price. The rows are either stays
(nights at a hotel) or departures (seats on a flight or train).
"""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rmgym.core import InputError
from rmgym.system import setting, shortened
from rmgym.tables import TableOptions
from rmgym.tasks.allocation import is_a_form
from rmgym.tasks.log.reading import candidates
from rmgym.tasks.log.reading.guessing import LENGTHS, PRICES, Reading
from rmgym.tasks.log.reading.likely import Likely, Source, names_of
from rmgym.tasks.log.reading.unread import Doubt

# The most columns that are suggested for one missing fact.
_SHOWN = 4


class Question(NamedTuple):
    """A fact about bookings that no column was found for, and the columns that may hold it."""

    what: str
    #: Pairs of a fact and the columns that may hold it, the likeliest first.
    answers: list[tuple[str, Source]]
    #: The fact that the command asks the user to fill in, if no column looks likely.
    placeholder: str


def ask_for_missing(reading: Reading, given: Mapping[str, Any]) -> None:
    """Raise an InputError that lists all missing facts, if any. `given` has the log's arguments."""
    # Each kind is a value of `are_stays`. If that is unknown, ask about stays and departures both.
    kinds = [True, False] if reading.are_stays is None else [reading.are_stays]
    by_kind = {kind: _questions(reading, kind, "order" in given) for kind in kinds}
    if not any(by_kind.values()):
        return
    if pointer := _other_environment(reading, given["file"]):
        raise InputError(pointer)
    if reading.table.names is None:
        raise InputError("has no header; name its columns, as in booked, arrival, nights, rate")
    asked: dict[str, Question] = {}
    for question in (each for questions in by_kind.values() for each in questions):
        asked.setdefault(question.what, question)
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


def ask_of_doubts(doubts: Iterable[Doubt], given: Mapping[str, Any]) -> Iterator[str]:
    """Yield a warning for each doubt, or raise an InputError for one whose evidence is strong."""
    for column, finding, remedy, is_strong in doubts:
        ignore = TableOptions(ignore=given.get("ignore")).flag_to_ignore(column)
        if is_strong:
            command = _command(given, [])
            lines = (
                f"{finding}, run:",
                f"  {command} {remedy}",
                "Otherwise:",
                f"  {command} {ignore}",
            )
            raise InputError("\n  ".join(lines))
        yield f"{finding}, add {remedy}; otherwise add {ignore}"


def _questions(reading: Reading, are_stays: bool, has_order: bool) -> list[Question]:
    """Return what is missing if the rows are stays, or if they are departures."""
    starts = "arrival" if are_stays else "departure"
    known = {
        "booked": reading.first_of("booked", "lead_time") or has_order,
        "start": reading.first_of(*(("arrival",) if are_stays else ("departure", "arrival"))),
        "end": reading.first_of(*LENGTHS) if are_stays else None,
    }
    lacks_end = are_stays and not known["end"]
    if known["booked"] and known["start"] and not lacks_end and reading.first_of(*PRICES):
        return []
    likely = Likely(reading)
    questions = []
    dated = likely.dates(known, are_stays)
    if not known["booked"]:
        answers = [("booked", each) for each in dated["booked"]]
        answers += [("lead_time", (e,)) for e in likely.counts if e.has({"days", "day", "lead"})]
        what = "when each booking was made, since the order of booking is needed"
        questions.append(Question(what, answers, "order"))
    if not known["start"]:
        what = "when each stay starts" if are_stays else "when each departure leaves"
        questions.append(Question(what, [(starts, each) for each in dated["start"]], starts))
    if lacks_end:
        answers = [("nights", each.headings) for each in candidates.nights(reading.unused)]
        for each in dated["end"]:
            is_last_night = each[0].has({"last"}, {"night"})
            answers.append(("last_night" if is_last_night else "departure", each))
        answers += [("nights", (e,)) for e in likely.counts if ("nights", (e,)) not in answers]
        questions.append(Question("how long each stay is", answers, "nights"))
    if not reading.first_of(*PRICES):
        offered = {
            fact: names_of(source) for each in questions for fact, source in each.answers[:1]
        }
        prices = [each for each in likely.prices if [each.name] not in offered.values()]
        answers = [(likely.basis(e, reading.names | offered, are_stays), (e,)) for e in prices]
        what = "the price (columns.total for a whole booking, fare for one unit, rate for a night)"
        questions.append(Question(what, answers, "total"))
    return questions


def _likely(question: Question) -> str:
    """Return the words that suggest columns for a missing fact."""
    if question.answers:
        shown = [" with ".join(map(str, headings)) for _, headings in question.answers]
        return f"perhaps {shortened(shown, _SHOWN, ', or ')}"
    if question.placeholder == "order":
        return "no column gives it; order=file takes the rows in the order that they have"
    return "no column looks like it"


def _command(given: Mapping[str, Any], questions: list[Question]) -> str:
    """Return the user's command, with the likeliest answer to each question added."""
    flags = {} if "capacity" in given else {"capacity": "NUMBER"}
    for name, value in given.items():
        if name in ("columns", "keep", "cancellations"):
            flags |= {f"{name}.{inner}": entry for inner, entry in value.items()}
        elif name not in ("file", "reward", "render_mode"):
            flags[name] = value
    for question in questions:
        if question.answers:
            fact, headings = question.answers[0]
            flags[f"columns.{fact}"] = ",".join(names_of(headings))
        elif question.placeholder == "order":
            flags["order"] = "file"
        else:
            flags[f"columns.{question.placeholder}"] = "COLUMN"
    return " ".join([_evaluate(given["file"]), *(setting(*flag) for flag in flags.items())])


def _evaluate(file: str) -> str:
    """Return the start of the command that evaluates this file."""
    path = Path(file)
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return f"rmgym evaluate {shlex.quote(str(shown))}"


def _other_environment(reading: Reading, file: str) -> str | None:
    """Return advice if the table looks like data for another environment, or else None."""
    table = reading.table
    command = _evaluate(file)
    if is_a_form(table):
        return f"holds people's choices, and no bookings. Run:\n  {command} --set env=TradingCycles"
    numeric = [column for column in range(table.width) if table.is_numeric(column)]
    dated = [each for each in reading.headings if each.holds == "dates"]
    has_a_price = reading.first_of(*PRICES) is not None
    if has_a_price or not numeric or len(dated) > 1 or len(numeric) + len(dated) < table.width - 1:
        return None
    # A table of demand has one row for each period, so its dates would not repeat.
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
