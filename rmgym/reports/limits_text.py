"""The limits of a policy as text."""

from typing import Any

from rmgym.system.text import table, without_dust, wrapped

_MONEY = ("fare", "price", "regret_guarantee", "guaranteed_regret")


def limits_text(label: str, limits: dict[str, Any]) -> str:
    """Lay out the lists as columns, under a line with the other entries."""
    columns = {key: value for key, value in limits.items() if isinstance(value, list)}
    top_fare = max((fare for fare in columns.get("fare", []) if isinstance(fare, float)), default=0)

    def cell(key: str, value: object) -> str:
        if not isinstance(value, float):
            return "none" if value is None else str(value)
        # Seats and shares have one scale, and money has that of the fares.
        if key not in _MONEY:
            value = round(value, 9)
        elif key != "fare":
            value = without_dust(value, top_fare)
        return f"{value:z,.6g}"

    facts = [f"{_words(key)} {cell(key, limits[key])}" for key in limits if key not in columns]
    heading = wrapped(f"{label}: {'; '.join(facts)}" if facts else label)
    rows = [list(map(cell, columns, row)) for row in zip(*columns.values(), strict=True)]
    return f"{heading}\n{table(list(map(_words, columns)), rows, words=0)}" if rows else heading


def _words(key: str) -> str:
    return key.replace("_", " ")
