"""The study of Topaloglu (2009): bid prices by Lagrangian relaxation, on his airline networks.

A request pays a fare for a seat on one or more *legs* (flights). A leg's *bid price* estimates what
one of its seats could earn later, and a policy accepts a fare that covers its legs' bid prices. DLP
takes bid prices from a deterministic linear program (LP) on mean demand. RLP averages them over LPs
on sampled demand. The Lagrangian relaxation divides each fare among its legs, which is called the
*split*, and solves a dynamic program for each leg. DLP and the relaxation also give upper bounds on
expected revenue.

The study sets our bounds and revenues beside Topaloglu's, and compares all network baselines. In
the code, `his` is a published figure, and a *margin* is half the width of a 95% interval.
"""

import time
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.network.bid_prices import DeterministicLP, RandomisedLP, dlp_bound
from baselines.network.lagrangian import Lagrangian
from baselines.studies.common import Plot, read_table, run_jobs
from rmgym.agents import AgentSet
from rmgym.core import ACCENT, MAIN, Agent, Floats, InputError, estimate, new_figure
from rmgym.evaluation import play
from rmgym.reports import Check, Findings, Section, Settings
from rmgym.scenarios import load_scenario


class Published(NamedTuple):
    """One instance's two upper bounds and three revenues, from his results sheet and preprint.

    Each revenue is the mean of 100 runs, with five solves in each.
    """

    dlp_bound: int
    lagrangian_bound: int
    dlp: int
    rlp: int
    lagrangian: int


PUBLISHED = {name: Published(*map(int, row)) for name, *row in read_table("topaloglu_table.csv")}


_EPISODES = 20_000
# The slower policies play only these shares of the episodes. To cut noise, a slow policy's revenue
# is estimated as the Lagrangian policy's mean plus their mean difference on the shared episodes.
_RLP_SHARE = 1 / 40
_RESOLVED_SHARE = 1 / 100
# Our Lagrangian policy must earn this share of his on every instance.
_MIN_SHARE = 0.99
_RESOLVED = "lagrangian:solves=5"

#: For each baseline, least regret first: its regret in each episode, and its milliseconds per
#: episode. Both are means over the instances.
_Means = dict[str, tuple[Floats, Any]]


class _Result:
    """Our bounds, revenues and times on one instance, which are measured when it is made."""

    def __init__(self, episodes: int, seed: int, path: Path) -> None:
        self.name = path.stem
        self.his = PUBLISHED[self.name]
        task = load_scenario(path).task
        problem = task.problem

        def played(agent: Agent, share: float = 1) -> Any:
            return play(
                task, {"": agent}, seed, max(round(share * episodes), 1), split_regret=False
            )

        lagrangian = Lagrangian(problem)
        # Each episode's revenue under the Lagrangian policy that solves its split only once.
        static = played(lagrangian).value[0]

        def beyond_static(values: Floats) -> Any:
            return values - static[: len(values)]

        #: For every network baseline: each episode's regret, and the milliseconds for one.
        self.regrets = {}
        self.milliseconds = {}
        values = {}
        for label, agent in (
            AgentSet(problem).agents | AgentSet(problem, ["mean-field", _RESOLVED]).agents
        ).items():
            played(agent, 0)  # compiles
            start = time.process_time()
            outcomes = played(agent, _RESOLVED_SHARE)
            values[label] = outcomes.value[0]
            self.milliseconds[label] = 1000 * (time.process_time() - start) / len(values[label])
            self.regrets[label] = outcomes.hindsight - values[label]

        assert lagrangian.upper_bound is not None
        self.bound = lagrangian.upper_bound[1]
        self.dlp_bound = dlp_bound(problem)[1]
        self.lagrangian, self.margin = estimate(static)
        self.dlp = played(DeterministicLP(problem)).value[0].mean()
        self.rlp = (
            self.lagrangian
            + beyond_static(played(RandomisedLP(problem), _RLP_SHARE).value[0]).mean()
        )
        self.mean_field = self.lagrangian + beyond_static(values["mean-field"]).mean()
        self.gain_from_resolving = estimate(beyond_static(values[_RESOLVED]))
        #: Mean-field's revenue less that of five solves, in each episode.
        self.mean_field_gains = values["mean-field"] - values[_RESOLVED]


def study(settings: Settings) -> Findings:
    """Topaloglu's bounds and revenues, on a folder of his instance files."""
    episodes = settings.episodes or _EPISODES
    results = run_jobs(
        partial(_Result, episodes, settings.seed), _instances(settings.data), settings
    )
    means = _means(results)
    return Findings(
        "Topaloglu, Using Lagrangian relaxation to compute capacity-dependent bid prices in network"
        " revenue management (2009)",
        [
            _bounds(results),
            _revenues(results, episodes),
            _benchmarks(results),
            _gaps(results),
            _mean_field(results),
            _regret_and_time(means),
        ],
        {"gaps": _draw_gaps(results), "regret-and-time": _draw_regret_and_time(means)},
    )


def _instances(folder: Path | None) -> list[Path]:
    """Return those files in the folder for which he published results."""
    if folder is None:
        raise InputError("give the folder of Topaloglu's files: rmgym reproduce topaloglu FOLDER")
    paths = [path for path in sorted(folder.glob("*.txt")) if path.stem in PUBLISHED]
    if not paths:
        raise InputError(
            f"{folder} holds none of Topaloglu's instances, such as rm_200_4_1.0_4.0.txt"
        )
    return paths


def _pair(first: float, second: float) -> str:
    return f"{first:,.0f} / {second:,.0f}"


def _bounds(results: list[_Result]) -> Section:
    checks = []
    for ours in results:
        his_dlp, his_bound = ours.his[:2]
        holds = abs(ours.dlp_bound - his_dlp) <= 1 and ours.bound <= his_bound
        checks.append(
            Check(ours.name, _pair(his_dlp, his_bound), _pair(ours.dlp_bound, ours.bound), holds)
        )
    note = "The DLP bound must be within 1 of his, and the Lagrangian bound no higher than his."
    return Section("Bounds: DLP / Lagrangian", note, checks)


def _revenues(results: list[_Result], episodes: int) -> Section:
    checks = []
    shares = []
    for ours in results:
        his = ours.his.lagrangian
        shares.append(share := ours.lagrangian / his)
        text = f"{ours.lagrangian:,.0f} ± {ours.margin or 0:.0f} ({share:7.2%})"
        checks.append(Check(ours.name, f"{his:,}", text, share >= _MIN_SHARE))
    average = float(np.mean(shares))
    checks.append(Check("on average", "", f"{average:.2%}", average >= 1))
    note = (
        f"At least {_MIN_SHARE:.0%} of his on each, and 100% on average. His are means of 100"
        f" runs, with noise of about 1%; ours of {episodes:,}, with the split solved once."
    )
    return Section("Revenue: lagrangian", note, checks)


def _benchmarks(results: list[_Result]) -> Section:
    checks = [
        Check(ours.name, _pair(ours.his.dlp, ours.his.rlp), _pair(ours.dlp, ours.rlp), None)
        for ours in results
    ]
    note = "Besides his noise, these depend on which of several optimal prices a solver returns."
    return Section("Revenue: dlp / rlp", note, checks)


def _gaps(results: list[_Result]) -> Section:
    checks = []
    gaps = []
    for ours in results:
        his = 1 - ours.his.lagrangian / ours.his.lagrangian_bound
        gain, margin = ours.gain_from_resolving
        once = 1 - ours.lagrangian / ours.bound
        resolved = once - gain / ours.bound
        gaps.append((once, resolved))
        text = f"{once:.2%} / {resolved:.2%} ± {(margin or 0) / ours.bound:.2%}"
        checks.append(Check(ours.name, f"{his:.2%}", text, None))
    once, resolved = np.mean(gaps, axis=0)
    checks.append(Check("on average", "", f"{once:.2%} / {resolved:.2%}", None))
    note = "Each against its own Lagrangian bound. Ours: the split solved once / five times."
    return Section("Gap to the bound", note, checks)


def _mean_field(results: list[_Result]) -> Section:
    def gain(gains: Floats) -> str:
        mean, margin = estimate(gains)
        return f"{mean:+4.0f} ± {margin or 0:2.0f}"

    checks = [
        Check(
            ours.name,
            f"{ours.his.lagrangian:,}",
            f"{ours.mean_field:,.0f} ({gain(ours.mean_field_gains)})",
            None,
        )
        for ours in results
    ]
    overall = np.mean([ours.mean_field_gains for ours in results], axis=0)
    checks.append(Check("on average", "", f"({gain(overall)})", None))
    note = (
        "His Lagrangian policy beside mean-field, which is not in his paper. In brackets is its"
        " paired gain over our lagrangian with five solves."
    )
    return Section("Revenue: mean-field", note, checks)


def _means(results: list[_Result]) -> _Means:
    means = {
        label: (
            np.mean([ours.regrets[label] for ours in results], axis=0),
            np.mean([ours.milliseconds[label] for ours in results]),
        )
        for label in results[0].regrets
    }
    return dict(sorted(means.items(), key=lambda item: item[1][0].mean()))


def _regret_and_time(means: _Means) -> Section:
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


def _draw_regret_and_time(by_label: _Means) -> Plot:
    figure = new_figure(8, 4.2)
    means = {label: (ms, regrets.mean()) for label, (regrets, ms) in by_label.items()}
    # The right panel zooms in on the baselines whose regret is at most 20% above mean-field's.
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
    """Return labels with their (time, regret) points, joining the labels of points that are close.

    Points are close if they are within a factor of e in time and about 6% in regret. A joined label
    goes beside the slowest of its points.
    """
    groups: list[tuple[str, tuple[float, float]]] = []
    for label, point in points.items():
        if groups and np.allclose(np.log(groups[-1][1]), np.log(point), rtol=0, atol=[1, 0.06]):
            groups[-1] = f"{groups[-1][0]}, {label}", max(groups[-1][1], point)
        else:
            groups.append((label, point))
    return groups


def _draw_gaps(results: list[_Result]) -> Plot:
    """Return a figure of each policy's revenue below our bound, with a row an instance."""
    figure = new_figure(8, 1.5 + 0.25 * len(results))
    axes = figure.subplots()
    names = [ours.name for ours in results]

    def gaps(revenue: str) -> list[float]:
        return [100 * (1 - attrgetter(revenue)(ours) / ours.bound) for ours in results]

    for policy in ("dlp", "rlp", "lagrangian"):
        (line,) = axes.plot(gaps(policy), names, "o", label=policy)
        axes.plot(gaps(f"his.{policy}"), names, "x", color=line.get_color())
    axes.plot(gaps("mean_field"), names, "s", markersize=4, label="mean-field")
    axes.set(xlabel="revenue below our Lagrangian bound, % (crosses: published)", xlim=(0, None))
    axes.invert_yaxis()
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
