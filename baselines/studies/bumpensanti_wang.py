"""The study of Bumpensanti and Wang (2020): the regret of policies that re-solve an LP.

The linear program (LP) plans how many requests of each class (product) to accept, as if demand
equalled its mean. A policy accepts a request with probability planned sales / expected demand. Its
*regret* is the revenue lost against a seller who knows the demand in advance. The policies are:

    spa: static probabilistic allocation, which solves the LP once
    fr, ir: frequent and infrequent re-solving
    frt, irt: the same with thresholds, which round probabilities near 0 or 1 to 0 or 1

The study checks how regret grows with the horizon T (sections 3.1, 6.1 and 6.2), and what a
degenerate LP does to frequent re-solving (Figures 4, 5 and 7). Capacity is b T. With one resource,
the LP is *degenerate* at b = 1 and 2, where capacity exactly equals the mean demand of the top
class or of both. A *path* is an episode, and a *margin* is half the width of a 95% interval.
"""

from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from baselines.studies.common import Plot, Plotted, run_jobs, side_by_side
from rmgym.agents import AgentSet
from rmgym.core import Array, Floats, StrDict, Task, estimate, new_figure, play_out
from rmgym.evaluation import play
from rmgym.reports import Check, Findings, Section, Settings
from rmgym.scenarios import load_scenario

_POLICIES = ("spa", "fr", "frt", "ir", "irt")
_HORIZONS = tuple(range(500, 5001, 500))
_LONG_HORIZON = 50_000
_LONG_POLICIES = ("fr", "irt")
_SHORT_HORIZON = 250
# The values of b, the capacity per unit of time, for Figures 4 and 7.
_RATES = (0.5, 0.75, 0.9, 0.95, 1, 1.05, 1.1, 1.25, 1.5, 1.75, 1.95, 2)
_PATHS = 1000
# The slope of log regret on log horizon is 0 if regret is bounded and 1/2 if it grows as the root.
_GROWING_SLOPE = 0.25
# A figure counts as a spike if it is over this many times the one that it is compared with.
_SPIKE = 5


class _Case(NamedTuple):
    """A problem with one resource, where `rate` is b. With the defaults, the paper's network."""

    high_fare: int = 0
    rate: float = 0

    def __str__(self) -> str:
        return f"high fare {self.high_fare}, b = {self.rate:g}" if self.rate else "network"

    def task(self, horizon: int) -> Task:
        scenario: StrDict
        if self.rate:
            rates = [1, 1]
            scenario = {
                "env": "SingleLeg",
                "capacity": round(self.rate * horizon),
                "fares": [self.high_fare, 1],
            }
        else:
            rates = [1] * 5
            scenario = {"env": "Network", "capacities": [horizon] * 4, "hindsight": "lp"}
        demand = {"kind": "poisson", "horizon": horizon, "rates": rates}
        return load_scenario(scenario | {"demand": demand}).task


_LEGS = [_Case(high_fare, rate) for rate in (1, 1.1, 1.5) for high_fare in (2, 5)]
_NETWORK = _Case()

#: For each case and policy, a row of mean regrets by horizon and a row of their margins.
_Regrets = dict[_Case, dict[str, Floats]]


def study(settings: Settings) -> Findings:
    """Bumpensanti and Wang's re-solving policies: regret against the horizon and the capacity."""
    paths = settings.episodes or _PATHS
    cases = [*_LEGS, _NETWORK]
    jobs = [(_POLICIES, case, horizon) for case in cases for horizon in _HORIZONS]
    long_jobs = [(_LONG_POLICIES, _Case(2, rate), _LONG_HORIZON) for rate in _RATES]
    results = iter(
        run_jobs(partial(_mean_regrets, paths, settings.seed), [*jobs, *long_jobs], settings)
    )

    def curves(policies: Sequence[str], points: int) -> dict[str, Floats]:
        """Take the next results, and return each policy's row of means and row of margins."""
        return dict(zip(policies, np.dstack(list(islice(results, points))), strict=True))

    regrets = {case: curves(_POLICIES, len(_HORIZONS)) for case in cases}
    by_capacity, spikes = _figures_4_and_7(curves(_LONG_POLICIES, len(_RATES)))
    over_time, figure_5 = _figure_5(paths, settings.seed)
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


def _mean_regrets(
    paths: int, seed: int, job: tuple[Sequence[str], _Case, int]
) -> list[tuple[float, float]]:
    """Return each policy's mean regret and its margin, for some policies, a case and a horizon."""
    policies, case, horizon = job
    task = case.task(horizon)
    played = play(task, AgentSet(task.problem, policies).agents, seed, paths, split_regret=False)
    regrets = (estimate(played.hindsight - value) for value in played.value)
    return [(mean, margin or 0.0) for mean, margin in regrets]


def _growth(regrets: _Regrets) -> Section:
    """Check whose regret grows with the horizon, and whose stays flat."""
    checks = []
    for case, curves in regrets.items():
        is_degenerate = case.rate == 1 or case == _NETWORK
        # Near a degenerate point, fr and ir level off only at longer horizons than these.
        for policy in ("spa", "frt", "irt") if case.rate == 1.1 else _POLICIES:
            means = curves[policy][0]
            grows = policy == "spa" or (is_degenerate and policy in ("fr", "ir"))
            slope = np.polyfit(np.log(_HORIZONS), np.log(means.clip(1e-9)), 1)[0]
            ours = f"{means[0]:.2f} to {means[-1]:.2f}, slope {slope:5.2f}"
            holds = (slope > _GROWING_SLOPE) == grows
            checks.append(Check(f"{case}: {policy}", "grows" if grows else "flat", ours, holds))
    note = (
        "The slope is of log regret on log horizon: 0 if regret is bounded, and 0.5 if it grows as"
        f" the square root. Above {_GROWING_SLOPE} counts as growing."
    )
    return Section(f"Regret from T = {_HORIZONS[0]} to {_HORIZONS[-1]:,}", note, checks)


def _rankings(regrets: _Regrets) -> Section:
    """Check which policy of each pair has less regret."""
    # Each case, with the policy that the paper finds better and the one that it finds worse.
    claims = []
    for case in _LEGS:
        if case.high_fare == 2:
            claims += [(case, "fr", "spa"), (case, "ir", "spa")]
        elif case.rate == 1:
            claims += [(case, "spa", "fr"), (case, "spa", "ir")]
        claims.append((case, "ir", "fr") if case.rate == 1 else (case, "fr", "ir"))
    claims += [(_NETWORK, "fr", "spa"), (_NETWORK, "ir", "fr"), (_NETWORK, "frt", "irt")]
    checks = []
    for case, better, worse in claims:
        # Row 0 has the mean regrets, and its last five entries are the longest horizons.
        less, more = (regrets[case][policy][0, -5:].mean() for policy in (better, worse))
        checks.append(
            Check(str(case), f"{better} < {worse}", f"{less:.2f} and {more:.2f}", less < more)
        )
    return Section("Which has less regret", "Means over the five longest horizons.", checks)


def _levels(regrets: _Regrets, paths: int) -> Section:
    """List the regrets at the longest horizon, with no claim."""
    checks = [
        Check(
            str(case),
            "not at hand",
            " ".join(f"{rows[0, -1]:6.2f}" for rows in curves.values()),
            None,
        )
        for case, curves in regrets.items()
    ]
    note = (
        f"In the order {', '.join(_POLICIES)}, over {paths:,} paths. The paper gives its regrets"
        " only in figures, which are missing from the copy that was used."
    )
    return Section(f"Regret at T = {_HORIZONS[-1]:,}", note, checks)


def _draw(regrets: _Regrets, cases: list[_Case], policies: Sequence[str]) -> Plot:
    """Return a figure of regret against the horizon, with a panel a case."""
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


def _figures_4_and_7(curves: dict[str, Floats]) -> Plotted:
    """Check that fr's regret has spikes at the capacities where the LP is degenerate."""
    figure = new_figure()
    axes = figure.subplots()
    for policy, curve in curves.items():
        axes.errorbar(_RATES, *curve, marker=".", label=policy)
    axes.set(
        title=f"Figures 4 and 7: T = {_LONG_HORIZON:,}",
        xlabel="capacity a unit of time, b",
        ylabel="regret, with 95% interval",
        ylim=(0, None),
    )
    axes.legend(frameon=False)

    fr = dict(zip(_RATES, curves["fr"][0], strict=True))
    checks = [
        *(_exceeds(f"fr at b = {b}, and 1.5", "a spike", fr[b], fr[1.5]) for b in (1, 2)),
        _exceeds("fr at b = 0.95, and 0.5", "higher", fr[0.95], fr[0.5], factor=2),
        _exceeds("fr at b = 1, and irt at its worst", "a spike", fr[1], curves["irt"][0].max()),
    ]
    note = (
        "The LP is degenerate at b = 1 and 2. The paper's figures are not at hand, so the bars are"
        f" this project's: a spike is {_SPIKE} times the other regret, and higher is twice."
    )
    return Section(f"Figures 4 and 7: regret at T = {_LONG_HORIZON:,}", note, checks), figure


def _exceeds(what: str, claim: str, first: float, second: float, factor: float = _SPIKE) -> Check:
    """Check that `first` is more than `factor` times `second`."""
    return Check(what, claim, f"{first:.2f} and {second:.2f}", first > factor * second)


def _figure_5(paths: int, seed: int) -> Plotted:
    """Check that fr's probabilities of accepting vary far more between paths late than early."""
    percentiles = np.percentile(_probabilities(paths, seed), [5, 50, 95], axis=0)
    figure, panels = side_by_side(2, 9, 3.5, "probability of accepting under fr")
    checks = []
    times = np.arange(_SHORT_HORIZON)
    for number, axes in enumerate(panels):
        low, median, high = percentiles[:, :, number]
        axes.fill_between(times, low, high, alpha=0.25, label="5th to 95th percentile")
        axes.plot(times, median, label="median")
        axes.set(title=f"Figure 5: class {number + 1}", xlabel="time")
        # Cut time into tenths. [::9] takes the first tenth and the last.
        early, late = (each.mean() for each in np.array_split(high - low, 10)[::9])
        what = f"class {number + 1}, in the last and first tenth"
        checks.append(_exceeds(what, "far wider late", late, early))
    panels[0].legend(frameon=False, loc="lower left")
    note = f"The band from the 5th to the 95th percentile. Our bar is {_SPIKE} times as wide."
    return Section(f"Figure 5: the LP's solutions at T = {_SHORT_HORIZON}", note, checks), figure


def _probabilities(paths: int, seed: int) -> Floats:
    """Return fr's probabilities of accepting, as [path, time, class].

    Where a path has no request in a unit of time, the solution before it stands.
    """
    task = _Case(2, 1).task(_SHORT_HORIZON)
    agent: Any = AgentSet(task.problem, "fr").agents["fr"]
    game = task.game(paths)
    shares = np.full((paths, _SHORT_HORIZON, 2), np.nan)

    def record_and_step(actions: Array) -> None:
        shares[np.arange(paths), agent.epoch] = agent.solver.plan / agent.expected
        game.step(actions)

    game.start_all(seed)
    play_out(game, agent, play=record_and_step)
    shares[:, 0] = np.nanmean(shares[:, 0], axis=0)  # the same on every path
    for time in range(1, _SHORT_HORIZON):
        shares[:, time] = np.where(np.isnan(shares[:, time]), shares[:, time - 1], shares[:, time])
    return shares
