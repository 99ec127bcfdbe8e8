"""The reports at each value of one argument, and the tables and plots that compare them."""

import json
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rmgym.core import FAINT, PALETTE, Estimate, unknown
from rmgym.reports.figures import aligned, places_for
from rmgym.reports.plot_parts import add_legend, narrow_axes, short_label
from rmgym.reports.report import Report
from rmgym.reports.sections import Table
from rmgym.reports.verdict import named_baselines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Measure = Literal["regret", "value"]

MAX_LINES = 8


@dataclass(frozen=True, eq=False, repr=False)
class VariationFigures:
    #: The argument that was varied.
    key: str
    #: Its values, in the order given.
    values: list[Any]
    #: The report at each value.
    reports: list[Report]

    @property
    def agents(self) -> list[str]:
        """The labels. Those that played at most values come first, and then by mean regret."""
        means: dict[str, list[float]] = {}
        for report in self.reports:
            for label in report:
                means.setdefault(label, []).append(report.summary(label).regret.mean)
        return sorted(means, key=lambda label: (-len(means[label]), sum(means[label])))

    def regret(self, label: str) -> list[Estimate | None]:
        """Return an agent's mean regret with its margin at each value; None where it did not play.

        Args:
            label: The agent's label.
        """
        if label not in self.agents:
            raise KeyError(str(unknown("agent", label, self.agents)))
        return _estimates(self, label, "regret")


def words_for(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def heading(variation: VariationFigures) -> str:
    counts = sorted({len(report.hindsight) for report in variation.reports})
    episodes = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    plural = "" if counts == [1] else "s"
    return f"{episodes} episode{plural} at each {variation.key}, seed {variation.reports[0].seed}"


def by_value(variation: VariationFigures, measure: Measure) -> Table:
    """Return a row an agent and a column a value. The best in each column has a star."""
    agents = variation.agents
    columns = []
    for report in variation.reports:
        figures = [getattr(report.summary(label), measure) for label in report]
        if measure == "value":
            figures.append(report.estimate(report.hindsight))
        texts = aligned(figures, places_for(report))
        least = report.summary(report.best).regret.mean
        cells = {
            label: text + (" *" if report.summary(label).regret.mean == least else "  ")
            for label, text in zip(report, texts, strict=False)
        }
        column = [cells.get(label, "-  ") for label in agents]
        columns.append(column + [f"{hindsight}  " for hindsight in texts[len(report) :]])
    names = [*agents, "hindsight"] if measure == "value" else agents
    headings = [f"{measure} at {variation.key}", *(f"{words_for(v)}  " for v in variation.values)]
    return Table(headings, [list(row) for row in zip(names, *columns, strict=True)])


def remarks(variation: VariationFigures) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes of all reports, each once, with the values it is for."""
    warnings = _merged(variation, [report.warnings for report in variation.reports])
    notes = [
        [f"{name} was left out: {reason}" for name, reason in report.left_out.items()]
        + [note for note in report.notes if note not in report.warnings]
        for report in variation.reports
    ]
    legend = "± gives a 95% interval. * marks the least mean regret, though a lead may be noise"
    return warnings, [f"{note}." for note in (legend, *_merged(variation, notes))]


def _merged(variation: VariationFigures, lines: list[list[str]]) -> list[str]:
    merged = []
    for line, count in Counter(line for own in lines for line in dict.fromkeys(own)).items():
        where = [
            words_for(v) for v, own in zip(variation.values, lines, strict=True) if line in own
        ]
        merged.append(line if count == len(lines) else f"{line} (at {', '.join(where)})")
    return merged


def draw(variation: VariationFigures, measure: Measure) -> "Figure":
    values = variation.values
    is_numeric = all(type(value) in (int, float) for value in values)
    places = np.array(values if is_numeric else range(len(values)), float)
    order = np.argsort(places)
    labels = _drawn_agents(variation)
    figure, axes = narrow_axes(3.3 + 0.12 * len(labels))
    handles = []
    for rank, label in enumerate(labels):
        figures = [each or (np.nan, None) for each in _estimates(variation, label, measure)]
        means, margins = np.array([(mean, margin or 0.0) for mean, margin in figures])[order].T
        # Agents often agree, so the better ones are drawn thinner and on top.
        style: dict[str, Any] = {
            "color": PALETTE[rank],
            "lw": 1.3 + 0.2 * rank,
            "zorder": 20 - rank,
        }
        line = "o-" if is_numeric else "o:"
        handles += axes.plot(places[order], means, line, markersize=3.5, **style)
        axes.vlines(places[order], means - margins, means + margins, PALETTE[rank], linewidth=1)
    if measure == "value":
        hindsight = np.array([report.hindsight.mean() for report in variation.reports])
        handles += axes.plot(places[order], hindsight[order], "k--", linewidth=1.3)
        labels.append("hindsight")
    if not is_numeric:
        axes.set_xticks(
            places, [short_label(words_for(v)) for v in values], rotation=20, ha="right"
        )
    axes.set(xlabel=short_label(variation.key), ylabel=f"mean {measure}")
    axes.grid(axis="y", color=FAINT, linewidth=0.6)
    add_legend(figure, handles, labels)
    return figure


def _drawn_agents(variation: VariationFigures) -> list[str]:
    """Where there are too many, take the user's own, the best at any value, and then by rank."""
    agents = variation.agents
    first = variation.reports[0]
    baselines = named_baselines(agents) if first.baseline_labels is None else first.baseline_labels
    leaders = {report.best for report in variation.reports}
    wanted = sorted(agents, key=lambda label: (label in baselines, label not in leaders))
    return [label for label in agents if label in wanted[:MAX_LINES]]


def _estimates(variation: VariationFigures, label: str, measure: Measure) -> list[Estimate | None]:
    return [
        getattr(report.summary(label), measure) if label in report.results else None
        for report in variation.reports
    ]
