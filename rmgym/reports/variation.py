"""The result of an evaluation at several values of one argument."""

import json
import os
from typing import TYPE_CHECKING, get_args

from rmgym.core import InputError, unknown
from rmgym.reports import markup, rows
from rmgym.reports.latex import latex
from rmgym.reports.report import Report
from rmgym.reports.variation_figures import (
    MAX_LINES,
    Measure,
    VariationFigures,
    by_value,
    draw,
    heading,
    remarks,
    words_for,
)
from rmgym.system import check_header, header, parse_json, printable, shareable, table, wrapped

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_VERSION = 1
_MEASURES: tuple[Measure, ...] = get_args(Measure)


class Variation(VariationFigures):
    """What `evaluate` returns with `vary`: a report for each value of one argument."""

    def __repr__(self) -> str:
        return self.to_text()

    def _shareable(self) -> "Variation":
        values = [shareable(value, self.key.rpartition(".")[2]) for value in self.values]
        return Variation(self.key, values, [report._shareable() for report in self.reports])

    def _repr_html_(self) -> str:
        return self._shareable()._html()

    def _html(self) -> str:
        (warnings, notes) = remarks(self)
        first = self.reports[0]
        caption = "The mean, with its 95% interval."
        if len(self.agents) > MAX_LINES:
            caption += f" It shows {MAX_LINES} agents: your own, and the best baselines."
        parts = [
            *markup.opening(first.name, heading(self), warnings),
            markup.table(by_value(self, "regret")),
            markup.bullets(notes),
            '<div class="plots">',
            *(
                markup.figure(f"{m.title()} by {self.key}", caption, self.plot(m))
                for m in _MEASURES
            ),
            "</div>",
            markup.table(by_value(self, "value")),
        ]
        return markup.styled(parts, first.versions)

    def to_text(self, details: bool = False) -> str:
        """Return the table of regrets, as `print` shows it.

        Args:
            details: Whether to add the table of values, with hindsight's.
        """
        warnings, notes = remarks(self)
        parts = [wrapped(f"{warning}.") for warning in warnings]
        parts.append(printable(f"{self.reports[0].name}: {heading(self)}"))
        parts += [table(*by_value(self, measure)) for measure in _MEASURES[: 1 + details]]
        return "\n\n".join([*parts, "\n".join(map(wrapped, notes))])

    def to_latex(self, details: bool = False) -> str:
        """Return the tables of `to_text` in LaTeX, for booktabs.

        Args:
            details: Whether to add the table of values.
        """
        shown = self._shareable()
        warnings, notes = remarks(shown)
        tables = [by_value(shown, measure) for measure in _MEASURES[: 1 + details]]
        return latex([f"{self.reports[0].name}: {heading(self)}", *tables, *notes], warnings)

    def plot(self, name: Measure = "regret") -> "Figure":
        """Return each agent's mean against the argument, as a matplotlib figure.

        Args:
            name: "regret" or "value".
        """
        if name not in _MEASURES:
            raise unknown("plot", name, _MEASURES)
        return draw(self, name)

    def to_frame(self) -> "pd.DataFrame":
        """Return the reports' pandas tables as one, with the argument in a first column."""
        import pandas as pd

        frames = [report.to_frame() for report in self.reports]
        name = f"argument_{self.key}" if self.key in frames[0] else self.key
        are_numbers = all(type(value) in (int, float) for value in self.values)
        for value, frame in zip(self.values, frames, strict=True):
            frame.insert(0, name, value if are_numbers else words_for(value))
        return pd.concat(frames, ignore_index=True)

    def to_html(self) -> str:
        """Return one page with the tables and plots."""
        return markup.document(f"{self.reports[0].name}: regret by {self.key}", self._repr_html_())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as .html, .json or .csv, by the file's suffix.

        Args:
            path: The file to write.
        """
        rows.save_by_suffix(path, self.to_html, self.to_json, self._shareable().to_frame)

    def to_json(self) -> str:
        """Return all of it, in the format `rmgym-variation`."""
        shown = self._shareable()
        regrets = {
            label: [each and each._asdict() for each in shown.regret(label)]
            for label in shown.agents
        }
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
