"""Topaloglu's instance files: a small invented one, and his own where they are at hand."""

import csv

import numpy as np
import pytest
from cases import TESTS

import rmgym
from rmgym.lp import PackingSolver
from rmgym.scenarios import load_scenario

SMALL = TESTS / "data" / "two_spokes.txt"


def test_a_trip_between_spokes_uses_two_legs():
    scenario = load_scenario(SMALL).to_dict()
    assert scenario["capacities"] == [2, 1]
    assert scenario["fares"] == [20, 80, 30, 150]
    assert scenario["usage"] == [[1, 1, 0, 1], [0, 0, 1, 1]]
    assert scenario["demand"]["probabilities"][1] == [0.25, 0.25, 0.125, 0.375]


def test_a_file_cut_anywhere_is_refused(tmp_path):
    text, path = SMALL.read_text().rstrip(), tmp_path / "cut.txt"
    for length in range(len(text)):
        path.write_text(text[:length])
        with pytest.raises(rmgym.InputError, match=r"cut\.txt"):
            load_scenario(path)
    path.write_text(text)
    assert load_scenario(path).to_dict() == load_scenario(SMALL).to_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 2 1\n", "0 3 1\n", "line 13: this itinerary needs a leg from 0 to 2"),
        ("1 0 1 80.0", "1 0 0 80.0", "line 12: itinerary 1 0 0 is given twice"),
        ("80.0", "nan", "line 12: expected a finite number"),
        ("80.0", "80,0", "line 12: expected a number, found '80,0'"),
        ("\n1\t", "\n7\t", "line 18: expected period 1, found 7"),
        ("\n3\n", "\n2\n", "line 19: the file states 2 periods, but goes on"),
        ("\n3\n", "\n99999999999\n", "line 2: the number of periods should be from 1 to"),
        ("0.125", "0.5", r"probabilities\[1\] adds up to 1.375"),
    ],
)
def test_a_fault_is_named_by_its_line(tmp_path, old, new, message):
    (tmp_path / "bad.txt").write_text(SMALL.read_text().replace(old, new))
    with pytest.raises(rmgym.InputError, match=message):
        load_scenario(tmp_path / "bad.txt")


def test_every_instance_has_its_published_dlp_bound(public_data):
    with (public_data / "published" / "topaloglu.csv").open() as file:
        published = {row["instance"]: float(row["ub_dlp"]) for row in csv.DictReader(file)}
    paths = sorted((public_data / "topaloglu").glob("*.txt"))
    assert paths
    for path in paths:
        problem = load_scenario(path).task.problem
        solver = PackingSolver(problem.usage, problem.fares, 1)
        demand = problem.forecast.probabilities.sum(axis=0)
        solver.solve(np.array([0]), problem.capacities[None].copy(), demand)
        assert solver.plan[0] @ problem.fares == pytest.approx(published[path.stem], abs=1)


@pytest.mark.parametrize(
    ("instance", "regrets"),
    [
        ("rm_200_4_1.0_4.0", {"fcfs": (2519, 44), "dlp": (1436, 36)}),
        ("rm_200_4_1.6_8.0", {"fcfs": (20449, 104), "dlp": (6549, 110)}),
    ],
)
def test_regrets_agree_with_an_independent_simulation(public_data, instance, regrets):
    """The references are means of 400 episodes, with their standard errors."""
    report = rmgym.evaluate(public_data / "topaloglu" / f"{instance}.txt", list(regrets), 2000)
    for agent, (mean, error) in regrets.items():
        assert report[agent].regret.mean() == pytest.approx(mean, abs=2.5 * error)
