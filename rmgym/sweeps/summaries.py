"""Summaries of reports, which hold only what a sweep's leaderboard needs.

A summary cuts a report's episodes into ten consecutive *blocks*, and keeps each block's mean.
"""

from typing import NamedTuple

from rmgym.core import Floats, block_means
from rmgym.reports import Report
from rmgym.system import WARNING

_BLOCKS = 10


class Played(NamedTuple):
    """One agent's results on one scenario and seed."""

    knows: str
    #: The mean regret in each block of episodes, or of instances.
    regrets: list[float]
    exact_value: float | None
    exact_regret: float | None
    #: Its time for an episode, with that episode's share of setting up.
    seconds: float | None
    #: Like `regrets`, but with luck taken out. None if luck was not measured.
    less_luck: list[float] | None = None


class Summary(NamedTuple):
    """A report, cut down to the means of ten blocks of its episodes."""

    agents: dict[str, Played]
    #: The mean hindsight value in each block.
    hindsight: list[float]
    hindsight_is_bound: bool
    bounds: dict[str, float]
    #: Whether its episodes are cut from data, and so are the same on every seed.
    is_on_data: bool
    #: What the report says of the data or of an agent, and its warnings.
    notes: list[str]
    #: The names of its instances, which other seeds may play too.
    instances: list[str] = []
    hindsight_less_luck: list[float] | None = None


def summary_of(report: Report, seconds: dict[str, float]) -> Summary:
    """Return a report's Summary. `seconds` has each agent's time for all the episodes."""

    def blocks(sample: Floats) -> list[float]:
        return [float(f"{x:.12g}") for x in block_means(report.replicates(sample), _BLOCKS)]

    has_luck = report.hindsight_luck is not None
    agents = {
        label: Played(
            result.knows,
            blocks(result.regret),
            result.exact_value,
            result.exact_regret,
            seconds[label] / len(result.regret) if label in seconds else None,
            blocks(report.regret_less_luck(label)) if has_luck else None,
        )
        for label, result in report.results.items()
    }
    notes = [note for note in report.notes if "with luck left in" not in note]
    starts = *(f"{agent} " for agent in report), WARNING
    return Summary(
        agents,
        blocks(report.hindsight),
        report.hindsight_is_bound,
        report.bounds,
        bool(report.episode_names),
        [note for note in notes if report.episode_names or note.startswith(starts)],
        report.instance_names,
        blocks(report.hindsight_less_luck) if has_luck else None,
    )
