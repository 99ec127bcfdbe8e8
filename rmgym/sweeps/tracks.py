"""A suite's tracks: who is ranked in each, and how each entrant did against the best rival."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rmgym.core import Estimate, estimate
from rmgym.reports.report import Report
from rmgym.sweeps.bootstrap import mean_of_ratios
from rmgym.sweeps.cells import Cell
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.paired import PairedRegrets
from rmgym.sweeps.rows import Comparison, Row, verdict_on

BEST_RIVAL = "best rival"

# To be behind on this many seeds of as many has a probability of 1 in 32, for an equal agent.
SIGN_TEST = 5
# A difference under this share of the regret is rounding.
_DUST = 1e-9


class Rank(NamedTuple):
    agent: str
    #: The means over the track's scenarios, of the score and of the points to the best known bound.
    score: Estimate
    gap: Estimate
    #: The gap on each scenario and seed, from which the performance profile is drawn.
    gaps: list[float]


class Track(NamedTuple):
    name: str
    #: The name of each scenario's best known bound.
    bounds: dict[str, str]
    #: Those who have a result on every scenario and seed, the best first.
    ranks: list[Rank]
    #: Each entrant against the best rival, by scenario.
    duels: list[Comparison]
    #: The scenarios that each other entrant lacks.
    unranked: dict[str, list[str]]


def judge(reports: Mapping[Cell, Report | None]) -> tuple[list[Track], list[Row]]:
    """An agent that lacks one seed of a scenario has no result there, so failing never pays."""
    cells: dict[tuple[str, str], dict[str, list[Report | None]]] = defaultdict(dict)
    for cell, report in reports.items():
        cells[cell.family, cell.scenario].setdefault(cell.agent, []).append(report)
    scenarios: dict[str, dict[str, PairedRegrets | None]] = defaultdict(dict)
    for (track, scenario), by_agent in cells.items():
        complete = {
            agent: [report for report in own if report is not None]
            for agent, own in by_agent.items()
            if None not in own
        }
        rivals = complete.pop(BASELINES, None)
        scenarios[track][scenario] = PairedRegrets(rivals, complete) if rivals else None
    entrants = list(dict.fromkeys(cell.agent for cell in reports if cell.agent != BASELINES))
    rows = [
        _row(scenario, track, label, paired)
        for track, members in scenarios.items()
        for scenario, paired in members.items()
        if paired
        for label in sorted(paired.regrets, key=lambda label: paired.regrets[label].mean())
    ]
    return [_track(name, members, entrants) for name, members in scenarios.items()], rows


def _row(scenario: str, track: str, label: str, paired: PairedRegrets) -> Row:
    regret = estimate(paired.regrets[label])
    behind = estimate(paired.behind(label))
    score = mean_of_ratios([paired.score(label)]) if paired.has_scores else None
    return Row(scenario, track, label, label in paired.rivals, paired.seeds, regret, score, behind)


def _track(name: str, members: dict[str, PairedRegrets | None], entrants: list[str]) -> Track:
    scenarios = {scenario: paired for scenario, paired in members.items() if paired}
    lacking = {
        agent: [scenario for scenario, c in members.items() if not (c and agent in c.regrets)]
        for agent in entrants
    }
    ranks = []
    if all(paired and paired.has_scores for paired in members.values()):
        ranked = {BEST_RIVAL: [paired.rivals[0] for paired in scenarios.values()]}
        ranked |= line_ups([paired.rivals for paired in scenarios.values()])
        ranked |= {agent: [agent] * len(scenarios) for agent in entrants if not lacking[agent]}
        ranks = [_rank(agent, labels, list(scenarios.values())) for agent, labels in ranked.items()]
    comparisons = [
        _comparison(scenario, agent, paired)
        for scenario, paired in scenarios.items()
        for agent in entrants
        if agent in paired.regrets
    ]
    return Track(
        name,
        {scenario: paired.bound for scenario, paired in scenarios.items()},
        sorted(ranks, key=lambda rank: -round(rank.score.mean, 9)),
        comparisons,
        {agent: missed for agent, missed in lacking.items() if missed},
    )


def line_ups(scenarios: Sequence[Iterable[str]]) -> dict[str, list[str]]:
    """Return the baselines that play all of these, with the label that each has in each."""
    labels = [{label.partition(":")[0]: label for label in rivals} for rivals in scenarios]
    found = {}
    for name, count in Counter(name for each in labels for name in each).items():
        if count == len(scenarios):
            own = [each[name] for each in labels]
            found[name if set(own) == {name} else f"{name} (tuned)"] = own
    return found


def _rank(agent: str, labels: list[str], scenarios: list[PairedRegrets]) -> Rank:
    played = list(zip(scenarios, labels, strict=True))
    gaps = [paired.gap(label) for paired, label in played]
    by_run = [
        gap.top / gap.bottom.mean() if scenarios[0].seeds > 1 else [gap.value] for gap in gaps
    ]
    score = mean_of_ratios([paired.score(label) for paired, label in played])
    return Rank(agent, score, mean_of_ratios(gaps), np.concatenate(by_run).tolist())


def _comparison(scenario: str, agent: str, paired: PairedRegrets) -> Comparison:
    rival = paired.rivals[0]
    regrets = estimate(paired.regrets[agent]), estimate(paired.regrets[rival])
    behind = paired.behind(agent)
    behind = behind * (abs(behind) > _DUST * abs(regrets[1].mean))
    difference = estimate(behind)
    is_exact = {agent, rival} <= set(paired.exact)
    is_always_behind = paired.seeds >= SIGN_TEST and (behind > 0).all()
    verdict = verdict_on(difference) or ("loses" if is_always_behind else "undecided")
    return Comparison(scenario, agent, rival, verdict, *regrets, difference, is_exact)
