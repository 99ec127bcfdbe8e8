"""Scoring a sweep: each agent against the strongest rival, by scenario and by track.

A *track* is a group of scenarios. An *entry* is an agent under test, and the *rivals* are the
baselines. A *sample* is an array with a row for each seed, and a column for each block of that
seed's episodes.

    score = 100 * (random's regret - agent's regret) / (random's regret - foresight's regret)

Perfect foresight has a regret of 0, except on the newsvendor problem, where it is negative. A track
pools its scenarios in *points* of score, so that their units of money do not matter.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from rmgym.core import (
    Estimate,
    Floats,
    Verdict,
    block_means,
    estimate,
    estimate_in_groups,
    estimate_over_time,
    ratio_sample,
    unknown,
    verdict_on,
)
from rmgym.reports import OPTIMAL
from rmgym.sweeps.cells import Cell, Outcome, Played, Summary
from rmgym.sweeps.entries import BASELINES

BEST_RIVAL = "best rival"
#: What an entry is trained on, unless it has a `train_on`.
EACH_SCENARIO = "each scenario"

# A difference under this share of hindsight is rounding.
_ROUNDING = 1e-10
# No percentage is given of a rival's regret that is under this many points, as it would explode.
_FEWEST_POINTS = 1


class Rules(NamedTuple):
    """What the scoring needs of a plan. A sweep stores them, and so opens without its plan."""

    #: How many verdicts an entry can get: one for each track, whether or not that was run.
    verdicts: int
    #: By scenario: the label of a rival that is known to be optimal.
    optimal: dict[str, str]
    #: By scenario: the upper bound and the revenue that a paper gives for it.
    published: dict[str, list[float]]
    #: What each entry that learns was trained on, by track and entry.
    trained_on: dict[str, dict[str, str]]
    #: Why any track was left out.
    notes: list[str]
    #: The agents whose cells hold the rivals.
    rivals: list[str] = [BASELINES]
    #: The learned agents that stand beside the entries, since their results came with rmgym.
    references: list[str] = []
    #: By scenario: the optimal policy's value, where that is known and no rival plays it.
    optima: dict[str, float] = {}
    #: Whether each scenario has seeds of its own, so that their trainings are independent.
    has_own_seeds: bool = False


class Line(NamedTuple):
    """One agent on one scenario, or its means over the scenarios of a track. Margins are of 95%."""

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
    #: Its regret beyond the best rival's, in percent of that. None if that is near 0.
    over_rival: Estimate | None
    #: In points of score. A scenario has one of the two.
    gap_to_optimum: Estimate | None
    gap_to_bound: Estimate | None
    #: The name of the bound that the gap is measured to, and the label of the best rival.
    bound: str
    rival: str
    #: Its regret less the best rival's.
    behind: Estimate
    #: Whether that has no error from sampling episodes.
    is_exact: bool
    seconds_an_episode: float | None
    training_seconds: float | None
    training_steps: float | None


class Duel(NamedTuple):
    """One agent's regret less another's, pooled over a track, and the verdict on the first."""

    agent: str
    verdict: Verdict
    points: Estimate
    #: The same, in percent of the best rival's regret. None if that is near 0.
    percent: Estimate | None


class Track(NamedTuple):
    """The results of one track."""

    name: str
    #: Those who have a result on every scenario and seed, the best first.
    ranks: list[Line]
    #: Each such entry against the best rival. These intervals allow for the number of tracks.
    duels: list[Duel]
    #: The scenarios that each other entry lacks.
    unranked: dict[str, list[str]]
    #: Each scenario's upper bounds on expected value, by name.
    bounds: dict[str, dict[str, float]]
    #: On how many scenarios the best rival is known to be optimal.
    solved: int
    #: The most of the best rival's regret that any policy could save, in percent, by the bounds.
    room: float


class _Samples(NamedTuple):
    """One agent's samples on one scenario."""

    played: Sequence[Played]
    value: Floats
    regret: Floats
    behind: Floats
    is_exact: bool


class _Rivals:
    """The rivals on one scenario. Every agent is measured from the strongest of them."""

    def __init__(self, name: str, cells: list[list[Summary]], rules: Rules) -> None:
        """Take the rivals' cells, each with a Summary for every seed."""
        self.name = name
        by_seed = cells[0]
        self.bounds = {key: x for seeds in cells for key, x in seeds[0].bounds.items()}
        instances = [each for summary in by_seed for each in summary.instances]
        #: Whether the seeds play the same episodes of data, or the same instances.
        self.is_on_data = by_seed[0].is_on_data or len(set(instances)) < len(instances)
        self.is_in_time = by_seed[0].is_on_data
        #: Whether luck is taken out. Pairing needs that to be done for all or for none.
        self.has_luck = all(each.hindsight_less_luck for seeds in cells for each in seeds)
        played = {
            label: [each.agents[label] for each in seeds]
            for seeds in cells
            for label in seeds[0].agents
        }
        dp = {label: own for label, own in played.items() if label.partition(":")[0] == "dp"}
        optimal = self._strongest(dp) if OPTIMAL in self.bounds and dp else rules.optimal.get(name)
        self.is_solved = bool(optimal)
        self.best = optimal or self._strongest(played)
        self._best = played[self.best]
        self._hindsight = _stacked(
            [(self.has_luck and each.hindsight_less_luck) or each.hindsight for each in by_seed]
        )
        self._regret = self._regrets(self._best)
        if (known := self._best[0]).exact_value is not None and known.exact_regret is not None:
            self._regret = np.full_like(self._regret, known.exact_regret)
            self._hindsight = self._regret + known.exact_value
        self.by_label = {label: self.samples(own) for label, own in played.items()}
        # The regret of perfect foresight. It is 0 if hindsight is an upper bound. Otherwise values
        # are minus costs, and foresight has no cost, so its regret is hindsight - 0.
        self._foresight = self._hindsight * (not by_seed[0].hindsight_is_bound)
        regrets = {"foresight bound": self._foresight}
        regrets |= {f"{name} bound": self._hindsight - x for name, x in self.bounds.items()}
        if optimal or name in rules.optima:
            regrets = {OPTIMAL: self._regret if optimal else self._hindsight - rules.optima[name]}
        # Each bound implies a least regret. The tightest bound implies the largest.
        self.bound, self._least_regret = max(regrets.items(), key=lambda item: item[1].mean())
        self._scale = self.by_label["random"].regret - self._foresight
        #: The points of score in a unit of regret.
        self.weight = 100 / (max(self._scale.mean(), 0) or 1)
        #: The points by which the best rival falls short of foresight, and of the tightest bound.
        self.shortfall = self.weight * (self._regret - self._foresight)
        self.room = self.weight * max((self._regret - self._least_regret).mean(), 0)

    def _regrets(self, played: Sequence[Played]) -> Floats:
        return _stacked([(self.has_luck and each.less_luck) or each.regrets for each in played])

    def _strongest(self, played: Mapping[str, Sequence[Played]]) -> str:
        """Return the rival with the least mean regret.

        If that rival has an exact expected value, return the one whose exact value is highest.
        """
        best = min(played, key=lambda label: self._regrets(played[label]).mean())
        exact = {k: x for k, own in played.items() if (x := own[0].exact_value) is not None}
        return max(exact, key=exact.__getitem__) if best in exact else best

    def behind(self, own: Sequence[Played], other: Sequence[Played]) -> tuple[Floats, bool]:
        """Return one agent's regret less another's, and whether that is exact or only paired."""
        behind = self._regrets(own) - self._regrets(other)
        values = np.array([[x.exact_value for x in each] for each in (other, own)], float)
        if is_exact := not np.isnan(values).any():
            behind[:] = (values[0] - values[1])[:, None]
        behind[abs(behind) <= _ROUNDING * abs(self._hindsight.mean())] = 0
        return behind, is_exact

    def samples(self, played: Sequence[Played]) -> _Samples:
        """Return an agent's regret as the best rival's, plus their difference."""
        behind, is_exact = self.behind(played, self._best)
        regret = self._regret + behind
        return _Samples(played, self._hindsight - regret, regret, behind, is_exact)

    def score(self, own: _Samples) -> Floats | None:
        return self._in_points(self.by_label["random"].regret - own.regret)

    def gap(self, own: _Samples) -> Floats | None:
        return self._in_points(own.regret - self._least_regret)

    def _in_points(self, sample: Floats) -> Floats | None:
        return 100 * ratio_sample(sample, self._scale) if self._scale.mean() > 0 else None


#: One agent's samples, on one scenario or on all of a track.
_ByScenario = dict[_Rivals, _Samples]


class Scores:
    """Rankings and verdicts against the best baseline, by track.

    An agent that lacks one seed of a scenario has no result there, so that failing never pays.
    """

    def __init__(self, outcomes: Mapping[Cell, Outcome], rules: Rules) -> None:
        self.rules = rules
        self._non_rivals = dict.fromkeys(x.agent for x in outcomes if x.agent not in rules.rivals)
        self.entries = [agent for agent in self._non_rivals if agent not in rules.references]
        #: The confidence of a verdict's interval, by Bonferroni's correction. All the suite's
        #: tracks count, so that it does not pay to run them one by one.
        self.level = 1 - 0.05 / rules.verdicts
        #: A line for each scenario and agent.
        self.rows: list[Line] = []
        #: By scenario and entry: the best rival's regret, and the entry's beyond that on each seed.
        self.paired: dict[tuple[str, str], tuple[float, Floats]] = {}
        #: By track: the samples of each entry and rival that has a result on all its scenarios.
        self._complete: dict[str, dict[str, _ByScenario]] = {}
        self._outcomes: dict[tuple[str, str], list[Outcome]] = defaultdict(list)
        members: dict[str, dict[str, None]] = defaultdict(dict)
        for cell, outcome in outcomes.items():
            self._outcomes[cell.scenario, cell.agent].append(outcome)
            members[cell.family][cell.scenario] = None
        self.tracks = [self._track(track, list(names)) for track, names in members.items()]

    def difference(self, agent: str, other: str) -> dict[str, Duel]:
        """Return one agent's duel with another at 95%, on each track that both have completed."""
        known = [label for complete in self._complete.values() for label in complete]
        for label in {agent, other} - {*known, *self.entries}:
            raise unknown("agent", label, known)
        return {
            track: self._duel(track, agent, other)
            for track, complete in self._complete.items()
            if {agent, other} <= complete.keys()
        }

    def _duel(self, track: str, agent: str, other: str, level: float = 0.95) -> Duel:
        ours = self._complete[track][agent]
        theirs = self._complete[track][other]
        behind = _stacked(
            [at.weight * at.behind(own.played, theirs[at].played)[0] for at, own in ours.items()]
        )
        shortfall = _stacked([at.shortfall for at in ours])
        points = self._pooled(track, {agent, other}, ours, behind, level)
        if shortfall.mean() < _FEWEST_POINTS:
            return Duel(agent, verdict_on(points, shortfall.mean()), points, None)
        ratio = 100 * ratio_sample(behind, shortfall)
        percent = self._pooled(track, {agent, other}, ours, ratio, level)
        return Duel(agent, verdict_on(percent, 100), points, percent)

    def _pooled(
        self, track: str, agents: set[str], at: _ByScenario, sample: Floats, level: float = 0.95
    ) -> Estimate:
        """Return the mean of these agents' sample, which is indexed [scenario, seed, block]."""
        trained_on = {x for k, x in self.rules.trained_on.get(track, {}).items() if k in agents}
        is_on_data = any(each.is_on_data for each in at)
        are_apart = self.rules.has_own_seeds and trained_on == {EACH_SCENARIO} and not is_on_data
        if are_apart and sample.shape[1] > 1:
            return estimate_in_groups(sample.mean(axis=2), level)
        # One run may play all the scenarios, so they are averaged before the interval is taken.
        is_in_time = any(each.is_in_time for each in at)
        return interval(sample.mean(axis=0), bool(trained_on), is_on_data, level, is_in_time)

    def _summaries(self, scenario: str, agent: str) -> list[Summary]:
        """Return an agent's Summary for each seed, or none if it lacks one."""
        summaries = [outcome.summary for outcome in self._outcomes[scenario, agent]]
        return [] if None in summaries else list(filter(None, summaries))

    def _track(self, track: str, names: list[str]) -> Track:
        scenarios = []
        entries = {agent: _ByScenario() for agent in self._non_rivals}
        for name in names:
            cells = [x for agent in self.rules.rivals if (x := self._summaries(name, agent))]
            if not any("random" in seeds[0].agents for seeds in cells):
                continue
            scenarios.append(at := _Rivals(name, cells, self.rules))
            lines = [self._line(name, track, k, {at: own}, True) for k, own in at.by_label.items()]
            for agent, samples in entries.items():
                if summaries := self._summaries(name, agent):
                    samples[at] = own = at.samples([each.agents[agent] for each in summaries])
                    lines.append(self._line(name, track, agent, {at: own}, False))
                    self.paired[name, agent] = (
                        at.by_label[at.best].regret.mean(),
                        own.behind.mean(1),
                    )
            self.rows += sorted(lines, key=lambda line: line.regret.mean)

        rivals = _line_ups(scenarios) if len(scenarios) == len(names) else {}
        finishers = {agent: own for agent, own in entries.items() if len(own) == len(names)}
        self._complete[track] = rivals | finishers
        ranks = [
            self._line(f"all {len(names)}", track, *each, group is rivals)
            for group in (rivals, finishers)
            for each in group.items()
        ]
        scores = {line: round(line.score.mean, 9) for line in ranks if line.score}
        # `random` is in every plan to give the scale, and alone it is no rival.
        has_rivals = all(len(at.by_label) > 1 for at in scenarios)
        judged = [agent for agent in self.entries if agent in finishers and has_rivals]
        return Track(
            track,
            sorted(scores, key=lambda line: -scores[line]),
            [self._duel(track, agent, BEST_RIVAL, self.level) for agent in judged],
            {
                agent: [name for name in names if not any(at.name == name for at in entries[agent])]
                for agent in self.entries
                if agent not in finishers
            },
            {at.name: at.bounds for at in scenarios},
            sum(at.is_solved for at in scenarios),
            100
            * sum(x.room for x in scenarios)
            / (sum(x.shortfall.mean() for x in scenarios) or 1),
        )

    def _line(
        self, name: str, track: str, agent: str, samples: _ByScenario, is_rival: bool
    ) -> Line:
        """Return an agent's means over these scenarios."""

        def mean(parts: Sequence[Floats] | Floats) -> Estimate:
            return self._pooled(track, set() if is_rival else {agent}, samples, _stacked(parts))

        def mean_if_any(parts: Sequence[Floats | None]) -> Estimate | None:
            known = [part for part in parts if part is not None]
            return mean(known) if 0 < len(known) == len(parts) else None

        pairs = samples.items()
        owns = list(samples.values())
        outcomes = [[] if is_rival else self._outcomes[at.name, agent] for at in samples]
        shortfall = _stacked([at.shortfall for at in samples])
        behind = _stacked([at.weight * own.behind for at, own in pairs])
        has_percent = shortfall.mean() >= _FEWEST_POINTS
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
            over_rival=mean(100 * ratio_sample(behind, shortfall)) if has_percent else None,
            gap_to_optimum=mean_if_any([at.gap(own) for at, own in pairs if at.bound == OPTIMAL]),
            gap_to_bound=mean_if_any([at.gap(own) for at, own in pairs if at.bound != OPTIMAL]),
            bound=_distinct([at.bound for at in samples]),
            rival=_distinct([at.best for at in samples]),
            behind=mean([own.behind for own in owns]),
            is_exact=all(own.is_exact for own in owns),
            seconds_an_episode=_usual([[x.seconds for x in own.played] for own in owns]),
            training_seconds=_usual([[x.training_seconds for x in own] for own in outcomes]),
            training_steps=_usual(
                [[x.curve and x.curve.steps[-1] for x in own] for own in outcomes]
            ),
        )


def interval(
    sample: Floats,
    is_trained: bool,
    is_on_data: bool,
    level: float = 0.95,
    is_in_time: bool = False,
) -> Estimate:
    """Return a sample's mean, with Student's interval over the parts that are independent.

    Args:
        sample: Indexed [seed, block].
        is_trained: Whether each seed trained its own agent, so that its blocks are not independent.
        is_on_data: Whether all seeds play the same episodes or instances, so that a block's seeds
            are not independent.
        level: The interval's confidence.
        is_in_time: Whether the blocks follow each other in time, so that neighbours may be alike.
    """
    over_blocks = estimate_over_time if is_in_time else estimate
    if not is_trained or len(sample) == 1:
        return over_blocks(sample.mean(axis=0) if is_on_data else sample.ravel(), level)
    over_seeds = estimate(sample.mean(axis=1), level)
    if not is_on_data:
        return over_seeds
    shared = over_blocks(sample.mean(axis=0), level).margin
    margin = None if shared is None else math.hypot(over_seeds.margin or 0, shared)
    return Estimate(over_seeds.mean, margin)


def _line_ups(scenarios: list[_Rivals]) -> dict[str, _ByScenario]:
    """Return the best rival of each scenario as one agent, and the rivals that play them all."""
    found = {BEST_RIVAL: {at: at.by_label[at.best] for at in scenarios}}
    for label in scenarios[0].by_label:
        name = label.partition(":")[0]
        # A rival's tuned options may differ from one scenario to the next.
        forms = [[x for x in at.by_label if x.partition(":")[0] == name] for at in scenarios]
        if all(label in each for each in forms):
            found[label] = {at: at.by_label[label] for at in scenarios}
        elif all(len(each) == 1 for each in forms):
            pairs = zip(scenarios, forms, strict=True)
            found[f"{name} (tuned)"] = {at: at.by_label[form] for at, (form,) in pairs}
    return found


def _stacked(parts: Sequence[Floats | list[float]] | Floats) -> Floats:
    """Stack samples. If their numbers of blocks differ, merge blocks down to the fewest."""
    widths = {np.shape(part)[-1] for part in parts}
    if len(widths) > 1:
        parts = [np.apply_along_axis(block_means, -1, part, min(widths)) for part in parts]
    return np.array(parts)


def _distinct(words: list[str]) -> str:
    return "; ".join(dict.fromkeys(words))


def _usual(seconds: list[list[float | None]]) -> float | None:
    """Return the mean over scenarios of the median over seeds, which leaves out compiling."""
    known = [[each for each in by_seed if each is not None] for by_seed in seconds]
    return fmean(map(median, known)) if all(known) else None
