"""Lee's chapter 3: APX's decisions beside OPT's, and regret against the horizon."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

import rmgym
from baselines.newsvendor.lee import mix
from baselines.studies.common import build, to_the_digit
from rmgym.core import ACCENT, MAIN, Floats, new_figure
from rmgym.reports import Check, Findings, Section, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_B = 9
_H = 1
_GAME: dict[str, Any] = {"env": "NewsvendorExperts", "underage": _B, "overage": _H}
# The thesis has words and no figures for the gap, so the bars are this project's.
_CLAIMS = {5: ("minute", 0.1), 50: ("practically none", 0.02), 500: ("practically none", 0.02)}
_HORIZONS = (5, 15, 50, 150, 500, 1500, 5000)
_RIVALS = ("opt", "apx", "hedge", "follow-leader")
_EPISODES = 200


def study(settings: Settings) -> Findings:
    """Lee's OPT and APX for the newsvendor with two experts, and how their regret grows."""
    decisions, side_by_side = _decisions()
    growth, curves = _growth(settings)
    return Findings(
        "Lee, Essays on inventory management and object allocation (2012), chapter 3",
        [decisions, *growth],
        {"decisions": side_by_side, "regret": curves},
    )


def _decisions() -> tuple[Section, "Figure"]:
    figure = new_figure(9, 3.2)
    checks = []
    panels = figure.subplots(1, len(_CLAIMS), sharey=True)
    for axes, (periods, (claim, bar)) in zip(panels, _CLAIMS.items(), strict=True):
        widest = math.ceil(3.5 * math.sqrt(_B * _H * periods))
        gaps = np.arange(-widest, widest + 0.1, 0.25)
        exact, approximate = (_stock(name, periods, gaps) for name in ("opt", "apx"))
        gap = np.abs(exact - approximate)
        ours = f"{gap.max():.4f} at most, {gap.mean():.4f} on average"
        checks.append(Check(f"{periods} periods left", claim, ours, bool(gap.max() <= bar)))
        axes.plot(gaps, exact, color=MAIN, label="OPT")
        axes.plot(gaps, approximate, "--", color=ACCENT, label="APX")
        axes.set(title=f"{periods} periods left", xlabel="first expert's cost less second's")
    panels[0].set_ylabel("stock")
    panels[0].legend(frameon=False)
    bars = ", ".join(f"{bar:g}" for _, bar in _CLAIMS.values())
    note = (
        f"Costs are {_B} and {_H}, and the experts advise 0 and 1. Their costs differ by up to"
        f" 3.5 √(bht). The thesis has no number; our bars on the largest gap are {bars}."
    )
    return Section("Section 3.5.2: gap between OPT and APX", note, checks), figure


def _stock(name: str, periods: int, gaps: Floats) -> Floats:
    agent = build(name, **_GAME, horizon=periods)
    costs = np.column_stack([gaps, 0 * gaps])
    advice = np.tile([0.0, 1.0], (len(gaps), 1))
    return mix(agent.problem, agent.to_come, costs, advice, np.zeros(len(gaps), np.int64))


def _growth(settings: Settings) -> tuple[list[Section], "Figure"]:
    figure = new_figure(9, 4)
    regrets: dict[str, dict[str, Floats]] = {}
    kinds = {"adversary": "The minimax adversary", "greedy-trap": "The greedy trap"}
    for axes, (kind, title) in zip(figure.subplots(1, 2), kinds.items(), strict=True):
        settings.update(len(regrets) / len(kinds), kind)
        # Against the adversary every policy has the same expected regret, so one is enough.
        regrets[kind] = _regrets(kind, _RIVALS[:1] if kind == "adversary" else _RIVALS, settings)
        for name, curve in regrets[kind].items():
            axes.loglog(_HORIZONS, curve, "o-", markersize=4, label=name)
        limit = np.sqrt(_B * _H * np.array(_HORIZONS) / (2 * np.pi))
        axes.loglog(_HORIZONS, limit, "k--", linewidth=1, label="0.399 √(bhT)")
        axes.set(title=title, xlabel="periods", ylabel="regret")
        axes.legend(frameon=False)

    minimax = regrets["adversary"]["opt"]
    roots = np.sqrt(_B * _H * np.array(_HORIZONS))
    limits = [
        Check(f"T = {horizon:,}", "none", f"{figure:.4f}", None)
        for horizon, figure in zip(_HORIZONS, minimax / roots, strict=True)
    ]
    slope = (minimax[-1] - minimax[-3]) / (roots[-1] - roots[-3])
    limits.append(to_the_digit("the limit", "0.399", slope))
    trapped = regrets["greedy-trap"]
    power = math.log(trapped["follow-leader"][-1] / trapped["follow-leader"][-3], 10)
    kept = bool((trapped["opt"] <= minimax + 1e-9).all())
    trap = [
        to_the_digit("follow-leader's regret grows as T to the", "1.00", power),
        Check("OPT keeps its guarantee at each T", "yes", "yes" if kept else "no", kept),
    ]
    played = (
        "OPT is played against the adversary, where it has one regret on every episode. Unequal"
        " costs add a constant to it, so the limit is the slope against √(bhT) from T = 500 on."
    )
    return [
        Section("Theorem 3.4.9: OPT's regret over √(bhT)", played, limits),
        Section("Section 3.2: the greedy trap", "The power is from T = 500 to 5,000.", trap),
    ], figure


def _regrets(kind: str, agents: tuple[str, ...], settings: Settings) -> dict[str, Floats]:
    trial = settings.episodes or _EPISODES, settings.seed, settings.workers
    reports = [
        rmgym.evaluate(_GAME | {"horizon": horizon, "demand": {"kind": kind}}, agents, *trial)
        for horizon in _HORIZONS
    ]
    return {name: np.array([each[name].regret.mean() for each in reports]) for name in agents}
