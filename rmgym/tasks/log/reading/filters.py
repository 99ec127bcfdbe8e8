"""The user's conditions on the rows to keep."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from rmgym.core.arrays import Bools
from rmgym.inputs.params import Params, Row
from rmgym.system.text import folded
from rmgym.tables import Table

_FLAGS = {True: ("1", "1.0", "yes", "y"), False: ("0", "0.0", "no", "n")}

_Bound = Annotated[float, Field(strict=True, allow_inf_nan=False)] | None
Values = Annotated[
    Row[str | bool | float], BeforeValidator(lambda v: v if isinstance(v, list) else [v])
]


class _Condition(Params):
    among: Values | None = None
    other_than: Values | None = None
    above: _Bound = None
    below: _Bound = None

    def holds(self, table: Table, column: str) -> Bools:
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
    return given if isinstance(given, dict) else {"among": given}


#: A value, a list of values, or a table of tests.
Condition = Annotated[_Condition, BeforeValidator(_spelt_out)]


def is_among(table: Table, column: str, values: list[str | bool | float]) -> Bools:
    """Numbers match as numbers, and text whatever its case."""
    words = {folded(str(value).strip()) for value in values if type(value) is not float}
    words |= {word for value in values if type(value) is bool for word in _FLAGS[value]}
    texts = table.text(column).tolist()
    matches = {text: folded(text) in words for text in set(texts)}
    found = np.array([matches[text] for text in texts], np.bool_)
    if numbers := [value for value in values if type(value) is float]:
        found |= np.isin(table.numbers(column, allow_missing=True), numbers)
    return found
