"""The kinds of demand for ProtectionLevels, as users write them."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rmgym.core.errors import InputError, unknown
from rmgym.core.files import blaming
from rmgym.core.kinds import parse_kind, require_length
from rmgym.core.params import Items, Params, Row
from rmgym.tables import TableOptions, read_table
from rmgym.tasks.totals.kinds import BetaLaw, NormalLaw, Total
from rmgym.tasks.totals.laws import Law, Samples

_KINDS: dict[str, type[Params]] = {"normal": NormalLaw, "beta": BetaLaw}

AnyLaw = Annotated[Any, BeforeValidator(partial(parse_kind, kinds=_KINDS))]


class _Table(TableOptions):
    """Where rows are read from. Only the rows are kept, so that a report stands by itself."""

    file: str
    columns: Row[str] | None = None

    def read(self) -> dict[str, Any]:
        """Return the `rows`, and `notes` if any were left out."""
        table = read_table(Path(self.file), self)
        if table.width == 1 and table.gaps:
            raise InputError(f"line {table.gaps[0]} is empty; fill in its demand or delete it")
        columns = [table.numbers(column) for column in self.columns or range(table.width)]
        name = Path(self.file).name
        notes = [f"Left out of {name}: {why} ({count:,})" for why, count in table.left_out.items()]
        return {"rows": np.column_stack(columns).tolist()} | ({"notes": notes} if notes else {})


class SamplesLaw(Params):
    kind: Literal["samples"]
    rows: Row[Row[Total]]
    independent: Annotated[bool, Field(strict=True)] = False
    #: What agents are told in place of the rows.
    forecast: AnyLaw | None = None
    #: What was left out of the file, for reports to show.
    notes: Items[str] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, values: dict[str, Any]) -> dict[str, Any]:
        if "file" not in values:
            return values
        if "rows" in values:
            raise InputError("give rows or a file, not both")
        for key in values:
            if key not in (known := [*cls.model_fields, *_Table.model_fields]):
                raise unknown("key", key, known)
        table = _Table.model_validate({k: v for k, v in values.items() if k in _Table.model_fields})
        with blaming(table.file):
            content = table.read()
        return {k: v for k, v in values.items() if k not in _Table.model_fields} | content

    def law(self, classes: int) -> Law:
        for number, row in enumerate(self.rows):
            require_length(f"rows[{number}]", row, classes, "fares")
        return Samples(np.array(self.rows), self.independent or len(self.rows) == 1 or classes == 1)


_KINDS["samples"] = SamplesLaw
