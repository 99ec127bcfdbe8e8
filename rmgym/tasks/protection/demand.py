"""The kinds of demand for ProtectionLevels, as users write them."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rmgym.core.errors import InputError
from rmgym.core.files import blaming
from rmgym.core.kinds import parse_kind, require_length
from rmgym.core.params import Params, Row
from rmgym.core.tables import read_numbers
from rmgym.tasks.totals.kinds import BetaLaw, NormalLaw, Total
from rmgym.tasks.totals.laws import Law, Samples

_KINDS: dict[str, type[Params]] = {"normal": NormalLaw, "beta": BetaLaw}

AnyLaw = Annotated[Any, BeforeValidator(partial(parse_kind, kinds=_KINDS))]


class _Table(Params):
    """Where rows are read from. Only the rows are kept, so that a report stands by itself."""

    file: str
    columns: Row[str] | None = None
    decimal: Literal[".", ","] | None = None


class SamplesLaw(Params):
    kind: Literal["samples"]
    rows: Row[Row[Total]]
    independent: Annotated[bool, Field(strict=True)] = False
    #: What agents are told in place of the rows.
    forecast: AnyLaw | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, values: dict[str, Any]) -> dict[str, Any]:
        if "file" not in values:
            return values
        if "rows" in values:
            raise InputError("give rows or a file, not both")
        table = _Table.model_validate({k: v for k, v in values.items() if k in _Table.model_fields})
        with blaming(table.file):
            rows = read_numbers(Path(table.file), table.columns, table.decimal).tolist()
        return {k: v for k, v in values.items() if k not in _Table.model_fields} | {"rows": rows}

    def law(self, classes: int) -> Law:
        for number, row in enumerate(self.rows):
            require_length(f"rows[{number}]", row, classes, "fares")
        return Samples(np.array(self.rows), self.independent or len(self.rows) == 1 or classes == 1)


_KINDS["samples"] = SamplesLaw
