"""The limits of a policy as text."""

from typing import Any

from rmgym.core.text import table, wrapped


def limits_text(label: str, limits: dict[str, Any]) -> str:
    """Lay out the lists as columns, under a line with the other entries."""
    columns = {key: value for key, value in limits.items() if isinstance(value, list)}
    facts = [f"{_words(key)} {_cell(value)}" for key, value in limits.items() if key not in columns]
    heading = wrapped(f"{label}: {'; '.join(facts)}" if facts else label)
    rows = [list(map(_cell, row)) for row in zip(*columns.values(), strict=True)]
    return f"{heading}\n{table(list(map(_words, columns)), rows, words=0)}" if rows else heading


def _words(key: str) -> str:
    return key.replace("_", " ")


def _cell(value: object) -> str:
    if value is None:
        return "none"
    return f"{round(value, 9):z,.6g}" if isinstance(value, float) else str(value)
