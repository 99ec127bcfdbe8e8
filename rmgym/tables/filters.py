"""The `keep` setting: a user's conditions on which rows of a table to keep.

For example, `keep.status = "confirmed"` keeps one status, and `keep.price.above = 0` drops free
rows.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from rmgym.core import Bools, InputError, Params, Row
from rmgym.system import listed, setting
from rmgym.tables.grid import label_key
from rmgym.tables.headings import Heading
from rmgym.tables.table import Table

# Other ways in which files write true and false.
_FLAGS = {True: ("1", "1.0", "yes", "y"), False: ("0", "0.0", "no", "n")}

_Bound = Annotated[float, Field(strict=True, allow_inf_nan=False)] | None
Values = Annotated[
    Row[str | bool | float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])
]


class _Condition(Params):
    """The tests on one column. A row must pass all that are given."""

    among: Values | None = None
    other_than: Values | None = None
    above: _Bound = None
    below: _Bound = None

    def holds(self, table: Table, column: str) -> Bools:
        """Return which rows pass."""
        holds = np.ones(len(table), np.bool_)
        if self.among is not None:
            holds &= is_among(table, column, self.among)
        if self.other_than is not None:
            holds &= ~is_among(table, column, self.other_than)
        if self.above is not None:
            holds &= table.numbers(column, allow_missing=True) > self.above
        if self.below is not None:
            holds &= table.numbers(column, allow_missing=True) < self.below
        return holds


def _spelt_out(given: Any) -> Any:
    """Take a bare value, or a list of them, as short for `among`."""
    return given if isinstance(given, dict) else {"among": given}


#: A value, a list of values, or a table of tests.
Condition = Annotated[_Condition, BeforeValidator(_spelt_out)]


def filtered(table: Table, keep: Mapping[str, Condition]) -> tuple[Table, list[str]]:
    """Return the rows that meet every condition, and notes. The rest are counted in `left_out`."""
    left_out = dict(table.left_out)
    notes = []
    for column, condition in keep.items():
        holds = condition.holds(table, column)
        values = f"that column has {listed(table.distinct(column))}"
        if not holds.any():
            raise InputError(f"keep.{column} leaves no rows; {values}")
        left_out[f"rows that fail keep.{column}"] = int((~holds).sum())
        if holds.all() and condition.other_than:
            notes.append(f"keep.{column} left out no row; {values}")
        table = table.take(holds)
    table.left_out = left_out
    return table, notes


def flag_to_keep(column: Heading, values: list[str], within: str = "") -> str:
    """Return the command-line flag that keeps only the rows with these values in a column."""
    is_numeric = column.holds == "numbers" and all(map(str.isdecimal, values))
    kept: list[Any] = list(map(int, values)) if is_numeric else values
    return setting(f"{within}keep.{column.name}", kept[0] if len(kept) == 1 else kept)


def is_among(table: Table, column: str, values: list[str | bool | float]) -> Bools:
    """Return which rows hold one of the values. Text matches whatever its case and spacing."""
    words = {label_key(str(value).strip()) for value in values if type(value) is not float}
    words |= {word for value in values if type(value) is bool for word in _FLAGS[value]}
    codes, texts = table.coded(column)
    found: Bools = np.array([label_key(text) in words for text in texts], np.bool_)[codes]
    if numbers := [value for value in values if type(value) is float]:
        found |= np.isin(table.numbers(column, allow_missing=True), numbers)
    return found
