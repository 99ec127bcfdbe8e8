"""`Controls`, the result of `rmgym.controls`: agents' tables as text, a DataFrame or a plot.

A control is a number that sums up a selling rule: a protection level (refuse a product when this
many units or fewer are left), a booking limit (the most bookings to hold), or a price. A bid price
is the least that an agent would accept for one unit of a resource.

Controls are inferred from an agent's decisions in made-up states. A row is `irregular` if no single
number explains those decisions. An example is an agent that sells with 1 seat left but refuses with
2 left. The control in such a row is only an approximation.
"""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.core import ControlTable, InputError, png
from rmgym.reports.control_tables import controls_figure, controls_text, limits_text
from rmgym.reports.saving import write_csv
from rmgym.system import WARNING, printable, require_suffix, wrapped, write_whole

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Controls:
    """What some agents would do, by time: their protection levels, limits or prices."""

    def __init__(self, name: str) -> None:
        #: The scenario's name.
        self.name = name
        #: What a reader must know, such as the history that the tables are for.
        self.notes: list[str] = []
        # Each of these is by the agent's label.
        self._tables: dict[str, ControlTable] = {}
        self._bid_prices: dict[str, ControlTable] = {}
        self._limits: dict[str, dict[str, Any]] = {}
        #: The table of `dp`, the optimal dynamic program, if the user did not ask for that agent.
        #: Only the plot shows it.
        self._optimal: dict[str, ControlTable] = {}

    def __repr__(self) -> str:
        parts = [printable(self.name)]
        parts += [wrapped(f"{note}.") for note in self.notes if note.startswith(WARNING)]
        for label, table in self._tables.items():
            parts.append(controls_text(label, table))
            if label in self._bid_prices:
                parts.append(controls_text(label, self._bid_prices[label]))
            if label in self._limits:
                parts.append(limits_text(label, self._limits[label]))
        notes = [wrapped(f"{note}.") for note in self.notes if not note.startswith(WARNING)]
        return "\n\n".join([*parts, "\n".join(notes)])

    def to_frame(self, bid_prices: bool = False) -> "pd.DataFrame":
        """Return the controls as a pandas table.

        The column `agent` is present only if there are several agents. The column `irregular` is
        present only if some row is irregular, which means that no single number explains the
        agent's decisions there. A control of `inf` means a closed sale, or a booking limit that is
        never reached.

        Args:
            bid_prices: Whether to give each resource's bid price, for the agents that have those.
        """
        import pandas as pd

        frames = [
            pd.DataFrame({"agent": label} | table.columns)
            for label, table in self._chosen(bid_prices).items()
        ]
        frame = pd.concat(frames, ignore_index=True)
        # A ControlTable stores infinity as None, which pandas reads as missing (NaN), so turn those
        # back into infinity. Only in `forecast` does None mean unknown, and stay NaN.
        for name in frame.columns[frame.isna().any()]:
            frame[name] = frame[name].astype(float).fillna(np.nan if name == "forecast" else np.inf)
        needless = ["agent"] if len(self._tables) == 1 else []
        needless += ["irregular"] if "irregular" in frame and not frame["irregular"].any() else []
        return frame.drop(columns=needless)

    def plot(self, bid_prices: bool = False) -> "Figure":
        """Return a matplotlib figure of the agents side by side, with `dp` where that applies.

        Args:
            bid_prices: As for `to_frame`.
        """
        return controls_figure(self._chosen(bid_prices) | ({} if bid_prices else self._optimal))

    def save(self, path: str | os.PathLike[str], bid_prices: bool = False) -> None:
        """Write the table as .csv, in which names stay text, or the plot as .png.

        Args:
            path: The file to write.
            bid_prices: As for `to_frame`.
        """
        path = require_suffix(path, ".csv", ".png")
        if path.suffix.lower() == ".png":
            write_whole(path, png(self.plot(bid_prices), dpi=150))
        else:
            write_csv(path, self.to_frame(bid_prices))

    def _chosen(self, bid_prices: bool) -> dict[str, ControlTable]:
        """Return each agent's table of controls, or of bid prices."""
        if bid_prices and not self._bid_prices:
            raise InputError(
                "none of these agents has a table of bid prices apart from its controls"
            )
        return self._bid_prices if bid_prices else self._tables
