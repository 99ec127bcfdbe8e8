"""The result of an evaluation, and its JSON form."""

import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.core import ControlTable, Estimate, InputError, PlotAxes, unknown
from rmgym.reports import decisions, page, plots, rows
from rmgym.reports.figures import Figures
from rmgym.reports.latex import latex
from rmgym.reports.result import Profile, Result
from rmgym.reports.sections import heading, notes, printed, report_text
from rmgym.system import (
    check_header,
    header,
    parse_json,
    shareable,
    shareable_label,
    shareable_text,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Only a report on many instances has version 2: a reader of 1 would get its intervals wrong.
_VERSION = 2
# The fields that JSON holds just as they are.
_PLAIN_IN_REPORT = (
    "name",
    "seed",
    "versions",
    "left_out",
    "notes",
    "scenario",
    "episode_names",
    "exact_hindsight",
    "hindsight_is_bound",
    "bounds",
)
_PLAIN_IN_RESULT = ("knows", "exact_value", "exact_regret", "limits")
# These are left out where they have their defaults.
_OPTIONAL_IN_REPORT = (
    "baseline_labels",
    "hindsight_is_loose",
    "optimal_label",
    "instances",
    "files",
)
_OPTIONAL_IN_PROFILE = ("share_open", "price")


class Report(Figures):
    """Every agent's results on the same episodes. `report[label]` gives one agent's."""

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return page.fragment(self._shareable())

    def _shareable(self) -> "Report":
        """Return the report without people's names and addresses, or the folders of its files."""
        labels = {label: shareable_label(label, self) for label in self}
        notes = self.notes
        for label in sorted(labels, key=len, reverse=True):
            notes = [note.replace(label, labels[label]) for note in notes]
        return replace(
            self,
            scenario=shareable(self.scenario),
            results={labels[label]: result for label, result in self.results.items()},
            notes=list(map(shareable_text, notes)),
        )

    def to_text(self, details: bool = False) -> str:
        """Return the table of regrets, as `print` shows it.

        Args:
            details: Whether to add the other tables: the causes of regret, bounds, exact figures.
        """
        return report_text(self, details)

    def to_latex(self, details: bool = False) -> str:
        """Return the tables of `to_text` in LaTeX, for booktabs.

        Args:
            details: Whether to add the other tables.
        """
        report = self._shareable()
        title = f"{report.name}: {heading(report)}"
        return latex([title, *printed(report, details), *notes(report)], report.warnings)

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes for this report."""
        return list(plots.available(self))

    def plot(self, name: str = "regret") -> "Figure":
        """Return one of the page's plots as a matplotlib figure.

        Args:
            name: One of `plots`.
        """
        if name not in (available := plots.available(self)):
            raise unknown("plot", name, available)
        return available[name].draw(self)

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas table with a row for each agent and episode."""
        return rows.data_frame(self)

    def decisions(self) -> "pd.DataFrame":
        """Return a pandas table with a column an agent, and a row a request or a person.

        For a booking log it has each request's line in the file, and hindsight's decision too. For
        allocation it has each person's object in the first episode, by name.
        """
        return decisions.decisions_frame(self)

    def save_decisions(self, path: str | os.PathLike[str]) -> None:
        """Write `decisions` as a CSV file, in which names stay text.

        Args:
            path: The file to write.
        """
        if Path(path).suffix.lower() != ".csv":
            raise InputError(f"{path} should end in .csv")
        rows.write_text(path, rows.all_as_csv(self.decisions()))

    def to_html(self) -> str:
        """Return one page with all the tables and plots."""
        return page.page(self._shareable())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as .html, .json or .csv, by the file's suffix.

        Args:
            path: The file to write.
        """
        rows.save_by_suffix(path, self.to_html, self.to_json, self._shareable().to_frame)

    def to_json(self) -> str:
        """Return all of the report, in the format `rmgym-report`."""
        return self._shareable()._json()

    def _json(self) -> str:
        agents = [
            {
                "label": label,
                **{key: getattr(result, key) for key in _PLAIN_IN_RESULT},
                "summary": _spelt_out(asdict(self.summary(label))),
                "value": result.value.tolist(),
                "regret": result.regret.tolist(),
                "regret_from": {kind: part.tolist() for kind, part in result.regret_from.items()},
                "outcomes": {name: each.tolist() for name, each in result.outcomes.items()},
                "profile": result.profile and _profile(result.profile),
            }
            | ({} if result.accepted is None else {"accepted": decisions.as_bits(result.accepted)})
            | ({} if result.controls is None else {"controls": result.controls._asdict()})
            for label, result in self.results.items()
        ]
        content = header("report", 1 if self.instances is None else _VERSION) | {
            **{key: getattr(self, key) for key in _PLAIN_IN_REPORT},
            "episodes": len(self.hindsight),
            "best": self.best,
            "frame": self.frame and self.frame._asdict(),
            "hindsight": self.hindsight.tolist(),
            "agents": agents,
        }
        content |= _those_set(self, _OPTIONAL_IN_REPORT)
        if self.requests is not None:
            content["requests"] = decisions.requests_to_json(self.requests)
        return json.dumps(content, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "Report":
        """Return the report that `to_json` wrote, in this release or an earlier one.

        Args:
            text: The JSON.
        """
        content = parse_json(text)
        check_header(content, "report", _VERSION)
        try:
            results = {agent["label"]: _result(agent) for agent in content["agents"]}
            kept = {key: content[key] for key in _PLAIN_IN_REPORT}
            kept |= {key: content[key] for key in _OPTIONAL_IN_REPORT if key in content}
            if "requests" in content:
                kept["requests"] = decisions.requests_from_json(content["requests"])
            kept["frame"] = content["frame"] and PlotAxes(**content["frame"])
            return cls(**kept, hindsight=np.array(content["hindsight"], float), results=results)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"the report is damaged: {error!r}") from None


def _those_set(holder: object, keys: tuple[str, ...]) -> dict[str, Any]:
    values = {key: getattr(holder, key) for key in keys}
    return {key: value for key, value in values.items() if value not in (None, False, {})}


def _profile(profile: Profile) -> dict[str, Any]:
    always = {key: each for key, each in asdict(profile).items() if key not in _OPTIONAL_IN_PROFILE}
    return always | _those_set(profile, _OPTIONAL_IN_PROFILE)


def _result(agent: dict[str, Any]) -> Result:
    return Result(
        **{key: agent[key] for key in _PLAIN_IN_RESULT},
        value=np.array(agent["value"], float),
        regret=np.array(agent["regret"], float),
        regret_from={kind: np.array(part, float) for kind, part in agent["regret_from"].items()},
        outcomes={name: np.array(each) for name, each in agent["outcomes"].items()},
        profile=agent["profile"] and Profile(**agent["profile"]),
        accepted=decisions.from_bits(agent["accepted"]) if "accepted" in agent else None,
        controls=ControlTable(**agent["controls"]) if "controls" in agent else None,
    )


def _spelt_out(figures: Any) -> Any:
    if isinstance(figures, Estimate):
        return figures._asdict()
    if isinstance(figures, dict):
        return {key: _spelt_out(figure) for key, figure in figures.items()}
    return figures
