"""Comparing two entries, and an entry's own observation and training demand."""

import re

import numpy as np
import pytest
import scipy

import rmgym
from rmgym.scenarios import load_scenario
from rmgym.scenarios.suite import load_suite
from rmgym.sweeps.plan import load_plan, runs_own_code

SUITE = load_suite("suite-v3")
MISLED = {"env": "SingleLeg", "scale": 0.5}


def sell(observation):
    return 1


def test_a_difference_is_the_paired_one_of_the_reports(tmp_path, run_cli):
    agents = {"a": sell, "b": lambda x: x[1] > 0.9, "twin": lambda x: 1, "dp": "dp"}
    plan = {"scenarios": ["single-leg"], "agents": agents, "seeds": [0, 1], "episodes": 100}
    results = rmgym.sweep(plan, tmp_path)
    (row,) = results.difference("a", "b").itertuples()
    regrets = [
        [results.report("single-leg", x, seed).regret_less_luck(x) for seed in (0, 1)] for x in "ab"
    ]
    best = results.report("single-leg", "dp", 0)["dp"].exact_regret
    blocks = 100 * np.subtract(*regrets).reshape(20, 10).mean(axis=1) / best
    low, high = scipy.stats.ttest_1samp(blocks, 0).confidence_interval()
    assert (row.percent, row.margin) == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert row.verdict == ("loses" if low > 0 else "wins")
    assert results.difference("a", "twin").to_numpy().tolist() == [[0, 0, "level", 0, 0]]
    assert results.difference("dp", "a").verdict.tolist() == ["wins"]
    with pytest.raises(rmgym.InputError, match="did you mean 'twin'"):
        results.difference("a", "twim")
    assert "against b" in run_cli("sweep", tmp_path, "--against", "b")[1]


def test_there_is_no_percentage_of_a_regret_that_is_near_zero(tmp_path):
    roomy = {"env": "SingleLeg", "capacity": 50}
    plan = {"scenarios": {"roomy": roomy}, "agents": {"fcfs": "fcfs", "a": lambda x: x[0] > 0.1}}
    results = rmgym.sweep(plan, tmp_path)
    (row,) = results.difference("a", "fcfs").itertuples()
    assert (np.isnan(row.percent), row.verdict, 0 < row.points < 100) == (True, "loses", True)
    assert re.search(r"loses: [\d.]+ ± [\d.]+ points", str(results))


def test_a_graph_network_plays_all_of_generalisation(tmp_path):
    torch = pytest.importorskip("torch")

    class OneHop(torch.nn.Module):
        """Accepts if the fare covers the mean fare times the load of the product's resources."""

        def forward(self, graph):
            fare, to_come, is_asked = graph["products"].unbind(-1)
            load = (graph["edges"] @ to_come[..., None])[..., 0] / (graph["resources"][..., 1] + 1)
            ours = (load * (graph["edges"] @ is_asked[..., None])[..., 0]).amax(1)
            mean = (fare * to_come).sum(1) / to_come.sum(1).clamp(min=1e-9)
            return (graph["request"][:, 1] >= mean * (ours - 1).clamp(0, 1)).long()

    def fit(scenario, seed):
        assert isinstance(rmgym.make(scenario).reset(seed=0)[0], dict)
        return OneHop()

    agents = {"gnn": {"fit": fit, "observation": "graph"}}
    results = rmgym.sweep("suite-v3-quick", tmp_path, track="generalisation", agents=agents)
    assert not results.failures | results.not_applicable
    assert results.difference("gnn", "random").verdict.tolist() == ["wins"]


def test_an_observation_that_a_scenario_lacks_does_not_apply(tmp_path):
    agents = {"a": {"agent": lambda rows: rows[0, 1] > 0, "observation": "request"}}
    plan = {"scenarios": ["triangle", "Pricing"], "agents": agents, "episodes": 5}
    results = rmgym.sweep(plan, tmp_path)
    assert not results.failures
    assert list(results.not_applicable) == [("Pricing", "a", 0)]


@pytest.mark.parametrize(("truth", "words"), [(False, "the forecast"), (True, "the true demand")])
def test_a_fit_meets_the_demand_that_its_note_names(tmp_path, truth, words):
    met = []

    def fit(scenario, seed):
        met.append(rmgym.evaluate(scenario, "fcfs", 20).hindsight.tolist())
        return sell

    entry = {"fit": fit, "train_on_truth": truth}
    plan = {"scenarios": {"weak": MISLED}, "agents": {"f": entry}, "episodes": 5}
    assert f"weak: f was trained on {words}" in rmgym.sweep(plan, tmp_path).notes
    assert met == [rmgym.evaluate(MISLED, "fcfs", 20, scale=0.5 if truth else 1).hindsight.tolist()]


@pytest.mark.slow
def test_training_on_the_truth_beats_training_on_a_wrong_forecast(tmp_path):
    keys = {"steps": 200_000, "evaluate": False, "progress": False}
    runs = {
        str(truth): rmgym.train(MISLED, out=tmp_path / str(truth), train_on_truth=truth, **keys)
        for truth in (True, False)
    }
    report = rmgym.evaluate(MISLED, runs, 500)
    assert report.summary("True").regret.mean < report.summary("False").regret.mean / 2
    assert {"True was trained on the true demand", "False was trained on the forecast"} <= {
        *report.notes
    }


def test_an_algorithm_that_learns_from_the_model_refuses_the_truth(tmp_path):
    pytest.importorskip("torch")
    with pytest.raises(rmgym.InputError, match="cannot train on the truth"):
        rmgym.train(MISLED, "fitted-td", out=tmp_path, train_on_truth=True)


class Rush:
    """Half the episodes are busy, so counts vary far more than Poisson's."""

    horizon = 50.0

    def __init__(self, requests=30):
        self.requests = requests

    def sample(self, rng):
        times = np.sort(rng.uniform(0, 50, self.requests * rng.integers(1, 3)))
        return [(time, int(time < 40)) for time in times]


def flights(seed, requests=20):
    return {"env": "SingleLeg", "capacity": 8 + seed % 7, "demand": Rush(requests)}


def test_a_demand_object_can_be_varied():
    variation = rmgym.evaluate("SingleLeg", "fcfs", 30, vary={"demand": [Rush(10), Rush(40)]})
    assert variation.values == ["Rush 1", "Rush 2"]
    alone = rmgym.evaluate("SingleLeg", "fcfs", 30, demand=Rush(40))
    assert variation.reports[1]["fcfs"].regret.tolist() == alone["fcfs"].regret.tolist()
    assert rmgym.Variation.from_json(variation.to_json()).values == variation.values


def test_baselines_that_need_only_samples_play_a_demand_object():
    env = rmgym.make("SingleLeg", demand=Rush())
    mean, variance = env.unwrapped.task.problem.estimate.moments
    # There are 30 or 60 requests, of which each is for the high fare with probability 0.2.
    assert mean == pytest.approx([9, 36], rel=0.04)
    assert variance == pytest.approx([45 * 0.16 + 0.04 * 225, 45 * 0.16 + 0.64 * 225], rel=0.12)
    report = rmgym.evaluate(env, episodes=60)
    for label in "bayes", "dlp", "rlp", "emsr-b", "frt":
        assert (report[label].knows, report.verdict(label, "fcfs")) == ("samples", "wins")
    assert not report.bounds
    assert {"dp", "mean-field"} <= report.left_out.keys()


@pytest.mark.parametrize(
    "scenario",
    [
        {"instances": [flights(0), flights(0, 30)]},
        {"generator": flights, "instances": 6, "requests": {"between": [10, 30]}},
        {"generator": "test_own_problems:flights", "instances": 6},
    ],
)
def test_a_set_takes_demand_objects_and_a_function_as_its_generator(scenario, tmp_path):
    scenario = scenario | {"observation": "flat"}
    report = rmgym.evaluate(scenario, ["dlp", "fcfs"], 24)
    assert report.summary("dlp").regret.mean < report.summary("fcfs").regret.mean
    with pytest.raises(rmgym.InputError, match=r"object|generator"):  # a stored one runs no code
        rmgym.make(rmgym.Report.from_json(report.to_json()).scenario)
    plan = {"scenarios": [scenario], "agents": ["dlp"], "episodes": 24}
    assert [row.scenario for row in rmgym.sweep(plan, tmp_path).rows] == ["scenario 1"] * 2


def test_a_function_generates_one_scenario():
    assert rmgym.make({"generator": flights}, seed=3).unwrapped.task.capacity == 11


@pytest.mark.parametrize("name", ["hidden-scale", "best-guarantee", "tenants", "larger-airlines"])
def test_a_scenario_of_the_suite_is_made_by_its_name(name):
    jobs = load_plan("suite-v3-quick", {"agents": ["baselines"]}, SUITE.places[name].track).jobs
    (job,) = [job for cell, job in jobs.items() if cell.scenario == name]
    assert load_scenario(name).digest() == job.scenario.digest()


def test_a_scenario_of_the_suite_takes_changes_and_says_where_its_data_goes(public_data):
    assert len(rmgym.make("long-line", legs=5).unwrapped.task.capacities) == 5
    with pytest.raises(rmgym.InputError, match="set data=DATA"):
        rmgym.make("city-hotel")
    assert len(rmgym.make("rm_200_5_1.0_4.0", data=public_data).unwrapped.task.capacities) == 10


def test_a_change_to_one_entry_of_a_suites_table_is_kept():
    demand = rmgym.make("half-guarantee", **{"demand.horizon": 30}).unwrapped.task.demand
    assert (demand.horizon, list(demand.probabilities)) == (30, [0.15, 0.2, 0.3])


def test_an_algorithm_trains_on_a_log_for_other_scenarios(tmp_path):
    pytest.importorskip("stable_baselines3")
    agents = {"net": {"algo": "ppo:envs=8,steps=64", "train_on": "BookingLog"}}
    results = rmgym.sweep({"scenarios": ["BookingLog"], "agents": agents}, tmp_path)
    assert not results.failures | results.not_applicable


def test_a_cell_that_trains_on_a_users_code_is_a_cell_of_that_code():
    pytest.importorskip("stable_baselines3")
    agents = {"net": {"algo": "ppo", "train_on": flights(0)}}
    jobs = load_plan({"scenarios": ["single-leg"], "agents": agents}, {}).jobs
    assert [cell.agent for cell, job in jobs.items() if runs_own_code(job)] == ["net"]


def test_a_folder_is_not_hidden_by_a_scenario_of_the_suite(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lines").mkdir()
    (tmp_path / "lines/mine.toml").write_text('env = "SingleLeg"')
    assert [each.name for each in rmgym.instances("lines")] == ["mine"]
