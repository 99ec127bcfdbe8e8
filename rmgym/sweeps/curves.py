"""A sweep's learning curves: regret against training steps, with a panel for each scenario."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.core import PALETTE, InputError, new_figure
from rmgym.reports.plot_parts import add_legend, short_label
from rmgym.sweeps.cells import Cell, Outcome
from rmgym.sweeps.scores import BEST_RIVAL, EACH_SCENARIO, Scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 3


def learning_curves(outcomes: Mapping[Cell, Outcome], scores: Scores) -> "Figure":
    """Draw each curve that the cells have.

    Checkpoints and rivals may be played on different episodes. So each seed's curve is moved up or
    down until its judged checkpoint lies as far from the best rival as the tables say. That cannot
    be done where training met another problem, so such curves have panels with no rival.
    """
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
