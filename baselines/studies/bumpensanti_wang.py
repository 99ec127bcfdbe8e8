"""Bumpensanti and Wang's regret against the horizon: sections 3.1, 6.1 and 6.2."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from baselines.studies import bumpensanti_wang_degeneracy as degeneracy
from rmgym.core import Floats, in_workers, new_figure
from rmgym.reports import Check, Findings, Section, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICIES = ("spa", "fr", "frt", "ir", "irt")
_HORIZONS = tuple(range(500, 5001, 500))
_PATHS = 1000
# The slope of log regret on log horizon is 0 if regret is bounded and 1/2 if it grows as the root.
_GROWING_SLOPE = 0.25


class _Case(NamedTuple):
    """One resource with this high fare and capacity a unit of time; with neither, the network."""

    high_fare: int | None = None
    rate: float | None = None

    def __str__(self) -> str:
        return f"high fare {self.high_fare}, b = {self.rate:g}" if self.rate else "network"

    def scenario(self, horizon: int) -> dict[str, Any]:
        if self.high_fare and self.rate:
            return degeneracy.leg(self.high_fare, self.rate, horizon)
        demand = {"kind": "poisson", "horizon": horizon, "rates": [1] * 5}
        return {"env": "Network", "capacities": [horizon] * 4, "demand": demand, "hindsight": "lp"}


_LEGS = [_Case(high_fare, rate) for rate in (1, 1.1, 1.5) for high_fare in (2, 5)]
_NETWORK = _Case()

#: For each case and policy, a row of mean regrets by horizon and a row of their margins.
_Regrets = dict[_Case, dict[str, Floats]]


def study(settings: Settings) -> Findings:
    """Bumpensanti and Wang's re-solving policies: regret against the horizon and the capacity."""
    paths = settings.episodes or _PATHS
    cases = [_NETWORK, *_LEGS]
    cells = [(case, horizon) for case in cases for horizon in _HORIZONS]
    results = []
    for result in in_workers(partial(_cell, paths, settings.seed), cells, settings.workers):
        results.append(result)
        settings.update(len(results) / len(cells) / 2, str(cells[len(results) - 1][0]))
    table = np.reshape(results, (len(cases), len(_HORIZONS), len(_POLICIES), 2)).transpose(
        0, 2, 3, 1
    )
    regrets = {
        case: dict(zip(_POLICIES, rows, strict=True))
        for case, rows in zip(cases, table, strict=True)
    }
    by_capacity, spikes = degeneracy.figures_4_and_7(paths, settings)
    over_time, figure_5 = degeneracy.figure_5(paths, settings.seed)
    return Findings(
        "Bumpensanti and Wang, A re-solving heuristic with uniformly bounded loss for network"
        " revenue management (2020)",
        [_growth(regrets), _rankings(regrets), by_capacity, over_time, _levels(regrets, paths)],
        {
            "figure-3": _draw(regrets, _LEGS[:2], _POLICIES[:2]),
            "figures-4-and-7": spikes,
            "figure-5": figure_5,
            "figure-8": _draw(regrets, _LEGS, _POLICIES),
            "figure-9": _draw(regrets, [_NETWORK], _POLICIES),
        },
    )


def _cell(paths: int, seed: int, cell: tuple[_Case, int]) -> list[tuple[float, float]]:
    return degeneracy.mean_regrets(_POLICIES, paths, seed, cell[0].scenario(cell[1]))


def _growth(regrets: _Regrets) -> Section:
    checks = []
    for case in [*_LEGS, _NETWORK]:
        is_degenerate = case.rate in (1, None)
        # Near a degenerate point, fr and ir level off only at longer horizons than these.
        for policy in ("spa", "frt", "irt") if case.rate == 1.1 else _POLICIES:
            means = regrets[case][policy][0]
            grows = policy == "spa" or (is_degenerate and policy in ("fr", "ir"))
            slope = np.polyfit(np.log(_HORIZONS), np.log(means.clip(1e-9)), 1)[0]
            ours = f"{means[0]:.2f} to {means[-1]:.2f}, slope {slope:5.2f}"
            holds = bool(slope > _GROWING_SLOPE) == grows
            checks.append(Check(f"{case}: {policy}", "grows" if grows else "flat", ours, holds))
    note = (
        "The slope is of log regret on log horizon: 0 if regret is bounded, and 0.5 if it grows as"
        f" the square root. Above {_GROWING_SLOPE} counts as growing."
    )
    return Section(f"Regret from T = {_HORIZONS[0]} to {_HORIZONS[-1]:,}", note, checks)


def _claimed_orders() -> Iterator[tuple[_Case, str, str]]:
    """Yield each case with the policy that the paper finds better, and the one it finds worse."""
    for case in _LEGS:
        if case.high_fare == 2:
            yield from ((case, better, "spa") for better in ("fr", "ir"))
        elif case.rate == 1:
            yield from ((case, "spa", worse) for worse in ("fr", "ir"))
        yield (case, "ir", "fr") if case.rate == 1 else (case, "fr", "ir")
    yield from ((_NETWORK, *pair) for pair in [("fr", "spa"), ("ir", "fr"), ("frt", "irt")])


def _rankings(regrets: _Regrets) -> Section:
    checks = []
    for case, better, worse in _claimed_orders():
        less, more = (float(regrets[case][policy][0, -5:].mean()) for policy in (better, worse))
        checks.append(
            Check(str(case), f"{better} < {worse}", f"{less:.2f} and {more:.2f}", less < more)
        )
    return Section("Which has less regret", "Means over the five longest horizons.", checks)


def _levels(regrets: _Regrets, paths: int) -> Section:
    checks = [
        Check(
            str(case),
            "not at hand",
            " ".join(f"{rows[0, -1]:6.2f}" for rows in regrets[case].values()),
            None,
        )
        for case in [*_LEGS, _NETWORK]
    ]
    note = (
        f"In the order {', '.join(_POLICIES)}, over {paths:,} paths. The paper gives its regrets"
        " only in figures, which are missing from the copy that was used."
    )
    return Section(f"Regret at T = {_HORIZONS[-1]:,}", note, checks)


def _draw(regrets: _Regrets, cases: list[_Case], policies: tuple[str, ...]) -> "Figure":
    columns = min(len(cases), 2)
    rows = len(cases) // columns
    figure = new_figure(5 * columns, 3.5 * rows)
    for axes, case in zip(figure.subplots(rows, columns, squeeze=False).flat, cases, strict=True):
        for policy in policies:
            axes.errorbar(_HORIZONS, *regrets[case][policy], marker=".", label=policy)
        axes.set(
            title=str(case), xlabel="horizon", ylabel="regret, with 95% interval", ylim=(0, None)
        )
    figure.axes[0].legend(frameon=False)
    return figure
