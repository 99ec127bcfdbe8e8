"""Reading how many people each object can take, from a table with a row an object."""

from collections.abc import Sequence
from pathlib import Path

from rmgym.core import InputError
from rmgym.readers.tables import TableOptions, excluding, label_key, read_table, with_word
from rmgym.system import listed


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
