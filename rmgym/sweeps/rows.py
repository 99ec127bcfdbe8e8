"""The lines of a sweep's tables."""

from typing import NamedTuple, Protocol

from rmgym.core.statistics import Estimate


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


class Standing(NamedTuple):
    agent: str
    played: int
    #: The mean of the families, each the mean of its scenarios. One that is not played counts 0.
    score: Estimate
    by_family: dict[str, float]


class Tables(Protocol):
    """What a leaderboard is made from."""

    name: str
    rows: list[Row]
    notes: list[str]
    failures: dict[tuple[str, str, int], str]

    @property
    def standings(self) -> list[Standing]: ...
