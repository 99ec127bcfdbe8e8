"""The scores of a sweep with no tracks: one for each agent, as the mean of the families."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rmgym.core import Estimate, Floats, estimate, ratio_sample
from rmgym.reports.report import Report
from rmgym.reports.verdict import named_baselines
from rmgym.sweeps.cells import Cell
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.rows import Row
from rmgym.sweeps.samples import interval

BEST_BASELINE = "best baseline"

_BySeed = dict[int, Floats]


class Standing(NamedTuple):
    agent: str
    played: int
    #: The mean of the families, each the mean of its scenarios. One that is not played counts 0.
    score: Estimate
    by_family: dict[str, float]


class FamilyScores:
    def __init__(self, reports: Mapping[Cell, Report | None], name: str) -> None:
        self._cells = list(reports)
        self._families = {cell.scenario: cell.family for cell in reports}
        self._regrets: dict[str, dict[str, _BySeed]] = defaultdict(lambda: defaultdict(dict))
        self._shortfalls: dict[str, dict[str, _BySeed]] = defaultdict(lambda: defaultdict(dict))
        named = named_baselines(cell.agent for cell in reports)
        # A suite's baselines are fixed, and `random` is in every plan only to give the scale.
        is_fixed = name.startswith("suite-v1") and any(c.agent == BASELINES for c in reports)
        self._baselines = set() if is_fixed or set(named) == {"random"} else set(named)
        #: The scenarios whose episodes or instances are the same on several seeds.
        self._on_data: set[str] = set()
        self._first_seeds: dict[tuple[str, str], int] = {}
        for cell, report in reports.items():
            if report is not None:
                self._take_in(cell, report)
        self.rows = [row for scenario in self._families for row in self._rows(scenario)]

    def _take_in(self, cell: Cell, report: Report) -> None:
        for agent in report:
            result = report[agent]
            self._regrets[cell.scenario][agent][cell.seed] = report.replicates(result.regret)
            # Where hindsight can be beaten, even random play may have no regret. Cost has a floor.
            shortfall = result.regret if report.hindsight_is_bound else -result.value
            self._shortfalls[cell.scenario][agent][cell.seed] = report.replicates(shortfall)
        first_seeds = [
            self._first_seeds.setdefault((cell.scenario, name), cell.seed)
            for name in report.instance_names
        ]
        if report.episode_names or set(first_seeds) - {cell.seed}:
            self._on_data.add(cell.scenario)
        self._baselines.update(report if cell.agent == BASELINES else ())

    def _rows(self, scenario: str) -> list[Row]:
        regrets = self._regrets[scenario]
        ranked = sorted(regrets, key=lambda agent: _over_seeds(regrets[agent]).mean)
        best = next((regrets[agent] for agent in ranked if agent in self._baselines), {})
        rows = []
        for agent in ranked:
            ours = regrets[agent]
            scores = self._scores(scenario, agent)
            behind = {seed: ours[seed] - best[seed] for seed in ours if seed in best}
            is_on_data = scenario in self._on_data
            figures = (_over_seeds(x, is_on_data) if x else None for x in (ours, scores, behind))
            facts = scenario, self._families[scenario], agent, agent in self._baselines, len(ours)
            rows.append(Row(*facts, *figures))  # type: ignore[arg-type]
        return rows

    def _scores(self, scenario: str, agent: str) -> _BySeed:
        ours, random_play = (self._shortfalls[scenario].get(name, {}) for name in (agent, "random"))
        return {
            seed: _episode_scores(ours[seed], random_play[seed])
            for seed in ours
            if seed in random_play and random_play[seed].mean() > 0
        }

    def standings(self) -> list[Standing]:
        players = {row.agent: dict.fromkeys(self._families, row.agent) for row in self.rows}
        if best := {row.scenario: row.agent for row in reversed(self.rows) if row.is_baseline}:
            players[BEST_BASELINE] = best
        if not any(row.score for row in self.rows):
            return []
        standings = [self._standing(label, agents) for label, agents in players.items()]
        return sorted(standings, key=lambda each: -each.score.mean)

    def _standing(self, label: str, agents: dict[str, str]) -> Standing:
        seeds = sorted({cell.seed for cell in self._cells})
        played = 0
        tables = defaultdict(list)
        for scenario, family in self._families.items():
            if not self._scores(scenario, "random"):
                continue
            scores = self._scores(scenario, agents.get(scenario, ""))
            tables[family].append([scores[s].mean() if s in scores else 0.0 for s in seeds])
            played += bool(scores)
        families = {family: np.mean(table, axis=0) for family, table in tables.items()}
        overall = estimate(np.mean(list(families.values()), axis=0))
        return Standing(label, played, overall, {f: float(x.mean()) for f, x in families.items()})


def _episode_scores(ours: Floats, random_play: Floats) -> Floats:
    return 100 * (1 - ratio_sample(ours, random_play))


def _over_seeds(by_seed: _BySeed, is_on_data: bool = False) -> Estimate:
    """With one seed the interval is over its episodes, and leaves out the luck of training.

    Where seeds share episodes from data, or instances, the spread of those is added to the seeds'.
    """
    samples = np.array(list(by_seed.values()))
    return interval(samples, is_trained=True, is_on_data=is_on_data and samples.shape[1] > 1)
