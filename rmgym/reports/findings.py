"""What a study finds: the paper's figures beside ours, each with a verdict.

A study is an experiment that `rmgym reproduce` runs, usually to reproduce a published paper.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rmgym.reports.blocks import Block, Table, Text, as_latex, as_text
from rmgym.system import Update, header, package_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERSION = 1
_VERDICTS = {True: "ok", False: "MISSED", None: "no claim"}


class Settings(NamedTuple):
    """What a study is called with. `episodes` is None for the study's own number."""

    episodes: int | None = None
    seed: int = 0
    workers: int = 1
    update: Update = lambda share, note: None
    #: The folder of outside data, for a study that needs one.
    data: Path | None = None


@dataclass(frozen=True)
class Check:
    """One of a paper's figures or claims, beside ours."""

    what: str
    paper: str
    ours: str
    #: None where the paper's figure cannot be matched, such as when its inputs are lost.
    holds: bool | None

    def __post_init__(self) -> None:
        if self.holds is not None:  # NumPy's booleans would be counted as neither
            object.__setattr__(self, "holds", bool(self.holds))


@dataclass(frozen=True)
class Section:
    """A table of checks."""

    title: str
    #: What it takes to pass, and anything else that a reader must know.
    note: str
    checks: list[Check]


@dataclass(frozen=True)
class Findings:
    """What a study returns: its checks, and any plots."""

    source: str
    sections: list[Section]
    figures: dict[str, "Figure"] = field(default_factory=dict)
    #: False for a study of our own, whose checks are of claims and not of published figures.
    is_from_paper: bool = True

    def count(self, holds: bool | None) -> int:
        return sum(check.holds is holds for section in self.sections for check in section.checks)

    def _blocks(self) -> list[Block]:
        headings = ("paper", "ours") if self.is_from_paper else ("claim", "measured")
        blocks: list[Block] = [Text(self.source)]
        for section in self.sections:
            rows = [[c.what, c.paper, c.ours, _VERDICTS[c.holds]] for c in section.checks]
            blocks += [Table([section.title, *headings, "verdict"], rows), Text(section.note)]
        success = "Reproduced" if self.is_from_paper else "Confirmed"
        held, missed, unclaimed = map(self.count, (True, False, None))
        tally = f"{'MISSED' if missed else success}: {held} of {held + missed} checks hold"
        rest = f"; no match is claimed for {unclaimed} more" if unclaimed else ""
        return [*blocks, Text(f"{tally}{rest}.")]

    def __str__(self) -> str:
        return as_text(self._blocks())

    def to_latex(self) -> str:
        return as_latex(self._blocks())

    def to_json(self) -> str:
        return json.dumps(
            header("study", _VERSION)
            | {
                "source": self.source,
                "reproduced": not self.count(False),
                "versions": package_versions(),
                "sections": [asdict(section) for section in self.sections],
            }
        )
