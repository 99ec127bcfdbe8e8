"""`Controls`, the result of `rmgym.controls`: agents' tables as text, a DataFrame or a plot.

A control is a number that sums up a selling rule: a protection level (refuse a product when this
many units or fewer are left), a booking limit (the most bookings to hold), or a price. A bid price
is the least that an agent would accept for one unit of a resource. A series is one control over
time, such as one product's protection level. `rmgym.core.controls` has a worked example.

Controls are inferred from an agent's decisions in made-up states. A row is `irregular`, and marked
with a *, if no single number explains those decisions. An example is an agent that sells with 1
seat left but refuses with 2 left. The control in such a row is only an approximation.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rmgym.core import (
    FAINT,
    PALETTE,
    ControlTable,
    DataFrame,
    Figure,
    FilePath,
    Floats,
    InputError,
    StrDict,
    png,
)
from rmgym.reports.blocks import write_csv
from rmgym.reports.plot_parts import add_legend, heat_maps, panels
from rmgym.system import (
    WARNING,
    money,
    printable,
    require_suffix,
    table,
    without_dust,
    wrapped,
    write_whole,
)

_MONEY = ("fare", "price", "regret_guarantee", "guaranteed_regret")
_MOST_TIMES = 13
_MOST_SERIES = len(PALETTE)
# What an infinite entry means, by its column.
_ENDLESS = {
    "bid_price": "closed",
    "price": "closed",
    "forecast": "unknown",
    "protection_level": "no room",
}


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
        self._limits: dict[str, StrDict] = {}
        #: The table of `dp`, the optimal dynamic program, if the user did not ask for that agent.
        #: Only the plot shows it.
        self._optimal: dict[str, ControlTable] = {}

    def __repr__(self) -> str:
        parts = [printable(self.name)]
        parts += [wrapped(f"{note}.") for note in self.notes if note.startswith(WARNING)]
        for label, controls in self._tables.items():
            parts.append(controls_text(label, controls))
            if label in self._bid_prices:
                parts.append(controls_text(label, self._bid_prices[label]))
            if label in self._limits:
                parts.append(limits_text(label, self._limits[label]))
        notes = [wrapped(f"{note}.") for note in self.notes if not note.startswith(WARNING)]
        return "\n\n".join([*parts, "\n".join(notes)])

    def to_frame(self, bid_prices: bool = False) -> DataFrame:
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
            pd.DataFrame({"agent": label} | controls.columns)
            for label, controls in self._chosen(bid_prices).items()
        ]
        frame = pd.concat(frames, ignore_index=True)
        # A ControlTable stores infinity as None, which pandas reads as missing (NaN), so turn those
        # back into infinity. Only in `forecast` does None mean unknown, and stay NaN.
        for name in frame.columns[frame.isna().any()]:
            frame[name] = frame[name].astype(float).fillna(np.nan if name == "forecast" else np.inf)
        needless = ["agent"] if len(self._tables) == 1 else []
        needless += ["irregular"] if "irregular" in frame and not frame["irregular"].any() else []
        return frame.drop(columns=needless)

    def plot(self, bid_prices: bool = False) -> Figure:
        """Return a matplotlib figure of the agents side by side, with `dp` where that applies.

        Args:
            bid_prices: As for `to_frame`.
        """
        return controls_figure(self._chosen(bid_prices) | ({} if bid_prices else self._optimal))

    def save(self, path: FilePath, bid_prices: bool = False) -> None:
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
                "none of these agents sets bid prices; try dlp, lagrangian or mean-field"
            )
        return self._bid_prices if bid_prices else self._tables


def limits_text(label: str, limits: StrDict) -> str:
    """Lay out the lists of an agent's own `limits` as columns, under its other entries."""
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


def controls_text(label: str, controls: ControlTable) -> str:
    """Lay out a table of controls: in full for a booking log, otherwise at a few times."""
    columns = controls.columns
    control = controls.control
    marks = ["*" * each for each in columns.get("irregular", [0] * len(columns[control]))]
    cells = {name: [_cell(name, each) for each in column] for name, column in columns.items()}
    cells[control] = list(map(str.__add__, marks, cells[control]))
    if "period" not in columns:
        del cells["irregular"]
        rows = list(map(list, zip(*cells.values(), strict=True)))
        return f"{wrapped(label)}\n{table(list(map(_words, cells)), rows, 1 + len(controls.keys))}"
    times, names, values = _by_series(controls)
    step = -(-len(times) // _MOST_TIMES)
    shown = _most_varied(controls, values)
    grid = np.reshape(cells[control], values.shape)[::step, shown].tolist()
    rows = [[f"{time:g}", *row] for time, row in zip(times[::step], grid, strict=True)]
    heading = f"{label}: {_words(control)}, by {_title(controls, len(shown), len(names))}"
    heading += f", at {len(rows)} of {len(times):,} times" * (step > 1)
    return f"{wrapped(heading)}\n{table(['period', *(names[k] for k in shown)], rows, words=0)}"


def _cell(column: str, value: object) -> str:
    if value is None:
        return _ENDLESS.get(column, "no limit")
    if isinstance(value, float):
        return money(value) if "price" in column else f"{value:,.6g}"
    return str(value)


def _words(key: str) -> str:
    return key.replace("_", " ")


def _title(controls: ControlTable, shown: int, count: int) -> str:
    """Return what the series are of, and how many are shown if not all are."""
    return " / ".join(controls.keys) + f" ({shown} of {count:,})" * (shown < count)


def _by_series(controls: ControlTable) -> tuple[list[Any], list[str], Floats]:
    """Return the times, the names of the series, and the controls with shape [time, series].

    An entry is NaN where the table has no row, and infinite where the table has None.
    """
    time, *keys = (controls.columns[k] for k in [next(iter(controls.columns)), *controls.keys])
    labels = [" / ".join(map(str, key)) for _, *key in zip(time, *keys, strict=True)]
    times, names = ({x: k for k, x in enumerate(dict.fromkeys(each))} for each in (time, labels))
    values = np.full((len(times), len(names)), np.nan)
    places = [times[each] for each in time], [names[each] for each in labels]
    values[places] = [np.inf if x is None else x for x in controls.columns[controls.control]]
    return list(times), list(names), values


def _most_varied(controls: ControlTable, values: Floats) -> list[int]:
    """Return the series to show: those that vary most, or for prices some levels of stock."""
    if controls.control == "price":
        return list(range(values.shape[1]))[:: -(-values.shape[1] // _MOST_SERIES)]
    return sorted(
        np.argsort(-np.nan_to_num(values, posinf=0).std(axis=0), kind="stable")[:_MOST_SERIES]
    )


def controls_figure(tables: Mapping[str, ControlTable]) -> Figure:
    """Draw a panel for each agent: a heat map of prices, or else a line for each series."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    first = next(iter(tables.values()))
    times, names, values = _by_series(first)
    across = next(iter(first.columns))
    grids = np.array([_by_series(each)[2] for each in tables.values()])
    if first.control == "price":
        # The right edge lies one time step past the last time, or at 1 if 0 is the only time.
        extent = times[0], 2 * times[-1] - times[-2:][0] or 1, int(names[0]) - 0.5
        style: StrDict = {"origin": "lower", "extent": (*extent, int(names[-1]) + 0.5)}
        if (posted := grids[np.isfinite(grids)]).size:
            style |= {"vmin": posted.min(), "vmax": posted.max()}
        figure = heat_maps([*tables], grids, (across, "stock", "price; white is closed"), **style)
        figure.axes[0].locator_params(integer=True, nbins=5, min_n_ticks=1)
        return figure
    shown = _most_varied(first, values)
    titles = [x + " *" * any(each.columns.get("irregular", ())) for x, each in tables.items()]
    endless = f"\n× is {_cell(first.control, None)}" * bool(np.isinf(grids).any())
    figure, grid = panels(titles, across, _words(first.control) + endless)
    xs: Any = np.array(times) if across == "period" else np.array(times, "datetime64[m]")
    for axes, series in zip(grid, grids, strict=True):
        lines = []
        for ys, colour in zip(series.T[shown], PALETTE, strict=False):
            has_row = ~np.isnan(ys)
            lines += axes.plot(xs[has_row], ys[has_row], ".-", ms=2, color=colour, lw=1.3)
            # Mark infinite controls with a cross at 98% of the panel's height.
            at_the_top = np.where(ys == np.inf, 0.98, np.nan)
            axes.plot(xs, at_the_top, "x", ms=3, color=colour, transform=axes.get_xaxis_transform())
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color=FAINT, linewidth=0.6)
        axes.locator_params(axis="y", integer="price" not in first.control, min_n_ticks=1)
        if across == "period":
            axes.locator_params(axis="x", integer=isinstance(times[-1], int), nbins=4)
        else:
            axes.xaxis.set_major_locator(ticks := AutoDateLocator(maxticks=6))  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    if first.keys:
        add_legend(figure, lines, [names[k] for k in shown], _title(first, len(shown), len(names)))
    return figure
