"""The result of an evaluation, and its JSON form."""

import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.core.arrays import Array, Floats
from rmgym.core.errors import InputError, unknown
from rmgym.core.files import parse_json, write_whole
from rmgym.core.formats import check_header, header
from rmgym.core.statistics import Estimate, estimate
from rmgym.core.tracking import PlotAxes
from rmgym.core.warning import WARNING
from rmgym.evaluation.tracing import Profile
from rmgym.reports import page, plots, rows
from rmgym.reports.sections import report_text
from rmgym.reports.summary import Summary, summarise

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SUFFIXES = (".html", ".json", ".csv")

_VERSION = 1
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


@dataclass(frozen=True, eq=False)
class Result:
    """One agent's figures, an entry an episode."""

    knows: str
    value: Floats
    regret: Floats
    #: Regret by kind of decision. The parts add up to `regret`.
    regret_from: dict[str, Floats]
    #: Expectations with no sampling error, where they could be had.
    exact_value: float | None
    exact_regret: float | None
    #: The agent's limits, if it is a set of them.
    limits: dict[str, Any] | None
    #: What else the game says of each episode, such as the matching.
    outcomes: dict[str, Array]
    #: Where its regret arose, and how it sold.
    profile: Profile | None


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Every agent's results on the same episodes. `report[label]` gives one agent's."""

    name: str
    #: What a scenario file for these episodes would hold.
    scenario: dict[str, Any]
    seed: int
    hindsight: Floats
    #: Where episodes are cut from data, such as the weeks of a log.
    episode_names: list[str] | None
    results: dict[str, Result]
    #: The axes of the results' profiles.
    frame: PlotAxes | None
    exact_hindsight: float | None
    #: Whether no agent can beat hindsight.
    hindsight_is_bound: bool
    #: Other upper bounds on any policy's expected value, by name.
    bounds: dict[str, float]
    #: Baselines that were not run, and why.
    left_out: dict[str, str]
    notes: list[str]
    versions: dict[str, str]

    def __getitem__(self, label: str) -> Result:
        if label not in self.results:
            raise KeyError(str(unknown("agent", label, self.results)))
        return self.results[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return report_text(self)

    def _repr_html_(self) -> str:
        return page.fragment(self)

    @property
    def warnings(self) -> list[str]:
        """The notes that say a figure may be wrong. They are shown above the tables."""
        return [note for note in self.notes if note.startswith(WARNING)]

    @cached_property
    def ranked(self) -> list[str]:
        """The labels, from the least mean regret to the most. Ties keep their order."""
        return sorted(self.results, key=lambda label: estimate(self[label].regret).mean)

    @property
    def best(self) -> str:
        return self.ranked[0]

    @cached_property
    def _expected_hindsight(self) -> float:
        return self.exact_hindsight or estimate(self.hindsight).mean

    @cached_property
    def tightest_bound(self) -> float | None:
        """The least of `bounds`, unless hindsight is lower still."""
        hindsight = self._expected_hindsight
        return min((bound for bound in self.bounds.values() if bound <= hindsight), default=None)

    def summary(self, label: str) -> Summary:
        """Return the figures that the table shows for one agent."""
        return self._summaries.get(label) or summarise(self, self[label])

    @cached_property
    def _summaries(self) -> dict[str, Summary]:
        return {label: summarise(self, result) for label, result in self.results.items()}

    def difference(self, label: str, other: str) -> Estimate:
        """Return how much more the first agent earns than the second, paired by episode."""
        return estimate(self[label].value - self[other].value)

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes for this report."""
        return list(plots.available(self))

    def plot(self, name: str = "regret") -> "Figure":
        """Return one of the page's plots as a matplotlib figure."""
        if name not in (available := plots.available(self)):
            raise unknown("plot", name, available)
        return available[name].draw(self)

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas table with a row for each agent and episode."""
        return rows.data_frame(self)

    def to_html(self) -> str:
        return page.page(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as .html, .json or .csv, by the file's suffix."""
        writers = zip(SUFFIXES, (Report.to_html, Report.to_json, rows.csv_text), strict=True)
        if (write := dict(writers).get(Path(path).suffix.lower())) is None:
            raise InputError(f"{path} should end in {', '.join(SUFFIXES)}")
        # Excel reads a CSV file as Unicode only if it has the mark.
        encoding = "utf-8-sig" if write is rows.csv_text else "utf-8"
        write_whole(Path(path), write(self).encode(encoding, "backslashreplace"))

    def to_json(self) -> str:
        agents = [
            {
                "label": label,
                **{key: getattr(result, key) for key in _PLAIN_IN_RESULT},
                "summary": _spelt_out(asdict(self.summary(label))),
                "value": result.value.tolist(),
                "regret": result.regret.tolist(),
                "regret_from": {kind: part.tolist() for kind, part in result.regret_from.items()},
                "outcomes": {name: each.tolist() for name, each in result.outcomes.items()},
                "profile": result.profile and asdict(result.profile),
            }
            for label, result in self.results.items()
        ]
        content = header("report", _VERSION) | {
            **{key: getattr(self, key) for key in _PLAIN_IN_REPORT},
            "episodes": len(self.hindsight),
            "best": self.best,
            "frame": self.frame and self.frame._asdict(),
            "hindsight": self.hindsight.tolist(),
            "agents": agents,
        }
        return json.dumps(content, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> "Report":
        """Return the report that `to_json` wrote, in this release or an earlier one."""
        content = parse_json(text)
        check_header(content, "report", _VERSION)
        try:
            results = {agent["label"]: _result(agent) for agent in content["agents"]}
            kept = {key: content[key] for key in _PLAIN_IN_REPORT}
            frame, hindsight = (
                content["frame"] and PlotAxes(**content["frame"]),
                content["hindsight"],
            )
            return cls(**kept, hindsight=np.array(hindsight, float), results=results, frame=frame)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"the report is damaged: {error!r}") from None


def _result(agent: dict[str, Any]) -> Result:
    return Result(
        **{key: agent[key] for key in _PLAIN_IN_RESULT},
        value=np.array(agent["value"], float),
        regret=np.array(agent["regret"], float),
        regret_from={kind: np.array(part, float) for kind, part in agent["regret_from"].items()},
        outcomes={name: np.array(each) for name, each in agent["outcomes"].items()},
        profile=agent["profile"] and Profile(**agent["profile"]),
    )


def _spelt_out(figures: Any) -> Any:
    if isinstance(figures, Estimate):
        return figures._asdict()
    if isinstance(figures, dict):
        return {key: _spelt_out(figure) for key, figure in figures.items()}
    return figures
