"""The kinds of demand for ProtectionLevels, as users write them."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rmgym.core import (
    Amount,
    InputError,
    Items,
    Params,
    Row,
    error_context,
    limits,
    parse_kind,
    require_length,
    split_keys,
)
from rmgym.tables import COMMAS_MAKE_A_LIST, TableOptions, read_observations
from rmgym.tasks.common import (
    BetaTotals,
    Flag,
    MixedTotals,
    MixtureOf,
    NormalTotals,
    Samples,
    Total,
    TotalsDistribution,
)

_KINDS: dict[str, type[Params]] = {"normal": NormalTotals, "beta": BetaTotals}

AnyTotals = Annotated[Any, BeforeValidator(partial(parse_kind, kinds=_KINDS))]


class _Table(TableOptions):
    """Where rows are read from. Only the rows are kept, so that a report stands by itself."""

    file: str
    columns: Annotated[Row[str], COMMAS_MAKE_A_LIST] | None = None

    def read(self) -> dict[str, Any]:
        """Return the `rows`, and `notes` if any were left out."""
        table = read_observations(Path(self.file), self)
        columns = [table.numbers(column) for column in self.columns or range(table.width)]
        notes = table.notes(self.file)
        return {"rows": np.column_stack(columns).tolist()} | ({"notes": notes} if notes else {})


class SampledTotals(Params):
    kind: Literal["samples"]
    rows: Row[Row[Total]]
    independent: Flag = False
    train_share: Annotated[Amount, Field(lt=1)] = 0.5
    #: With "all" the rows are the distribution itself, and none is kept from agents.
    part: Literal["train", "test", "all"] | None = None
    #: What agents are told in place of the rows.
    forecast: AnyTotals | None = None
    #: What was left out of the file, for reports to show.
    notes: Items[str] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, values: dict[str, Any]) -> dict[str, Any]:
        if "file" not in values:
            return values
        if "rows" in values:
            raise InputError("give rows or a file, not both")
        table, rest = split_keys(values, _Table, cls)
        with error_context(table.file):
            return rest | table.read()

    @property
    def training_rows(self) -> int:
        """How many of the first rows agents may learn from."""
        count = len(self.rows)
        return count if self.part == "all" else max(int(count * self.train_share), 1)

    def training_part(self) -> "SampledTotals":
        return self.model_copy(update={"rows": self.rows[: self.training_rows], "part": "all"})

    def distribution(self, classes: int) -> TotalsDistribution:
        for number, row in enumerate(self.rows):
            require_length(f"rows[{number}]", row, classes, "fares")
        return Samples(np.array(self.rows), self.independent or len(self.rows) == 1 or classes == 1)


class TotalsMixture(MixtureOf):
    components: Annotated[Row[AnyTotals], Field(max_length=limits.COMPONENTS)]

    def distribution(self, classes: int) -> TotalsDistribution:
        components = []
        for number, kind in enumerate(self.components):
            with error_context(f"components[{number}]"):
                if not isinstance(kind, NormalTotals | BetaTotals):
                    raise InputError("should be of the kind normal or beta")
                components.append(kind.distribution(classes))
        return MixedTotals(tuple(components), self.probabilities)


_KINDS.update(samples=SampledTotals, mixture=TotalsMixture)
