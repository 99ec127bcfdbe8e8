"""A suite's tracks: who is ranked in each, and how each entrant did against the best rival."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from rmgym.core.statistics import Estimate, estimate
from rmgym.reports.report import Report
from rmgym.sweeps.bootstrap import mean_of_ratios
from rmgym.sweeps.cells import BASELINES, Cell
from rmgym.sweeps.contests import Contest
from rmgym.sweeps.rows import Row

BEST_RIVAL = "best rival"

# To be behind on this many seeds of as many has a probability of 1 in 32, for an equal agent.
_SIGN_TEST = 5
# A difference under this share of the regret is rounding.
_DUST = 1e-9


class Rank(NamedTuple):
    agent: str
    #: The means over the track's scenarios, of the score and of the points to the best known bound.
    score: Estimate
    gap: Estimate
    #: The gap on each scenario and seed, from which the performance profile is drawn.
    gaps: list[float]


class Duel(NamedTuple):
    scenario: str
    agent: str
    rival: str
    verdict: Literal["wins", "loses", "undecided"]
    regret: Estimate
    rivals_regret: Estimate
    difference: Estimate
    is_exact: bool


class Track(NamedTuple):
    name: str
    #: The name of each scenario's best known bound.
    bounds: dict[str, str]
    #: Those who have a result on every scenario and seed, the best first.
    ranks: list[Rank]
    duels: list[Duel]
    #: The scenarios that each other entrant lacks.
    unranked: dict[str, list[str]]


def judge(reports: Mapping[Cell, Report | None]) -> tuple[list[Track], list[Row]]:
    """An agent that lacks one seed of a scenario has no result there, so failing never pays."""
    cells: dict[tuple[str, str], dict[str, list[Report | None]]] = defaultdict(dict)
    for cell, report in reports.items():
        cells[cell.family, cell.scenario].setdefault(cell.agent, []).append(report)
    contests: dict[str, dict[str, Contest | None]] = defaultdict(dict)
    for (track, scenario), by_agent in cells.items():
        complete = {
            agent: [report for report in own if report is not None]
            for agent, own in by_agent.items()
            if None not in own
        }
        rivals = complete.pop(BASELINES, None)
        contests[track][scenario] = Contest(rivals, complete) if rivals else None
    entrants = list(dict.fromkeys(cell.agent for cell in reports if cell.agent != BASELINES))
    rows = [
        _row(scenario, track, label, contest)
        for track, members in contests.items()
        for scenario, contest in members.items()
        if contest
        for label in sorted(contest.regrets, key=lambda label: contest.regrets[label].mean())
    ]
    return [_track(name, members, entrants) for name, members in contests.items()], rows


def _row(scenario: str, track: str, label: str, contest: Contest) -> Row:
    regret, behind = estimate(contest.regrets[label]), estimate(contest.behind(label))
    score = mean_of_ratios([contest.score(label)]) if contest.has_scores else None
    return Row(
        scenario, track, label, label in contest.rivals, contest.seeds, regret, score, behind
    )


def _track(name: str, members: dict[str, Contest | None], entrants: list[str]) -> Track:
    contests = {scenario: contest for scenario, contest in members.items() if contest}
    lacking = {
        agent: [scenario for scenario, c in members.items() if not (c and agent in c.regrets)]
        for agent in entrants
    }
    ranks = []
    if all(contest and contest.has_scores for contest in members.values()):
        line_ups = _rivals(list(contests.values()))
        line_ups |= {agent: [agent] * len(contests) for agent in entrants if not lacking[agent]}
        ranks = [
            _rank(agent, labels, list(contests.values())) for agent, labels in line_ups.items()
        ]
    duels = [
        _duel(scenario, agent, contest)
        for scenario, contest in contests.items()
        for agent in entrants
        if agent in contest.regrets
    ]
    return Track(
        name,
        {scenario: contest.bound for scenario, contest in contests.items()},
        sorted(ranks, key=lambda rank: -round(rank.score.mean, 9)),
        duels,
        {agent: scenarios for agent, scenarios in lacking.items() if scenarios},
    )


def _rivals(contests: list[Contest]) -> dict[str, list[str]]:
    """Return the baselines that play all of these, with the label that each has in each."""
    labels = [{label.partition(":")[0]: label for label in each.rivals} for each in contests]
    line_ups = {BEST_RIVAL: [contest.rivals[0] for contest in contests]}
    for name, count in Counter(name for each in labels for name in each).items():
        if count == len(contests):
            own = [each[name] for each in labels]
            line_ups[name if set(own) == {name} else f"{name} (tuned)"] = own
    return line_ups


def _rank(agent: str, labels: list[str], contests: list[Contest]) -> Rank:
    played = list(zip(contests, labels, strict=True))
    gaps = [contest.gap(label) for contest, label in played]
    by_run = [gap.top / gap.bottom.mean() if contests[0].seeds > 1 else [gap.value] for gap in gaps]
    score = mean_of_ratios([contest.score(label) for contest, label in played])
    return Rank(agent, score, mean_of_ratios(gaps), np.concatenate(by_run).tolist())


def _duel(scenario: str, agent: str, contest: Contest) -> Duel:
    rival = contest.rivals[0]
    regrets = estimate(contest.regrets[agent]), estimate(contest.regrets[rival])
    behind = contest.behind(agent)
    behind = behind * (abs(behind) > _DUST * abs(regrets[1].mean))
    difference, is_exact = estimate(behind), {agent, rival} <= set(contest.exact)
    verdict: Literal["wins", "loses", "undecided"] = "undecided"
    if difference.excludes_zero:
        verdict = "loses" if difference.mean > 0 else "wins"
    elif contest.seeds >= _SIGN_TEST and (behind > 0).all():
        verdict = "loses"
    return Duel(scenario, agent, rival, verdict, *regrets, difference, is_exact)
