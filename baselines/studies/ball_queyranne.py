"""The study of Ball and Queyranne (2006): booking limits with a guaranteed competitive ratio.

One flight's seats are sold at several fares (prices), with no forecast. A fare's *booking limit* is
the most seats that may be sold at that fare and below. The other seats are *protected* for higher
fares. The *competitive ratio*, or guarantee, is the least value of revenue / hindsight over all
sequences of requests, where hindsight is the most that a seller who knew the sequence could earn.
An *audit* searches for that worst sequence.

*Nesting* says which sales count against a fare's limit. In *standard* nesting, only sales at that
fare and below count. In *theft* nesting all sales count, so a sale at a high fare also takes
("steals") a seat from the limits of the lower fares.

The study checks the paper's example, Table 1 and figures. As in the paper, n is the capacity, r is
the lowest fare divided by the highest, and ρ = 1 / (1 - ln r) is the guarantee when fares may be
anywhere in a range.
"""

from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

import rmgym
from baselines.studies.common import Plotted, build, side_by_side, single_leg, to_the_digit
from rmgym.core import TOLERANCE, Floats, StrDict, new_figure
from rmgym.reports import Check, Findings, Section, Settings

#: Table 1, at n = 100 and r = 0.5. High fares sold -> "the low fare's limit, the guarantee".
_TABLE_1 = {
    1: "65.78 0.67",
    5: "62.30 0.69",
    10: "58.06 0.71",
    20: "50.00 0.75",
    30: "42.42 0.79",
    40: "35.29 0.82",
    50: "28.57 0.86",
}
#: Section 3: the guarantee once this many high and low fares are sold.
_REVISED = {(20, 60): "0.70", (50, 40): "0.80"}
#: The values of r at which curves are checked.
_FARE_RATIOS = (0.1, 0.3, 0.5, 0.7, 0.9)
_TOP_FARE = 1000
_AUDITED_EPISODES = 1000
_STATIC = "ball-queyranne"
_DYNAMIC = "ball-queyranne-dynamic"
_RATIO_AXES = {"xlabel": "lowest fare / highest fare", "xlim": (0, 1), "ylim": (0, 1)}


def study(settings: Settings) -> Findings:
    """Ball and Queyranne's example, Table 1 and guarantee curves."""
    curves, figure = _guarantee_curves(settings)
    prices, figure_8 = _figure_8()
    bounds, figure_9 = _figure_9()
    return Findings(
        "Ball and Queyranne, Toward robust revenue management (2006)",
        [
            _example(settings.seed),
            _table_1(),
            _revised_guarantees(),
            _randomised(),
            curves,
            prices,
            bounds,
        ],
        {"guarantees": figure, "figure-8": figure_8, "figure-9": figure_9},
    )


def _example(seed: int) -> Section:
    scenario = single_leg(95, [1000, 750, 500], divisible=False)
    limits = build(_STATIC, scenario).limits()
    _, for_top, for_top_two = limits["protected_for_dearer"]
    checks = [
        to_the_digit("seats protected for 1,000", "15", for_top),
        to_the_digit("seats protected for 750 and up", "35", for_top_two),
        to_the_digit("most seats at 500", "60", limits["booking_limit"][2]),
    ]
    for nesting in ("standard", "theft"):
        agent = f"{_STATIC}:nesting={nesting}"
        ratio: Any = rmgym.audit(
            scenario, agent, episodes=3 * _AUDITED_EPISODES, seed=seed
        ).worst_ratio
        what = f"worst ratio in %, {nesting} nesting ({Fraction(ratio).limit_denominator(1000)})"
        checks.append(to_the_digit(what, "63", 100 * ratio))
    return Section(
        "The 95-seat example", "To the printed digit. Ratios are found by audit.", checks
    )


def _table_1() -> Section:
    scenario = single_leg(100, [100, 50])
    static = build(_STATIC, scenario)
    dynamic = build(_DYNAMIC, scenario)
    checks = [to_the_digit("static", "66.67 0.67", static.booking_limits[1], static.ratio)]
    checks += [
        to_the_digit(f"dynamic, {high_sold} high fares sold", paper, *dynamic.low_limit(high_sold))
        for high_sold, paper in _TABLE_1.items()
    ]
    return Section("Table 1: low-fare limit / guarantee", "To the printed digit.", checks)


def _revised_guarantees() -> Section:
    checks = []
    for (high_sold, low_sold), paper in _REVISED.items():
        # A request is an index into the fares: first the low fares, and then 100 high ones.
        scenario = single_leg(100, [100, 50], requests=[1] * low_sold + [0] * 100)
        promised = build(_DYNAMIC, scenario).revised_guarantee(high_sold, low_sold)
        played = rmgym.evaluate(scenario, _DYNAMIC, 1).summary(_DYNAMIC).share_of_hindsight
        what = f"{high_sold} high and {low_sold} low fares sold"
        checks.append(to_the_digit(what, f"{paper} {paper}", promised, played))
    note = "What the policy promises / what it earns when only high fares follow."
    return Section("Section 3: revised guarantees", note, checks)


def _randomised() -> Section:
    checks = []
    for rounding, result in (("extremes", "Proposition 4"), ("random", "Theorem 3")):
        for seats, low in ((2, 10), (5, 70)):
            scenario = single_leg(seats, [100, low], divisible=False)
            ratio = rmgym.audit(scenario, f"{_STATIC}:rounding={rounding}").worst_ratio
            what = f"{result}, {seats} seats at 100 and {low}"
            checks.append(to_the_digit(what, f"{1 / (2 - low / 100):.6f}", ratio))
    note = "The worst expected ratio over all sequences must be 1 / (2 - r)."
    return Section("Randomised policies, integer capacity", note, checks)


def _spaced_fares(count: int, r: Any) -> Floats:
    return np.linspace(_TOP_FARE, _TOP_FARE * r, count)


def _nested_guarantee(count: int, r: Any) -> Any:
    """Return the guarantee of nested limits, with `count` evenly spaced fares."""
    fares = _spaced_fares(count, r)
    return 1 / (count - (fares[1:] / fares[:-1]).sum(axis=0))


def _fare_range(r: float, capacity: int, divisible: bool = True) -> StrDict:
    """Return a scenario whose fares may be anything from r times the top fare to the top fare."""
    fares = {"min_fare": _TOP_FARE * r, "max_fare": _TOP_FARE}
    return {"env": "BidPrice", "capacity": capacity, "divisible": divisible, **fares}


def _rho(r: Any) -> Any:
    """Return Theorem 7's guarantee, for divisible requests with fares from a range."""
    return 1 / (1 - np.log(r))


def _ratios_text(ratios: Any) -> str:
    return " ".join(f"{ratio:.3f}" for ratio in ratios)


def _guarantee_curves(settings: Settings) -> Plotted:
    """Audit each policy at several values of r, and compare with the paper's formula."""
    figure, panels = side_by_side(3, 12, 4, "competitive ratio (dots: audit)")
    two_fares, more_fares, bids = panels
    # For each curve: its panel, the agent, the number of fares (0 for a range) and the formula.
    curves: dict[str, tuple[Any, str, int, Any]] = {
        "fcfs": (two_fares, "fcfs", 2, lambda r: r),
        "partitioned": (two_fares, "partitioned", 2, lambda r: np.full_like(r, 0.5)),
        "nested": (two_fares, _STATIC, 2, lambda r: 1 / (2 - r)),
        **{
            f"{m} fares": (more_fares, _STATIC, m, partial(_nested_guarantee, m))
            for m in (3, 5, 10)
        },
        "divisible bids": (bids, _STATIC, 0, _rho),
    }
    drawn = np.linspace(0.02, 0.99, 60)
    checks = []
    for done, (name, (axes, agent, count, formula)) in enumerate(curves.items()):
        settings.update(done / len(curves), name)
        found: Any = []
        for r in _FARE_RATIOS:
            scenario = single_leg(10, _spaced_fares(count, r)) if count else _fare_range(r, 10)
            audit = rmgym.audit(scenario, agent, episodes=_AUDITED_EPISODES, seed=settings.seed)
            found.append(audit.worst_ratio)
        (line,) = axes.plot(drawn, formula(drawn), label=name)
        axes.plot(_FARE_RATIOS, found, "o", color=line.get_color())
        proved = formula(np.array(_FARE_RATIOS))
        holds = np.allclose(found, proved, 0, TOLERANCE)
        checks.append(Check(name, _ratios_text(proved), _ratios_text(found), holds))
    titles = "Two fares (Figure 1)", "Evenly spaced fares (Figure 6)", "Bid prices (Theorem 7)"
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, **_RATIO_AXES)
        axes.legend(frameon=False, loc="lower right")
    note = (
        "The paper's formulas beside the worst ratios that audit finds, at fare ratios of"
        f" {', '.join(map(str, _FARE_RATIOS))}. They must agree to 9 places."
    )
    return Section("Guarantees", note, checks), figure


def _figure_8() -> Plotted:
    """Check how the least fare that is accepted rises with the seats sold."""
    figure = new_figure()
    axes = figure.subplots()
    checks = []
    for r in (0.25, 0.5, 0.75):
        fares = np.geomspace(_TOP_FARE * r, _TOP_FARE, 101)
        sold = build(_STATIC, _fare_range(r, 100)).booking_limit(fares)
        axes.plot([0, *sold], [fares[0], *fares], label=f"r = {r}")
        paper = f"{100 * _rho(r):.2f} {50 * (1 + _rho(r)):.2f} 100.00"
        # sold[::50] is at the lowest, the middle and the highest of the 101 fares.
        checks.append(to_the_digit(f"r = {r}", paper, *sold[::50]))
    axes.set(
        title="Figure 8",
        xlabel="seats sold, q",
        ylabel="least fare accepted, P(q)",
        xlim=(0, 100),
        ylim=(0, None),
    )
    axes.legend(frameon=False, loc="lower right")
    note = "The seats sold when the price leaves the lowest fare / is midway in ratio / is 1,000."
    return Section("Figure 8: prices, by equation (15)", note, checks), figure


def _figure_9() -> Plotted:
    """Check Theorem 8's guarantee for whole seats, against the hardest sequences of fares."""
    figure = new_figure()
    axes = figure.subplots()
    drawn = np.linspace(0.002, 0.99, 200)
    axes.plot(drawn, _rho(drawn), "k", label="divisible (Theorem 7)")
    checks = []
    for seats in (10, 30, 100):
        (line,) = axes.plot(drawn, _integer_guarantee(drawn, seats), label=f"n = {seats}")
        earned = [_worst_ladder(r, seats) for r in _FARE_RATIOS]
        axes.plot(_FARE_RATIOS, earned, "o", color=line.get_color())
        proved = _integer_guarantee(_FARE_RATIOS, seats)
        checks.append(
            Check(f"n = {seats}", _ratios_text(proved), _ratios_text(earned), all(proved <= earned))
        )
    axes.set(title="Figure 9", ylabel="competitive ratio (dots: played)", **_RATIO_AXES)
    axes.legend(frameon=False, loc="lower right")
    note = (
        "Theorem 8's bound at the figure's ρ = 1 / (1 - ln r), which is just outside the theorem's"
        f" range, at fare ratios of {', '.join(map(str, _FARE_RATIOS))}. Ours must be no less. It"
        " is the worst over sequences that offer the lowest fare for every seat, pay each price in"
        " turn, and then offer just under the next."
    )
    return Section("Figure 9: integer capacity", note, checks), figure


def _integer_guarantee(r: Any, seats: int) -> Any:
    """Return Theorem 8's guarantee, for whole seats."""
    return np.maximum(_rho(r) - 1 / (_rho(r) * seats + 1), 0.0)


def _worst_ladder(r: float, seats: int) -> float:
    """Return the least ratio over sequences that climb the policy's prices and stop just short.

    The policy's least acceptable fare rises as seats are sold. Each sequence offers the lowest
    price once for every seat, then each of the policy's prices up to some step, and then a fare
    just under the next price, once for every seat. The policy refuses those last requests, but
    hindsight takes them.
    """
    scenario = _fare_range(r, seats, divisible=False)
    rho = _rho(r)
    agent = f"{_STATIC}:rho={rho}"
    # For each seat, how many times the price has risen. The first ρ n seats go at the lowest fare.
    rises = (np.arange(seats) + 1 - np.ceil(rho * seats)).clip(0)
    prices = (_TOP_FARE * r * (1 + 1 / (rho * seats)) ** rises).clip(max=_TOP_FARE)
    following = np.append(prices[1:], _TOP_FARE)
    ratios = []
    for last in np.flatnonzero(following > prices):
        fares = [*[prices[0]] * seats, *prices[: last + 1], *[following[last] * (1 - 1e-6)] * seats]
        demand = {"kind": "sequence", "fares": fares}
        report = rmgym.evaluate(scenario | {"demand": demand}, agent, 1, exact=False)
        ratios.append(report[agent].value[0] / report.hindsight[0])
    return float(min(ratios))
