"""This project's own study: what a wrong forecast costs, and what a guarantee costs.

Both parts use the default SingleLeg, which sells one flight's seats at two fares. *Hindsight* is
the most that a seller who knew all the requests could earn, and *regret* is hindsight less revenue.

The first part varies the *scale*: true demand divided by the forecast. The second varies the
*ratio*: the share of hindsight that must be earned on every sequence of requests. The environment
enforces that guarantee by overruling any action that would put it at risk. An *audit* searches for
the sequence on which an agent's ratio is worst.
"""

from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import rmgym
from baselines.studies.common import Plot
from rmgym.core import FAINT, PALETTE, TOLERANCE, StrDict, new_figure
from rmgym.reports import Check, Findings, Section, Settings

LEG = {"env": "SingleLeg"}
SCALES = [0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6]
RATIOS = [0, 0.01, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.63, 2 / 3]
TRAINED_RATIOS = [0.3, 0.5, 0.6, 2 / 3]
EPISODES = 20_000
#: A forecast that allows for error: demand is half, all, or one and a half times the default.
WIDE = {
    "kind": "mixture",
    "components": [
        {"kind": "periods", "horizon": 50, "probabilities": [p, p]} for p in (0.15, 0.3, 0.45)
    ],
}

_BASELINES = {"dp": "dp", "emsr-b": "emsr-b", "ball-queyranne": "ball-queyranne"} | {
    f"arm, β = {beta}": f"arm:beta={beta}" for beta in (0.5, 1, 2)
}
_WIDE_DP = "dp, wide forecast"
_WIDE_PPO = "PPO, wide forecast"
_GUARDED = "PPO, guarantee 2/3"
_TRAINED = "PPO, trained under the guarantee"
_OVERRULED = "PPO, trained without it"
# A learner's regret may be this many times the optimal policy's.
_NEAR = 1.05

#: For each label, an agent's regret at some scales or ratios.
Curves = dict[str, dict[float, float]]


def study(settings: Settings) -> Findings:
    """Regret against the forecast's error, and against the guaranteed ratio."""
    with TemporaryDirectory() as folder:
        runs = _train(Path(folder), settings) if find_spec("stable_baselines3") else {}
        # The number is the share of the study that is done, for the progress bar.
        settings.update(0.8, "wrong forecasts")
        by_scale = _by_scale(runs, settings)
        settings.update(0.9, "guarantees")
        by_ratio = _by_ratio(runs)
        audits = _audits(runs, settings.seed)
    source = "Wrong forecasts and guarantees on the default leg: this project's own study"
    if not runs:
        source += ". The learners are left out, since they need the train extra"
    return Findings(
        source,
        [_scale_section(by_scale, settings), _ratio_section(by_ratio), audits],
        {
            "forecast-error": _plot(by_scale, "true demand over the forecast", "mean regret"),
            "guarantee": _plot(
                by_ratio, "share of hindsight guaranteed on every sequence", "expected regret"
            ),
        },
        is_from_paper=False,
    )


def _train(folder: Path, settings: Settings) -> dict[Any, rmgym.Run]:
    """Train PPO on the plain leg, on the wide forecast, and under each guaranteed ratio."""
    changes: dict[Any, StrDict] = {"plain": {}, "wide": {"demand": WIDE}}
    changes |= {ratio: {"guarantee": ratio} for ratio in TRAINED_RATIOS}
    runs = {}
    for done, (name, change) in enumerate(changes.items()):
        settings.update(0.8 * done / len(changes), "training")
        runs[name] = rmgym.train(
            LEG | change,
            "ppo",
            seed=settings.seed,
            out=folder / str(done),
            evaluate=False,
            progress=False,
        )
    return runs


def _by_scale(runs: dict[Any, rmgym.Run], settings: Settings) -> Curves:
    """Return each agent's mean regret at each scale of demand."""
    played = settings.episodes or EPISODES, settings.seed, settings.workers
    curves: Curves = {}

    def add(candidates: StrDict, **change: Any) -> None:
        agents = {label: agent for label, agent in candidates.items() if agent}
        variation = rmgym.evaluate(
            LEG | change, agents, *played, exact=False, vary={"scale": SCALES}
        )
        for label in agents:
            means = [report.summary(label).regret.mean for report in variation.reports]
            curves[label] = dict(zip(SCALES, means, strict=True))

    add(_BASELINES | {"PPO": runs.get("plain")})
    add({_WIDE_DP: "dp", _WIDE_PPO: runs.get("wide")}, forecast=WIDE)
    if runs:
        add({_GUARDED: runs[2 / 3]}, guarantee=2 / 3)
    return curves


def _exact(agent: Any, **change: Any) -> Any:
    """Return an agent's result by exact evaluation, on the leg with these changes."""
    return rmgym.evaluate(LEG | change, {"it": agent}, 1, exact=True)["it"]


def _by_ratio(runs: dict[Any, rmgym.Run]) -> Curves:
    """Return each agent's expected regret at each guaranteed ratio."""
    curves = {"dp": {ratio: _exact("dp", guarantee=ratio).exact_regret for ratio in RATIOS}}
    if runs:
        curves[_TRAINED] = {r: _exact(runs[r], guarantee=r).exact_regret for r in TRAINED_RATIOS}
        curves[_OVERRULED] = {r: _exact(runs["plain"], guarantee=r).exact_regret for r in RATIOS}
    for name in ("ball-queyranne", "partitioned"):
        result = _exact(name)
        curves[name] = {result.limits["competitive_ratio"]: result.exact_regret}
    return curves


def _audits(runs: dict[Any, rmgym.Run], seed: int) -> Section:
    """Check that a guarantee of 2/3 holds, whatever the agent does."""
    agents = {"dp": "dp", "random": "random", "always refuse": lambda observation: 0}
    if runs:
        agents |= {_TRAINED: runs[2 / 3], _OVERRULED: runs["plain"]}
    checks = []
    for label, agent in agents.items():
        ratio = rmgym.audit(LEG | {"guarantee": 2 / 3}, agent, seed=seed).worst_ratio
        assert ratio is not None
        checks.append(Check(label, "at least 2/3", f"{ratio:.4f}", ratio > 2 / 3 - TOLERANCE))
    return Section("Worst ratio under a guarantee of 2/3", "The least that audit finds.", checks)


def _scale_section(curves: Curves, settings: Settings) -> Section:
    """Check that dp is best if the forecast is right, and worse than robust agents if not."""

    def check(label: str, scale: float, other: str) -> Check:
        ours = curves[label][scale]
        theirs = curves[other][scale]
        shown = f"{ours:.1f} against {theirs:.1f}"
        return Check(f"{label}, scale {scale:g}", f"below {other}", shown, ours < theirs)

    robust = "ball-queyranne", _WIDE_DP, _WIDE_PPO, _GUARDED
    checks = [check("dp", 1.0, other) for other in _BASELINES if other != "dp"]
    checks += [check(label, SCALES[0], "dp") for label in robust if label in curves]
    note = (
        f"Means over the same {settings.episodes or EPISODES:,} episodes. Agents are told scale 1;"
        " a wide forecast says that it is 0.5, 1 or 1.5."
    )
    return Section("Regret under a wrong forecast", note, checks)


def _ratio_section(curves: Curves) -> Section:
    """Check that, under a guarantee, dp beats fixed limits and PPO comes near to dp."""
    dp = curves["dp"]
    (limits,) = curves["ball-queyranne"].values()
    shown = f"{dp[2 / 3]:.3f} against {limits:.3f}"
    checks = [Check("dp at 2/3", "below ball-queyranne", shown, dp[2 / 3] < limits)]
    for ratio, regret in curves.get(_TRAINED, {}).items():
        shown = f"{regret:.3f} against {dp[ratio]:.3f}"
        is_near = regret <= _NEAR * dp[ratio]
        checks.append(Check(f"PPO at {ratio:.3g}", f"within {_NEAR - 1:.0%} of dp", shown, is_near))
    note = "Expectations with no sampling. Each learner is one training run."
    return Section("Regret under a guarantee", note, checks)


def _plot(curves: Curves, xlabel: str, ylabel: str) -> Plot:
    """Return a figure of the curves. Learners have dots, and a single point is a square."""
    figure = new_figure(7.6, 4)
    axes = figure.subplots()
    for colour, (label, curve) in zip(PALETTE, curves.items(), strict=False):
        line = "o--" if label.startswith("PPO") else "-" if len(curve) > 1 else "s"
        width = 4 if label == "emsr-b" else 1.5  # or arm at β = 2, which agrees, would hide it
        axes.plot(list(curve), list(curve.values()), line, c=colour, label=label, lw=width, ms=4)
    axes.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color=FAINT, linewidth=0.6)
    figure.legend(loc="outside right center", frameon=False)
    return figure
