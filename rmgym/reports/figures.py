"""What a report holds, and the figures that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rmgym.core.arrays import Floats
from rmgym.core.errors import unknown
from rmgym.core.requests import Requests
from rmgym.core.statistics import Estimate, estimate
from rmgym.core.tracking import PlotAxes
from rmgym.core.warning import WARNING
from rmgym.reports.result import Result
from rmgym.reports.summary import Summary, gap_to_bound, summarise


@dataclass(frozen=True, eq=False, repr=False)
class Figures:
    #: The scenario's name.
    name: str
    #: What a scenario file for these episodes would hold.
    scenario: dict[str, Any]
    #: The seed of the episodes.
    seed: int
    #: Each episode's hindsight value.
    hindsight: Floats
    #: The episodes' names, where they are cut from data, such as the weeks of a log.
    episode_names: list[str] | None
    #: Each agent's figures, by label.
    results: dict[str, Result]
    #: The axes of the results' profiles.
    frame: PlotAxes | None
    #: Expected hindsight with no sampling, where that could be had.
    exact_hindsight: float | None
    #: Whether no agent can beat hindsight.
    hindsight_is_bound: bool
    #: Other upper bounds on any policy's expected value, by name.
    bounds: dict[str, float]
    #: Baselines that were not run, and why.
    left_out: dict[str, str]
    #: What a reader of the figures must know.
    notes: list[str]
    #: The versions of Python and of the packages that made it.
    versions: dict[str, str]
    #: The labels of the built-in baselines. None if those are just the labels that name one.
    baseline_labels: list[str] | None = None
    #: On a booking log, the requests of all episodes.
    requests: Requests | None = None
    #: Whether hindsight knows so much that the gap to another bound comes first.
    hindsight_is_loose: bool = False
    #: Then, the label of the agent that is known to be the optimal policy, if one played.
    optimal_label: str | None = None

    def __getitem__(self, label: str) -> Result:
        if label not in self.results:
            raise KeyError(str(unknown("agent", label, self.results)))
        return self.results[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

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
        """The label of the agent with the least mean regret."""
        return self.ranked[0]

    @cached_property
    def expected_hindsight(self) -> float:
        """The exact figure if there is one, and otherwise the mean."""
        return self.exact_hindsight or estimate(self.hindsight).mean

    @cached_property
    def tightest_bound(self) -> float | None:
        """The least of `bounds`, unless hindsight is lower still."""
        hindsight = self.expected_hindsight
        return min((bound for bound in self.bounds.values() if bound <= hindsight), default=None)

    def summary(self, label: str) -> Summary:
        """Return the figures that the tables show for one agent.

        Args:
            label: The agent's label.
        """
        return self._summaries.get(label) or self._summarise(self[label])

    @cached_property
    def _summaries(self) -> dict[str, Summary]:
        return {label: self._summarise(result) for label, result in self.results.items()}

    def _summarise(self, result: Result) -> Summary:
        gap = gap_to_bound(self.tightest_bound, result) if self.hindsight_is_bound else None
        if self.optimal_label is not None and result.exact_value is None:
            gap = estimate(self[self.optimal_label].value - result.value)  # paired, so narrower
        return summarise(result, self[self.best], self.hindsight, gap)

    def difference(self, label: str, other: str) -> Estimate:
        """Return how much more one agent earns than another, paired by episode.

        Args:
            label: The first agent's label.
            other: The label of the agent that it is compared with.
        """
        return estimate(self[label].value - self[other].value)
