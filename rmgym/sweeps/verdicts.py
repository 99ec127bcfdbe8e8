"""suite-v3's figures and verdicts, by scenario and by track."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import Literal, NamedTuple

import numpy as np

from rmgym.core import Estimate, Floats
from rmgym.sweeps.cells import Cell
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.paired import OPTIMAL
from rmgym.sweeps.rows import verdict_on
from rmgym.sweeps.samples import Rivals, Samples, interval
from rmgym.sweeps.suites import Rules
from rmgym.sweeps.summaries import Summary
from rmgym.sweeps.tracks import BEST_RIVAL, line_ups

Verdict = Literal["wins", "loses", "ties", "undecided"]
#: One agent's, on one scenario or on all of a track.
_Own = dict[Rivals, Samples]


class Line(NamedTuple):
    """One agent on one scenario, or its means over the scenarios of a track."""

    scenario: str
    #: The track.
    family: str
    agent: str
    is_baseline: bool
    seeds: int
    knows: str
    value: Estimate
    regret: Estimate
    #: 0 for `random`, and 100 for perfect foresight.
    score: Estimate | None
    #: Its regret beyond the best rival's, in percent of that.
    over_rival: Estimate | None
    #: In points of score. A scenario has one of the two.
    gap_to_optimum: Estimate | None
    gap_to_bound: Estimate | None
    bound: str
    rival: str
    #: Its regret less the best rival's. This interval alone allows for all the verdicts at once.
    behind: Estimate
    #: Whether that has no error from sampling episodes.
    is_exact: bool
    verdict: Verdict | None
    seconds_an_episode: float | None
    training_seconds: float | None


class Ranking(NamedTuple):
    """One track."""

    name: str
    #: Those who have a result on every scenario and seed, the best first.
    ranks: list[Line]
    #: The entries' lines that have a verdict.
    duels: list[Line]
    #: The scenarios that each other entry lacks.
    unranked: dict[str, list[str]]
    #: Each scenario's upper bounds on expected value, by name.
    bounds: dict[str, dict[str, float]]


class Judgement:
    """An agent that lacks one seed of a scenario has no result there, so failing never pays."""

    def __init__(
        self,
        summaries: Mapping[Cell, Summary | None],
        training_seconds: Mapping[tuple[str, str, int], float],
        rules: Rules,
    ) -> None:
        self.rules = rules
        self._training = defaultdict(list)
        for (scenario, agent, _), seconds in training_seconds.items():
            self._training[scenario, agent].append(seconds)
        self.entries = list(dict.fromkeys(c.agent for c in summaries if c.agent != BASELINES))
        #: All the suite's verdicts count, so that it does not pay to run its tracks one by one.
        self.at_once = rules.verdicts * max(len(self.entries), 1)
        #: Bonferroni's, for each verdict's interval.
        self.level = 1 - 0.05 / self.at_once
        self.rows: list[Line] = []
        cells: dict[str, dict[str, dict[str, list[Summary | None]]]] = defaultdict(dict)
        for cell, summary in summaries.items():
            by_agent = cells[cell.family].setdefault(cell.scenario, {})
            by_agent.setdefault(cell.agent, []).append(summary)
        self.tracks = [self._ranking(track, members) for track, members in cells.items()]

    def _ranking(self, track: str, members: dict[str, dict[str, list[Summary | None]]]) -> Ranking:
        scenarios, entries = self._samples(members)
        is_pooled = members.keys() <= self.rules.published.keys()
        lines = []
        for at in scenarios:
            own = [self._line(at.name, track, k, {at: x}, True) for k, x in at.by_label.items()]
            for agent in (agent for agent in entries if at in entries[agent]):
                line = self._line(at.name, track, agent, {at: entries[agent][at]}, False)
                own.append(line if is_pooled else _with_verdict(line))
            lines += sorted(own, key=lambda line: line.regret.mean)
        self.rows += lines
        lacking = {
            agent: [name for name in members if name not in {at.name for at in own}]
            for agent, own in entries.items()
        }
        whole = f"all {len(members)}"
        ranks = []
        if len(scenarios) == len(members):
            ranks = [
                self._line(whole, track, k, own, True) for k, own in _rivals(scenarios).items()
            ]
        for agent in (agent for agent in entries if not lacking[agent]):
            line = self._line(whole, track, agent, entries[agent], False)
            ranks.append(_with_verdict(line) if is_pooled else line)
        scores = {line: round(line.score.mean, 9) for line in ranks if line.score}
        return Ranking(
            track,
            sorted(scores, key=lambda line: -scores[line]),
            [line for line in lines + ranks if line.verdict],
            {agent: names for agent, names in lacking.items() if names},
            {at.name: at.first.bounds for at in scenarios},
        )

    def _samples(
        self, members: dict[str, dict[str, list[Summary | None]]]
    ) -> tuple[list[Rivals], dict[str, _Own]]:
        scenarios = []
        entries = {agent: _Own() for agent in self.entries}
        for name, by_agent in members.items():
            complete = {k: [*filter(None, own)] for k, own in by_agent.items() if None not in own}
            if rivals := complete.pop(BASELINES, None):
                scenarios.append(at := Rivals(name, rivals, self.rules.optimal.get(name)))
                for agent, summaries in complete.items():
                    entries[agent][at] = at.samples([each.agents[agent] for each in summaries])
        return scenarios, entries

    def _line(self, name: str, track: str, agent: str, samples: _Own, is_rival: bool) -> Line:
        """Scenarios are averaged before the interval is taken, as one run may play them all."""
        is_trained = not is_rival and agent in self.rules.trained_on[track]
        is_on_data = any(at.first.is_on_data for at in samples)

        def mean(parts: Sequence[Floats], level: float = 0.95) -> Estimate:
            return interval(np.mean(parts, axis=0), is_trained, is_on_data, level)

        def mean_if_any(parts: Sequence[Floats | None]) -> Estimate | None:
            known = [part for part in parts if part is not None]
            return mean(known) if 0 < len(known) == len(parts) else None

        pairs = samples.items()
        owns = list(samples.values())
        playing = [[x.seconds for x in own.played if x.seconds is not None] for own in owns]
        training = [self._training[at.name, agent] if is_trained else [] for at in samples]
        return Line(
            scenario=name,
            family=track,
            agent=agent,
            is_baseline=is_rival,
            seeds=len(owns[0].played),
            knows=_distinct([own.played[0].knows for own in owns]),
            value=mean([own.value for own in owns]),
            regret=mean([own.regret for own in owns]),
            score=mean_if_any([at.score(own) for at, own in pairs]),
            over_rival=mean_if_any([at.over_rival(own) for at, own in pairs]),
            gap_to_optimum=mean_if_any([at.gap(own) for at, own in pairs if at.bound == OPTIMAL]),
            gap_to_bound=mean_if_any([at.gap(own) for at, own in pairs if at.bound != OPTIMAL]),
            bound=_distinct([at.bound for at in samples]),
            rival=_distinct([at.best for at in samples]),
            behind=mean([own.behind for own in owns], self.level),
            is_exact=all(own.is_exact for own in owns),
            verdict=None,
            seconds_an_episode=_usual(playing),
            training_seconds=_usual(training),
        )


def _rivals(scenarios: list[Rivals]) -> dict[str, _Own]:
    """Return the best of each scenario as one agent, and the rivals that play them all."""
    labels = {BEST_RIVAL: [at.best for at in scenarios]}
    labels |= line_ups([at.by_label for at in scenarios])
    return {
        agent: {at: at.by_label[label] for at, label in zip(scenarios, own, strict=True)}
        for agent, own in labels.items()
    }


def _with_verdict(line: Line) -> Line:
    is_tie = line.behind == (0, 0)
    return line._replace(verdict=verdict_on(line.behind) or ("ties" if is_tie else "undecided"))


def _distinct(words: list[str]) -> str:
    return "; ".join(dict.fromkeys(words))


def _usual(by_scenario: list[list[float]]) -> float | None:
    """The median over seeds leaves out the one on which loops were compiled."""
    return fmean(map(median, by_scenario)) if all(by_scenario) else None
