"""Scoring a sweep: each agent against the strongest rival, by scenario and by track.

A *track* is a group of scenarios. An *entry* is an agent under test, and the *rivals* are the
baselines. A *duel* is an entry's comparison with the best rival. A *sample* is an array with a row
for each seed, and a column for each block of that seed's episodes.

    score = 100 * (random's regret - agent's regret) / (random's regret - foresight's regret)

Perfect foresight has a regret of 0, except on the newsvendor problem, where it is negative.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from rmgym.core import (
    Estimate,
    Floats,
    Verdict,
    block_means,
    estimate,
    estimate_over_time,
    ratio_sample,
    unknown,
    verdict_on,
)
from rmgym.reports import OPTIMAL
from rmgym.sweeps.cells import Cell, Outcome
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.summaries import Played, Summary

BEST_RIVAL = "best rival"

# A difference under this share of hindsight is rounding.
_ROUNDING = 1e-10
# A difference is in percent of at least this share of `random`'s regret, for a rival's may be 0.
_LEAST_UNIT = 0.02


class Rules(NamedTuple):
    """What the scoring needs of a plan. A sweep stores them, and so opens without its plan."""

    #: How many verdicts an entry can get, in all tracks together.
    verdicts: int
    #: By scenario: the label of a rival that is known to be optimal.
    optimal: dict[str, str]
    #: By scenario: the upper bound and the revenue that a paper gives for it.
    published: dict[str, list[float]]
    #: What each entry that learns was trained on, by track and entry.
    trained_on: dict[str, dict[str, str]]
    #: Why any track was left out.
    notes: list[str]
    #: The agents whose cells hold the rivals. All others are entries.
    rivals: list[str] = [BASELINES]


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
    #: The name of the bound that the gap is measured to, and the label of the best rival.
    bound: str
    rival: str
    #: Its regret less the best rival's. This interval alone allows for all the verdicts at once.
    behind: Estimate
    #: Whether that has no error from sampling episodes.
    is_exact: bool
    verdict: Verdict | None
    seconds_an_episode: float | None
    training_seconds: float | None


class Track(NamedTuple):
    """The results of one track."""

    name: str
    #: Those who have a result on every scenario and seed, the best first.
    ranks: list[Line]
    #: The entries' lines that have a verdict.
    duels: list[Line]
    #: The scenarios that each other entry lacks.
    unranked: dict[str, list[str]]
    #: Each scenario's upper bounds on expected value, by name.
    bounds: dict[str, dict[str, float]]


class _Samples(NamedTuple):
    """One agent's samples on one scenario."""

    played: Sequence[Played]
    value: Floats
    regret: Floats
    behind: Floats
    is_exact: bool


class _Rivals:
    """The rivals on one scenario. Every agent is measured from the strongest of them."""

    def __init__(self, name: str, cells: list[list[Summary]], optimal: str | None) -> None:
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
        if OPTIMAL in self.bounds and dp:
            optimal = self._strongest(dp)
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
        regrets = {OPTIMAL: self._regret} if optimal else regrets
        # Each bound implies a least regret. The tightest bound implies the largest.
        self.bound, self._least_regret = max(regrets.items(), key=lambda item: item[1].mean())

    def _regrets(self, played: Sequence[Played]) -> Floats:
        return _stacked([(self.has_luck and each.less_luck) or each.regrets for each in played])

    def _strongest(self, played: Mapping[str, Sequence[Played]]) -> str:
        """Return the rival with the least mean regret.

        If that rival has an exact expected value, return the one whose exact value is highest.
        """
        best = min(played, key=lambda label: self._regrets(played[label]).mean())
        exact = {k: x for k, own in played.items() if (x := own[0].exact_value) is not None}
        return max(exact, key=exact.__getitem__) if best in exact else best

    def samples(self, played: Sequence[Played]) -> _Samples:
        """Return an agent's regret as the best rival's, plus their paired or exact difference."""
        behind = self._regrets(played) - self._regrets(self._best)
        values = np.array([[x.exact_value for x in own] for own in (self._best, played)], float)
        if is_exact := not np.isnan(values).any():
            behind[:] = (values[0] - values[1])[:, None]
        behind[abs(behind) <= _ROUNDING * abs(self._hindsight.mean())] = 0
        regret = self._regret + behind
        return _Samples(played, self._hindsight - regret, regret, behind, is_exact)

    def score(self, own: _Samples) -> Floats | None:
        return self._percent(self.by_label["random"].regret - own.regret, of="random")

    def over_rival(self, own: _Samples) -> Floats | None:
        return self._percent(own.behind, of=self.best)

    def difference(self, own: _Samples, other: _Samples) -> Floats:
        """Return one agent's regret less another's, in percent of the best rival's regret."""
        if all(x.exact_value is not None for x in (*own.played, *other.played)):
            values = np.array([[x.exact_value for x in each.played] for each in (other, own)])
            behind = np.broadcast_to((values[0] - values[1])[:, None], own.behind.shape)
        else:
            behind = self._regrets(own.played) - self._regrets(other.played)
        best, chance = (
            (self.by_label[x].regret - self._foresight).mean() for x in (self.best, "random")
        )
        return np.asarray(100 * behind / (max(best, _LEAST_UNIT * chance) or 1))

    def gap(self, own: _Samples) -> Floats | None:
        return self._percent(own.regret - self._least_regret, of="random")

    def _percent(self, sample: Floats, of: str) -> Floats | None:
        """Return a sample in percent of how far one rival is from perfect foresight."""
        whole = self.by_label[of].regret - self._foresight
        return 100 * ratio_sample(sample, whole) if whole.mean() > 0 else None


#: One agent's samples, on one scenario or on all of a track.
_ByScenario = dict[_Rivals, _Samples]


class Scores:
    """Rankings and verdicts against the best baseline, by track.

    An agent that lacks one seed of a scenario has no result there, so that failing never pays.
    """

    def __init__(self, outcomes: Mapping[Cell, Outcome], rules: Rules) -> None:
        self.rules = rules
        self.entries = [*{cell.agent: 0 for cell in outcomes if cell.agent not in rules.rivals}]
        #: All the suite's verdicts count, so that it does not pay to run its tracks one by one.
        self.at_once = rules.verdicts * max(len(self.entries), 1)
        #: The confidence of each verdict's interval, by Bonferroni's correction.
        self.level = 1 - 0.05 / self.at_once
        #: A line for each scenario and agent.
        self.rows: list[Line] = []
        #: By track: the samples of each entry and rival that has a result on all its scenarios.
        self._complete: dict[str, dict[str, _ByScenario]] = {}
        self._outcomes: dict[tuple[str, str], list[Outcome]] = defaultdict(list)
        members: dict[str, dict[str, None]] = defaultdict(dict)
        for cell, outcome in outcomes.items():
            self._outcomes[cell.scenario, cell.agent].append(outcome)
            members[cell.family][cell.scenario] = None
        self.tracks = [self._track(track, list(names)) for track, names in members.items()]

    def difference(self, agent: str, other: str) -> dict[str, tuple[Estimate, Verdict]]:
        """Return one agent's regret less another's, in percent, on the tracks that both have."""
        found = {}
        known = [label for complete in self._complete.values() for label in complete]
        for label in {agent, other} - {*known, *self.entries}:
            raise unknown("agent", label, known)
        for track, complete in self._complete.items():
            if {agent, other} <= complete.keys():
                pairs = [(at, own, complete[other][at]) for at, own in complete[agent].items()]
                sample = _stacked([at.difference(*both) for at, *both in pairs]).mean(axis=0)
                is_trained = bool({agent, other} & self.rules.trained_on.get(track, {}).keys())
                percent = _interval_over(complete[agent], sample, is_trained)
                found[track] = percent, verdict_on(percent, 100)
        return found

    def _summaries(self, scenario: str, agent: str) -> list[Summary]:
        """Return an agent's Summary for each seed, or none if it lacks one."""
        summaries = [outcome.summary for outcome in self._outcomes[scenario, agent]]
        return [] if None in summaries else list(filter(None, summaries))

    def _track(self, track: str, names: list[str]) -> Track:
        scenarios = []
        entries = {agent: _ByScenario() for agent in self.entries}
        # A track of published instances gets one verdict for all of them, and not one for each.
        is_pooled = self.rules.published.keys() >= set(names)
        duels = []
        for name in names:
            cells = [own for agent in self.rules.rivals if (own := self._summaries(name, agent))]
            if not any("random" in seeds[0].agents for seeds in cells):
                continue
            scenarios.append(at := _Rivals(name, cells, self.rules.optimal.get(name)))
            lines = [self._line(name, track, k, {at: own}, True) for k, own in at.by_label.items()]
            for agent, samples in entries.items():
                if summaries := self._summaries(name, agent):
                    samples[at] = at.samples([each.agents[agent] for each in summaries])
                    line = self._line(name, track, agent, {at: samples[at]}, False)
                    # `random` is in every plan to give the scale, and alone it is no rival.
                    lines.append(line if is_pooled or len(at.by_label) == 1 else _judged(line))
            lines.sort(key=lambda line: line.regret.mean)
            self.rows += lines
            duels += [line for line in lines if line.verdict]

        unranked = {}
        whole = f"all {len(names)}"
        complete = self._complete[track] = (
            _line_ups(scenarios) if len(scenarios) == len(names) else {}
        )
        ranks = [self._line(whole, track, *each, True) for each in complete.items()]
        for agent, samples in entries.items():
            if lacking := [name for name in names if name not in {at.name for at in samples}]:
                unranked[agent] = lacking
            else:
                complete[agent] = samples
                ranks.append(self._line(whole, track, agent, samples, False))
                duels += [_judged(ranks[-1])] * is_pooled
        scores = {line: round(line.score.mean, 9) for line in ranks if line.score}
        ranks = sorted(scores, key=lambda line: -scores[line])
        return Track(track, ranks, duels, unranked, {at.name: at.bounds for at in scenarios})

    def _line(
        self, name: str, track: str, agent: str, samples: _ByScenario, is_rival: bool
    ) -> Line:
        """Return an agent's means over these scenarios.

        They are averaged before the interval is taken, since one trained run may play them all.
        """
        is_trained = not is_rival and agent in self.rules.trained_on.get(track, ())

        def mean(parts: Sequence[Floats], level: float = 0.95) -> Estimate:
            return _interval_over(samples, _stacked(parts).mean(axis=0), is_trained, level)

        def mean_if_any(parts: Sequence[Floats | None]) -> Estimate | None:
            known = [part for part in parts if part is not None]
            return mean(known) if 0 < len(known) == len(parts) else None

        pairs = samples.items()
        owns = list(samples.values())
        training = [[x.training_seconds for x in self._outcomes[at.name, agent]] for at in samples]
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
            seconds_an_episode=_usual([[x.seconds for x in own.played] for own in owns]),
            training_seconds=_usual(training) if is_trained else None,
        )


def _interval_over(
    scenarios: Collection[_Rivals], sample: Floats, is_trained: bool, level: float = 0.95
) -> Estimate:
    """Return the `interval` of a sample that is a mean over these scenarios."""
    is_on_data = any(at.is_on_data for at in scenarios)
    return interval(sample, is_trained, is_on_data, level, any(at.is_in_time for at in scenarios))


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


def _judged(line: Line) -> Line:
    """Return the line with the verdict that follows from its interval."""
    return line._replace(verdict=verdict_on(line.behind, line.regret.mean - line.behind.mean))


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


def _stacked(parts: Sequence[Floats | list[float]]) -> Floats:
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
