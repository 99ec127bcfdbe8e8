"""An agent is judged as it would play in a plain loop, or it is refused."""

import copy
import importlib
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cases import SINGLE_LEG, play

import rmgym


def booking_limit():
    """Sells at most three low fares on a flight, which it counts itself."""
    low = 0

    def decide(observation):
        nonlocal low
        low = (0 if observation[3] == 1 else low) + (observation[1] < 1)
        return int(observation[1] == 1 or low <= 3)

    return decide


def booking_limits():
    """The same for a batch, with a count for each row."""
    rows = {}

    def decide(observations):
        return [
            rows.setdefault(k, booking_limit())(row) for k, row in enumerate(observations[:, :])
        ]

    return decide


def tires():
    """Remembers from one episode to the next."""
    calls = iter(range(10**9))
    return lambda observation: next(calls) % 7 < 3


def in_a_loop(decide, episodes, seed=0):
    env = rmgym.make(SINGLE_LEG)
    return [play(env, decide, seed, {"episode": k})[1]["regret"] for k in range(episodes)]


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("make", [booking_limit, tires])
def test_a_function_with_a_memory(make, workers):
    report = rmgym.evaluate(SINGLE_LEG, {"it": make()}, 300, 0, workers, exact=True)
    assert report["it"].regret.tolist() == in_a_loop(make(), 300)
    assert report["it"].exact_value is None


def test_a_function_of_batches_with_a_memory_for_each_row():
    report = rmgym.evaluate(SINGLE_LEG, {"it": booking_limits()}, 300, 0)
    assert report["it"].regret.tolist() == in_a_loop(booking_limit(), 300)


def test_collect_audit_and_controls_do_not_mix_up_a_functions_memory():
    data = rmgym.collect(SINGLE_LEG, booking_limit(), 50)
    assert data.regret.tolist() == in_a_loop(booking_limit(), 50)
    worst = rmgym.audit(SINGLE_LEG, booking_limit(), episodes=200)
    assert (worst.worst_ratio, worst.randomised) == (pytest.approx(3 / 15), False)
    with pytest.raises(rmgym.NotApplicableError, match="does not always act alike"):
        rmgym.controls(SINGLE_LEG, booking_limit())


@pytest.mark.parametrize("copied", [copy.deepcopy, pickle.dumps])
def test_a_planner_that_copies_its_environment_is_refused(copied):
    env = rmgym.make(SINGLE_LEG)
    for scenario in (env, SINGLE_LEG):
        with pytest.raises(rmgym.InputError, match="a copy knows the real future"):
            rmgym.evaluate(scenario, lambda observation: bool(copied(env.unwrapped)))


@pytest.mark.parametrize(
    "call",
    [
        lambda env: rmgym.make(env, capacity=3),
        lambda env: rmgym.make_vec(env, capacity=3),
        lambda env: rmgym.register("lab/Mine-v0", env),
        lambda env: rmgym.collect(env, "fcfs", capacity=3),
        lambda env: rmgym.evaluate(env, "fcfs", vary={"capacity": [1, 2]}),
    ],
)
def test_no_call_drops_a_wrapper(call):
    with pytest.raises(rmgym.InputError, match="would lose the TransformReward wrapper"):
        call(gym.wrappers.TransformReward(rmgym.make(SINGLE_LEG), abs))


def test_copies_and_data_keep_a_wrapper_of_rewards():
    env = gym.wrappers.TransformReward(rmgym.make(SINGLE_LEG), lambda reward: -reward)
    single, vector = rmgym.make(env), rmgym.make_vec(env, 2)
    for each in single, vector:
        each.reset(seed=0)
    assert max(single.step(1)[1], *vector.step([1, 1])[1]) < 0
    assert rmgym.collect(env, "fcfs", 2).rewards.sum() < 0


def test_nor_those_of_a_registered_id(monkeypatch):
    spec = copy.copy(gym.spec(SINGLE_LEG))
    spec.max_episode_steps = 3
    monkeypatch.setitem(gym.registry, "lab/Short-v0", spec)
    with pytest.raises(rmgym.InputError, match="has wrappers, which would be lost"):
        rmgym.evaluate("lab/Short-v0", "fcfs")


MINE = """
import rmgym, kept_seats

class Keeps(rmgym.Agent):
    def act(self, view):
        import kept_fare
        return (view.fare >= kept_fare.FARE) | (view.remaining[:, 0] > kept_seats.SEATS)
"""


@pytest.mark.slow
def test_workers_play_a_module_as_it_is_now(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    for name, text in {"keeper": MINE, "kept_seats": "SEATS = 0", "kept_fare": "FARE = 0"}.items():
        Path(f"{name}.py").write_text(text)
    plan = {"scenarios": ["single-leg"], "agents": ["keeper:Keeps"], "episodes": 50}

    def regrets(workers, out):
        cell = rmgym.sweep(plan, out, workers).report("single-leg", "keeper:Keeps", 0)
        report = rmgym.evaluate("single-leg", "keeper:Keeps", 50, workers=workers)
        return [each["keeper:Keeps"].regret.tolist() for each in (cell, report)]

    before = regrets(2, "before")
    Path("kept_fare.py").write_text("FARE = 100")
    importlib.reload(importlib.import_module("kept_fare"))
    sys.modules["kept_seats"].SEATS = 12  # and not in its file
    assert regrets(2, "two") == regrets(1, "one") != before


def test_an_onnx_file_plays_the_weights_that_lie_beside_it(tmp_path, monkeypatch):
    import onnx
    from onnx import TensorProto, helper, numpy_helper

    monkeypatch.chdir(tmp_path)
    for folder, action in (("new", 1), (".", 0)):
        weights = np.zeros((5, 2), np.float32)
        weights[1, action] = 1
        graph = helper.make_graph(
            [helper.make_node("MatMul", ["x", "w"], ["y"])],
            "scores",
            [helper.make_tensor_value_info("x", TensorProto.FLOAT, [None, 5])],
            [helper.make_tensor_value_info("y", TensorProto.FLOAT, [None, 2])],
            [numpy_helper.from_array(weights, "w")],
        )
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
        Path(folder).mkdir(exist_ok=True)
        outside = {"save_as_external_data": True, "location": "weights", "size_threshold": 0}
        onnx.save(model, f"{folder}/policy.onnx", **outside)
    report = rmgym.evaluate(SINGLE_LEG, {"new": "new/policy.onnx", "fcfs": "fcfs"}, 20)
    assert report["new"].value.tolist() == report["fcfs"].value.tolist()
