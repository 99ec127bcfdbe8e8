"""Our bounds and revenues on Topaloglu's instances, beside his."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from baselines.network.bid_prices import DeterministicLP, RandomisedLP, dlp_bound
from baselines.network.lagrangian import Lagrangian
from baselines.studies.topaloglu_table import PUBLISHED
from rmgym.agents import AgentSet
from rmgym.core import (
    ACCENT,
    MAIN,
    Agent,
    Estimate,
    Floats,
    InputError,
    estimate,
    in_workers,
    new_figure,
)
from rmgym.evaluation import play
from rmgym.reports import Check, Findings, Section, Settings
from rmgym.scenarios import load_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EPISODES = 20_000
# The slower policies play this share of the episodes, and are measured by their paired difference.
_RLP_SHARE, _RESOLVED_SHARE = 1 / 40, 1 / 100
_MIN_SHARE = 0.99
_RESOLVED = "lagrangian:solves=5"


class _Ours(NamedTuple):
    dlp_bound: float
    lagrangian_bound: float
    dlp: float
    rlp: float
    lagrangian: Estimate
    gain_from_resolving: Estimate
    mean_field: float
    #: Its revenue less that of five solves, in each episode.
    mean_field_gains: Floats
    #: For every network baseline: each episode's regret, and the milliseconds for one.
    regrets: dict[str, Floats]
    milliseconds: dict[str, float]

    @property
    def gap(self) -> float:
        return 1 - self.lagrangian.mean / self.lagrangian_bound

    @property
    def gap_resolved(self) -> float:
        return self.gap - self.gain_from_resolving.mean / self.lagrangian_bound


def study(settings: Settings) -> Findings:
    """Topaloglu's bounds and revenues, on a folder of his instance files."""
    paths = _instances(settings.data)
    episodes = settings.episodes or _EPISODES
    ours: dict[str, _Ours] = {}
    results = in_workers(partial(_measure, episodes, settings.seed), paths, settings.workers)
    for path, result in zip(paths, results, strict=True):
        ours[path.stem] = result
        settings.update(len(ours) / len(paths), path.stem)
    return Findings(
        "Topaloglu, Using Lagrangian relaxation to compute capacity-dependent bid prices in network"
        " revenue management (2009)",
        [
            _bounds(ours),
            _revenues(ours, episodes),
            _benchmarks(ours),
            _gaps(ours),
            _mean_field(ours),
            _regret_and_time(ours),
        ],
        {"gaps": _draw(ours), "regret-and-time": _draw_regret_and_time(ours)},
    )


def _instances(folder: Path | None) -> list[Path]:
    if folder is None:
        raise InputError("give the folder of Topaloglu's files: rmgym reproduce topaloglu FOLDER")
    paths = [path for path in sorted(folder.glob("*.txt")) if path.stem in PUBLISHED]
    if not paths:
        raise InputError(
            f"{folder} holds none of Topaloglu's instances, such as rm_200_4_1.0_4.0.txt"
        )
    return paths


def _measure(episodes: int, seed: int, path: Path) -> _Ours:
    task = load_scenario(path).task

    def values(agent: Agent, share: float = 1) -> Floats:
        count = max(round(share * episodes), 1)
        return np.asarray(play(task, {"": agent}, seed, count, split_regret=False).value[0])

    lagrangian = Lagrangian(task.problem)
    static = values(lagrangian)
    rlp = values(RandomisedLP(task.problem), _RLP_SHARE)
    agents = (
        AgentSet(task.problem).agents | AgentSet(task.problem, ["mean-field", _RESOLVED]).agents
    )
    regrets = {}
    milliseconds = {}
    count = max(round(_RESOLVED_SHARE * episodes), 1)
    for label, agent in agents.items():
        values(agent, 0)  # compiles
        start = time.process_time()
        outcomes = play(task, {label: agent}, seed, count, split_regret=False)
        milliseconds[label] = 1000 * (time.process_time() - start) / count
        regrets[label] = outcomes.hindsight - outcomes.value[0]
    resolved, mean_field = (outcomes.hindsight - regrets[x] for x in (_RESOLVED, "mean-field"))
    assert lagrangian.upper_bound is not None
    return _Ours(
        dlp_bound=dlp_bound(task.problem)[1],
        lagrangian_bound=lagrangian.upper_bound[1],
        dlp=float(values(DeterministicLP(task.problem)).mean()),
        rlp=float(static.mean() + (rlp - static[: len(rlp)]).mean()),
        lagrangian=estimate(static),
        gain_from_resolving=estimate(resolved - static[: len(resolved)]),
        mean_field=float(static.mean() + (mean_field - static[: len(mean_field)]).mean()),
        mean_field_gains=mean_field - resolved,
        regrets=regrets,
        milliseconds=milliseconds,
    )


def _pair(first: float, second: float) -> str:
    return f"{first:,.0f} / {second:,.0f}"


def _bounds(ours: dict[str, _Ours]) -> Section:
    checks = []
    for name, mine in ours.items():
        his = PUBLISHED[name]
        holds = (
            abs(mine.dlp_bound - his.dlp_bound) <= 1
            and mine.lagrangian_bound <= his.lagrangian_bound
        )
        checks.append(Check(name, _pair(*his[:2]), _pair(*mine[:2]), holds))
    note = "The DLP bound must be within 1 of his, and the Lagrangian bound no higher than his."
    return Section("Bounds: DLP / Lagrangian", note, checks)


def _revenues(ours: dict[str, _Ours], episodes: int) -> Section:
    checks = []
    shares = []
    for name, mine in ours.items():
        his = PUBLISHED[name].lagrangian
        (mean, margin) = mine.lagrangian
        shares.append(mean / his)
        text = f"{mean:,.0f} ± {margin or 0:.0f} ({shares[-1]:7.2%})"
        checks.append(Check(name, f"{his:,}", text, shares[-1] >= _MIN_SHARE))
    average = float(np.mean(shares))
    checks.append(Check("on average", "", f"{average:.2%}", average >= 1))
    note = (
        f"At least {_MIN_SHARE:.0%} of his on each, and 100% on average. His are means of 100"
        f" runs, with noise of about 1%; ours of {episodes:,}, with the split solved once."
    )
    return Section("Revenue: lagrangian", note, checks)


def _benchmarks(ours: dict[str, _Ours]) -> Section:
    checks = [
        Check(
            name, _pair(PUBLISHED[name].dlp, PUBLISHED[name].rlp), _pair(mine.dlp, mine.rlp), None
        )
        for name, mine in ours.items()
    ]
    note = "Besides his noise, these depend on which of several optimal prices a solver returns."
    return Section("Revenue: dlp / rlp", note, checks)


def _gaps(ours: dict[str, _Ours]) -> Section:
    checks = []
    for name, mine in ours.items():
        his = 1 - PUBLISHED[name].lagrangian / PUBLISHED[name].lagrangian_bound
        margin = (mine.gain_from_resolving.margin or 0) / mine.lagrangian_bound
        text = f"{mine.gap:.2%} / {mine.gap_resolved:.2%} ± {margin:.2%}"
        checks.append(Check(name, f"{his:.2%}", text, None))
    means = np.mean([(mine.gap, mine.gap_resolved) for mine in ours.values()], axis=0)
    checks.append(Check("on average", "", f"{means[0]:.2%} / {means[1]:.2%}", None))
    note = "Each against its own Lagrangian bound. Ours: the split solved once / five times."
    return Section("Gap to the bound", note, checks)


def _mean_field(ours: dict[str, _Ours]) -> Section:
    def gain(gains: Floats) -> str:
        mean, margin = estimate(gains)
        return f"{mean:+4.0f} ± {margin or 0:2.0f}"

    checks = [
        Check(
            name,
            f"{PUBLISHED[name].lagrangian:,}",
            f"{mine.mean_field:,.0f} ({gain(mine.mean_field_gains)})",
            None,
        )
        for name, mine in ours.items()
    ]
    overall = np.mean([mine.mean_field_gains for mine in ours.values()], axis=0)
    checks.append(Check("on average", "", f"({gain(overall)})", None))
    note = (
        "His Lagrangian policy beside mean-field, which is not in his paper. In brackets is its"
        " paired gain over our lagrangian with five solves."
    )
    return Section("Revenue: mean-field", note, checks)


def _means(ours: dict[str, _Ours]) -> dict[str, tuple[Floats, float]]:
    """Return each baseline's regrets and time, as means over the instances, from the best on."""
    every = list(ours.values())
    means = {
        label: (
            np.mean([mine.regrets[label] for mine in every], axis=0),
            float(np.mean([mine.milliseconds[label] for mine in every])),
        )
        for label in every[0].regrets
    }
    return dict(sorted(means.items(), key=lambda item: item[1][0].mean()))


def _regret_and_time(ours: dict[str, _Ours]) -> Section:
    means = _means(ours)
    checks = []
    for label, (regrets, milliseconds) in means.items():
        gap, margin = estimate(regrets - means["mean-field"][0])
        text = f"{regrets.mean():,.0f} ({gap:+,.0f} ± {margin or 0:.0f}), {milliseconds:.2f} ms"
        checks.append(Check(label, "", text, None))
    note = (
        "Means for an episode, over the instances. In brackets is the paired regret beyond"
        " mean-field's. Times leave out setting up. generalist was trained on none of these files."
    )
    return Section("Regret and time", note, checks)


def _draw_regret_and_time(ours: dict[str, _Ours]) -> "Figure":
    figure = new_figure(8, 4.2)
    means = {label: (ms, regrets.mean()) for label, (regrets, ms) in _means(ours).items()}
    near = {label: x for label, x in means.items() if x[1] <= 1.2 * means["mean-field"][1]}
    whole, detail = figure.subplots(1, 2, width_ratios=[3, 2])
    for axes, points in ((whole, means), (detail, near)):
        for label, point in points.items():
            axes.plot(*point, "o", color=ACCENT if label == "generalist" else MAIN)
        axes.set(xscale="log", xlabel="milliseconds an episode")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.margins(0.25, 0.12)
        axes.grid(alpha=0.3)
    style: Any = {"textcoords": "offset points", "fontsize": 9}
    for labels, point in _merged({key: x for key, x in means.items() if key not in near}):
        whole.annotate(labels, point, (7, -4 * labels.count(",")), va="center", **style)
    for label, point in near.items():
        rise = -15 if label == "generalist" else 7
        detail.annotate(label.replace(":", ":\n"), point, (0, rise), ha="center", **style)
    whole.set(yscale="log", ylabel="mean regret", title="Every network baseline")
    whole.yaxis.set_major_formatter("{x:,.0f}")
    whole.yaxis.set_minor_formatter("{x:,.0f}")
    detail.set_title("The best of them")
    return figure


def _merged(points: dict[str, tuple[float, float]]) -> list[tuple[str, tuple[float, float]]]:
    """Points that are too near for a label each share one, beside the slowest of them."""
    groups: list[tuple[str, tuple[float, float]]] = []
    for label, point in points.items():
        if groups and np.allclose(np.log(groups[-1][1]), np.log(point), rtol=0, atol=[1, 0.06]):
            groups[-1] = f"{groups[-1][0]}, {label}", max(groups[-1][1], point)
        else:
            groups.append((label, point))
    return groups


def _draw(ours: dict[str, _Ours]) -> "Figure":
    figure = new_figure(8, 1.5 + 0.25 * len(ours))
    axes = figure.subplots()
    bounds = np.array([mine.lagrangian_bound for mine in ours.values()])
    revenues = {
        "dlp": [mine.dlp for mine in ours.values()],
        "rlp": [mine.rlp for mine in ours.values()],
        "lagrangian": [mine.lagrangian.mean for mine in ours.values()],
    }
    for policy, values in revenues.items():
        (line,) = axes.plot(100 * (1 - values / bounds), list(ours), "o", label=policy)
        his = [getattr(PUBLISHED[name], policy) for name in ours]
        axes.plot(100 * (1 - his / bounds), list(ours), "x", color=line.get_color())
    mean_field = [mine.mean_field for mine in ours.values()]
    axes.plot(100 * (1 - mean_field / bounds), list(ours), "s", markersize=4, label="mean-field")
    axes.set(xlabel="revenue below our Lagrangian bound, % (crosses: published)", xlim=(0, None))
    axes.invert_yaxis()
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
