"""Reading rankings from a spreadsheet of a form's answers, with one row for each person.

`shapes.py` describes the shapes that it may have. A tier is a group of objects that one person
ranks equally.
"""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from rmgym.core import Floats, InputError, Items, Question, Row, StrDict, Whole, limits
from rmgym.readers.preferences import shapes
from rmgym.readers.tables import (
    COMMAS_MAKE_A_LIST,
    Table,
    TableOptions,
    excluding,
    label_key,
    read_table,
    with_word,
)
from rmgym.system import listed, shortened

# Separates tied objects within one cell, as in "A, B" or "A or B".
_SEVERAL = re.compile(r" *(?:[,;/=&]| and | or ) *")
# Matches "no preference", "anything", "don't mind" and the like, in several languages.
_NO_CHOICE = re.compile(
    r"(no|keine|sin|sem|sans|pas de|nessuna|geen) (\w+ )?(pr[eéä]f[eé]ren\w+|choice|voorkeur|wahl)"
    r"|any(thing)?|(i )?do(n.?| no)t (mind|care)|egal|aucune?|ningun[ao]|indiff?[eé]rente?"
)
_Answers = Annotated[Items[str | Whole], COMMAS_MAKE_A_LIST]
#: A person's objects, best first, in sets of those that tie.
_Tiers = list[list[int]]


class Sheet(TableOptions):
    """The keys that say how to read a form's answers.

    A scenario keeps what was read, and not these keys, so that a report needs no file.
    """

    file: str
    #: The columns of answers, and those that name each person.
    columns: Annotated[Row[str | Whole], COMMAS_MAKE_A_LIST] | None = None
    person: Annotated[Items[str], COMMAS_MAKE_A_LIST] | None = None
    cells: Literal["choices", "ranks", "scores", "list"] | None = None
    #: The words of a grid, from the best, which is worth 1, to the worst, which is worth 0.
    scale: _Answers | None = None
    #: The answers that rank nothing.
    no_choice: _Answers | None = None
    #: Which of the rows with one name count.
    resent: Literal["last", "all"] | None = None
    # Seeds the random order in which ties are broken.
    tie_seed: Whole = 0

    def read(self) -> StrDict:
        """Return `rankings`, `objects`, `names`, `people`, `notes`, and `tiers` or `utilities`."""
        table = read_table(Path(self.file), self)
        columns, cells = self._shape(table)
        person = self._person_columns(table, columns)
        is_blank = np.all([table.is_missing(name) for name in [*columns, *person]], axis=0)
        table = self._without_resent(table.without(is_blank, "rows with no answer"), person)
        rows = [list(map(shapes.plainly, row)) for row in table.cells[columns].to_numpy(object)]
        if cells == "list":
            between = re.compile(r"\s*;\s*") if ";" in str(rows) else shapes.BETWEEN_OBJECTS
            rows = [between.split(row[0]) for row in rows]
        notes: list[str] = []
        rows = self._without_fillers(rows, cells, notes)
        found: StrDict = {}
        if cells in ("choices", "list"):
            names, tiers = _from_choices(rows)
        else:
            # In a heading such as "Question [object]", the name is the part in brackets.
            names = [re.sub(r".*?\[(.+)\]$", r"\1", name) for name in columns]
            merits = self._merits(table, columns, rows, cells)
            tiers = [
                [np.flatnonzero(row == each).tolist() for each in np.unique(row[row > 0])[::-1]]
                for row in merits
            ]
            found = {} if cells == "ranks" else {"utilities": merits.tolist()}
        limits.require_market(len(tiers), len(names))
        rankings, levels = self._strict(table, tiers, notes)
        if not found and any(len(set(each)) < len(each) for each in levels):
            found = {"tiers": levels}
        first = shortened([" = ".join(names[k] for k in tied) for tied in tiers[0]], 6, ", then ")
        shape = f"people who rank {len(names):,} objects"
        meanings = {"name": person, cells: columns}
        notes = table.reading(self.file, shape, meanings, f"ranking {first or 'nothing'}") + notes
        people = [name or table.where(row) for row, name in enumerate(_names(table, person))]
        found |= {"rankings": rankings, "objects": len(names), "names": names}
        return found | {"people": people, "notes": notes}

    def _shape(self, table: Table) -> tuple[list[str], str]:
        """Return the columns of answers and what their cells are, or ask if that is not proven."""
        given = [table.name(str(name)) for name in self.columns or ()]
        found = shapes.shapes_of(table, given)
        columns = given or (found[0].settings["columns"] if found else [])
        has_titles = "lines above the table" in table.left_out
        if self.header is None and has_titles and not table.has_header:
            offers: Any = {"If they are people too": {"header": False}}
            raise Question("has short lines at its top, and no header; delete any title", offers)
        if self.header is None and shapes.has_no_header(table, columns):
            offers = (
                {"If the short line above is the header": {"header": True}} if has_titles else {}
            )
            raise Question(
                f"the row {listed(table.names)} has answers where headings should be",
                offers | {"If it has no header": {"header": False}},
            )
        if not found:
            raise InputError(
                f"does not hold preferences, by its columns ({shortened(table.names, 20, ', ')})."
                " If it does, set columns to those with the answers. If it lists products, give"
                " their `fares` and `usage` to Network"
            )
        cells = "scale" if self.scale else self.cells
        is_one = all(shape.settings["columns"] == columns for shape in found)
        if not (found[0].is_proven or (cells and is_one)):
            offers = {shape.condition: shape.settings for shape in found}
            finding = f"does not show what cells such as those of {table.shown(columns[0])} mean"
            raise Question(finding, offers)
        cells = cells or found[0].settings["cells"]
        if cells == "choices" and not given:
            # A column with no heading, or with the same answers, may hold a later choice.
            others = excluding(table.holding("text"), columns)
            unnamed = table.names[table.names.index(columns[-1]) + 1 :]
            unnamed = [name for name in unnamed if name.startswith("column ")]
            answers = shapes.answers_in(table, *columns)
            more = [x for x in others if shapes.answers_in(table, x) & answers]
            if more := [name for name in table.names if name in more + unnamed]:
                offers = {
                    "If they hold later choices": {"columns": columns + more},
                    "If they do not": {"columns": columns},
                }
                raise Question(
                    f"has more columns that may be choices: {', '.join(map(table.shown, more))}",
                    offers,
                )
        return columns, cells

    def _person_columns(self, table: Table, answers: list[str]) -> list[str]:
        """Return the one or two columns that best name each person."""
        if self.person is not None:
            return list(map(table.name, self.person))
        others = excluding(table.holding("text", "numbers"), answers)
        if named := with_word(others, shapes.PERSON[0]):
            return named[:2]  # a first and a last name
        fitting = [name for words in shapes.PERSON for name in with_word(others, words)]
        fitting += [name for name in others if table.cells[name].is_unique]
        return fitting[:1]

    def _without_resent(self, table: Table, person: list[str]) -> Table:
        """Ask about two rows with one name, or leave out the earlier if `resent` says so."""
        names = list(map(label_key, _names(table, person)))
        for row in np.flatnonzero(np.isin(names, ("places", "capacity", "spaces", "seats", "max"))):
            raise InputError(f"{table.where(row)} is no person; delete it, and set `places`")
        last = {name: row for row, name in enumerate(names)}
        is_earlier = np.array([bool(name) and last[name] > row for row, name in enumerate(names)])
        if is_earlier.any() and not self.resent:
            row = is_earlier.argmax()
            raise Question(
                f"has one name on {table.where(row)} and {table.where(last[names[row]])}",
                {
                    "If a form was sent again, to keep the last": {"resent": "last"},
                    "If each row is a person": {"resent": "all"},
                },
            )
        return table.without(is_earlier & (self.resent == "last"), "forms that were sent again")

    def _without_fillers(self, rows: list[list[str]], cells: str, notes: list[str]) -> Any:
        """Blank the answers that rank nothing, and note which they were.

        Unless `no_choice` lists them, they are known phrases such as "no preference". An answer
        that people repeat at the end of a row, and never follow with another, is asked about.
        """
        spelt = {label_key(cell): cell for row in rows for cell in row}
        fillers = {label_key(str(each)) for each in self.no_choice or ()} & spelt.keys()
        if self.no_choice is None and cells != "scale":
            fillers = set(filter(_NO_CHOICE.fullmatch, spelt))
        keyed = [[label_key(cell) for cell in row if cell] for row in rows]
        repeats = Counter(row[-1] for row in keyed if row[1:] and row[-1] == row[-2])
        followed = {name for row in keyed for name in row if name != row[-1]}
        odd = {name for name, count in repeats.items() if count > 1} - followed - fillers
        if odd and self.no_choice is None and cells == "choices":
            offers: Any = {
                "If that ranks nothing": {"no_choice": [spelt[x] for x in sorted(odd | fillers)]},
                "If it is an object": {"no_choice": [spelt[x] for x in sorted(fillers)]},
            }
            raise Question(f"has rows that end by repeating {spelt[min(odd)]!r}", offers)
        if fillers:
            met = listed([spelt[name] for name in sorted(fillers)])
            notes.append(f"Taken to rank nothing: {met}. To change that, set no_choice")
        return [["" if label_key(cell) in fillers else cell for cell in row] for row in rows]

    def _merits(self, table: Table, columns: list[str], rows: Any, cells: str) -> Floats:
        """Return a grid as [person, object], with more for better and 0 for an empty cell."""
        texts = np.array(rows, object)
        if cells == "scores":
            merits = np.transpose([table.numbers(name, lenient=True) for name in columns])
        else:
            words = [label_key(str(word)) for word in self.scale or ()]
            worth = dict(zip(words, np.linspace(1, 0, len(words)), strict=True))
            merit = {
                text: worth.get(label_key(text)) if words else 1 / (shapes.rank_in(text) or np.nan)
                for text in set(texts.flat)
            }
            merits = np.array([list(map(merit.get, row)) for row in rows], float)
        if (is_bad := ~(merits >= 0) & (texts != "")).any():
            row, item = np.argwhere(is_bad)[0]
            if is_bad[row].all() and len({*texts[row]}) > 1:
                raise InputError(f"{table.where(row)} has no {cells}; if it is a header, delete it")
            raise Question(
                f"{table.where(row)}, column {columns[item]!r}: {texts[row, item][:30]!r} is not"
                f" among the {'words of the scale' if self.scale else cells}",
                {"If it ranks nothing": {"no_choice": [*(self.no_choice or ()), texts[row, item]]}},
            )
        return np.where(texts == "", 0, merits)

    def _strict(self, table: Table, tiers: list[_Tiers], notes: list[str]) -> tuple[Any, Any]:
        """Return strict rankings, with repeats dropped and ties shuffled, and each entry's tier."""
        rng = np.random.default_rng(self.tie_seed)
        rankings = []
        levels = []
        said = {}
        for row, own in enumerate(tiers):
            # Each object's tier, counted as the number of objects ranked strictly higher.
            level_of: dict[int, int] = {}
            for tied in own:
                shuffled = rng.permutation(tied).tolist() if tied[1:] else tied
                level_of |= {item: len(level_of) for item in shuffled if item not in level_of}
            rankings.append(list(level_of))
            levels.append(list(level_of.values()))
            if len(level_of) < sum(map(len, own)):
                said["An object that is chosen twice counts once, and later choices move up"] = row
            if len(set(levels[-1])) < len(level_of):
                said["Objects that tie are worth the same, and tie_seed draws their order"] = row
        notes += [f"{note}, as in {table.where(row)}" for note, row in said.items()]
        return rankings, levels


def _names(table: Table, columns: list[str]) -> list[str]:
    """Return each person's name, which is empty if there are no such columns."""
    return [" ".join(row).strip() for row in table.cells[columns].to_numpy(object)]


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


def read_places(path: str, names: Sequence[str] | None) -> tuple[dict[str, int], list[str]]:
    """Return each object's places by name, and notes. `names` are the objects that were chosen."""
    table = read_table(Path(path), TableOptions())
    known = set(map(label_key, names or ()))
    # The column of names is the one that has the most known objects.
    named = max(table.names, key=lambda x: len(known & {*map(label_key, table.text(x))}))
    numeric = excluding(table.holding("numbers"), [named])
    headed = with_word(numeric, "plac* capa* kapa* max* seats slots quota")
    if len(numeric := headed or numeric) != 1:
        raise InputError("should have a column of objects, and one column of numbers: their places")
    found: dict[str, int] = {}
    counts = table.numbers(numeric[0])
    for row, (name, count) in enumerate(zip(table.text(named), counts, strict=True)):
        if count % 1 or count < 0 or label_key(name) in map(label_key, found):
            raise InputError(f"{table.where(row)}: give {name!r} once, with a whole number")
        found[name] = int(count)
    unchosen = [name for name in found if names and label_key(name) not in known]
    notes = [f"No one chose {listed(unchosen)}, of {Path(path).name}"] if unchosen else []
    return {name: count for name, count in found.items() if name not in unchosen}, notes
