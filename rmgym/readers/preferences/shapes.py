"""Finding which columns of a form's answers hold the preferences, and in what shape.

With "choices", the columns are 1st choice, 2nd choice and so on, and each cell names an object. In
a grid, each column is an object, and its cells are "ranks", "scores" or the words of a scale. With
"list", one cell holds a whole ranking. Only choices under such headings, and a grid in which every
row is a ranking, prove their shape. The others are offered to the user.
"""

import re
from itertools import groupby, takewhile
from math import prod
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from rmgym.readers.tables import MISSING, Table, excluding, has_word, label_key, words_of

#: Words for a column that names each person, the surest first.
PERSON = (
    "name surname forename",
    "student person participant applicant member employee who",
    "email mail username id",
)
#: Separates the objects of a ranking within one cell.
BETWEEN_OBJECTS = re.compile(r"\s*[,;>|]\s*")

_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()
_CHOICE = "choice* pref* pick* rank priority wish option"
_NO_ANSWER = "name surname address line why reason* comment*"
_ABOUT_A_PERSON = f"{' '.join(PERSON)} year age grade number no class"
_SCORE = "score* point* rate rating* star* mark* vote* bid*"
_PRICE = "fare* price* rate adr revenue amount"
# A rank such as "2", "#2", "rank 2" or "second choice". The group is its number or ordinal.
_RANK = re.compile(r"(?:(?:choice|rank|preference) *)?#?(\w+)\.?(?: (?:choice|preference))?")
# A whole number as spreadsheets export it, such as "2.0" or "2E+00".
_WHOLE = re.compile(r"\d+(\.0+|(\.\d+)?[eE]\+0\d)", re.ASCII)
# Words that put an answer in the lower half of a scale or its middle, and those that move it out.
_SCALE_WORDS = {
    "no not* cannot t never un* dis*": -1,
    "maybe if perhaps neutral neither": 0,
    "keen pref* love best very strongly extremely all": 2,
    "somewhat slightly": 0.5,
}
_LONGEST_SCALE = 7


class Shape(NamedTuple):
    """A way to read a sheet."""

    #: When this is the right way, for a message.
    condition: str
    #: The settings `columns`, and `cells` or `scale`.
    settings: dict[str, Any]
    is_proven: bool = False


def is_a_form(table: Table) -> bool:
    """Return whether a table holds a form's answers, and no bookings."""
    shapes = shapes_of(table)
    return bool(shapes) and (shapes[0].is_proven or len(table.holding("dates")) < 2)


def plainly(cell: str) -> str:
    """Return a cell with single spaces, and a whole number such as 2.0 or 2E+00 as 2."""
    if _WHOLE.fullmatch(cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return "" if cell.lower() in MISSING else " ".join(cell.split())


def rank_in(cell: str) -> int | None:
    """Return the rank in a cell such as 2, 2nd, Second choice or Rank 2, or else None."""
    found = _RANK.fullmatch(label_key(plainly(cell)))
    return _ordinal(found[1]) if found else None


def _ordinal(word: str) -> int | None:
    if found := re.fullmatch(r"(\d{1,4})(?:st|nd|rd|th)?", word):
        return int(found[1])
    return _ORDINALS.index(word) + 1 if word in _ORDINALS else None


def answers_in(table: Table, *columns: str) -> set[str]:
    """Return the different answers in some columns, in a form for comparing."""
    return {label_key(plainly(cell)) for name in columns for cell in table.distinct(name)} - {""}


def has_no_header(table: Table, columns: list[str]) -> bool:
    """Return whether the heading of one of these columns is, or lists, an answer below."""
    cells = answers_in(table, *columns)
    answers = cells.union(*map(BETWEEN_OBJECTS.split, cells)) - {""}
    headings = [label_key(name) for name in columns if not name.isdecimal()]
    return any(x in answers or answers.intersection(BETWEEN_OBJECTS.split(x)) for x in headings)


def shapes_of(table: Table, columns: list[str] | None = None) -> list[Shape]:
    """Return the ways to read a table, or these columns of it, the likeliest first."""
    if columns:
        return _of_columns(table, columns, is_chosen=True)
    names = excluding(table.names, table.holding("dates", "times"))
    runs = _numbered_runs([name for name in names if not has_word(name, _NO_ANSWER)])
    if len(runs) == 1 and _are_choices(runs[0]):
        return _of_columns(table, runs[0])
    if any(
        has_word(name, _PRICE) and "[" not in name for name in names
    ):  # it lists products or bookings
        return []
    lists = [[name] for name in names if _is_a_list(table, name)]
    groups = runs or _rank_columns(table, names) or lists or _sharing_answers(table)
    shapes = [shape for group in groups for shape in _of_columns(table, group)]
    return shapes if len(groups) == 1 else [each._replace(is_proven=False) for each in shapes]


def _of_columns(table: Table, columns: list[str], is_chosen: bool = False) -> list[Shape]:
    """Return the ways to read these columns. `is_chosen` says that the user named them."""

    def shape(meaning: str, cells: str, is_proven: bool = False) -> Shape:
        named = ", ".join(columns[:3]) + ", ..." * len(columns[3:4])
        return Shape(f"If in {named} {meaning}", {"columns": columns, "cells": cells}, is_proven)

    if not columns[1:] and _is_a_list(table, columns[0]):
        return [shape("each cell lists a ranking, best first", "list")]
    rows = [[*filter(None, map(plainly, row))] for row in table.cells[columns].to_numpy(object)]
    rows = [row for row in rows if row]
    ranks = [list(map(rank_in, row)) for row in rows]
    without_ties = fmean([len({*map(label_key, row)}) == len(row) for row in rows] or [1])
    is_headed = _are_choices(columns) and "[" not in columns[0]
    choices = shape("the cells name objects, best first", "choices", is_headed)
    scored = shape("the cells are scores, of which more is better", "scores")
    if is_headed:
        return [choices]
    if fmean([rank is None for row in ranks for rank in row] or [True]) > 0.5:
        if all(table.holds[name] != "text" for name in columns):
            return [scored]
        words = list({label_key(cell): cell for row in rows for cell in row}.values())
        if without_ties < 0.75 and len(words) <= _LONGEST_SCALE:
            words.sort(
                key=lambda x: -prod(k for own, k in _SCALE_WORDS.items() if has_word(x, own))
            )
            settings = {"columns": columns, "scale": words}
            return [Shape("If each column is an object, and those words go best first", settings)]
        is_all = not table.has_header and columns == table.names[1:]
        return [choices._replace(is_proven=is_chosen or is_all)]
    is_ranked = _rankedness(table, columns) > 0 and without_ties >= 0.5
    is_ranked &= not all(has_word(name, _SCORE) for name in columns)
    # Under headings that share a word, as "Project 2" and "column 2" do, numbers may be objects'.
    is_alike = "[" not in columns[0] and set.intersection(*(set(words_of(x)) for x in columns))
    may_be_objects = without_ties >= 0.75 and "text" not in map(table.holds.get, columns)
    is_open = may_be_objects and bool(is_alike or not table.has_header)
    ranked = shape("the cells are ranks, of which 1 is best", "ranks", is_ranked and not is_open)
    if is_ranked:
        return [ranked, choices if is_open else scored]
    return [choices] * is_open + [scored, ranked] + [choices] * (may_be_objects and not is_open)


def _rankedness(table: Table, columns: list[str]) -> int:
    """Return 2 if each row has the ranks from 1 up, 1 if some tie as in 1, 1, 3, and else 0."""
    least = 2
    for row in np.transpose([table.mapped(name, lambda x: rank_in(x) or 0) for name in columns]):
        ranks = np.sort(row[row > 0])
        if (ranks != 1 + ranks.searchsorted(ranks)).any():
            return 0
        least = min(least, 1 + (len(set(ranks)) == len(ranks)))
    return least


def _place(name: str) -> int | None:
    """Return the last number in a heading, or None."""
    return next((k for k in map(_ordinal, reversed(words_of(name))) if k is not None), None)


def _are_choices(columns: list[str]) -> bool:
    """Return whether the headings are such as "2nd choice", "Option 2" or "2nd"."""
    return all(
        _place(name) is not None and (has_word(name, _CHOICE) or len(words_of(name)) == 1)
        for name in columns
    )


def _numbered_runs(names: list[str]) -> list[list[str]]:
    """Return each set of columns whose headings count up from 0 or 1, as "Project 2" does."""

    def stem(name: str) -> list[str]:
        return [word for word in words_of(name) if _ordinal(word) is None]

    def counts_up(run: list[str]) -> bool:
        return any(list(map(_place, run)) == [*range(k, k + len(run))] for k in (0, 1))

    numbered = [x for x in names if _place(x) is not None and not x.startswith("column ")]
    numbered.sort(key=lambda name: _place(name) or 0)
    if (run := [name for name in numbered if _are_choices([name])]) and counts_up(run):
        return [run]
    runs = [list(run) for _, run in groupby(sorted(numbered, key=stem), stem)]
    return sorted((x for x in runs if x[1:] and counts_up(x)), key=lambda x: names.index(x[0]))


def _rank_columns(table: Table, names: list[str]) -> list[list[str]]:
    """Return the columns from the first to the last that hold ranks or scores, if there are two.

    Those between are included, since an object that no one ranked has an empty column.
    """
    plain = [name for name in names if "[" in name or not has_word(name, _ABOUT_A_PERSON)]
    places = [
        place
        for place, name in enumerate(plain)
        if table.holds[name] == "numbers" or any(map(rank_in, table.distinct(name)))
    ]
    # Numbers alone could be anything, so a column of people must stand beside them.
    if len(places) < 2 or len(places) == len(table.names) - len(table.holding("dates")):
        return []
    run = plain[places[0] : places[-1] + 1]
    # A column at either end may be about the person, such as an age.
    trimmed = [each for each in (run[1:], run[:-1]) if each[1:]]
    return [x for x in trimmed if _rankedness(table, x) > _rankedness(table, run)] + [run]


def _is_a_list(table: Table, name: str) -> bool:
    """Return whether a column's cells list several things, which recur between rows."""
    parts = [[*filter(None, BETWEEN_OBJECTS.split(cell))] for cell in table.text(name) if cell]
    listed = [label_key(part) for row in parts for part in row]
    recur = has_word(name, f"{_CHOICE} rank*") or 1.5 * len(set(listed)) <= len(listed)
    return recur and len(listed) > 1.2 * len(parts)


def _sharing_answers(table: Table) -> list[list[str]]:
    """Return the columns of words that have an answer in common with another, if there are any."""
    answers = {name: answers_in(table, name) for name in table.holding("text")}
    shared = [x for x in answers if any(answers[x] & answers[y] for y in answers if y != x)]
    if not shared:
        return []
    # A last choice that few people made may share none, but its cells are as short as theirs.
    longest = max(map(len, answers_in(table, *shared)))
    after = table.names[table.names.index(shared[-1]) + 1 :]
    later = takewhile(lambda x: x in answers and max(map(len, answers[x])) < 1.5 * longest, after)
    more = [name for name in later if not has_word(name, f"{_NO_ANSWER} {_ABOUT_A_PERSON}")]
    return [shared + more] * bool(more) + [shared]
