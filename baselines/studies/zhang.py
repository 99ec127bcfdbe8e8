"""The study of Zhang, Shi, Qin and Hua (2016): the regret-parity policy on a leg with two fares.

A *leg* is one flight with a fixed number of seats. In each of 50 periods, at most one customer asks
for a seat, at the high or the low fare (price). *Regret* is the revenue lost against *hindsight*,
the most that a seller who knew all the requests in advance could earn.

The *regret-parity* policy accepts every high fare that fits. For a low fare, it works out the
expected regret of accepting, A (the seat may be wanted at the high fare), and of rejecting, R (the
seat may stay empty). It accepts with probability p = R / (A + R), so that p A = (1 - p) R.

The study computes the paper's three measures, from expected revenues:

    (23) regret error  = (hindsight - parity) / (hindsight - optimal) - 1
    (24) revenue error = 1 - parity / optimal
    (25) gain          = parity / robust - 1

Here "optimal" is the dynamic-programming policy. "Robust" is the better of Ball and Queyranne's
static and dynamic policies, which use no forecast. Capacity is the expected high-fare demand plus κ
times the expected low-fare demand. Every figure is computed by exact recursion, with no sampling.

The paper's Tables 2 and 3 use Markov demand, where the economy moves among good, fair and poor
states. The numbers that set demand in each state (section 6.1) are missing from the copy of the
paper that this project used. The report calls these inputs "lost". The study uses its own numbers
instead, so it cannot match those tables, and checks only Theorem 1 on Markov demand.
"""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from baselines.optimal import optimal_policy
from baselines.single_leg.ball_queyranne import Dynamic, ball_queyranne
from baselines.single_leg.regret_parity import regret_parity
from baselines.studies.common import read_table, run_jobs, side_by_side, to_the_digit
from rmgym.core import TOLERANCE, Floats, StrDict
from rmgym.reports import Check, Findings, Section, Settings
from rmgym.tasks.booking import SingleLeg

#: By low fare and κ: the regret error, the revenue error and the gain over the robust policies,
#: each in percent as its least, mean and greatest over 25 pairs of arrival probabilities.
TABLE_1 = {
    (int(low_fare), float(kappa)): measures
    for low_fare, kappa, *measures in read_table("zhang_table_1.csv")
}

_PERIODS = 50
_HIGH_FARE = 100
# The probabilities of a request in one period. All 25 pairs (high fare, low fare) are tried.
_PROBABILITIES = (0.2, 0.25, 0.3, 0.35, 0.4)
# [state, next state] for a good, fair and poor economy, keyed by how demand is correlated in time.
_TRANSITIONS = {
    "positive": [[0.6, 0.3, 0.1], [0.3, 0.4, 0.3], [0.1, 0.3, 0.6]],
    "negative": [[0.1, 0.3, 0.6], [0.4, 0.2, 0.4], [0.6, 0.3, 0.1]],
}
# The high fare's probability is multiplied by these in a good, fair and poor economy, and the low
# fare's by 2 less these. They are this project's choice, since our copy of the paper lacks its own.
_HIGH_FARE_MULTIPLIERS = (1.5, 1.0, 0.5)
_MARKOV_LOW_FARES = (20, 50, 80)
# How far our mean gain may be from the paper's, in percentage points.
_GAIN_TOLERANCE = 1.5


class _Case(NamedTuple):
    """One row of the paper's tables."""

    low_fare: int
    kappa: float
    #: A key of `_TRANSITIONS` for Markov demand, or None for independent demand.
    correlation: str | None = None

    def __str__(self) -> str:
        return f"low fare {self.low_fare}, kappa {self.kappa:g}"


def study(settings: Settings) -> Findings:
    """Zhang et al.'s Table 1 and Markov cases: regret parity, by exact recursion."""
    cases = [
        _Case(low_fare, kappa, correlation)
        for correlation in (None, *_TRANSITIONS)
        for low_fare, kappa in TABLE_1
        if correlation is None or low_fare in _MARKOV_LOW_FARES
    ]
    errors = dict(zip(cases, run_jobs(_errors, cases, settings), strict=True))
    figure, panels = side_by_side(3, 12, 4, "regret error, % (mean and range)")
    for axes, correlation in zip(panels, (None, *_TRANSITIONS), strict=True):
        _draw(axes, errors, correlation)
    return Findings(
        "Zhang, Shi, Qin and Hua, Stochastic regret minimization for revenue management problems"
        " with non-stationary demands (2016)",
        [*_table_1(errors), _markov(errors)],
        {"regret-error": figure},
    )


def _errors(case: _Case) -> Floats:
    """Return the measures in percent, as [measure, (least, mean, greatest)] over the probabilities.

    The measures are the regret error (23), the revenue error (24) and, for independent demand only,
    the gain over the robust policies (25). The module's docstring has their formulas.
    """
    rows = []
    for high, low in product(_PROBABILITIES, repeat=2):
        # Rounded half up. TOLERANCE stops floating-point error from rounding an exact half down.
        capacity = math.floor(_PERIODS * (high + case.kappa * low) + 0.5 + TOLERANCE)
        demand = _demand(high, low, case.correlation)
        task = SingleLeg.parse(
            {"capacity": capacity, "fares": [_HIGH_FARE, case.low_fare], "demand": demand}
        )
        # True, here and below, is the `thorough` argument of exact evaluation.
        hindsight = task.exact_hindsight(True)
        best = optimal_policy(task.problem).expected_value
        parity = task.exact_value(regret_parity(task.problem), True)
        assert hindsight is not None
        measures = [(hindsight - parity) / (hindsight - best) - 1, 1 - parity / best]
        if case.correlation is None:
            robust = ball_queyranne(task.problem), Dynamic(task.problem)
            measures.append(parity / max(task.exact_value(agent, True) for agent in robust) - 1)
        rows.append(measures)
    return np.array([(x.min(), x.mean(), x.max()) for x in np.transpose(rows) * 100])


def _demand(high: float, low: float, correlation: str | None) -> StrDict:
    if correlation is None:
        return {"kind": "periods", "horizon": _PERIODS, "probabilities": [high, low]}
    rows = [[high * times, low * (2 - times)] for times in _HIGH_FARE_MULTIPLIERS]
    # The economy starts in state 1, fair.
    chain = {"transition": _TRANSITIONS[correlation], "start": 1}
    return {"kind": "markov", "horizon": _PERIODS, "probabilities": rows, **chain}


def _table_1(errors: dict[_Case, Floats]) -> list[Section]:
    regrets = []
    revenues = []
    gains = []
    extremes = []
    for key, (paper_regret, paper_revenue, paper_gain) in TABLE_1.items():
        case = _Case(*key)
        name = str(case)
        regret, revenue, (least, mean, most) = errors[case]
        paper_least, paper_mean, paper_most = paper_gain.split()
        regrets.append(to_the_digit(name, paper_regret, *regret))
        revenues.append(to_the_digit(name, paper_revenue, *revenue))
        is_near = abs(mean - float(paper_mean)) <= _GAIN_TOLERANCE
        gains.append(Check(name, paper_mean, f"{mean:.1f}", is_near))
        extremes.append(
            Check(name, f"{paper_least} / {paper_most}", f"{least:.1f} / {most:.1f}", None)
        )
    on_errors = "Least, mean and greatest, to the printed digit. Capacity is rounded half up."
    on_gains = (
        f"Means, within {_GAIN_TOLERANCE} points. The paper misprints the dynamic robust policy, so"
        " ours is Ball and Queyranne's own."
    )
    on_extremes = (
        "Least / greatest. Ours are lower, and no match is claimed. The paper does not say how the"
        " dynamic policy's limit becomes an integer, and with as few as 6 seats, one seat more or"
        " less moves a gain by over 15 points."
    )
    return [
        Section("Table 1: regret error, %", on_errors, regrets),
        Section("Table 1: revenue error, %", on_errors, revenues),
        Section("Table 1: gain over robust policies, %", on_gains, gains),
        Section("Table 1: extreme gains, %", on_extremes, extremes),
    ]


def _markov(errors: dict[_Case, Floats]) -> Section:
    """Check Theorem 1, that the regret error is at most 100%, under Markov demand."""
    checks = []
    worst = 0.0
    for case, ((least, mean, most), *_) in errors.items():
        if case.correlation:
            ours = f"{least:.1f} / {mean:.1f} / {most:.1f}"
            checks.append(Check(f"{case.correlation}, {case}", "inputs unknown", ours, None))
            worst = max(worst, most)
    checks.append(Check("Theorem 1, on every case", "at most 100", f"{worst:.1f}", worst <= 100))
    note = (
        "The paper's probabilities in each state of the economy are lost, so Tables 2 and 3 cannot"
        " be matched. We multiply the high fare's probability by 1.5, 1 and 0.5, and the low fare's"
        " by the reverse, at three of the low fares. That is this project's choice."
    )
    return Section("Markov demand: regret error, %", note, checks)


def _draw(axes: Any, errors: dict[_Case, Floats], correlation: str | None) -> None:
    """Plot the regret error against the low fare, with a line for each κ."""
    for kappa in sorted({case.kappa for case in errors}):
        cases = [case for case in errors if case[1:] == (kappa, correlation)]
        fares = [case.low_fare for case in cases]
        least, mean, most = np.transpose([errors[case][0] for case in cases])
        (line,) = axes.plot(fares, mean, label=f"κ = {kappa:g}")
        axes.fill_between(fares, least, most, alpha=0.15)
        if correlation is None:
            printed = [float(TABLE_1[fare, kappa][0].split()[1]) for fare in fares]
            axes.plot(fares, printed, "o", color=line.get_color())
    title = f"Markov, {correlation} correlation" if correlation else "Independent (dots: paper)"
    axes.set(title=title, xlabel="low fare")
    axes.legend(frameon=False)
