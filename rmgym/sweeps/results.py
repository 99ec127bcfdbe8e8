"""A sweep's results: each agent's regret and score over the seeds."""

import json
import math
import os
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.core.arrays import Floats
from rmgym.core.formats import header
from rmgym.core.statistics import Estimate, estimate
from rmgym.core.warning import WARNING
from rmgym.reports.report import Report
from rmgym.sweeps import leaderboard
from rmgym.sweeps.cells import BASELINES, Cell
from rmgym.sweeps.rows import Row, Standing
from rmgym.sweeps.store import Store

if TYPE_CHECKING:
    import pandas as pd

BEST_BASELINE = "best baseline"

_VERSION = 1

_BySeed = dict[int, Floats]


class Sweep:
    """The results that are stored in a folder.

    Args:
        folder: Where the sweep is stored.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        store = Store(Path(folder))
        self._read(store, *store.index())

    @classmethod
    def _of_cells(cls, store: Store, name: str, cells: list[Cell]) -> "Sweep":
        """Return the results of these cells, whichever plan the folder lists."""
        sweep = cls.__new__(cls)
        sweep._read(store, name, cells)
        return sweep

    def _read(self, store: Store, name: str, cells: list[Cell]) -> None:
        self.folder, self.name, self._store, self._cells = store.folder, name, store, cells
        #: The cells with no result, as (scenario, agent, seed), and why.
        self.failures = {
            (cell.scenario, cell.agent, cell.seed): why
            for cell in self._cells
            if (why := self._store.failure(cell))
        }
        #: What reports say of the data, or of an agent, such as that it copied a baseline.
        self.notes: list[str] = []
        self._families = {cell.scenario: cell.family for cell in self._cells}
        self._regrets: dict[str, dict[str, _BySeed]] = defaultdict(lambda: defaultdict(dict))
        self._shortfalls: dict[str, dict[str, _BySeed]] = defaultdict(lambda: defaultdict(dict))
        self._baselines: set[str] = set()
        self._on_data: set[str] = set()
        for cell in self._cells:
            self._take_in(cell)
        self.rows = [row for scenario in self._families for row in self._rows(scenario)]

    def _take_in(self, cell: Cell) -> None:
        if (report := self._store.report(cell)) is None:
            return
        for agent in report:
            result = report[agent]
            self._regrets[cell.scenario][agent][cell.seed] = result.regret
            # Where hindsight can be beaten, even random play may have no regret. Cost has a floor.
            shortfall = result.regret if report.hindsight_is_bound else -result.value
            self._shortfalls[cell.scenario][agent][cell.seed] = shortfall
        agents_own = tuple(f"{agent} " for agent in report)
        if report.episode_names:
            self._on_data.add(cell.scenario)
        for note in report.notes:
            line = f"{cell.scenario}: {note}"
            is_wanted = report.episode_names or note.startswith((*agents_own, WARNING))
            if is_wanted and line not in self.notes:
                self.notes.append(line)
        self._baselines.update(report if cell.agent == BASELINES else ())

    def report(self, scenario: str, agent: str, seed: int) -> Report | None:
        """Return one cell's report. All the baselines share one, under "baselines".

        Args:
            scenario: The scenario's label in the plan.
            agent: The agent, as the plan names it.
            seed: One of the plan's seeds.
        """
        cells = [c for c in self._cells if (c.scenario, c.agent, c.seed) == (scenario, agent, seed)]
        return self._store.report(cells[0]) if cells else None

    def _rows(self, scenario: str) -> list[Row]:
        regrets = self._regrets[scenario]
        ranked = sorted(regrets, key=lambda agent: _over_seeds(regrets[agent]).mean)
        best = next((regrets[agent] for agent in ranked if agent in self._baselines), {})
        rows = []
        for agent in ranked:
            ours, scores = regrets[agent], self._scores(scenario, agent)
            behind = {seed: ours[seed] - best[seed] for seed in ours if seed in best}
            is_on_data = scenario in self._on_data
            figures = (_over_seeds(x, is_on_data) if x else None for x in (ours, scores, behind))
            facts = scenario, self._families[scenario], agent, agent in self._baselines, len(ours)
            rows.append(Row(*facts, *figures))  # type: ignore[arg-type]
        return rows

    def _scores(self, scenario: str, agent: str) -> _BySeed:
        ours, random_play = (self._shortfalls[scenario].get(name, {}) for name in (agent, "random"))
        return {
            seed: 100 * (random_play[seed] - ours[seed]) / random_play[seed].mean()
            for seed in ours
            if seed in random_play and random_play[seed].mean() > 0
        }

    @property
    def standings(self) -> list[Standing]:
        """Each agent's score over all the scenarios, the highest first."""
        players = {row.agent: dict.fromkeys(self._families, row.agent) for row in self.rows}
        if best := {row.scenario: row.agent for row in reversed(self.rows) if row.is_baseline}:
            players[BEST_BASELINE] = best
        if not any(row.score for row in self.rows):
            return []
        standings = [self._standing(label, agents) for label, agents in players.items()]
        return sorted(standings, key=lambda each: -each.score.mean)

    def _standing(self, label: str, agents: dict[str, str]) -> Standing:
        seeds, played = sorted({cell.seed for cell in self._cells}), 0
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

    def __repr__(self) -> str:
        return leaderboard.text(self)

    def to_markdown(self) -> str:
        """Return all the tables."""
        return leaderboard.markdown(self, None)

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for row in self.rows:
            record = row._asdict()
            for key in ("regret", "score", "behind"):
                record[key], record[f"{key}_margin"] = record.pop(key) or (None, None)
            records.append(record)
        return records

    def to_frame(self) -> "pd.DataFrame":
        """Return a pandas table with a row for each scenario and agent."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def to_json(self) -> str:
        """Return the standings, the rows and the failures."""
        standings = [each._asdict() | {"score": each.score._asdict()} for each in self.standings]
        failures = [[*cell, why] for cell, why in self.failures.items()]
        content = {"name": self.name, "standings": standings, "rows": self._records()}
        return json.dumps(header("sweep-summary", _VERSION) | content | {"failures": failures})


def _over_seeds(by_seed: _BySeed, is_on_data: bool = False) -> Estimate:
    """With one seed the interval is over its episodes, and leaves out the luck of training.

    Episodes from data are the same on every seed, so their spread is added to that of the seeds.
    """
    samples = np.array(list(by_seed.values()))
    over_seeds, over_episodes = estimate(samples.mean(axis=1)), estimate(samples.mean(axis=0))
    if len(samples) == 1:
        return over_episodes
    added = over_episodes.margin or 0 if is_on_data else 0
    return Estimate(over_seeds.mean, math.hypot(over_seeds.margin or 0, added))
