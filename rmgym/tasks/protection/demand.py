"""The demand tables (dicts of settings) that users write for ProtectionLevels.

That game sells in *stages*, each to one group of customers at one fare. Each table has a method
`distribution`, which returns the distribution of every stage's total demand. Its argument `classes`
is the number of stages.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from rmgym.core import (
    Amount,
    InputError,
    Items,
    Params,
    Row,
    StrDict,
    error_context,
    require_length,
    split_keys,
)
from rmgym.readers import SamplesFile
from rmgym.tasks.common import (
    BetaTotals,
    Components,
    Flag,
    MixedTotals,
    MixtureOf,
    NormalTotals,
    Samples,
    Total,
    by_kind,
)

_FORMULAS: dict[str, type[Params]] = {"normal": NormalTotals, "beta": BetaTotals}
# The other kinds are added below, since they hold tables in turn.
_KINDS = dict(_FORMULAS)

#: The type of the arguments `demand` and `forecast`.
AnyTotals = Annotated[Any, by_kind(_KINDS)]


class SampledTotals(Params):
    """The table `kind = "samples"`: past demand, with a row per episode and a column per stage."""

    kind: Literal["samples"]
    rows: Row[Row[Total]]
    #: Whether each stage is drawn from a row of its own.
    independent: Flag = False
    #: The share of the rows, the first ones, that agents may learn from.
    train_share: Annotated[Amount, Field(lt=1)] = 0.5
    #: Which rows episodes use: the training rows, or the later test rows. With "all", the rows are
    #: the true distribution, and agents are told every one.
    part: Literal["train", "test", "all"] | None = None
    #: What agents are told in place of the rows.
    forecast: AnyTotals | None = None
    #: How the file was read, for reports to show.
    notes: Items[str] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, values: StrDict) -> StrDict:
        """Replace a `file` by its rows, so that a saved scenario needs no file."""
        if "file" not in values:
            return values
        if "rows" in values:
            raise InputError("give rows or a file, not both")
        table, rest = split_keys(values, SamplesFile, cls)
        with error_context(table.file):
            return rest | table.read()

    @property
    def training_rows(self) -> int:
        """How many of the first rows agents may learn from."""
        count = len(self.rows)
        return count if self.part == "all" else max(int(count * self.train_share), 1)

    def training_part(self) -> "SampledTotals":
        """Return the table of the training rows alone."""
        return self.model_copy(update={"rows": self.rows[: self.training_rows], "part": "all"})

    def distribution(self, classes: int) -> Samples:
        for number, row in enumerate(self.rows):
            require_length(f"rows[{number}]", row, classes, "fares")
        # With one row or one stage, the stages are trivially independent.
        return Samples(np.array(self.rows), self.independent or len(self.rows) == 1 or classes == 1)


class TotalsMixture(MixtureOf):
    """The table `kind = "mixture"`: one of several normal or beta tables, drawn per episode."""

    components: Components[Annotated[Any, by_kind(_FORMULAS)]]

    def distribution(self, classes: int) -> MixedTotals:
        components = self.build_each(lambda kind: kind.distribution(classes))
        return MixedTotals(tuple(components), self.probabilities)


_KINDS.update(samples=SampledTotals, mixture=TotalsMixture)
