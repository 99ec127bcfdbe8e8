"""The result of an evaluation, and what it shares with a Variation in being shown and saved."""

import json
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from rmgym.core import DataFrame, Figure, FilePath, InputError, StrDict, unknown
from rmgym.reports import plots, tables
from rmgym.reports.blocks import (
    Block,
    Heading,
    Table,
    Text,
    as_html,
    as_latex,
    as_page,
    as_text,
    write_csv,
)
from rmgym.reports.data import ReportData
from rmgym.system import (
    check_header,
    header,
    parse_json,
    require_suffix,
    shareable,
    shareable_label,
    shareable_text,
    write_whole,
)

SUFFIXES = (".html", ".json", ".csv")
# The keys of the arrays of flags that JSON holds as one string of 0 and 1.
_FLAGS = "accepted", "in_hindsight", "first_come"
_VERSION = 3
_RIVALS_LISTED = 4


class Document(ABC):
    """A result that is shown as a list of blocks, and has a table of rows and a JSON form."""

    name: str

    @abstractmethod
    def _blocks(self, details: bool, is_page: bool = False) -> list[Block]:
        """Return what to show. A page has the details, and plots too."""

    @abstractmethod
    def _shareable(self) -> Self:
        """Return a copy without people's names and addresses, or the folders of its files."""

    @abstractmethod
    def to_frame(self) -> DataFrame: ...

    @abstractmethod
    def to_json(self) -> str: ...

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return as_html(self._shareable()._blocks(True, is_page=True))

    def to_text(self, details: bool = False) -> str:
        """Return the table of regrets, as `print` shows it.

        Args:
            details: Whether to add the other tables, such as the causes of regret.
        """
        return as_text(self._blocks(details))

    def to_latex(self, details: bool = False) -> str:
        """Return the tables of `to_text` in LaTeX, for booktabs.

        Args:
            details: Whether to add the other tables.
        """
        return as_latex(self._shareable()._blocks(details))

    def to_html(self) -> str:
        """Return one page with all the tables and plots."""
        return as_page(f"{self.name}: regret", self._shareable()._blocks(True, is_page=True))

    def save(self, path: FilePath) -> None:
        """Write it as .html, .json or .csv, by the file's suffix.

        Args:
            path: The file to write.
        """
        path = require_suffix(path, *SUFFIXES)
        suffix = path.suffix.lower()
        refuse_scenario_file(path)
        if suffix == ".csv":
            write_csv(path, self._shareable().to_frame())
        else:
            text = self.to_html() if suffix == ".html" else self.to_json()
            write_whole(path, text.encode(errors="backslashreplace"))


def as_plain(content: Any, key: str = "") -> Any:
    """Return what JSON can hold: dicts for dataclasses and named tuples, and lists for arrays."""
    if is_dataclass(content):
        content = {field.name: getattr(content, field.name) for field in fields(content)}
    elif hasattr(content, "_asdict"):
        content = content._asdict()
    if isinstance(content, dict):
        return {name: as_plain(each, name) for name, each in content.items()}
    if not isinstance(content, np.ndarray):
        return list(map(as_plain, content)) if isinstance(content, list) else content
    if key in _FLAGS and content.dtype == bool:
        # Store booleans compactly, as a string such as "0110".
        return (content.astype(np.uint8) + ord("0")).tobytes().decode()
    return content.tolist()


def refuse_scenario_file(path: Path) -> None:
    """Keep a report from replacing a scenario file, even one that was not read."""
    content = {}
    with suppress(OSError, ValueError, TypeError):
        content = dict(json.loads(path.read_bytes()))
    if "format" not in content and any(key in content for key in ("env", "generator", "instances")):
        raise InputError(f"{path} holds a scenario, so a report may not write over it")


class Report(ReportData, Document):
    """Every agent's results on the same episodes. `report[label]` gives one agent's."""

    def _blocks(self, details: bool, is_page: bool = False) -> list[Block]:
        opening: list[Block] = [
            *(Text(f"{warning}.", "warning") for warning in self.warnings),
            Heading(self.name, tables.subtitle(self), level=1),
            [f"{note}." for note in self.reading],
            Text(tables.verdict(self), "verdict"),
            tables.means(self, regret_first=is_page),
            *tables.totals(self),
        ]
        notes = tables.legend(self) + [f"{note}." for note in tables.remarks(self)]
        in_detail = tables.in_detail(self) if details else []
        if not is_page:
            return [*opening, *in_detail, notes]
        if self.episode_names:
            in_detail += [Heading("Each episode"), tables.by_episode(self)]
        drawn = plots.available(self).values()
        return [*opening, notes, *drawn, Heading("In detail"), *in_detail, made_with(self)]

    def to_text(self, details: bool = False) -> str:
        """Return the tables and notes. Beside agents of yours, it lists only the best baselines.

        Args:
            details: Whether to list every baseline, and add the further tables.
        """
        blocks = self._blocks(details)
        rivals = [label for label in self.ranked if label in self.baselines and label != "fcfs"]
        is_long = len(rivals) > 2 * _RIVALS_LISTED and len(self.baselines) < len(self.results)
        if is_long and not details:
            weaker = rivals[_RIVALS_LISTED:]
            for table in blocks:
                if isinstance(table, Table):
                    table.rows[:] = [row for row in table.rows if row[0] not in weaker]
            blocks.append(
                Text(f"{len(weaker)} weaker baselines also played; --details lists them.")
            )
        return as_text(blocks)

    def _shareable(self) -> "Report":
        """Return the copy that is written to files, with labels and text made safe to share."""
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

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes for this report."""
        return list(plots.available(self))

    def plot(self, name: str = "regret") -> Figure:
        """Return one of the page's plots as a matplotlib figure.

        Args:
            name: One of `plots`.
        """
        if name not in (available := plots.available(self)):
            raise unknown("plot", name, available)
        return available[name].draw()

    def to_frame(self) -> DataFrame:
        """Return a pandas table with a row for each agent and episode."""
        import pandas as pd

        frames = []
        for label, result in self.results.items():
            columns: StrDict = {
                "agent": label,
                "episode": range(len(self.hindsight)),
                "name": self.episode_names,
                "instance": self.instances,
                "hindsight": self.hindsight,
                "value": result.value,
                "regret": result.regret,
                "luck": result.luck,
                "hindsight_luck": self.hindsight_luck,
            }
            for kind, part in result.regret_from.items():
                columns["regret_from_" + kind.replace("'", "").replace(" ", "_")] = part
            columns |= {key: each for key, each in result.outcomes.items() if each.ndim == 1}
            frames.append(pd.DataFrame({k: x for k, x in columns.items() if x is not None}))
        return pd.concat(frames, ignore_index=True)

    def decisions(self) -> DataFrame:
        """Return a pandas table with a column an agent, and a row a request or a person.

        For a booking log it has each request's line in the file, and hindsight's decision too. For
        allocation it has each person's object in the first episode, by name.
        """
        import pandas as pd

        columns: StrDict
        by_agent: StrDict
        if requests := self.requests:
            words = np.array(["reject", "accept"])
            episodes = np.repeat(self.episode_names or range(len(self.hindsight)), requests.counts)
            columns = {"line": requests.line, "episode": episodes, "fare": requests.fare}
            columns |= {"units": requests.units, "hindsight": words.take(requests.in_hindsight)}
            by_agent = {
                label: words.take(result.accepted)
                for label, result in self.results.items()
                if result.accepted is not None
            }
        elif "matching" in self[self.best].outcomes:
            told = self.scenario["preferences"]
            names = dict(enumerate(told.get("names", []))) | {-1: ""}
            by_agent = {
                label: [names.get(k, str(k)) for k in self[label].outcomes["matching"][0]]
                for label in self
            }
            columns = {"person": told.get("people") or range(len(by_agent[self.best]))}
        else:
            raise InputError("decisions are listed for booking logs and for allocation")
        named = {f"agent {x}" if x in columns else x: each for x, each in by_agent.items()}
        return pd.DataFrame(columns | named)

    def save_decisions(self, path: FilePath) -> None:
        """Write `decisions` as a CSV file, in which names stay text.

        Args:
            path: The file to write.
        """
        write_csv(require_suffix(path, ".csv"), self.decisions())

    def to_json(self) -> str:
        """Return all of the report, in the format `rmgym-report`."""
        report = self._shareable()
        content = header("report", _VERSION) | as_plain(report)
        content["agents"] = [
            {"label": label, "summary": as_plain(report.summary(label))} | result
            for label, result in content.pop("results").items()
        ]
        content |= {"episodes": len(report.hindsight), "best": report.best}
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
            content["results"] = {agent["label"]: agent for agent in content["agents"]}
            return cls(**vars(_reader().validate_python(content)))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"the report is damaged: {str(error)[:200]!r}") from None


@cache
def _reader() -> TypeAdapter[ReportData]:
    return TypeAdapter(ReportData)


def made_with(report: ReportData) -> Text:
    """Return a page's last line, which has the versions of the packages."""
    versions = ", ".join(f"{name} {version}" for name, version in report.versions.items())
    return Text(f"Made with {versions}.", "aside")
