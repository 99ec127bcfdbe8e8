"""Ball and Queyranne's example, Table 1 and guarantee curves."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, cast

import numpy as np

import rmgym
from baselines.studies import ball_queyranne_bids as bid_prices
from baselines.studies.common import build, to_the_digit, together
from rmgym.core import new_figure
from rmgym.reports import Check, Findings, Section, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Table 1: high fares sold, and then the low-fare limit and the guarantee, at n = 100 and r = 0.5.
_TABLE_1 = {
    1: ("65.78", "0.67"),
    5: ("62.30", "0.69"),
    10: ("58.06", "0.71"),
    20: ("50.00", "0.75"),
    30: ("42.42", "0.79"),
    40: ("35.29", "0.82"),
    50: ("28.57", "0.86"),
}
#: Section 3: the guarantee once this many high and low fares are sold.
_REVISED = {(20, 60): "0.70", (50, 40): "0.80"}
_AUDITED_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
_DRAWN_SHARES = np.linspace(0.02, 0.99, 60)
_SEARCHED = 1000


def study(settings: Settings) -> Findings:
    """Ball and Queyranne's example, Table 1 and guarantee curves."""
    curves, figure = _curves(settings)
    prices, price_figure = bid_prices.figure_8()
    bounds, bound_figure = bid_prices.figure_9()
    return Findings(
        "Ball and Queyranne, Toward robust revenue management (2006)",
        [
            _example(settings),
            _table_1(),
            _revised_guarantees(),
            _randomised(),
            curves,
            prices,
            bounds,
        ],
        {"guarantees": figure, "figure-8": price_figure, "figure-9": bound_figure},
    )


def _leg(fares: list[float], capacity: int = 10, divisible: bool = True) -> dict[str, Any]:
    demand = {"kind": "sequence", "requests": []}
    return {
        "env": "SingleLeg",
        "capacity": capacity,
        "fares": fares,
        "divisible": divisible,
        "demand": demand,
    }


def _example(settings: Settings) -> Section:
    scenario = _leg([1000, 750, 500], 95, divisible=False)
    limits = build("ball-queyranne", **scenario).limits()
    checks = [
        to_the_digit("seats protected for 1,000", "15", limits["protected_for_dearer"][1]),
        to_the_digit("seats protected for 750 and up", "35", limits["protected_for_dearer"][2]),
        to_the_digit("most seats at 500", "60", limits["booking_limit"][2]),
    ]
    for nesting in ("standard", "theft"):
        agent = f"ball-queyranne:nesting={nesting}"
        ratio = cast(
            float,
            rmgym.audit(scenario, agent, episodes=3 * _SEARCHED, seed=settings.seed).worst_ratio,
        )
        what = f"worst ratio in %, {nesting} nesting ({Fraction(ratio).limit_denominator(1000)})"
        checks.append(to_the_digit(what, "63", 100 * ratio))
    return Section(
        "The 95-seat example", "To the printed digit. Ratios are found by audit.", checks
    )


def _table_1() -> Section:
    scenario = _leg([100, 50], 100)
    static, dynamic = (
        build(name, **scenario) for name in ("ball-queyranne", "ball-queyranne-dynamic")
    )
    rows = {"static": (("66.67", "0.67"), (static.booking_limits[1], static.ratio))}
    for high_sold, printed in _TABLE_1.items():
        rows[f"dynamic, {high_sold} high fares sold"] = printed, dynamic.low_limit(high_sold)
    checks = [
        together(what, [to_the_digit("", *pair) for pair in zip(*figures, strict=True)])
        for what, figures in rows.items()
    ]
    return Section("Table 1: low-fare limit / guarantee", "To the printed digit.", checks)


def _revised_guarantees() -> Section:
    checks = []
    dynamic = "ball-queyranne-dynamic"
    for (high_sold, low_sold), printed in _REVISED.items():
        scenario = _leg([100, 50], 100)
        promised = build(dynamic, **scenario).revised_guarantee(high_sold, low_sold)
        scenario["demand"]["requests"] = [1] * low_sold + [0] * 100
        played = rmgym.evaluate(scenario, dynamic, 1).summary(dynamic).share_of_hindsight
        pair = [to_the_digit("", printed, cast(float, ours)) for ours in (promised, played)]
        checks.append(together(f"{high_sold} high and {low_sold} low fares sold", pair))
    note = "What the policy promises / what it earns when only high fares follow."
    return Section("Section 3: revised guarantees", note, checks)


def _randomised() -> Section:
    checks = []
    for rounding, result in (("extremes", "Proposition 4"), ("random", "Theorem 3")):
        for seats, low in ((2, 10), (5, 70)):
            scenario = _leg([100, low], seats, divisible=False)
            ratio = rmgym.audit(scenario, f"ball-queyranne:rounding={rounding}").worst_ratio
            what = f"{result}, {seats} seats at 100 and {low}"
            proved = 1 / (2 - low / 100)
            checks.append(to_the_digit(what, f"{proved:.6f}", cast(float, ratio)))
    note = "The worst expected ratio over all sequences must be 1 / (2 - r)."
    return Section("Randomised policies, integer capacity", note, checks)


def _spaced(share: float, count: int) -> list[float]:
    return list(np.linspace(1000, 1000 * share, count))


def _formula(share: float, count: int) -> float:
    fares = np.array(_spaced(share, count))
    return float(1 / (count - (fares[1:] / fares[:-1]).sum()))


def _curves(settings: Settings) -> tuple[Section, "Figure"]:
    # For each curve: its panel, the agent, the scenario at a fare ratio, and the paper's formula.
    curves: dict[str, tuple[int, str, Any, Any]] = {
        "fcfs": (0, "fcfs", lambda r: _leg(_spaced(r, 2)), lambda r: r),
        "partitioned": (0, "partitioned", lambda r: _leg(_spaced(r, 2)), lambda r: 0.5),
        "nested": (0, "ball-queyranne", lambda r: _leg(_spaced(r, 2)), lambda r: 1 / (2 - r)),
        **{
            f"{m} fares": (
                1,
                "ball-queyranne",
                lambda r, m=m: _leg(_spaced(r, m)),
                lambda r, m=m: _formula(r, m),
            )
            for m in (3, 5, 10)
        },
        "divisible bids": (2, "ball-queyranne", bid_prices.market, lambda r: 1 / (1 - math.log(r))),
    }
    figure = new_figure(12, 4)
    checks = []
    panels = figure.subplots(1, 3, sharey=True)
    for done, (name, (panel, agent, scenario, formula)) in enumerate(curves.items()):
        settings.update(done / len(curves), name)
        found = [
            cast(
                float,
                rmgym.audit(scenario(r), agent, episodes=_SEARCHED, seed=settings.seed).worst_ratio,
            )
            for r in _AUDITED_SHARES
        ]
        (line,) = panels[panel].plot(_DRAWN_SHARES, list(map(formula, _DRAWN_SHARES)), label=name)
        panels[panel].plot(_AUDITED_SHARES, found, "o", color=line.get_color())
        proved = list(map(formula, _AUDITED_SHARES))
        shown = (" ".join(f"{ratio:.3f}" for ratio in each) for each in (proved, found))
        checks.append(
            Check(name, next(shown), next(shown), bool(np.allclose(found, proved, 0, 1e-9)))
        )
    titles = "Two fares (Figure 1)", "Evenly spaced fares (Figure 6)", "Bid prices (Theorem 7)"
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, xlabel="lowest fare / highest fare", xlim=(0, 1), ylim=(0, 1))
        axes.legend(frameon=False, loc="lower right")
    panels[0].set_ylabel("competitive ratio (dots: audit)")
    note = (
        f"The paper's formulas beside the worst ratios that audit finds, at fare ratios of"
        f" {', '.join(map(str, _AUDITED_SHARES))}. They must agree to 9 places."
    )
    return Section("Guarantees", note, checks), figure
