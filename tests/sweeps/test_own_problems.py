"""Comparing two entries, and an entry's own observation and training demand."""

import numpy as np
import pytest
import scipy

import rmgym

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
    assert results.difference("a", "twin").to_numpy().tolist() == [[0, 0, "level"]]
    assert results.difference("dp", "a").verdict.tolist() == ["wins"]
    with pytest.raises(rmgym.InputError, match="did you mean 'twin'"):
        results.difference("a", "twim")
    assert "beyond b" in run_cli("sweep", tmp_path, "--against", "b")[1]


def test_a_difference_stays_small_where_the_rival_has_no_regret(tmp_path):
    roomy = {"env": "SingleLeg", "capacity": 50}
    plan = {"scenarios": {"roomy": roomy}, "agents": {"fcfs": "fcfs", "a": lambda x: x[0] > 0.01}}
    assert 0 <= rmgym.sweep(plan, tmp_path).difference("a", "fcfs").percent.item() < 1000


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
