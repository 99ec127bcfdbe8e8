"""What a report holds, and the statistics that follow from it.

*Hindsight* is the most that could be earned in an episode that was known in advance. An agent's
*regret* is hindsight less its value. *Luck* is an estimate of the noise in a value. It has
expectation 0, and figures "less luck" have it subtracted. A *margin* is half the width of a
confidence interval. An *instance* is one problem of a scenario that has many.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from rmgym.core import (
    Array,
    Bools,
    ControlTable,
    Estimate,
    Floats,
    Ints,
    PlotAxes,
    Requests,
    StrDict,
    Verdict,
    estimate,
    estimate_over_time,
    unknown,
    verdict_on,
)
from rmgym.system import AGENTS, READING, WARNING, decimals_for, label_for

#: Only this many episodes, the first, are traced for the plots.
MAX_TRACED = 2000
#: The name of the bound that is the optimal policy's own expected value.
OPTIMAL = "optimal policy"


# A figure below this share of the largest hindsight value is taken as rounding error.
_ROUNDING = 1e-12


def _read_array(stored: Any) -> Array:
    if isinstance(stored, str):
        return np.asarray(np.frombuffer(stored.encode(), np.uint8) == ord("1"))
    return np.array(stored)


def _read_requests(stored: StrDict) -> Requests:
    arrays: StrDict = {key: _read_array(each) for key, each in stored.items()}
    return Requests(**arrays | {"are_stays": stored["are_stays"]})


# These tell pydantic how to read the fields of a stored report.
_Array = Annotated[Array, PlainValidator(_read_array)]
_Axes = Annotated[PlotAxes, PlainValidator(lambda stored: PlotAxes(**stored))]
_Flags = Annotated[Bools, PlainValidator(_read_array)]
_Floats = Annotated[Floats, PlainValidator(lambda stored: np.array(stored, float))]
_Requests = Annotated[Requests, PlainValidator(_read_requests)]


@dataclass(frozen=True)
class Profile:
    """Where an agent's regret arose, as means over the traced episodes.

    Each list but `regret_by_class` has an entry for each bin of time.
    """

    regret_by_time: list[float]
    regret_by_class: list[float]
    #: The share of capacity sold in each bin, by the agent and by hindsight.
    sold: list[float] | None
    sold_in_hindsight: list[float] | None
    #: [time][seats left]: the highest fare refused; 0 if none was, and -1 if none was asked.
    refused: list[list[float]] | None
    #: Where the agent makes offers. [time][product]: the share of periods in which it was open.
    share_open: list[list[float]] | None = None
    #: Where it sets a price: the mean over the periods that were open, if any were.
    price: list[float | None] | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """One agent's results. Each array has an entry for each episode."""

    #: What the agent is told of demand, such as "nothing" or "distribution".
    knows: str
    value: _Floats
    regret: _Floats
    #: Regret by kind of decision. The parts add up to `regret`.
    regret_from: dict[str, _Floats]
    #: Expectations with no sampling error, where they could be had.
    exact_value: float | None
    exact_regret: float | None
    #: The agent's limits, if it is a set of them.
    limits: StrDict | None
    #: What else the game says of each episode, such as the matching.
    outcomes: dict[str, _Array]
    #: Where its regret arose, and how it sold.
    profile: Profile | None
    #: On a booking log, whether it accepted each of the report's `requests`.
    accepted: _Flags | None = None
    #: What it said that it would do, if it was asked.
    controls: ControlTable | None = None
    #: How much of `value` was luck. Its mean is 0 in expectation. None where it was not measured.
    luck: _Floats | None = None
    #: If this result averages several training seeds: each seed's mean value less luck.
    seed_values: list[float] | None = None

    @property
    def value_less_luck(self) -> Floats:
        """The value with luck taken out, which has the same expectation and less noise."""
        return self.value if self.luck is None else self.value - self.luck


@dataclass(frozen=True)
class Summary:
    """The figures that a report's tables show for one agent."""

    value: Estimate
    regret: Estimate
    #: Mean value over mean hindsight; None unless that is positive.
    share_of_hindsight: float | None
    #: The least regret that at least 95% of episodes stay within.
    regret_p95: float
    worst_regret: float
    worst_episode: int
    regret_from: dict[str, Estimate]
    #: The best agent's value less this one's, paired by episode.
    behind_best: Estimate
    #: The tightest bound less the value: the most that any policy could earn beyond this one.
    #: None where hindsight is no bound.
    below_bound: Estimate | None


@dataclass(frozen=True, eq=False, repr=False)
class ReportData:
    """Every agent's results on the same episodes. `Report` adds the ways to show them."""

    #: The scenario's name.
    name: str
    #: What a scenario file for these episodes would hold.
    scenario: StrDict
    #: The seed of the episodes.
    seed: int
    #: Each episode's hindsight value.
    hindsight: _Floats
    #: The episodes' names, where they are cut from data, such as the weeks of a log.
    episode_names: list[str] | None
    #: Each agent's figures, by label.
    results: dict[str, Result]
    #: The axes of the results' profiles.
    frame: _Axes | None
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
    #: The labels of the built-in baselines. If None, they are the labels that name one.
    baseline_labels: list[str] | None = None
    #: On a booking log, the requests of all episodes.
    requests: _Requests | None = None
    #: Whether hindsight is so far out of any policy's reach that tables lead with another bound.
    hindsight_is_loose: bool = False
    #: If hindsight is loose and the optimal policy played, that policy's label.
    optimal_label: str | None = None
    #: Where there are many instances, the name of each episode's.
    instances: list[str] | None = None
    #: The SHA-256 of each data file that the scenario was read from, by name.
    files: dict[str, str] = field(default_factory=dict)
    #: How much of each episode's `hindsight` was luck. None if the means are plain.
    hindsight_luck: _Floats | None = None

    def __getitem__(self, label: str) -> Result:
        if (label := label_for(label, self.results)) not in self.results:
            raise KeyError(str(unknown("agent", label, self.results)))
        return self.results[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def hindsight_less_luck(self) -> Floats:
        """Each episode's hindsight value, with luck taken out where it was measured."""
        return self.hindsight - (0.0 if self.hindsight_luck is None else self.hindsight_luck)

    def regret_less_luck(self, label: str) -> Floats:
        """Return an agent's regret in each episode, with luck taken out where it was measured.

        Args:
            label: The agent's label.
        """
        result = self[label]
        if self.hindsight_luck is None:
            return result.regret
        return self.hindsight_less_luck - result.value_less_luck

    @property
    def warnings(self) -> list[str]:
        """The notes that say a figure may be wrong. They are shown above the tables."""
        return [note for note in self.notes if note.startswith(WARNING)]

    @property
    def reading(self) -> list[str]:
        """The notes that say how a user's file was read. They are shown above the tables."""
        return [note for note in self.notes if note.startswith(READING)]

    @property
    def baselines(self) -> list[str]:
        """The labels of the built-in baselines. The other agents are the user's."""
        return named_baselines(self) if self.baseline_labels is None else self.baseline_labels

    @cached_property
    def instance_names(self) -> list[str]:
        """The instances that were played, in order of name. Empty unless there are many."""
        return sorted(
            set(self.instances or ()), key=lambda name: (len(name) * name.isdigit(), name)
        )

    def replicates(self, sample: Floats) -> Floats:
        """Return what an interval is over: the episodes, or with many instances each one's mean.

        Args:
            sample: A figure for each episode.
        """
        if self.instances is None:
            return sample
        return np.asarray(np.bincount(self._instance_of, sample) / np.bincount(self._instance_of))

    @cached_property
    def _instance_of(self) -> Ints:
        """Each episode's place in `instance_names`."""
        places = {name: place for place, name in enumerate(self.instance_names)}
        return np.array([places[name] for name in self.instances or ()])

    def estimate(self, sample: Floats, *of: str, level: float = 0.95) -> Estimate:
        """Return the mean of the replicates, with its interval.

        Episodes that are cut from data are taken as a series in time, whose neighbours are alike.

        Args:
            sample: A figure for each episode.
            *of: The labels of the agents that the sample comes from. If one of them averages
                several training seeds, the interval widens to cover the variation between seeds.
            level: The interval's confidence.
        """
        over = estimate_over_time if self.episode_names else estimate
        mean, margin = over(self.replicates(sample), level)
        if margin is None:
            return Estimate(mean, None)
        for seeds in filter(None, (self[label].seed_values for label in of)):
            margin = math.hypot(margin, estimate(np.array(seeds), level).margin or 0.0)
        # Where luck is all the noise there is, as for an optimal policy, only rounding is left.
        rounding = _ROUNDING * abs(self.hindsight).max() * (self.hindsight_luck is not None)
        return Estimate(
            mean if abs(mean) >= rounding else 0.0, margin if margin >= rounding else 0.0
        )

    def regret_shares(self, label: str) -> Floats:
        """Return an agent's regret on each of `instance_names`, as a share of its hindsight.

        Args:
            label: The agent's label.
        """
        regret, hindsight = map(
            self.replicates, (self.regret_less_luck(label), self.hindsight_less_luck)
        )
        return np.asarray(regret / np.where(hindsight > 0, hindsight, 1.0))

    @cached_property
    def ranked(self) -> list[str]:
        """The labels, from the least mean regret to the most. Ties keep their order."""
        # Not from `summary`, which itself needs `best`.
        return sorted(self.results, key=lambda x: self.estimate(self.regret_less_luck(x)).mean)

    @property
    def best(self) -> str:
        """The label of the agent with the least mean regret."""
        return self.ranked[0]

    @cached_property
    def expected_hindsight(self) -> float:
        """The exact figure if there is one, and otherwise the mean."""
        return self.exact_hindsight or self.estimate(self.hindsight_less_luck).mean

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
        return self._summaries.get(label) or self._summarise(label)

    @cached_property
    def _summaries(self) -> dict[str, Summary]:
        return {label: self._summarise(label) for label in self}

    def _summarise(self, label: str) -> Summary:
        result = self[label]
        value = self.estimate(result.value_less_luck, label)
        ceiling = self.estimate(self.hindsight_less_luck).mean
        return Summary(
            value=value,
            regret=self.estimate(self.regret_less_luck(label), label),
            share_of_hindsight=value.mean / ceiling if ceiling > 0 else None,
            regret_p95=float(np.quantile(result.regret, 0.95, method="inverted_cdf")),
            worst_regret=float(result.regret.max()),
            worst_episode=int(result.regret.argmax()),
            regret_from={kind: self.estimate(part) for kind, part in result.regret_from.items()},
            behind_best=self.difference(self.best, label),
            below_bound=self._gap_to_bound(label),
        )

    def _gap_to_bound(self, label: str) -> Estimate | None:
        """Return the tightest bound less the agent's value. An exact gap has a margin of 0."""
        result = self[label]
        if self.optimal_label is not None and result.exact_value is None:
            return self.difference(self.optimal_label, label)
        if not self.hindsight_is_bound:
            return None
        if (bound := self.tightest_bound) is None:
            exact = result.exact_regret
            sample = self.regret_less_luck(label)
        else:
            exact = None if result.exact_value is None else bound - result.exact_value
            sample = bound - result.value_less_luck
        return self.estimate(sample, label) if exact is None else Estimate(exact, 0.0)

    def difference(self, label: str, other: str, level: float = 0.95) -> Estimate:
        """Return how much more one agent earns than another, paired by episode and less luck.

        Args:
            label: The first agent's label.
            other: The label of the agent that it is compared with.
            level: The interval's confidence.
        """
        gaps = self[label].value_less_luck - self[other].value_less_luck
        # `^` leaves no label if an agent is compared with itself, where its seeds add no error.
        return self.estimate(gaps, *{label} ^ {other}, level=level)

    def verdict(self, label: str, rival: str, among: int = 1) -> Verdict:
        """Return whether an agent "wins" against a rival, "loses", is "level" or is "undecided".

        It is level if the whole interval of their difference lies within 1% of the rival's regret.

        Args:
            label: The agent's label.
            rival: The rival's label.
            among: The number of agents from which the leader was picked as the best. The interval
                widens to allow for that choice (Bonferroni's correction).
        """
        behind = self.difference(rival, label, 1 - 0.05 / among)
        return verdict_on(behind, self.summary(rival).regret.mean)

    @cached_property
    def decimals(self) -> int:
        """The decimals that show two digits of the narrowest margin, or else six of the figures."""
        size = abs(self.estimate(self.hindsight_less_luck).mean)
        regrets = [summary.regret for summary in self._summaries.values()]
        least = 0.0
        if self.hindsight_luck is not None:
            # Differences are then far sharper than regrets, often past any digit that matters.
            regrets += [summary.behind_best for summary in self._summaries.values()]
            least = 1e-4 * size
        if margins := [x.margin for x in regrets if x.margin and x.margin > 1e-9 * size]:
            return decimals_for(max(min(margins), least), 2)
        return max(decimals_for(size or max(abs(x.mean) for x in regrets), 6), 2)


def named_baselines(labels: Iterable[str]) -> list[str]:
    """Return the labels that are a built-in baseline's name, with or without options."""
    return [label for label in labels if label.partition(":")[0] in AGENTS.built_in_names()]
