"""`rmgym.Sweep`: a stored sweep's results.

A sweep has a cell for each combination of scenario, agent and seed. Scenarios are grouped into
tracks. In each track, agents are ranked and compared with the rivals, which are baselines.

Some results on the benchmark suite are *shipped*: they were computed in advance, and come
with the package as summaries. A sweep need not play them again, but has no full report for them.
"""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from rmgym.core import (
    PALETTE,
    DataFrame,
    Figure,
    FilePath,
    InputError,
    StrDict,
    new_figure,
    unknown,
)
from rmgym.reports import Report, as_latex, as_markdown, as_plain, as_text
from rmgym.reports.plot_parts import add_legend, short_label
from rmgym.sweeps.board import Board
from rmgym.sweeps.cells import Cell, Outcome
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.scores import BEST_RIVAL, EACH_SCENARIO, Scores
from rmgym.sweeps.store import Index, Store
from rmgym.system import header, label_for

_VERSION = 4
_COLUMNS = 3
_ESTIMATES = "value", "regret", "score", "behind", "over_rival", "gap_to_optimum", "gap_to_bound"
_UNPAIRED = "its episodes are not those of the shipped rivals, so play those with --recompute"


class Sweep:
    """The results that are stored in a folder.

    Args:
        folder: Where the sweep is stored.
    """

    def __init__(self, folder: FilePath, _index: Index | None = None) -> None:
        store = Store(Path(folder))
        # A sweep that has just run passes its own cells, whichever plan the folder now lists.
        index = _index or store.index()
        self.folder = store.folder
        self.name = index.name
        self._by_cell = outcomes = _paired({cell: store.read(cell) for cell in index.cells})
        self._outcomes = {(c.scenario, c.agent, c.seed): each for c, each in outcomes.items()}
        self._scores = scores = Scores(outcomes, index.rules)
        #: Why each cell that failed, or was not run, has no result. Keys are (scenario, agent,
        #: seed).
        self.failures: dict[tuple[str, str, int], str] = self._each("failure")
        #: The reason for each cell whose agent does not apply to its scenario, with the same keys.
        self.not_applicable: dict[tuple[str, str, int], str] = self._each("not_applicable")
        #: The training time of each cell that trained its agent, with the same keys.
        self.training_seconds: dict[tuple[str, str, int], float] = self._each("training_seconds")
        summaries = self._each("summary").items()
        #: The reports' notes, each once and after its scenario's name. One may say, for example,
        #: that an agent copied a baseline.
        self.notes = [*{f"{cell[0]}: {note}": 0 for cell, own in summaries for note in own.notes}]
        #: The results of each track. Its `ranks` are the agents, best first. Its `duels` compare
        #: each agent under test with the best rival.
        self.tracks = scores.tracks
        #: The figures of each agent on each scenario.
        self.rows = scores.rows
        self._board = Board(index, scores, outcomes, self.notes, index.name.startswith("suite-v"))

    def _each(self, field: str) -> dict[tuple[str, str, int], Any]:
        """Return one field of the outcomes, for the cells that have it."""
        return {
            cell: each
            for cell, outcome in self._outcomes.items()
            if (each := getattr(outcome, field)) is not None
            and cell[1] not in self._scores.rules.references
        }

    def report(self, scenario: str, agent: str, seed: int) -> Report | None:
        """Return one cell's report, or None if it has no result or only a shipped summary.

        Args:
            scenario: The scenario's label in the plan.
            agent: The agent, as the plan names it. All the baselines share "baselines".
            seed: One of the plan's seeds.
        """
        scenarios, agents, seeds = zip(*self._outcomes, strict=True)
        cell = scenario, label_for(agent, agents), seed
        for what, asked, known in zip(
            ("scenario", "agent", "seed"), cell, (scenarios, agents, seeds), strict=True
        ):
            if asked not in known:
                raise unknown(what, asked, map(str, known))
        text = self._outcomes[cell].report
        return Report.from_json(text) if text else None

    def difference(self, agent: str, other: str) -> DataFrame:
        """Return one agent's regret less another's, paired over episodes and seeds.

        There is a row for each track that both have completed. It has the difference as a `percent`
        of the best rival's regret, with its 95% `margin`, and the `verdict` on the first agent.
        Where the best rival's regret is near 0 there is no percentage, so read the same difference
        in `points` of score, with `points_margin`.

        Args:
            agent: An entry's label, a rival's, or "best rival". On the suite, "learner",
                "generalist" and "fitted-td" are there too.
            other: The same.
        """
        import pandas as pd

        duels = self._scores.difference(agent, other)
        rows = [[*(x.percent or [np.nan] * 2), x.verdict, *x.points] for x in duels.values()]
        columns = ["percent", "margin", "verdict", "points", "points_margin"]
        return pd.DataFrame(rows, pd.Index(duels, name="track"), columns)

    def plot(self, kind: str = "learning") -> Figure:
        """Return a matplotlib figure of regret against training steps, with a panel a scenario.

        Each agent has the mean over seeds, in a band from its best seed to its worst. The best
        rival is a dashed line.

        Args:
            kind: Only "learning".
        """
        if kind != "learning":
            raise unknown("plot", kind, ["learning"])
        return _learning_curves(self._by_cell, self._scores)

    def __repr__(self) -> str:
        return as_text(self._board.blocks(is_whole=False))

    def to_markdown(self) -> str:
        """Return all the tables."""
        return as_markdown(self._board.blocks())

    def to_latex(self) -> str:
        """Return all the tables, for booktabs."""
        return as_latex(self._board.blocks())

    def _records(self) -> list[StrDict]:
        """Return the rows, with each estimate as a figure and a margin."""
        records = [row._asdict() for row in self.rows]
        for record in records:
            for key in _ESTIMATES:
                record[key], record[f"{key}_margin"] = record.pop(key) or (None, None)
        return records

    def to_frame(self) -> DataFrame:
        """Return a pandas table with a row for each scenario and agent."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def to_json(self) -> str:
        """Return the tracks, the rows, and why any cell has no result."""
        content = {"name": self.name, "rows": self._records(), "tracks": as_plain(self.tracks)}
        for key, cells in (("failures", self.failures), ("not_applicable", self.not_applicable)):
            content[key] = [[*cell, why] for cell, why in cells.items()]
        return json.dumps(header("sweep-summary", _VERSION) | content)


def _paired(outcomes: dict[Cell, Outcome]) -> dict[Cell, Outcome]:
    """Mark as failed each cell that was not played on the same episodes as its baselines.

    The baselines' results may have been computed in advance, with library versions that draw other
    random numbers. Episodes are compared by their hindsight values, which no agent affects.
    """
    rivals = {(c.scenario, c.seed): x.summary for c, x in outcomes.items() if c.agent == BASELINES}
    for cell, outcome in outcomes.items():
        if (own := outcome.summary) and (theirs := rivals.get((cell.scenario, cell.seed))):
            is_as_long = len(own.hindsight) == len(theirs.hindsight)
            if not (is_as_long and np.allclose(own.hindsight, theirs.hindsight, 1e-9, 1e-9)):
                outcomes[cell] = outcome._replace(summary=None, failure=_UNPAIRED)
    return outcomes


def _learning_curves(outcomes: dict[Cell, Outcome], scores: Scores) -> Figure:
    """Draw each curve that the cells have.

    Checkpoints and rivals may be played on different episodes. So each seed's curve is moved up or
    down until its judged checkpoint lies as far from the best rival as the tables say. That cannot
    be done where training met another problem, so such curves have panels with no rival.
    """
    from matplotlib.ticker import EngFormatter, LogLocator

    # By (title, the best rival's regret), agent and seed: the steps and the regrets.
    panels: Any = defaultdict(lambda: defaultdict(dict))
    for (scenario, track, agent, seed, _), outcome in outcomes.items():
        if outcome.curve and (paired := scores.paired.get((scenario, agent))):
            steps, regrets, judged = outcome.curve
            rival, behind = paired
            if judged is None:
                where = scores.rules.trained_on[track][agent].replace(EACH_SCENARIO, scenario)
                panels[f"{short_label(where)}, in training", None][agent][seed] = steps, regrets
            else:
                seeds = panels[short_label(scenario), rival][agent]
                seeds[seed] = steps, np.add(regrets, rival + behind[len(seeds)] - judged)
    if not panels:
        raise InputError("no agent has a curve; enter an algorithm, or a fit that yields its agent")

    columns = min(len(panels), _COLUMNS)
    rows = -(-len(panels) // columns)
    figure = new_figure(1 + 3 * columns, 0.8 + 2.4 * rows)
    agents = list({agent: 0 for curves in panels.values() for agent in curves})
    lines = {}
    for number, ((title, rival), curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(
            rows, columns, number, title=title, xlabel="steps", ylabel="regret"
        )
        axes.set_xscale("log", nonpositive="mask")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=EngFormatter(sep=""))
        axes.minorticks_off()
        for agent, seeds in curves.items():
            steps = next(iter(seeds.values()))[0]
            by_seed = np.array([np.interp(steps, *own) for own in seeds.values()])
            colour = PALETTE[agents.index(agent) % len(PALETTE)]
            (lines[agent],) = axes.plot(steps, by_seed.mean(axis=0), ".-", color=colour)
            axes.fill_between(steps, by_seed.min(axis=0), by_seed.max(axis=0), fc=colour, alpha=0.2)
        if rival is not None:
            lines[BEST_RIVAL] = axes.axhline(rival, color="k", ls="--", lw=1)
    add_legend(figure, [*lines.values()], [*lines])
    return figure
