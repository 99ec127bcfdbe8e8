"""`evaluate` at each value of one argument."""

import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cases import LOG, SINGLE_LEG, agent_on

import rmgym


def top_fare_only(observation):
    return observation[1] == 1


@pytest.mark.parametrize(
    ("scenario", "key", "values"),
    [
        ("single-leg", "scale", [0.5, [0.25, 1], 1]),
        ("single-leg", "capacity", np.array([20, 5])),
        ("single-leg", "demand.horizon", range(20, 41, 20)),
        ("single-leg", "guarantee", [0.4, "best"]),
        ("hub-4", "volume_cv", (0, 0.3)),
        (LOG, "capacity", [5, 20]),
    ],
)
def test_each_report_is_that_of_a_plain_evaluation(scenario, key, values):
    agents = ["dlp", top_fare_only]
    variation = rmgym.evaluate(scenario, iter(agents), 20, seed=3, vary={key: values})
    assert variation.values == list(values)
    for place, value in enumerate(values):
        alone = rmgym.evaluate(rmgym.make(scenario, **{key: value}), agents, 20, seed=3)
        for label in alone:
            assert variation.reports[place][label].regret.tolist() == alone[label].regret.tolist()
            assert variation.regret(label)[place] == alone.summary(label).regret
    assert variation.plot().axes[0].get_xlabel() == key


def test_a_baseline_that_applies_at_some_values_has_gaps():
    variation = rmgym.evaluate("single-leg", episodes=5, vary={"divisible": [False, True]})
    assert [each is None for each in variation.regret("lagrangian")] == [False, True]
    (row,) = (line for line in variation.to_text().splitlines() if line.startswith("lagrangian"))
    assert row.endswith("-")
    assert len(variation.plot("value").axes[0].lines) == 9


def test_the_plot_draws_the_table_in_order_of_the_argument():
    variation = rmgym.evaluate("single-leg", "dp", 50, vary={"scale": [1, 0.5, 1.5]})
    (line,), means = variation.plot().axes[0].lines, [each.mean for each in variation.regret("dp")]
    assert line.get_xydata().tolist() == [[0.5, means[1]], [1, means[0]], [1.5, means[2]]]


def test_the_command_prints_and_saves(run_cli):
    saves = ("--out", "v.json", "--out", "v.html", "--out", "v.csv")
    flags = "--agents", "dp,fcfs", "--episodes", "9", "--set", "capacity=10", *saves
    status, out, _ = run_cli("evaluate", "--vary", "scale=0.5,[1, 0.5]", *flags)
    stored = rmgym.Variation.from_json(Path("v.json").read_text())
    assert (status, out) == (0, f"{stored}\n")
    assert (stored.key, stored.values) == ("scale", [0.5, [1, 0.5]])
    assert [report.scenario["capacity"] for report in stored.reports] == [10, 10]
    assert stored.to_html() == Path("v.html").read_text()
    rows = list(csv.DictReader(Path("v.csv").read_text("utf-8-sig").splitlines()))
    assert (len(rows), rows[-1]["scale"]) == (36, "[1,0.5]")
    mean = json.loads(stored.to_json())["regret"]["dp"][0]["mean"]
    assert mean == pytest.approx(np.mean([float(row["regret"]) for row in rows[:9]]))


def test_a_label_stays_text(tmp_path):
    label = "=<script>$x$"
    variation = rmgym.evaluate("single-leg", {label: "fcfs"}, 2, vary={"capacity": [1, 2]})
    assert "<script>" not in variation.to_html()
    variation.save(tmp_path / "v.csv")
    assert f'"\'{label}"' in (tmp_path / "v.csv").read_text()


def test_an_agent_that_was_set_up_for_one_problem_gets_a_warning():
    variation = rmgym.evaluate(
        "single-leg", agent_on("single-leg", "dp"), 2, vary={"capacity": [9]}
    )
    assert variation.to_text().startswith("Warning: OptimalLeg was set up for one problem")


def test_wrappers_are_not_dropped_in_silence():
    env = gym.wrappers.NormalizeObservation(gym.make(SINGLE_LEG))
    with pytest.raises(rmgym.InputError, match="would lose the NormalizeObservation wrapper"):
        rmgym.evaluate(env, top_fare_only, vary={"scale": [0.5, 1]})


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary", "scale"], "--vary takes key=value,value"),
        (["--vary", "scale=1,,2"], "an empty value"),
        (["--vary", "scale=1,1.0"], "scale=1.0 twice"),
        (["--vary", "scale=1,nan"], "finite numbers"),
        (["--vary", "scael=1,2"], "scale"),
        (["--vary", "scale=1,9"], "scale=9: "),
        (["--vary", "scale=1", "--vary", "capacity=2"], "one argument at a time"),
        (["--vary", "scale=1", "--set", "scale=0.5"], "both set and varied"),
        (["--vary", f"capacity={','.join(map(str, range(101)))}"], "the limit is 100"),
    ],
)
def test_bad_flags_are_named(run_cli, flags, message):
    status, out, err = run_cli("evaluate", *flags)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("vary", ["scale", {}, {"scale": 1}, {"scale": []}, {"a": [1], "b": [1]}])
def test_bad_arguments_are_named(vary):
    with pytest.raises(rmgym.InputError, match="vary"):
        rmgym.evaluate("single-leg", vary=vary)


def test_damaged_json_is_refused():
    content = json.loads(rmgym.evaluate("single-leg", "fcfs", 1, vary={"scale": [1]}).to_json())
    with pytest.raises(rmgym.InputError, match="damaged"):
        rmgym.Variation.from_json(json.dumps(content | {"values": [1, 2]}))
