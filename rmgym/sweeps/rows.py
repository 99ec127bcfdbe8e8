"""The lines of a sweep's tables."""

from typing import Literal, NamedTuple

from rmgym.core import Estimate


class Row(NamedTuple):
    scenario: str
    family: str
    agent: str
    is_baseline: bool
    seeds: int
    regret: Estimate
    #: 0 for `random`, and 100 for perfect foresight. None if the two are equal.
    score: Estimate | None
    #: Its regret less that of the scenario's best baseline, paired by episode.
    behind: Estimate | None


class Comparison(NamedTuple):
    """An entrant against the best rival, on one scenario of a track."""

    scenario: str
    agent: str
    rival: str
    verdict: Literal["wins", "loses", "undecided"]
    regret: Estimate
    rivals_regret: Estimate
    difference: Estimate
    is_exact: bool


def verdict_on(behind: Estimate) -> Literal["wins", "loses"] | None:
    return ("loses" if behind.mean > 0 else "wins") if behind.excludes_zero else None
