"""Zhang, Shi, Qin and Hua's Table 1 and Markov cases, by exact recursion."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from baselines.optimal import optimal_policy
from baselines.single_leg.ball_queyranne import Dynamic, ball_queyranne
from baselines.single_leg.regret_parity import regret_parity
from baselines.studies.common import to_the_digit, together
from rmgym.core import Floats, in_workers, new_figure
from rmgym.reports import Check, Findings, Section, Settings
from rmgym.tasks.booking import SingleLeg

#: By low fare and κ: the regret error, the revenue error and the gain over the robust policies,
#: each in percent as its least, mean and greatest over 25 pairs of arrival probabilities.
TABLE_1 = {
    (20, -0.2): ("39.0 42.2 45.6", "0.03 0.11 0.26", "17.5 30.7 54.5"),
    (20, 0.0): ("31.8 35.1 40.2", "0.11 0.25 0.45", "13.5 22.0 34.2"),
    (20, 0.2): ("24.4 28.8 34.9", "0.17 0.36 0.62", "8.5 11.6 14.1"),
    (30, -0.2): ("28.5 34.9 38.9", "0.03 0.12 0.29", "17.4 30.1 48.4"),
    (30, 0.0): ("23.8 29.2 34.3", "0.12 0.27 0.50", "13.4 21.9 32.2"),
    (30, 0.2): ("19.1 24.2 29.5", "0.18 0.37 0.66", "8.6 12.1 14.6"),
    (40, -0.2): ("23.9 30.5 34.7", "0.04 0.13 0.30", "15.7 27.1 44.1"),
    (40, 0.0): ("20.0 25.7 30.4", "0.12 0.28 0.51", "12.4 20.4 31.0"),
    (40, 0.2): ("17.0 21.5 26.0", "0.18 0.37 0.66", "8.0 11.6 14.4"),
    (50, -0.2): ("19.2 27.4 30.5", "0.03 0.13 0.31", "13.5 23.5 38.7"),
    (50, 0.0): ("16.2 23.4 26.5", "0.12 0.27 0.50", "10.7 17.9 26.9"),
    (50, 0.2): ("13.9 19.9 22.6", "0.18 0.36 0.63", "7.0 10.4 13.1"),
    (60, -0.2): ("20.2 25.9 28.8", "0.03 0.12 0.29", "11.0 18.9 28.6"),
    (60, 0.0): ("18.0 22.5 25.3", "0.11 0.26 0.47", "8.6 14.4 20.9"),
    (60, 0.2): ("16.4 19.7 21.8", "0.16 0.34 0.58", "5.6 8.7 11.3"),
    (70, -0.2): ("21.1 25.5 27.4", "0.03 0.11 0.27", "8.3 14.2 21.5"),
    (70, 0.0): ("19.3 22.5 23.9", "0.09 0.24 0.43", "6.4 11.0 16.4"),
    (70, 0.2): ("17.9 20.4 21.7", "0.14 0.31 0.53", "4.1 6.6 8.6"),
    (80, -0.2): ("23.8 25.6 27.6", "0.03 0.10 0.23", "5.4 9.5 14.9"),
    (80, 0.0): ("21.7 23.4 25.0", "0.09 0.21 0.36", "4.1 7.2 10.6"),
    (80, 0.2): ("20.8 22.0 23.6", "0.14 0.27 0.45", "2.5 4.4 6.0"),
}


_PERIODS = 50
_HIGH_FARE = 100
_CHANCES = (0.2, 0.25, 0.3, 0.35, 0.4)
_TRANSITIONS = {
    "positive": [[0.6, 0.3, 0.1], [0.3, 0.4, 0.3], [0.1, 0.3, 0.6]],
    "negative": [[0.1, 0.3, 0.6], [0.4, 0.2, 0.4], [0.6, 0.3, 0.1]],
}
# The paper's multipliers for a good, fair and poor economy are lost. These are this project's.
_HIGH_FARE_MULTIPLIERS = (1.5, 1.0, 0.5)
_MARKOV_LOW_FARES = (20, 50, 80)
_GAIN_TOLERANCE = 1.5


class _Cell(NamedTuple):
    low_fare: int
    kappa: float
    correlation: str | None = None


def study(settings: Settings) -> Findings:
    """Zhang et al.'s Table 1 and Markov cases: regret parity, by exact recursion."""
    independent = [_Cell(*key) for key in TABLE_1]
    markov = [
        cell._replace(correlation=correlation)
        for correlation in _TRANSITIONS
        for cell in independent
        if cell.low_fare in _MARKOV_LOW_FARES
    ]
    cells = independent + markov
    errors = {}
    for cell, figures in zip(cells, in_workers(_errors, cells, settings.workers), strict=True):
        errors[cell] = figures
        settings.update(len(errors) / len(cells), "")

    figure = new_figure(12, 4)
    for axes, correlation in zip(
        figure.subplots(1, 3, sharey=True), (None, *_TRANSITIONS), strict=True
    ):
        _draw(
            axes,
            {cell: each[0] for cell, each in errors.items() if cell.correlation == correlation},
        )
        axes.set_title(
            f"Markov, {correlation} correlation" if correlation else "Independent (dots: paper)"
        )
    figure.axes[0].set_ylabel("regret error, % (mean and range)")
    return Findings(
        "Zhang, Shi, Qin and Hua, Stochastic regret minimization for revenue management problems"
        " with non-stationary demands (2016)",
        [
            *_table_1({cell: errors[cell] for cell in independent}),
            _markov({c: errors[c] for c in markov}),
        ],
        {"regret-error": figure},
    )


def _errors(cell: _Cell) -> Floats:
    """Return (23), (24) and, for independent demand, (25), for each pair of probabilities."""
    columns = []
    for high, low in product(_CHANCES, repeat=2):
        capacity = math.floor(_PERIODS * (high + cell.kappa * low) + 0.5 + 1e-9)
        arguments = {"capacity": capacity, "fares": [_HIGH_FARE, cell.low_fare]}
        task = SingleLeg.parse(arguments | {"demand": _demand(high, low, cell.correlation)})
        hindsight = task.exact_hindsight(True)
        best = optimal_policy(task.problem).expected_value
        parity = task.exact_value(regret_parity(task.problem), True)
        assert hindsight is not None
        columns.append([(hindsight - parity) / (hindsight - best) - 1, 1 - parity / best])
        if cell.correlation is None:
            robust = ball_queyranne(task.problem), Dynamic(task.problem)
            columns[-1].append(parity / max(task.exact_value(agent, True) for agent in robust) - 1)
    return np.transpose(np.array(columns, np.float64) * 100)


def _demand(high: float, low: float, correlation: str | None) -> dict[str, Any]:
    if correlation is None:
        return {"kind": "periods", "horizon": _PERIODS, "probabilities": [high, low]}
    rows = [[high * times, low * (2 - times)] for times in _HIGH_FARE_MULTIPLIERS]
    chain = {"transition": _TRANSITIONS[correlation], "start": 1}
    return {"kind": "markov", "horizon": _PERIODS, "probabilities": rows, **chain}


def _name(cell: _Cell) -> str:
    return f"low fare {cell.low_fare}, kappa {cell.kappa:g}"


def _spread(figures: Floats) -> tuple[float, float, float]:
    return figures.min(), figures.mean(), figures.max()


def _table_1(errors: dict[_Cell, Floats]) -> Iterator[Section]:
    printed = {cell: [each.split() for each in TABLE_1[cell[:2]]] for cell in errors}
    for row, measure in enumerate(("regret", "revenue")):
        checks = []
        for cell, ours in errors.items():
            pairs = zip(printed[cell][row], _spread(ours[row]), strict=True)
            checks.append(together(_name(cell), [to_the_digit("", *pair) for pair in pairs]))
        note = "Least, mean and greatest, to the printed digit. Capacity is rounded half up."
        yield Section(f"Table 1: {measure} error, %", note, checks)
    checks = []
    for cell, ours in errors.items():
        paper = printed[cell][2][1]
        mean = float(ours[2].mean())
        checks.append(
            Check(_name(cell), paper, f"{mean:.1f}", abs(mean - float(paper)) <= _GAIN_TOLERANCE)
        )
    note = (
        f"Means, within {_GAIN_TOLERANCE} points. The paper misprints the dynamic robust policy, so"
        " ours is Ball and Queyranne's own."
    )
    yield Section("Table 1: gain over robust policies, %", note, checks)
    yield _extreme_gains(errors)


def _extreme_gains(errors: dict[_Cell, Floats]) -> Section:
    checks = []
    for cell, ours in errors.items():
        least, _, most = TABLE_1[cell[:2]][2].split()
        figures = f"{ours[2].min():.1f} / {ours[2].max():.1f}"
        checks.append(Check(_name(cell), f"{least} / {most}", figures, None))
    note = (
        "Least / greatest. Ours are lower, and no match is claimed. The paper does not say how the"
        " dynamic policy's limit becomes an integer, and with as few as 6 seats, one seat more or"
        " less moves a gain by over 15 points."
    )
    return Section("Table 1: extreme gains, %", note, checks)


def _markov(errors: dict[_Cell, Floats]) -> Section:
    checks = []
    for cell, (ours, _) in errors.items():
        figures = " / ".join(f"{figure:.1f}" for figure in _spread(ours))
        checks.append(Check(f"{cell.correlation}, {_name(cell)}", "inputs lost", figures, None))
    worst = max(float(ours[0].max()) for ours in errors.values())
    checks.append(Check("Theorem 1, on every case", "at most 100", f"{worst:.1f}", worst <= 100))
    note = (
        "The paper's probabilities in each state of the economy are lost, so Tables 2 and 3 cannot"
        " be matched. We multiply the high fare's probability by 1.5, 1 and 0.5, and the low fare's"
        " by the reverse, at three of the low fares. That is this project's choice."
    )
    return Section("Markov demand: regret error, %", note, checks)


def _draw(axes: Any, errors: dict[_Cell, Floats]) -> None:
    for kappa in sorted({cell.kappa for cell in errors}):
        cells = [cell for cell in errors if cell.kappa == kappa]
        fares = [cell.low_fare for cell in cells]
        least, mean, most = zip(*(_spread(errors[cell]) for cell in cells), strict=True)
        (line,) = axes.plot(fares, mean, label=f"κ = {kappa:g}")
        axes.fill_between(fares, least, most, alpha=0.15)
        if cells[0].correlation is None:
            printed = [float(TABLE_1[cell[:2]][0].split()[1]) for cell in cells]
            axes.plot(fares, printed, "o", color=line.get_color())
    axes.set_xlabel("low fare")
    axes.legend(frameon=False)
