"""A form's answers, with a row a person: choices by name across, or a column of ranks an object."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from rmgym.inputs.errors import InputError
from rmgym.inputs.params import Row
from rmgym.system.text import WARNING, folded, shortened
from rmgym.tables import COMMAS_MAKE_A_LIST, Heading, Table, TableOptions, headings_of, read_table
from rmgym.tables.grid import MISSING
from rmgym.tasks.allocation.preferences.sources import require_size

_ORDINALS = (
    "first",
    "second",
    "third",
    "fourth",
    "fifth",
    "sixth",
    "seventh",
    "eighth",
    "ninth",
    "tenth",
)
_NUMBERED = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?")
_RANK = re.compile(r"(?:(?:choice|rank|preference) *)?#?(\w+)(?:\.0*)?(?: (?:choice|preference))?")
_CHOICE = frozenset({"choice", "preference", "pref", "pick", "rank", "priority", "wish"})
_NAME = frozenset({"name", "surname", "forename"})
_PERSON = frozenset({"student", "person", "participant", "applicant", "member", "employee", "who"})
_CONTACT = frozenset({"email", "mail", "username", "id"})
_ABOUT_A_PERSON = _NAME | _PERSON | _CONTACT | {"year", "age", "grade", "number", "no", "class"}
_SEVERAL = re.compile(r" *(?:[,;/=&]| and | or ) *")
_SHOWN = 8
_STRICT = "rankings must be strict, so put one first"


class FormSheet(TableOptions):
    """Where choices are read from. What was read is kept, so that a report stands by itself."""

    file: str
    #: The columns of choices, best first, or of ranks; and those that name each person.
    columns: Annotated[Row[str], COMMAS_MAKE_A_LIST] | None = None
    person: Annotated[Row[str], COMMAS_MAKE_A_LIST] | None = None

    def read(self) -> dict[str, Any]:
        """Return `rankings`, `objects`, `names`, `people` and `notes`."""
        table = read_table(Path(self.file), self)
        headings = headings_of(table)
        choices = _choice_columns(headings)
        columns = self.columns or choices or _rank_columns(headings)
        if not columns:
            raise InputError(
                'has no columns such as "1st choice" and "2nd choice", nor any that hold ranks; set'
                f" columns to those with the answers, from {shortened(table.names or [], 20, ', ')}"
            )
        cells = list(zip(*(_answers(table, column) for column in columns), strict=True))
        are_read = [bool(_rank(cell)) for row in cells for cell in row if cell]
        are_ranks = not set(columns) <= set(choices) and 2 * sum(are_read) > len(are_read)
        names, rankings = (
            _from_ranks(table, columns, cells) if are_ranks else _from_choices(table, cells)
        )
        require_size(len(rankings), len(names))
        people = _people(table, self.person or _person_columns(headings, columns))
        form = "ranks, of which 1 is best," if are_ranks else "choices, best first,"
        notes = [
            f"Read {len(people):,} people and {len(names):,} objects"
            f" ({shortened(names, _SHOWN, ', ')}), from the {form} in"
            f" {shortened(columns, _SHOWN, ', ')}",
            *table.notes(self.file),
        ]
        if repeated := [name for name, count in Counter(people).items() if count > 1]:
            notes.append(
                f"{WARNING}{repeated[0]!r} has several rows, and each counts as a person. If that"
                " is a form that was sent again, delete the earlier row"
            )
        found = {"rankings": rankings, "objects": len(names), "names": names, "people": people}
        return found | {"notes": notes}


def is_a_form(table: Table) -> bool:
    """Ranks alone could be any small numbers, so those need a heading for a person beside them."""
    headings = headings_of(table)
    if len(_choice_columns(headings)) > 1:
        return True
    has_person = any(each.has(_NAME | _PERSON | _CONTACT - {"id"}) for each in headings)
    dates = sum(each.holds == "dates" for each in headings)
    return has_person and len(_rank_columns(headings)) > max(dates, len(headings) // 3)


def _ordinal(word: str) -> int | None:
    if found := _NUMBERED.fullmatch(word):
        return int(found[1])
    return _ORDINALS.index(word) + 1 if word in _ORDINALS else None


def _rank(cell: str) -> int | None:
    """Read 2, 2nd, Second choice or Rank 2."""
    found = _RANK.fullmatch(cell.casefold())
    return _ordinal(found[1]) if found else None


def _choice_columns(headings: list[Heading]) -> list[str]:
    """A heading such as "Project 1" is a choice if it holds names, and an object if ranks."""
    stated, implied = [], []
    for each in headings:
        places = [place for word in each.words if (place := _ordinal(word))]
        holds_ranks = bool(each.sample) and all(map(_rank, each.sample))
        is_grid = holds_ranks and "[" in each.name
        if not places or is_grid or each.has({"why", "reason", "comment", "comments"}):
            continue
        if each.has(_CHOICE):
            stated.append((places[-1], each.name))
        elif each.holds == "text" and not (holds_ranks or each.has(_NAME | {"address", "line"})):
            implied.append((places[-1], each.name))
    found = sorted(stated or implied)
    is_a_run = [place for place, _ in found] == list(range(1, len(found) + 1))
    return [name for _, name in found] if is_a_run else []


def _rank_columns(headings: list[Heading]) -> list[str]:
    """An object that no one ranked has an empty column among those of the others."""
    plain = [each for each in headings if "[" in each.name or not each.has(_ABOUT_A_PERSON)]
    places = [place for place, each in enumerate(plain) if _holds_ranks(each, len(plain))]
    if len(places) < 2:
        return []
    return [each.name for each in plain[places[0] : places[-1] + 1]]


def _holds_ranks(heading: Heading, most: int) -> bool:
    """Half of the cells will do, so that a stray one is named and its column not dropped."""
    ranks = sum(0 < (_rank(cell) or 0) <= most for cell in heading.sample)
    return 2 * ranks >= max(len(heading.sample), 1)


def _answers(table: Table, column: str) -> list[str]:
    return [
        "" if cell.lower() in MISSING else " ".join(cell.split()) for cell in table.text(column)
    ]


def _object_key(answer: str) -> str:
    return folded(answer).removesuffix(".")


def _from_choices(table: Table, cells: list[tuple[str, ...]]) -> tuple[list[str], list[list[int]]]:
    spelt: dict[str, str] = {}
    for cell in (cell for row in cells for cell in row if cell):
        spelt.setdefault(_object_key(cell), cell)
    if not spelt:
        raise InputError("has no choices: those columns are empty")
    number = {name: item for item, name in enumerate(sorted(spelt))}
    rankings = []
    for row, answers in enumerate(cells):
        chosen = [_object_key(cell) for cell in answers if cell]
        for name in chosen:
            if len(parts := _SEVERAL.split(name)) > 1 and all(part in spelt for part in parts):
                raise InputError(f"{table.where(row)}: {spelt[name]!r} is a tie; {_STRICT}")
            if chosen.count(name) > 1:
                raise InputError(f"{table.where(row)}: {spelt[name]!r} is chosen twice; keep one")
        rankings.append([number[name] for name in chosen])
    return [spelt[name] for name in number], rankings


def _from_ranks(
    table: Table, columns: list[str], cells: list[tuple[str, ...]]
) -> tuple[list[str], list[list[int]]]:
    """A form's grid heads each column with the question, and the object in brackets."""
    names = [found[1] if (found := re.search(r"\[(.+)\]$", each)) else each for each in columns]
    rankings = []
    for row, answers in enumerate(cells):
        by_rank: dict[int, int] = {}
        for item, cell in ((item, cell) for item, cell in enumerate(answers) if cell):
            if not (rank := _rank(cell)):
                raise InputError(
                    f"{table.where(row)}, column {columns[item]!r}: expected a rank from 1 up, or"
                    f" an empty cell, and found {cell[:30]!r}"
                )
            if rank in by_rank:
                tied = f"{names[by_rank[rank]]!r} and {names[item]!r} tie at rank {rank}"
                raise InputError(f"{table.where(row)}: {tied}; {_STRICT}")
            by_rank[rank] = item
        rankings.append([by_rank[rank] for rank in sorted(by_rank)])
    return names, rankings


def _person_columns(headings: list[Heading], answers: list[str]) -> list[str]:
    others = [each for each in headings if each.name not in answers and each.sample]
    if named := [each.name for each in others if each.has(_NAME)]:
        return named[:2]  # a first and a last name
    fitting = [each for words in (_PERSON, _CONTACT) for each in others if each.has(words)]
    fitting += [each for each in others[:2] if each.holds == "text"]
    return [each.name for each in fitting[:1]]


def _people(table: Table, columns: list[str]) -> list[str]:
    parts = [table.text(column) for column in columns]
    return [
        " ".join(part[row] for part in parts).strip() or table.where(row)
        for row in range(len(table))
    ]
