"""Bumpensanti and Wang's Figures 4, 5 and 7: what a degenerate LP does to frequent re-solving."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.agents import AgentSet
from rmgym.core import Array, Floats, estimate, in_workers, new_figure, play_out
from rmgym.evaluation import play
from rmgym.reports import Check, Section, Settings
from rmgym.scenarios import load_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HORIZON = 50_000
_SHORT_HORIZON = 250
RATES = (0.5, 0.75, 0.9, 0.95, 1, 1.05, 1.1, 1.25, 1.5, 1.75, 1.95, 2)
_POLICIES = "fr", "irt"
_SPIKE = 5


def leg(high_fare: int, rate: float, horizon: int) -> dict[str, Any]:
    demand = {"kind": "poisson", "horizon": horizon, "rates": [1, 1]}
    seats = round(rate * horizon)
    return {"env": "SingleLeg", "capacity": seats, "fares": [high_fare, 1], "demand": demand}


def mean_regrets(
    policies: tuple[str, ...], paths: int, seed: int, scenario: dict[str, Any]
) -> list[tuple[float, float]]:
    """Return each policy's mean regret and its margin."""
    task = load_scenario(scenario).task
    played = play(task, AgentSet(task.problem, policies).agents, seed, paths, split_regret=False)
    regrets = (estimate(played.hindsight - value) for value in played.value)
    return [(regret.mean, regret.margin or 0.0) for regret in regrets]


def figures_4_and_7(paths: int, settings: Settings) -> tuple[Section, "Figure"]:
    scenarios = [leg(2, rate, HORIZON) for rate in RATES]
    rows = []
    measure = partial(mean_regrets, _POLICIES, paths, settings.seed)
    for row in in_workers(measure, scenarios, settings.workers):
        rows.append(row)
        settings.update(0.5 + len(rows) / len(RATES) / 2, f"T = {HORIZON:,}")
    figure = new_figure()
    curves = np.transpose(rows, (1, 2, 0))
    axes = figure.subplots()
    for policy, curve in zip(_POLICIES, curves, strict=True):
        axes.errorbar(RATES, *curve, marker=".", label=policy)
    axes.set(title=f"Figures 4 and 7: T = {HORIZON:,}", xlabel="capacity a unit of time, b")
    axes.set(ylabel="regret, with 95% interval", ylim=(0, None))
    axes.legend(frameon=False)

    fr, irt = (dict(zip(RATES, means, strict=True)) for means, _ in curves)
    checks = [
        _against(f"fr at b = {b}, and 1.5", "a spike", fr[b], fr[1.5], _SPIKE) for b in (1, 2)
    ]
    checks += [
        _against("fr at b = 0.95, and 0.5", "higher", fr[0.95], fr[0.5], 2),
        _against("fr at b = 1, and irt at its worst", "a spike", fr[1], max(irt.values()), _SPIKE),
    ]
    note = (
        "The LP is degenerate at b = 1 and 2. The paper's figures are not at hand, so the bars are"
        f" this project's: a spike is {_SPIKE} times the other regret, and higher is twice."
    )
    return Section(f"Figures 4 and 7: regret at T = {HORIZON:,}", note, checks), figure


def _against(what: str, claim: str, first: float, second: float, factor: float) -> Check:
    return Check(what, claim, f"{first:.2f} and {second:.2f}", first > factor * second)


def figure_5(paths: int, seed: int) -> tuple[Section, "Figure"]:
    percentiles = np.percentile(_probabilities(paths, seed), [5, 50, 95], axis=0)
    figure = new_figure(9, 3.5)
    checks = []
    times = np.arange(_SHORT_HORIZON)
    for product, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        low, median, high = percentiles[:, :, product]
        axes.fill_between(times, low, high, alpha=0.25, label="5th to 95th percentile")
        axes.plot(times, median, label="median")
        axes.set(title=f"Figure 5: class {product + 1}", xlabel="time")
        early, late = (each.mean() for each in np.array_split(high - low, 10)[::9])
        what = f"class {product + 1}, in the last and first tenth"
        checks.append(_against(what, "far wider late", late, early, _SPIKE))
    figure.axes[0].set_ylabel("probability of accepting under fr")
    figure.axes[0].legend(frameon=False, loc="lower left")
    note = f"The band from the 5th to the 95th percentile. Our bar is {_SPIKE} times as wide."
    return Section(f"Figure 5: the LP's solutions at T = {_SHORT_HORIZON}", note, checks), figure


def _probabilities(paths: int, seed: int) -> Floats:
    """Return the solutions of `fr`, as [path, time, product]. One stands until the next is used."""
    task = load_scenario(leg(2, 1, _SHORT_HORIZON)).task
    agent: Any = AgentSet(task.problem, "fr").agents["fr"]
    game = task.game(paths)
    rows = np.arange(paths)
    shares = np.full((paths, _SHORT_HORIZON, 2), np.nan)

    def record_and_step(actions: Array) -> None:
        shares[rows, agent.epoch] = agent.solver.plan / agent.expected
        game.step(actions)

    game.start_all(seed)
    play_out(game, agent, play=record_and_step)
    shares[:, 0] = np.nanmean(shares[:, 0], axis=0)  # the same on every path
    for time in range(1, _SHORT_HORIZON):
        shares[:, time] = np.where(np.isnan(shares[:, time]), shares[:, time - 1], shares[:, time])
    return shares
