"""Finding which columns of a form's spreadsheet hold the answers, and which name the people.

There are two layouts. With "choices", the columns are 1st choice, 2nd choice and so on, and each
cell names an object. With "ranks", each column is an object, and each cell is its rank. The
functions here guess from the headings and from the cells.
"""

import re
from typing import Literal

from rmgym.system import folded
from rmgym.tables import Heading, Table, headings_of
from rmgym.tables.grid import MISSING

Cells = Literal["choices", "ranks"]

_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()  # noqa: SIM905
_NUMBERED = re.compile(r"(\d{1,4})(?:st|nd|rd|th)?")
# Captures the word that may be a rank, in "2", "#2", "rank 2" or "second choice".
_RANK = re.compile(r"(?:(?:choice|rank|preference) *)?#?(\w+)\.?(?: (?:choice|preference))?")
# Matches a number as spreadsheets export whole ones, such as "2.0" or "2E+00".
_WHOLE = re.compile(r"\d+(\.0+|(\.\d+)?[eE]\+0\d)", re.ASCII)
_CHOICE = frozenset({"choice", "preference", "pref", "pick", "rank", "priority", "wish"})
_NAME = frozenset({"name", "surname", "forename"})
_PERSON = frozenset({"student", "person", "participant", "applicant", "member", "employee", "who"})
_CONTACT = frozenset({"email", "mail", "username", "id"})
_ABOUT_A_PERSON = _NAME | _PERSON | _CONTACT | {"year", "age", "grade", "number", "no", "class"}


def is_a_form(table: Table) -> bool:
    """Return whether a table seems to be a form's answers.

    Ranks alone could be any small numbers, so they count only beside a column of people.
    """
    headings = headings_of(table)
    dates = sum(each.holds == "dates" for each in headings)
    numbered = _numbered(headings)
    if len(numbered) > 1 and all(each.has(_CHOICE) or each.holds == "text" for each in numbered):
        return True
    has_person = any(each.has(_NAME | _PERSON | _CONTACT - {"id"}) for each in headings) or (
        dates < 2 and any(_is_a_name(each) for each in headings[:2])
    )
    return has_person and len(answer_columns(headings)) > max(dates, len(headings) // 3, 1)


def answer_columns(headings: list[Heading]) -> list[Heading]:
    """Return the columns of answers: in their headings' order if numbered, else the file's."""
    texts = [each for each in headings if each.holds == "text" and not _is_numeric(each)]
    shared = [each for each in texts if shares_values(each, [e for e in texts if e is not each])]
    return _numbered(headings) or _rank_columns(headings) or shared


def shares_values(heading: Heading, others: list[Heading]) -> bool:
    """Return whether most of a column's cells are also found in the other columns."""
    known = {folded(cell) for each in others for cell in each.sample}
    return 2 * sum(folded(cell) in known for cell in heading.sample) > len(heading.sample)


def kinds_of_cells(columns: list[Heading], rows: list[list[str]]) -> list[Cells]:
    """Return the layouts that fit the answers, the likelier first.

    Two are returned when the cells are numbers that could be either ranks or objects' numbers.
    """
    ranks = [[rank_in(cell) for cell in row if cell] for row in rows if any(row)]
    is_rank = [rank is not None for row in ranks for rank in row]
    counts_up = _counts_up(columns)
    if 2 * sum(is_rank) <= len(is_rank) or (counts_up and columns[0].has(_CHOICE)):
        return ["choices"]
    if not all(cell.isdecimal() for row in rows for cell in row if cell):
        return ["ranks"]
    in_range = all(0 < (rank or 0) <= len(columns) for row in ranks for rank in row)
    # Signs of ranks: over 3/4 of the rows contain a 1, or over 1/4 have a repeat or a gap.
    most_have_a_1 = 4 * sum(1 in row for row in ranks) > 3 * len(ranks)
    has_repeats_or_gaps = 4 * sum(map(_could_not_be_choices, rows)) > len(ranks)
    if not in_range:
        return ["ranks" if most_have_a_1 and (has_repeats_or_gaps or not counts_up) else "choices"]
    if has_repeats_or_gaps or not (counts_up or _share_a_word(columns)):
        return ["ranks"]
    return ["ranks", "choices"] if most_have_a_1 else ["choices", "ranks"]


def person_columns(others: list[Heading]) -> list[str]:
    """Return the one or two columns that best name each person."""
    others = [each for each in others if each.sample]
    if named := [each.name for each in others if each.has(_NAME)]:
        return named[:2]  # a first and a last name
    fitting = [each for words in (_PERSON, _CONTACT) for each in others if each.has(words)]
    fitting += [each for each in others[:2] if each.holds == "text"]
    return [each.name for each in fitting[:1]]


def plainly(cell: str) -> str:
    """Return a cell with single spaces, and a whole number such as 2.0 or 2E+00 as 2."""
    if _WHOLE.fullmatch(cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return "" if cell.lower() in MISSING else " ".join(cell.split())


def rank_in(cell: str) -> int | None:
    """Return the rank in a cell such as 2, 2nd, Second choice or Rank 2, or else None."""
    found = _RANK.fullmatch(plainly(cell).casefold())
    return _ordinal(found[1]) if found else None


def _ordinal(word: str) -> int | None:
    """Return the number in a word such as 2, 2nd or second, or else None."""
    if found := _NUMBERED.fullmatch(word):
        return int(found[1])
    return _ORDINALS.index(word) + 1 if word in _ORDINALS else None


def _place(heading: Heading) -> int | None:
    """Return the last number in a heading, or None."""
    return next((k for k in map(_ordinal, reversed(heading.words)) if k is not None), None)


def _counts_up(headings: list[Heading]) -> bool:
    """Return whether the headings are numbered in order, from 0 or from 1."""
    places = list(map(_place, headings))
    return bool(places) and any(places == [*range(k, k + len(places))] for k in (0, 1))


def _numbered(headings: list[Heading]) -> list[Heading]:
    """Return the columns headed as "2nd choice" or "Project 2" is, in the order of the numbers."""
    others = _NAME | {"address", "line", "why", "reason", "comment", "comments"}
    found = [each for each in headings if _place(each) is not None and each.holds != "dates"]
    found = [each for each in found if not ("[" in each.name and _is_numeric(each))]
    stated = [each for each in found if each.has(_CHOICE) and not each.has(others - _NAME)]
    implied = [each for each in found if not each.has(others)]
    for run in (stated, [each for each in implied if not _is_numeric(each)], implied):
        if _counts_up(run := sorted(run, key=lambda each: _place(each) or 0)) and (
            stated or run[1:]
        ):
            return run
    return []


def _rank_columns(headings: list[Heading]) -> list[Heading]:
    """Return the columns from the first to the last that hold ranks.

    Those between are included, since an object that no one ranked has an empty column.
    """
    plain = [each for each in headings if "[" in each.name or not each.has(_ABOUT_A_PERSON)]
    places = [place for place, each in enumerate(plain) if _is_numeric(each, len(plain))]
    return plain[places[0] : places[-1] + 1] if len(places) > 1 else []


def _is_numeric(heading: Heading, most: float = 9999) -> bool:
    """Return whether at least half of a column's cells are ranks up to `most`.

    Half will do, so that a stray cell is reported and its column is not dropped.
    """
    ranks = [rank for rank in map(rank_in, heading.sample) if rank and rank <= most]
    return 2 * len(ranks) >= max(len(heading.sample), 1)


def _is_a_name(heading: Heading) -> bool:
    """Return whether a column is text that differs in every sampled row."""
    return heading.holds == "text" and len(set(heading.sample)) == len(heading.sample) > 1


def _could_not_be_choices(row: list[str]) -> bool:
    """Return whether a row has a repeat or a gap, as ranks may and choices should not."""
    filled = [cell for cell in row if cell]
    return len(set(filled)) < len(filled) or row[: len(filled)] != filled


def _share_a_word(columns: list[Heading]) -> bool:
    """Return whether all headings share a word, as "erste Wahl" and "zweite Wahl" do.

    Headings such as "Question [object]" do not count: they repeat the question, and hold ranks.
    """
    is_grid = all("[" in each.name for each in columns)
    return not is_grid and bool(set.intersection(*(set(each.words) for each in columns)))
