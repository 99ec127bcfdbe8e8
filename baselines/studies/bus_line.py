"""The exact optimum of the bus line, with the analytic policies and two learners beside it.

The line is from Laumer and Barz, "Reductions of non-separable approximate linear programs for
network revenue management". Every run of neighbouring legs is a product, so legs are far from
independent. The figures that are checked are this project's own, from a separate recursion.
"""

import time
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import rmgym
from baselines.network.leg_groups import values_back
from baselines.studies.common import Plot, to_the_digit
from rmgym.core import ACCENT, EVALUATION_SEED, MAIN, new_figure
from rmgym.reports import Check, Findings, Section, Settings
from rmgym.scenarios import load_scenario

#: The legs, seats and periods of each line, and its optimum.
LINES = {(8, 8, 32): "28.01338", (5, 20, 80): "60.52212"}
EPISODES = 100_000
#: Each rival plays this share of the episodes, since some are slow.
_RIVALS = {"leg-groups": 1, "lagrangian:solves=20": 0.05, "mean-field": 0.1, "generalist": 0.2}
#: The steps of the trainings on the first line. None is the default.
_BUDGETS = {
    "fitted-td": [100_000, 300_000, 1_000_000, None],
    "learner": [300_000, 1_000_000, None, 10_000_000],
}
# The learner's regret may be this much more than the optimum's.
_NEAR = 0.015


def study(settings: Settings) -> Findings:
    """The bus line's exact optimum, and how near to it each policy comes."""
    sections: list[Section] = []
    figures = {}
    for (legs, seats, periods), known in LINES.items():
        title = f"{legs} legs of {seats} seats, {periods} periods"
        settings.update(0.8 * len(sections), title)
        line = {"generator": "bus-line", "legs": legs, "seats": seats, "periods": periods}
        best = optimum(load_scenario(line).task.problem)
        first_come = _summary(line, "fcfs", 1, settings)
        hindsight = first_come.value.mean + first_come.regret.mean
        values = {name: _summary(line, name, x, settings).value for name, x in _RIVALS.items()}
        curves = {}
        if find_spec("stable_baselines3"):
            _trained(line, "fitted-td", 1, settings._replace(episodes=1))  # no timing has imports
            budgets = {"fitted-td": [None]} if sections else _BUDGETS
            for name, each in budgets.items():
                runs = {steps: _trained(line, name, steps, settings) for steps in each}
                curves[name] = [(seconds, hindsight - x.mean) for seconds, x in runs.values()]
                values[name] = runs[None][1]
        checks = [to_the_digit("the optimum's value", known, best)]
        for name, (mean, margin) in values.items():
            excess, slack = np.array([best - mean, margin or 0]) / (hindsight - best)
            shown = f"{mean:.3f}: regret {excess:+.1%} ± {slack:.1%}"
            claim = f"within {_NEAR:.1%}" if name == "fitted-td" else "no better"
            holds = excess <= _NEAR if name == "fitted-td" else excess > -slack
            checks.append(Check(name, claim, shown, holds))
        note = f"Values less luck, and regret beyond the optimum's {hindsight - best:.3f}."
        if not sections:
            levels = {"optimum": best} | {name: values[name].mean for name in _RIVALS}
            figures["regret-and-training"] = _plot(
                curves, {k: hindsight - x for k, x in levels.items()}
            )
        sections.append(Section(title, note, checks))
    return Findings("The bus line of Laumer and Barz", sections, figures, is_from_paper=False)


def optimum(problem: Any) -> float:
    """Return the optimal expected revenue of a bus line. It keeps one table, and no policy."""
    offers = [(problem.fares, problem.forecast.probabilities[0, 0])] * int(problem.horizon)
    *_, values = values_back(problem.usage.T.astype(int), problem.capacities.astype(int), offers)
    return float(values[-1])


def _summary(line: Any, agent: Any, share: float, settings: Settings) -> Any:
    """Return an agent's summary on a share of the episodes."""
    episodes = max(round(share * (settings.episodes or EPISODES)), 30)
    seed = EVALUATION_SEED + settings.seed
    report = rmgym.evaluate(line, {"it": agent}, episodes, seed, settings.workers, exact=False)
    return report.summary("it")


def _trained(line: Any, algo: str, steps: int | None, settings: Settings) -> tuple[float, Any]:
    """Return the seconds that a training takes, and the estimate of its value."""
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        run = rmgym.train(line, algo, steps, settings.seed, folder, evaluate=False, progress=False)
        return time.perf_counter() - start, _summary(line, run, 1, settings).value


def _plot(curves: dict[str, list[tuple[float, float]]], levels: dict[str, float]) -> Plot:
    """Return a figure of regret against training time, with a line for each fixed policy."""
    figure = new_figure(7.6, 4)
    axes = figure.subplots()
    for colour, (name, points) in zip((MAIN, ACCENT), curves.items(), strict=False):
        axes.plot(*np.transpose(points), "o-", color=colour, label=name)
        axes.legend(frameon=False)
    for name, regret in levels.items():
        axes.axhline(regret, color="grey", linewidth=0.8, ls="-" if name == "optimum" else "--")
        side = "top" if name == "optimum" else "bottom"
        axes.text(1.01, regret, name, transform=axes.get_yaxis_transform(), va=side)
    axes.set(xlim=0, xlabel="seconds of training and validation, on one core", ylabel="mean regret")
    return figure
