"""Ball and Queyranne's Figures 8 and 9, for fares from a range."""

from typing import TYPE_CHECKING, Any

import numpy as np

import rmgym
from baselines.studies.common import build, to_the_digit, together
from rmgym.core import Floats, new_figure
from rmgym.reports import Check, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOP_FARE = 1000
_DRAWN_SHARES = np.linspace(0.002, 0.99, 200)
_PLAYED_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
_SEATS = (10, 30, 100)


def market(share: float, capacity: int = 10, divisible: bool = True) -> dict[str, Any]:
    fares = {"min_fare": _TOP_FARE * share, "max_fare": _TOP_FARE}
    return {"env": "BidPrice", "capacity": capacity, "divisible": divisible, **fares}


def _rho(share: Any) -> Any:
    return 1 / (1 - np.log(share))


def figure_8() -> tuple[Section, "Figure"]:
    figure = new_figure()
    checks = []
    axes = figure.subplots()
    for share in (0.25, 0.5, 0.75):
        fares = np.geomspace(_TOP_FARE * share, _TOP_FARE, 101)
        sold = build("ball-queyranne", **market(share, 100)).booking_limit(fares)
        axes.plot([0, *sold], [fares[0], *fares], label=f"r = {share}")
        printed = 100 * _rho(share), 50 * (1 + _rho(share)), 100
        pairs = zip(printed, sold[::50], strict=True)
        checks.append(together(f"r = {share}", [to_the_digit("", f"{a:.2f}", b) for a, b in pairs]))
    axes.set(title="Figure 8", xlabel="seats sold, q", ylabel="least fare accepted, P(q)")
    axes.set(xlim=(0, 100), ylim=(0, None))
    axes.legend(frameon=False, loc="lower right")
    note = "The seats sold when the price leaves the lowest fare / is midway in ratio / is 1,000."
    return Section("Figure 8: prices, by equation (15)", note, checks), figure


def figure_9() -> tuple[Section, "Figure"]:
    figure = new_figure()
    checks = []
    axes = figure.subplots()
    axes.plot(_DRAWN_SHARES, _rho(_DRAWN_SHARES), "k", label="divisible (Theorem 7)")
    for seats in _SEATS:
        (line,) = axes.plot(_DRAWN_SHARES, _bound(_DRAWN_SHARES, seats), label=f"n = {seats}")
        earned = np.array([_worst_ladder(share, seats) for share in _PLAYED_SHARES])
        axes.plot(_PLAYED_SHARES, earned, "o", color=line.get_color())
        bounds = _bound(np.array(_PLAYED_SHARES), seats)
        paper, ours = (" ".join(f"{ratio:.3f}" for ratio in each) for each in (bounds, earned))
        checks.append(Check(f"n = {seats}", paper, ours, bool((earned >= bounds).all())))
    axes.set(title="Figure 9", xlabel="lowest fare / highest fare", xlim=(0, 1), ylim=(0, 1))
    axes.set_ylabel("competitive ratio (dots: played)")
    axes.legend(frameon=False, loc="lower right")
    note = (
        "Theorem 8's bound at the figure's ρ = 1 / (1 - ln r), which is just outside the theorem's"
        f" range, at fare ratios of {', '.join(map(str, _PLAYED_SHARES))}. Ours must be no less. It"
        " is the worst over sequences that offer the lowest fare for every seat, pay each price in"
        " turn, and then offer just under the next."
    )
    return Section("Figure 9: integer capacity", note, checks), figure


def _bound(shares: Floats, seats: int) -> Floats:
    return np.asarray(np.maximum(_rho(shares) - 1 / (_rho(shares) * seats + 1), 0.0))


def _worst_ladder(share: float, seats: int) -> float:
    scenario = market(share, seats, False)
    agent = f"ball-queyranne:rho={_rho(share)}"
    rises = (np.arange(seats) + 1 - np.ceil(_rho(share) * seats)).clip(0)
    prices = (_TOP_FARE * share * (1 + 1 / (_rho(share) * seats)) ** rises).clip(max=_TOP_FARE)
    following = np.append(prices[1:], _TOP_FARE)
    ratios = []
    for last in np.flatnonzero(following > prices):
        fares = [*[prices[0]] * seats, *prices[: last + 1], *[following[last] * (1 - 1e-6)] * seats]
        demand = {"kind": "sequence", "fares": fares}
        report = rmgym.evaluate(scenario | {"demand": demand}, {"it": agent}, 1, exact=False)
        ratios.append(report["it"].value[0] / report.hindsight[0])
    return float(min(ratios))
