"""What a board needs of a cell, which is small enough to ship for all of suite-v3's rivals."""

import gzip
import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmgym.core import Floats, block_means
from rmgym.reports.report import Report
from rmgym.sweeps.cells import Cell, Job
from rmgym.system import WARNING

SHIPPED = Path(__file__).parent / "rivals-v3.json.gz"

_BLOCKS = 10


class Played(NamedTuple):
    knows: str
    #: The mean of each block of episodes, or of instances.
    regrets: list[float]
    exact_value: float | None
    exact_regret: float | None
    #: For an episode, with its share of setting up.
    seconds: float | None


class Summary(NamedTuple):
    agents: dict[str, Played]
    hindsight: list[float]
    hindsight_is_bound: bool
    bounds: dict[str, float]
    #: Whether its episodes are cut from data, and so are the same on every seed.
    is_on_data: bool
    notes: list[str]

    @classmethod
    def of(cls, report: Report, seconds: dict[str, float]) -> "Summary":
        def blocks(sample: Floats) -> list[float]:
            return [float(f"{x:.12g}") for x in block_means(report.replicates(sample), _BLOCKS)]

        agents = {
            label: Played(
                result.knows,
                blocks(result.regret),
                result.exact_value,
                result.exact_regret,
                seconds[label] / len(result.regret) if label in seconds else None,
            )
            for label, result in report.results.items()
        }
        facts = report.hindsight_is_bound, report.bounds, bool(report.episode_names)
        return cls(agents, blocks(report.hindsight), *facts, notes_to_show(report))

    @classmethod
    def from_json(cls, text: str) -> "Summary":
        content = json.loads(text)
        agents = {label: Played(**each) for label, each in content["agents"].items()}
        return cls(**content | {"agents": agents})

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"agents": {k: each._asdict() for k, each in self.agents.items()}}

    def has_episodes_of(self, other: "Summary") -> bool:
        ours = self.hindsight
        theirs = other.hindsight
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def notes_to_show(report: Report) -> list[str]:
    """Return what a report says of the data, or of an agent, and its warnings."""
    starts = *(f"{agent} " for agent in report), WARNING
    return [note for note in report.notes if report.episode_names or note.startswith(starts)]


def shipped_key(cell: Cell, job: Job) -> str:
    return f"{cell.scenario}, seed {job.seed}, {job.episodes} episodes"


@cache
def _all_shipped() -> dict[str, Any]:
    return dict(json.loads(gzip.decompress(SHIPPED.read_bytes())))


def shipped(cell: Cell, job: Job) -> str | None:
    """Return the rivals' Summary as JSON, if it was shipped for just these episodes."""
    content = _all_shipped().get(shipped_key(cell, job))
    return json.dumps(content) if content and [*content["agents"]] == job.baselines else None
