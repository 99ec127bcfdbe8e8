"""The `keep` setting: a user's conditions on which rows of a table to keep.

For example, `keep.status = "confirmed"` keeps one status, and `keep.price.above = 0` drops free
rows.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from rmgym.core import Bools, InputError, Params, Row, StrDict
from rmgym.readers.tables.table import Table
from rmgym.readers.tables.words import label_key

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
        holds = ~is_among(table, column, self.other_than or [])
        if self.among is not None:
            holds &= is_among(table, column, self.among)
        if self.above is not None:
            holds &= table.numbers(column, lenient=True) > self.above
        if self.below is not None:
            holds &= table.numbers(column, lenient=True) < self.below
        return holds


def _spelt_out(given: Any) -> Any:
    """Take a bare value, or a list of them, as short for `among`."""
    return given if isinstance(given, dict) else {"among": given}


#: A value, a list of values, or a table of tests.
Condition = Annotated[_Condition, BeforeValidator(_spelt_out)]


def filtered(table: Table, keep: Mapping[str, Condition]) -> Table:
    """Return the rows that meet every condition. The rest are counted in `left_out`."""
    for column, condition in keep.items():
        if not (holds := condition.holds(table, column)).any():
            raise InputError(f"keep.{column} leaves no rows of {table.shown(column)}")
        table = table.without(~holds, f"rows that fail keep.{column}")
    return table


def keeping(column: str, *values: str) -> StrDict:
    """Return the setting that keeps the rows with one of these values."""
    return {f"keep.{column}": [int(x) if re.fullmatch(r"0|[1-9]\d{0,8}", x) else x for x in values]}


def is_among(table: Table, column: str, values: list[str | bool | float]) -> Bools:
    """Return which rows hold one of the values. Text matches whatever its case and spacing."""
    words = {label_key(str(value)) for value in values if type(value) is not float}
    words |= {word for value in values if type(value) is bool for word in _FLAGS[value]}
    found = table.mapped(column, lambda text: label_key(text) in words)
    if numbers := [value for value in values if type(value) is float]:
        found |= np.isin(table.numbers(column, lenient=True), numbers)
    return found
