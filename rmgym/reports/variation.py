"""The result of an evaluation at several values of one argument.

For example, `vary={"scale": [0.5, 1, 1.5]}` gives three reports. In this file `key` is the
argument's name, and `values` are its settings. The measure "value" is what an agent earns.
"""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

import numpy as np

from rmgym.core import DataFrame, Estimate, Figure, InputError, unknown
from rmgym.reports.blocks import Block, Heading, Plot, Table, Text, column
from rmgym.reports.plot_parts import line_chart, short_label
from rmgym.reports.report import Document, Report, as_plain, made_with
from rmgym.reports.tables import remarks
from rmgym.system import check_header, header, parse_json, shareable

Measure = Literal["regret", "value"]

_VERSION = 1
_MAX_LINES = 8


@dataclass(eq=False, repr=False)
class Variation(Document):
    """What `evaluate` returns with `vary`: a report for each value of one argument."""

    #: The argument that was varied.
    key: str
    #: Its values, in the order given.
    values: list[Any]
    #: The report at each value.
    reports: list[Report]

    def __post_init__(self) -> None:
        self.name = self.reports[0].name
        self._are_numbers = all(type(value) in (int, float) for value in self.values)

    @property
    def agents(self) -> list[str]:
        """The agents' labels, in the order of the tables.

        An agent may not apply at every value of the argument. Agents with more results come first,
        and those with equally many are in order of mean regret.
        """
        means = defaultdict(list)
        for report in self.reports:
            for label in report:
                means[label].append(report.summary(label).regret.mean)
        return sorted(means, key=lambda label: (-len(means[label]), sum(means[label])))

    def regret(self, label: str) -> list[Estimate | None]:
        """Return an agent's mean regret with its margin at each value; None where it did not play.

        Args:
            label: The agent's label.
        """
        if label not in self.agents:
            raise KeyError(str(unknown("agent", label, self.agents)))
        return [_estimate(report, label, "regret") for report in self.reports]

    def _shareable(self) -> "Variation":
        values = [shareable(value, self.key.rpartition(".")[2]) for value in self.values]
        return Variation(self.key, values, [report._shareable() for report in self.reports])

    def _blocks(self, details: bool, is_page: bool = False) -> list[Block]:
        counts = sorted({len(report.hindsight) for report in self.reports})
        episodes = " to ".join(f"{count:,}" for count in sorted({counts[0], counts[-1]}))
        played = f"{episodes} episode{'s' * (counts != [1])} at each {self.key}"
        legend = "± gives a 95% interval. * marks the least mean regret, though a lead may be noise"
        caption = f"The mean, with its 95% interval, of up to {_MAX_LINES} agents."
        return [
            *(Text(f"{each}.", "warning") for each in self._merged(lambda report: report.warnings)),
            Heading(self.name, f"{played}, seed {self.reports[0].seed}", level=1),
            [f"{note}." for note in self._merged(lambda report: report.reading)],
            *map(self._table, get_args(Measure)[: 1 + details]),
            [f"{note}." for note in (legend, *self._merged(remarks))],
            *(
                Plot(f"{measure.title()} by {self.key}", caption, partial(self.plot, measure))
                for measure in get_args(Measure)
            ),
            *[made_with(self.reports[0])] * is_page,
        ]

    def _table(self, measure: Measure) -> Table:
        """Return a table with a row for each agent, and a column for each value of the argument.

        Each figure ends in a *mark* of two characters. The mark is " *" for the column's best agent
        and any that tie with it, and two spaces for the others, which keeps the digits aligned. The
        table of the measure "value" has a last row for hindsight, which never gets a star.
        """
        agents = self.agents
        columns = [agents + ["hindsight"] * (measure == "value")]
        for report in self.reports:
            figures = [_estimate(report, label, measure) for label in agents]
            best = _estimate(report, report.best, measure)
            marks = [" *" if each and best and each.mean == best.mean else "  " for each in figures]
            if measure == "value":
                figures.append(report.estimate(report.hindsight_less_luck))
                marks.append("  ")
            columns.append(list(map(str.__add__, column(figures, report.decimals), marks)))
        headings = [f"{measure} at {self.key}", *(f"{words_for(x)}  " for x in self.values)]
        return Table(headings, list(map(list, zip(*columns, strict=True))))

    def _merged(self, notes_of: Callable[[Report], list[str]]) -> list[str]:
        """Return each of the reports' notes once. One that only some reports have says where."""
        places = defaultdict(list)
        for value, report in zip(self.values, self.reports, strict=True):
            for note in dict.fromkeys(notes_of(report)):
                places[note].append(words_for(value))
        return [
            note if len(at) == len(self.values) else f"{note} (at {', '.join(at)})"
            for note, at in places.items()
        ]

    def plot(self, name: Measure = "regret") -> Figure:
        """Return each agent's mean against the argument, as a matplotlib figure.

        Args:
            name: "regret" or "value".
        """
        if name not in get_args(Measure):
            raise unknown("plot", name, get_args(Measure))
        xs = np.array(self.values if self._are_numbers else range(len(self.values)), float)
        reports = [self.reports[k] for k in np.argsort(xs)]
        xs.sort()
        # Where there are too many, draw the user's own, the best at any value, and then by rank.
        leaders = {report.best for report in reports}
        wanted = sorted(self.agents, key=lambda x: (x in reports[0].baselines, x not in leaders))
        curves = {
            label: np.array([_estimate(x, label, name) or (None, None) for x in reports], float).T
            for label in self.agents
            if label in wanted[:_MAX_LINES]
        }
        hindsight = [x.hindsight_less_luck.mean() for x in reports] if name == "value" else None
        means = {label: curve[0] for label, curve in curves.items()}
        figure, axes = line_chart(xs, means, hindsight, ".-" if self._are_numbers else ".:")
        for line, (mean, margin) in zip(axes.lines, curves.values(), strict=False):
            axes.vlines(xs, mean - margin, mean + margin, line.get_color(), linewidth=1)
        if not self._are_numbers:
            ticks = [short_label(words_for(value)) for value in self.values]
            axes.set_xticks(xs, ticks, rotation=20, ha="right")
        axes.set(xlabel=short_label(self.key), ylabel=f"mean {name}")
        return figure

    def to_frame(self) -> DataFrame:
        """Return the reports' pandas tables as one, with the argument in a first column."""
        import pandas as pd

        frames = [report.to_frame() for report in self.reports]
        name = f"argument_{self.key}" if self.key in frames[0] else self.key
        for value, frame in zip(self.values, frames, strict=True):
            frame.insert(0, name, value if self._are_numbers else words_for(value))
        return pd.concat(frames, ignore_index=True)

    def to_json(self) -> str:
        """Return all of it, in the format `rmgym-variation`."""
        shown = self._shareable()
        regrets = {label: as_plain(shown.regret(label)) for label in shown.agents}
        reports = [json.loads(report.to_json()) for report in self.reports]
        content = {"key": self.key, "values": shown.values, "regret": regrets, "reports": reports}
        return json.dumps(header("variation", _VERSION) | content, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "Variation":
        """Return what `to_json` wrote, in this release or an earlier one.

        Args:
            text: The JSON.
        """
        content = parse_json(text)
        check_header(content, "variation", _VERSION)
        match content:
            case {"key": str(key), "values": list(values), "reports": [_, *_] as reports}:
                if len(values) == len(reports):
                    return cls(key, values, [Report.from_json(json.dumps(r)) for r in reports])
        raise InputError("the variation is damaged: it needs a key, and a report for each value")


def words_for(value: object) -> str:
    """Return a value of the argument as it is written in tables and messages."""
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def _estimate(report: Report, label: str, measure: Measure) -> Estimate | None:
    return getattr(report.summary(label), measure) if label in report.results else None
