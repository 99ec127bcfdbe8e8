"""The study of Lee (2012), chapter 3: the newsvendor with two experts.

In each of T periods, a *newsvendor* chooses a stock before seeing demand. Each unit short costs b,
and each unit left over costs h. Two experts advise a stock in each period, and *regret* is the
seller's total cost less that of the better expert.

OPT is the policy with the least worst-case (minimax) regret, and APX is its normal approximation.
The *greedy trap* is a sequence on which copying the best expert so far keeps going wrong.
"""

import math
from typing import Any

import numpy as np

import rmgym
from baselines.studies.common import Plotted, build, side_by_side, to_the_digit
from rmgym.core import ACCENT, MAIN, TOLERANCE, Floats, StrDict, new_figure
from rmgym.reports import Check, Findings, Section, Settings

_B = 9
_H = 1
_GAME: StrDict = {"env": "NewsvendorExperts", "underage": _B, "overage": _H}
# Periods left -> the thesis's words for the gap between OPT's and APX's stock, and the largest gap
# that passes. The thesis gives no number, so those thresholds are this project's.
_CLAIMS = {5: ("minute", 0.1), 50: ("practically none", 0.02), 500: ("practically none", 0.02)}
_HORIZONS = (5, 15, 50, 150, 500, 1500, 5000)
_ROOTS = np.sqrt(_B * _H * np.array(_HORIZONS))
_COMPARED_AGENTS = ["opt", "apx", "hedge", "follow-leader"]
_EPISODES = 200


def study(settings: Settings) -> Findings:
    """Lee's OPT and APX for the newsvendor with two experts, and how their regret grows."""
    decisions, stocks = _decisions()
    figure = new_figure(9, 4)
    left, right = figure.subplots(1, 2)
    # Against the adversary every policy has the same expected regret, so one is enough.
    minimax = _regrets(left, "The minimax adversary", "adversary", ["opt"], settings)["opt"]
    settings.update(0.5, "greedy-trap")
    trapped = _regrets(right, "The greedy trap", "greedy-trap", _COMPARED_AGENTS, settings)
    return Findings(
        "Lee, Essays on inventory management and object allocation (2012), chapter 3",
        [decisions, _growth(minimax), _greedy_trap(trapped, minimax)],
        {"decisions": stocks, "regret": figure},
    )


def _decisions() -> Plotted:
    """Check that APX stocks nearly what OPT does."""
    figure, panels = side_by_side(len(_CLAIMS), 9, 3.2, "stock")
    checks = []
    for axes, (periods, (claim, bar)) in zip(panels, _CLAIMS.items(), strict=True):
        widest = math.ceil(3.5 * math.sqrt(_B * _H * periods))
        gaps = np.arange(-widest, widest + 0.1, 0.25)
        exact, approximate = (_stock(name, periods, gaps) for name in ("opt", "apx"))
        gap = np.abs(exact - approximate)
        ours = f"{gap.max():.4f} at most, {gap.mean():.4f} on average"
        checks.append(Check(f"{periods} periods left", claim, ours, gap.max() <= bar))
        axes.plot(gaps, exact, color=MAIN, label="OPT")
        axes.plot(gaps, approximate, "--", color=ACCENT, label="APX")
        axes.set(title=f"{periods} periods left", xlabel="first expert's cost less second's")
    panels[0].legend(frameon=False)
    bars = ", ".join(f"{bar:g}" for _, bar in _CLAIMS.values())
    note = (
        f"Costs are {_B} and {_H}, and the experts advise 0 and 1. Their costs differ by up to"
        f" 3.5 √(bht). The thesis has no number; our bars on the largest gap are {bars}."
    )
    return Section("Section 3.5.2: gap between OPT and APX", note, checks), figure


def _stock(name: str, periods: int, gaps: Floats) -> Any:
    """Return what a policy stocks at each gap in the experts' costs, if they advise 0 and 1."""
    agent = build(name, _GAME | {"horizon": periods})
    costs = np.column_stack([gaps, 0 * gaps])
    advice = np.tile([0.0, 1.0], (len(gaps), 1))
    return agent.mix(costs, advice, np.zeros(len(gaps), int))


def _regrets(
    axes: Any, title: str, kind: str, agents: list[str], settings: Settings
) -> dict[str, Floats]:
    """Return each agent's mean regret at each horizon, on this kind of demand, and plot it."""
    trial = settings.episodes or _EPISODES, settings.seed, settings.workers
    reports = [
        rmgym.evaluate(_GAME | {"horizon": horizon, "demand": {"kind": kind}}, agents, *trial)
        for horizon in _HORIZONS
    ]
    regrets = {name: np.array([each[name].regret.mean() for each in reports]) for name in agents}
    for name, curve in regrets.items():
        axes.loglog(_HORIZONS, curve, "o-", markersize=4, label=name)
    axes.loglog(_HORIZONS, _ROOTS / np.sqrt(2 * np.pi), "k--", linewidth=1, label="0.399 √(bhT)")
    axes.set(title=title, xlabel="periods", ylabel="regret")
    axes.legend(frameon=False)
    return regrets


def _growth(minimax: Floats) -> Section:
    """Check that the minimax regret grows as 0.399 √(bhT)."""
    checks = [
        Check(f"T = {horizon:,}", "none", f"{ratio:.4f}", None)
        for horizon, ratio in zip(_HORIZONS, minimax / _ROOTS, strict=True)
    ]
    # Index -3 is T = 500, and -1 is T = 5,000.
    slope = (minimax[-1] - minimax[-3]) / (_ROOTS[-1] - _ROOTS[-3])
    checks.append(to_the_digit("the limit", "0.399", slope))
    note = (
        "OPT is played against the adversary, where it has one regret on every episode. Unequal"
        " costs add a constant to it, so the limit is the slope against √(bhT) from T = 500 on."
    )
    return Section("Theorem 3.4.9: OPT's regret over √(bhT)", note, checks)


def _greedy_trap(regrets: dict[str, Floats], minimax: Floats) -> Section:
    """Check that on the trap, following the leader has linear regret and OPT does not."""
    leader = regrets["follow-leader"]
    # T grows tenfold from index -3 to -1, so log10 of the ratio is the exponent of T.
    power = math.log10(leader[-1] / leader[-3])
    kept = all(regrets["opt"] <= minimax + TOLERANCE)
    checks = [
        to_the_digit("follow-leader's regret grows as T to the", "1.00", power),
        Check("OPT keeps its guarantee at each T", "yes", "yes" if kept else "no", kept),
    ]
    return Section("Section 3.2: the greedy trap", "The power is from T = 500 to 5,000.", checks)
