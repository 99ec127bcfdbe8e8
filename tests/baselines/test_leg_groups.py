"""`leg-groups` and the bus line, against `dp`."""

import numpy as np
import pytest

import rmgym
from baselines.fitted_td import algorithm
from baselines.studies import bus_line
from baselines.studies.bus_line import optimum
from rmgym.reports import Settings
from rmgym.scenarios import load_scenario

LINE = {"generator": "bus-line", "legs": 5, "seats": 3, "periods": 12}


def exact(scenario, *agents):
    report = rmgym.evaluate(scenario, list(agents), 1, exact=True)
    return [report[label].exact_value for label in report]


def test_the_bus_line_sells_every_run_of_legs_at_the_root_of_its_length():
    problem = load_scenario("bus-line").task.problem
    runs = {tuple(np.flatnonzero(column)) for column in problem.usage.T}
    assert runs == {tuple(range(first, end)) for end in range(9) for first in range(end)}
    assert np.allclose(problem.fares**2, problem.usage.sum(axis=0))
    assert np.allclose(problem.forecast.expected_at_start(), 32 * 0.8 / 36)


def test_the_studys_optimum_is_dps():
    assert optimum(load_scenario(LINE).task.problem) == pytest.approx(exact(LINE, "dp")[0], 1e-12)


@pytest.mark.slow
def test_the_optimum_of_five_legs_is_the_known_one():
    problem = load_scenario(LINE | {"seats": 20, "periods": 80}).task.problem
    assert optimum(problem) == pytest.approx(60.52212, abs=5e-6)


@pytest.mark.parametrize(
    "scenario",
    [
        LINE,
        {"generator": "line", "legs": 4, "periods": 20, "load": 2, "load_spread": 0.5},
        {
            "env": "Network",
            "capacities": [3, 0, 2, 4],
            "fares": [5, 3, 2, 9, 1],
            "usage": [[1, 2, 0, 0, 0], [1, 0, 0, 0, 0], [1, 0, 1, 3, 0], [0, 0, 2, 1, 0]],
            "demand": {"kind": "periods", "horizon": 9, "probabilities": [0.2] * 5},
        },
    ],
)
def test_one_group_of_all_the_legs_is_optimal(scenario):
    best, ours = exact(scenario, "dp", "leg-groups:size=9")
    assert ours == pytest.approx(best, rel=1e-6)


def test_larger_groups_come_nearer_to_the_optimum():
    values = exact(LINE, "mean-field:solves=1", *(f"leg-groups:size={k}" for k in (2, 3, 4)), "dp")
    assert values == sorted(values)
    assert values[-1] - values[-2] < (values[-1] - values[0]) / 20


@pytest.mark.parametrize("scenario", ["hub-4", "single-leg", "triangle"])
def test_it_is_only_for_lines(scenario):
    with pytest.raises(rmgym.InputError, match="on a line"):
        rmgym.evaluate(scenario, "leg-groups", 1)


def test_the_generalist_says_that_a_bus_lines_routes_are_too_long_for_it():
    notes = " ".join(rmgym.evaluate("bus-line", "generalist", 2).notes)
    assert "resources in one product 8, against 1 to 5" in notes


@pytest.mark.slow
def test_the_study_sets_each_policy_beside_the_optimum(monkeypatch):
    pytest.importorskip("torch")
    best = f"{exact(LINE, 'dp')[0]:.5f}"
    monkeypatch.setattr(bus_line, "LINES", {(5, 3, 12): best})
    monkeypatch.setattr(bus_line, "_BUDGETS", {"fitted-td": [None]})
    monkeypatch.setattr(algorithm, "_WORK", 5_000_000)
    findings = bus_line.study(Settings(episodes=300))
    checks = {check.what: check for check in findings.sections[0].checks}
    assert checks["the optimum's value"].holds
    assert checks.keys() > {"leg-groups", "mean-field", "fitted-td"}
    assert list(findings.figures) == ["regret-and-training"]
