"""Reading rankings from a spreadsheet of a form's answers, with one row for each person.

There are two layouts. With "choices", the columns are 1st choice, 2nd choice and so on, and each
cell names an object. With "ranks", each column is an object, and each cell is its rank. A tier is a
group of objects that one person ranks equally.
"""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from rmgym.core import InputError, Items, Row, Whole
from rmgym.system import WARNING, listed, setting, shortened
from rmgym.tables import COMMAS_MAKE_A_LIST, Heading, Table, TableOptions, headings_of, read_table
from rmgym.tables.grid import key, label_key
from rmgym.tasks.allocation.preferences import sheet_columns
from rmgym.tasks.allocation.preferences.sheet_columns import Cells
from rmgym.tasks.allocation.preferences.sources import require_size

# Separates tied objects within one cell, as in "A, B" or "A or B".
_SEVERAL = re.compile(r" *(?:[,;/=&]| and | or ) *")
# Matches "no preference", "anything", "don't mind" and the like, in several languages.
_NO_CHOICE = re.compile(
    r"(no|keine|sin|sem|sans|pas de|nessuna|geen) (\w+ )?(pr[eéä]f[eé]ren\w+|choice|voorkeur|wahl)"
    r"|any(thing)?|(i )?do(n.?| no)t (mind|care)|egal|aucune?|ningun[ao]|indiff?[eé]rente?"
)
_SHOWN = 8
_MEANINGS = {"ranks": "ranks, of which 1 is best,", "choices": "choices, best first,"}

#: A person's objects, best first, in sets of those that tie.
_Tiers = list[list[int]]


class FormSheet(TableOptions):
    """The keys that say how to read a form's answers.

    A scenario keeps what was read, and not these keys, so that a report needs no file.
    """

    file: str
    #: The columns of choices, best first, or of ranks; and those that name each person.
    columns: Annotated[Row[str | Whole], COMMAS_MAKE_A_LIST] | None = None
    person: Annotated[Row[str], COMMAS_MAKE_A_LIST] | None = None
    cells: Cells | None = None
    #: The answers that rank nothing.
    no_choice: Annotated[Items[str | Whole], COMMAS_MAKE_A_LIST] | None = None
    # Seeds the random order in which ties are broken.
    tie_seed: Whole = 0

    def read(self) -> dict[str, Any]:
        """Return `rankings`, `objects`, `names`, `people` and `notes`, and with ties `tiers`."""
        table = read_table(Path(self.file), self)
        headings = headings_of(table)
        columns = self._answer_columns(table, headings)
        others = [each for each in headings if each not in columns]
        person = self.person or sheet_columns.person_columns(others)
        notes = table.notes(self.file)
        cells_of = np.vectorize(sheet_columns.plainly, [object])
        # As [row, column]: the columns of answers, and then those that name the person.
        answers = cells_of([table.text(name) for name in [*(e.name for e in columns), *person]]).T
        is_filled = (answers != "").any(axis=1)
        table = table.take(is_filled)
        rows = answers[is_filled, : len(columns)].tolist()
        self._blank_what_ranks_nothing(rows, notes)
        # `cells` is the likelier layout, and `also` holds the other one if it fits too.
        cells, *also = [self.cells] if self.cells else sheet_columns.kinds_of_cells(columns, rows)
        names, tiers = (
            _from_ranks(table, columns, rows) if cells == "ranks" else _from_choices(rows)
        )
        require_size(len(tiers), len(names))
        people = _people(table, person)
        unread = [each for each in others if key(each.name) not in map(key, person)]
        summary = (
            f"Read {len(people):,} people and {len(names):,} objects"
            f" ({shortened(names, _SHOWN, ', ')}), from the {_MEANINGS[cells]} in {_named(columns)}"
        )
        if unread:
            summary += f"; not read: {_named(unread)}"
        if also:
            notes.append(
                f"{WARNING}The cells could be ranks, with a column an object, or the numbers of"
                f" objects, best first. They were read as {cells}; to settle that, add"
                f" {' or '.join(setting('preferences.cells', each) for each in [cells, *also])}"
            )
        if cells == "choices" and not self.columns:
            notes += self._missed_choices(columns, unread)
        if repeated := [name for name, count in Counter(people).items() if count > 1]:
            first, second, *_ = (k for k, name in enumerate(people) if name == repeated[0])
            notes.append(
                f"{WARNING}One name is on {table.where(first)} and {table.where(second)}, and each"
                " counts as a person. If that is a form that was sent again, delete the earlier row"
            )
        found = self._strict(table, tiers, notes) | {"objects": len(names), "names": names}
        return found | {"people": people, "notes": [summary, *notes]}

    def _answer_columns(self, table: Table, headings: list[Heading]) -> list[Heading]:
        """Return the columns that `columns` names, or else those that seem to hold the answers."""
        if self.columns:
            names = [(table.names or [])[table.position(str(name))] for name in self.columns]
            return [next(each for each in headings if each.name == name) for name in names]
        if found := sheet_columns.answer_columns(headings):
            return found
        raise InputError(
            'has no columns such as "1st choice" and "2nd choice", nor any that hold ranks; set'
            f" columns to those with the answers, from {shortened(table.names or [], 20, ', ')}"
        )

    def _blank_what_ranks_nothing(self, rows: list[list[str]], notes: list[str]) -> None:
        """Blank the answers that mean no choice, and note which they were.

        Unless `no_choice` lists them, they are known phrases such as "no preference", and answers
        that people repeat at the end of a row and never follow with another.
        """
        keyed = [[label_key(cell) for cell in row if cell] for row in rows]
        if self.no_choice is None:
            repeats = Counter(row[-1] for row in keyed if row[1:] and row[-1] == row[-2])
            followed = {name for row in keyed for name in row if name != row[-1]}
            fillers = {name for name, count in repeats.items() if count > 1} - followed
            fillers = {name for name in fillers if not (name.isdecimal() and int(name))}
            fillers |= {name for row in keyed for name in row if _NO_CHOICE.fullmatch(name)}
        else:
            fillers = {label_key(str(each)) for each in self.no_choice}
        met = {cell: None for row in rows for cell in row if label_key(cell) in fillers}
        if met:
            rows[:] = [["" if cell in met else cell for cell in row] for row in rows]
            notes.append(f"Taken to rank nothing: {listed([*met])}. To change that, set no_choice")

    def _missed_choices(self, columns: list[Heading], unread: list[Heading]) -> list[str]:
        """Return a warning for each unread column that also names objects."""
        names = [each.name for each in columns]
        return [
            f"{WARNING}Column {each.name!r} was not read, and names objects too. If it holds the"
            f" last choice, add {setting('preferences.columns', [*names, each.name])}; otherwise"
            f" add {self.flag_to_ignore(each.name, 'preferences.')}"
            for each in unread
            if each.holds == "text" and sheet_columns.shares_values(each, columns)
        ]

    def _strict(self, table: Table, tiers: list[_Tiers], notes: list[str]) -> dict[str, Any]:
        """Return strict `rankings`, with repeats dropped and ties shuffled, and any `tiers`."""
        rng = np.random.default_rng(self.tie_seed)
        rankings = []
        levels = []
        has_repeat = np.zeros(len(tiers), np.bool_)
        for row, own in enumerate(tiers):
            # Each object's tier, counted as the number of objects ranked strictly higher.
            level_of: dict[int, int] = {}
            for tied in own:
                shuffled = rng.permutation(tied).tolist() if tied[1:] else tied
                level_of |= {item: len(level_of) for item in shuffled if item not in level_of}
            has_repeat[row] = len(level_of) < sum(map(len, own))
            rankings.append(list(level_of))
            levels.append(list(level_of.values()))
        if has_repeat.any():
            notes.append(
                f"An object that is chosen twice counts once, and later choices move up:"
                f" {table.named(has_repeat)}"
            )
        if not (has_tie := np.array([len(set(each)) < len(each) for each in levels])).any():
            return {"rankings": rankings}
        notes.append(
            f"Objects that tie share the best of their places: {table.named(has_tie)}."
            f" Mechanisms get each tie in a random order, drawn with tie_seed = {self.tie_seed}"
        )
        return {"rankings": rankings, "tiers": levels}


def _named(columns: list[Heading]) -> str:
    return shortened([each.name for each in columns], _SHOWN, ", ")


def _from_choices(rows: list[list[str]]) -> tuple[list[str], list[_Tiers]]:
    """Return the objects' names and each person's tiers, from cells that name objects."""
    spelt: dict[str, str] = {}
    for cell in (cell for row in rows for cell in row if cell):
        spelt.setdefault(label_key(cell), cell)
    if not spelt:
        raise InputError("has no choices: those columns are empty")
    parts = {name: _SEVERAL.split(name) for name in spelt}
    # A cell is a tie only if each of its parts also occurs alone in some cell.
    ties = {name: each for name, each in parts.items() if each[1:] and spelt.keys() >= set(each)}
    number = {name: item for item, name in enumerate(sorted(spelt.keys() - ties.keys()))}
    chosen = [[label_key(cell) for cell in row if cell] for row in rows]
    tiers = [[[number[part] for part in ties.get(name, [name])] for name in row] for row in chosen]
    return [spelt[name] for name in number], tiers


def _from_ranks(
    table: Table, columns: list[Heading], rows: list[list[str]]
) -> tuple[list[str], list[_Tiers]]:
    """Return the objects' names and each person's tiers, from a column of ranks an object.

    In a heading such as "Question [object]", the name is the part in brackets.
    """
    tiers = []
    for row, answers in enumerate(rows):
        by_rank: dict[int, list[int]] = {}
        for item, cell in ((item, cell) for item, cell in enumerate(answers) if cell):
            if not (rank := sheet_columns.rank_in(cell)):
                raise InputError(
                    f"{table.where(row)}, column {columns[item].name!r}: expected a rank from 1 up,"
                    f" or an empty cell, and found {cell[:30]!r}. If that ranks nothing, add"
                    f" {setting('preferences.no_choice', [cell[:30]])}"
                )
            by_rank.setdefault(rank, []).append(item)
        tiers.append([by_rank[rank] for rank in sorted(by_rank)])
    return [re.sub(r".*?\[(.+)\]$", r"\1", each.name) for each in columns], tiers


def _people(table: Table, columns: list[str]) -> list[str]:
    """Return each person's name, or where that is blank the place of the row."""
    parts = [table.text(column) for column in columns]
    return [
        " ".join(part[row] for part in parts).strip() or table.where(row)
        for row in range(len(table))
    ]
