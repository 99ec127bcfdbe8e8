"""Figures keep their digits at any scale of fares."""

import re
from types import SimpleNamespace

import pytest
from cases import leg

import rmgym
from rmgym.core.statistics import Estimate
from rmgym.reports.control_tables import limits_text
from rmgym.sweeps.board import _by_scenario
from rmgym.system.terminal import money


@pytest.mark.parametrize(
    ("figure", "scale", "text"),
    [
        (Estimate(14.66, 1.83), 100, "14.7 ± 1.8"),
        (Estimate(0.0391, 0.0138), 100, "0.039 ± 0.014"),
        (Estimate(1.466e-4, 1.83e-5), 1e-3, "0.000147 ± 0.000018"),
        (Estimate(1.466e-10, None), 1e-9, "0.000000000147"),
        (Estimate(1.466e11, None), 1e12, "146,600,000,000"),
        (Estimate(-1e-14, 1e-14), 100, "0.000 ± 0.000"),
        (Estimate(0, 0), 0, "0.000 ± 0.000"),
    ],
)
def test_a_sweep_shows_small_regrets_but_not_rounding(figure, scale, text):
    row = SimpleNamespace(
        scenario="", agent="", regret=figure, value=Estimate(scale, 0), is_baseline=True, rival=""
    )
    assert _by_scenario([row]).rows[0][2] == text


def test_money_gains_places_only_where_it_needs_them():
    figures = [1234.5, 0.25, 0, 0.001234, -1.5e-9, 1e12]
    texts = ["1,234.50", "0.25", "0.00", "0.00123", "-0.00000000150", "1,000,000,000,000.00"]
    assert list(map(money, figures)) == texts
    assert money(-1e-14, scale=100) == "0.00"


def shows(text, figure):
    numbers = re.findall(r"\d[\d,]*\.?\d*(?:e[-+]\d+)?", str(text))
    return any(abs(float(each.replace(",", "")) / figure - 1) < 0.02 for each in numbers)


@pytest.mark.parametrize("top", [1e-9, 1e-4, 1e12])
def test_reports_audits_and_limits_show_their_figures(top):
    demand = {"kind": "periods", "horizon": 6, "probabilities": [0.4, 0.5]}
    flight = leg(2, [top, top / 3], demand)
    for episodes in (1, 200):
        report = rmgym.evaluate(flight, ["fcfs", "arm"], episodes=episodes)
        for text in (report, report.to_text(details=True)):
            assert shows(text, report.hindsight.mean())
    assert shows(report, report["fcfs"].regret.mean())
    worst = rmgym.audit(flight, "fcfs", episodes=200)
    assert shows(worst, worst.worst_regret)
    limits = report["arm"].limits
    for figure in (top / 3, limits["regret_guarantee"]):
        assert shows(limits_text("arm", limits), figure)


def test_limits_hide_rounding():
    limits = {"regret_guarantee": 1e-14, "fare": [100.0], "booking_limit": [-1e-15]}
    assert limits_text("arm", limits).startswith("arm: regret guarantee 0\n")
    assert limits_text("arm", limits).endswith(" 0")


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("SingleLeg", {"fares": [3e-9, 3e-9]}),
        ("Overbooking", {"fares": [3e-9] * 3}),
        ("ProtectionLevels", {"fares": [3e-9] * 4}),
    ],
)
def test_renders_show_small_fares(name, arguments):
    env = rmgym.make(name, render_mode="ansi", **arguments)
    env.reset(seed=0)
    assert "at 0.00000000300" in env.render()
