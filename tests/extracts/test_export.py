"""An exported run decides as the run does."""

import json

import numpy as np
import onnxruntime
import pytest
import torch
from cases import LEG, ROOT, Bursts

import rmgym
from rmgym.agents.agent_set import build_agent
from rmgym.runs import onnx_graph
from rmgym.scenarios import load_scenario

SHORT = {"steps": 2048, "evaluate": False, "progress": False}
STORED = ROOT / "tests" / "stored"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "algo"),
    [
        ("single-leg", "learner"),
        ("single-leg", "dqn"),
        ("single-leg", "a2c"),
        ("triangle", "learner"),
        ("airlines", "learner"),
        ("TradingCycles", "learner"),
        ("OnlineAllocation", "learner"),
        ("price-mixture", "learner"),
        ("price-range", "learner"),
        ("NewsvendorExperts", "sac"),
        ("Assortment", "learner"),
    ],
)
def test_each_kind_of_network_makes_the_same_decisions(scenario, algo, tmp_path):
    run = rmgym.train(scenario, algo, out=tmp_path / "run", **SHORT | {"steps": 60_000})
    path = rmgym.export(run, tmp_path / "policy.onnx")
    played = "hub-4" if scenario == "airlines" else scenario
    ours, theirs = (rmgym.collect(played, agent, 1000) for agent in (run, path))
    assert len(np.unique(ours.actions)) > 1
    for (seen, own), (_, other) in zip(episodes_of(ours), episodes_of(theirs), strict=True):
        # After a tie, the two may be in different states.
        steps = min(len(own), len(other))
        gaps = abs(own[:steps].astype(float) - other[:steps]).reshape(steps, -1).max(axis=1)
        for k in np.flatnonzero(gaps > 1e-5)[:1]:
            policy = build_agent(run, load_scenario(played).task.problem).policy
            observation, *actions = (
                torch.tensor(each)[None] for each in (seen[k], own[k], other[k])
            )
            assert not actions[0].is_floating_point()
            choice = policy.get_distribution(observation)
            first, second = (choice.log_prob(each.float()).item() for each in actions)
            assert first == pytest.approx(second, abs=2e-5)


def episodes_of(data):
    ends = np.cumsum(data.lengths)[:-1]
    return zip(np.split(data.observations, ends), np.split(data.actions, ends), strict=True)


def test_a_tie_may_fall_either_way(tmp_path, monkeypatch):
    run = rmgym.train("single-leg", "ppo", out=tmp_path / "run", **SHORT)
    right = onnx_graph._Decision.forward
    monkeypatch.setattr(onnx_graph._Decision, "forward", lambda *x: 1 - right(*x))
    with pytest.raises(rmgym.InputError, match="decisions otherwise"):
        rmgym.export(run, tmp_path / "p.onnx", 2)
    monkeypatch.setattr(onnx_graph, "_scores", lambda _, seen: 0 * seen[:, :2])
    assert rmgym.export(run, tmp_path / "p.onnx", 2).exists()


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    run = rmgym.train("price-menu", out=folder / "run", **SHORT)
    return run, rmgym.export(run, folder / "policy.onnx")


def test_the_file_plays_alone_heeds_its_mask_and_describes_itself(exported):
    run, path = exported
    session, data = onnxruntime.InferenceSession(path), rmgym.collect("price-menu", run, 5)
    inputs = {"observation": data.observations, "action_mask": data.action_masks}
    assert np.array_equal(session.run(["action"], inputs)[0], data.actions)
    only = np.tile(np.arange(5) == 3, (len(data.actions), 1))
    assert (session.run(None, inputs | {"action_mask": only})[0] == 3).all()
    described = session.get_modelmeta()
    blocks = json.loads(described.custom_metadata_map["rmgym"])["origin"]["blocks"]
    assert blocks == rmgym.make("price-menu").unwrapped.task.problem.observation_blocks
    assert "time_left (1)" in described.description


def test_it_is_an_agent_with_its_runs_checks(exported, tmp_path):
    run, path = exported
    report = rmgym.evaluate("price-menu", {"run": run, "file": str(path)}, 30)
    assert np.array_equal(report["run"].value, report["file"].value)
    with pytest.raises(rmgym.NotApplicableError, match="other spaces"):
        rmgym.evaluate("single-leg", path)
    plan = {"scenarios": ["price-menu"], "agents": [str(path)], "episodes": 30}
    cell = rmgym.sweep(plan, tmp_path).report("price-menu", str(path), 0)
    assert np.array_equal(cell[str(path)].value, report["run"].value)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_users_own_model_gives_scores_for_one_row_at_a_time(tmp_path):
    torch.manual_seed(3)
    module, path = torch.nn.Linear(5, 2), tmp_path / "own.onnx"
    torch.onnx.export(module, (torch.zeros(1, 5),), path, dynamo=False)
    report = rmgym.evaluate("single-leg", {"module": module, "file": path}, 5)
    assert np.array_equal(report["module"].value, report["file"].value)
    with pytest.raises(rmgym.NotApplicableError, match="other spaces"):
        rmgym.evaluate("triangle", path, 2)


def test_a_wrong_export_is_not_written(exported, tmp_path, monkeypatch):
    right = onnx_graph._Decision.forward
    monkeypatch.setattr(onnx_graph._Decision, "forward", lambda *x: (right(*x) == 0).long())
    with pytest.raises(rmgym.InputError, match="decisions otherwise"):
        rmgym.export(exported[0], tmp_path / "p.onnx")
    assert not list(tmp_path.iterdir())


def test_the_command_and_its_errors(exported, run_cli, tmp_path):
    assert run_cli("export", exported[0].folder, "p.onnx")[0] == 0
    (tmp_path / "cut.onnx").write_bytes((tmp_path / "p.onnx").read_bytes()[:900])
    assert "cannot be opened" in run_cli("evaluate", "price-menu", "--agents", "cut.onnx")[2]
    assert "no such file" in run_cli("evaluate", "--agents", "gone.onnx")[2]
    assert ".onnx file" in run_cli("export", exported[0].folder, "p.pt")[2]
    assert "not a saved run" in run_cli("export", tmp_path)[2]


def test_the_stored_file_plays_as_the_stored_run():
    agents = {"run": STORED / "rows-run-v1", "file": STORED / "policy-v1.onnx"}
    report = rmgym.evaluate("triangle", agents, 50)
    assert np.array_equal(report["run"].value, report["file"].value)


def test_a_run_on_a_demand_object_is_exported(tmp_path):
    scenario = {"env": "SingleLeg", **LEG, "demand": Bursts()}
    run = rmgym.train(scenario, "ppo:envs=2", 32, out=tmp_path / "run", evaluate=False)
    with pytest.raises(rmgym.InputError, match="give the scenario"):
        rmgym.export(run.folder, tmp_path / "policy.onnx")
    rmgym.export(run.folder, tmp_path / "policy.onnx", scenario=scenario)
    report = rmgym.evaluate(scenario, [run, rmgym.export(run, tmp_path / "policy.onnx")], 20)
    assert len({report[label].value.tobytes() for label in report}) == 1


def test_a_squashed_policy_is_exported(tmp_path):
    own = {"envs": 32, "use_sde": True, "policy_kwargs": {"squash_output": True}}
    run = rmgym.train(
        "price-range", "ppo", 4096, out=tmp_path / "run", algo_kwargs=own, evaluate=False
    )
    agents = {"run": run, "file": rmgym.export(run, tmp_path / "policy.onnx", 10)}
    report = rmgym.evaluate("price-range", agents, 20, exact=False)
    assert report["file"].value == pytest.approx(report["run"].value, rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "outputs"), [("single-leg", 2), ("OnlineAllocation", 9), ("NewsvendorExperts", 1)]
)
def test_a_torch_module_is_exported_and_plays_the_same(scenario, outputs, tmp_path):
    import torch

    torch.manual_seed(0)
    width = rmgym.make(scenario).observation_space.shape[0]
    layers = torch.nn.Linear(width, outputs), torch.nn.Dropout(), torch.nn.Tanh()
    module = torch.nn.Sequential(*layers)
    path = rmgym.export(module, tmp_path / "mine.onnx", 10, scenario=scenario)
    report = rmgym.evaluate(scenario, {"module": module, "file": path}, 20)
    assert report["file"].value == pytest.approx(report["module"].value, rel=1e-5)
    assert module.training
    with pytest.raises(rmgym.InputError, match="scenario="):
        rmgym.export(module, tmp_path / "other.onnx")
