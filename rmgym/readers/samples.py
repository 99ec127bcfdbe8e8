"""Reading samples of demand from a table, with a row an episode and a column a fare class."""

from typing import Annotated, Any

import numpy as np

from rmgym.core import Row
from rmgym.readers.series import read_observations
from rmgym.readers.tables import COMMAS_MAKE_A_LIST, TableOptions


class SamplesFile(TableOptions):
    """The keys that say how to read samples from a file."""

    file: str
    columns: Annotated[Row[str], COMMAS_MAKE_A_LIST] | None = None

    def read(self) -> dict[str, Any]:
        """Return the samples as `rows`, and `notes` on how they were read."""
        table = read_observations(self.file, self)
        names = list(map(table.name, self.columns or table.names))
        rows = np.column_stack(list(map(table.numbers, names))).tolist()
        first = ", ".join(f"{amount:,.10g}" for amount in rows[0])
        return {
            "rows": rows,
            "notes": table.reading(self.file, "samples", {"demand": names}, first),
        }
