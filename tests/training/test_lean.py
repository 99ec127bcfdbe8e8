"""The lean loops against Stable-Baselines3's own, and the networks that share their weights."""

import copy
import json
import signal

import numpy as np
import pytest
import torch
from cases import DEMANDS, NETWORK, TRIANGLE
from gymnasium import spaces
from markets import TRADING
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer

import rmgym
from rmgym.agents.agent_set import AgentSet
from rmgym.evaluation.batches import play
from rmgym.runs.recipe import recipe_for
from rmgym.runs.shared_policies import BidPriceActor, PairActor
from rmgym.scenarios import load_scenario
from rmgym.training import learner
from rmgym.training.ppo import advantages
from rmgym.training.trainer import TrainingStopped

SMALL_NETWORK = {"env": NETWORK, **TRIANGLE, "demand": DEMANDS["periods"]}


def test_advantages_equal_stable_baselines():
    rng = np.random.default_rng(0)
    rewards, values, ends = rng.random((9, 4)), rng.random((10, 4)), rng.random((9, 4)) < 0.3
    buffer = RolloutBuffer(9, spaces.Discrete(2), spaces.Discrete(2), "cpu", 0.8, 0.9, 4)
    buffer.rewards[:], buffer.values[:], buffer.episode_starts[1:] = rewards, values[:-1], ends[:-1]
    buffer.compute_returns_and_advantage(torch.tensor(values[-1]), ends[-1])
    assert advantages(rewards, values, ends, 0.9, 0.8) == pytest.approx(buffer.advantages, abs=1e-5)


@pytest.mark.parametrize("name", ["single-leg", "ProtectionLevels", "Assortment", "price-menu"])
def test_an_update_equals_stable_baselines(name):
    scenario = load_scenario(name)
    settings = {"envs": 8, "steps": 128, "minibatches": 1, "entropy": 0.1, "lean": True}
    model = learner.Learner(scenario, recipe_for(scenario.task, **settings), 0).model
    _, callback = model._setup_learn(128, None)
    model.collect_rollouts(model.env, callback, None, 16)
    rollout, buffer = model.rollout, model.rollout_buffer
    stored = {"log_probs": "log_probabilities", "action_masks": "masks"}
    for key in ("observations", "actions", "advantages", "returns", *stored):
        if hasattr(buffer, key):
            array = getattr(buffer, key)
            array[:] = getattr(rollout, stored.get(key, key)).numpy().reshape(array.shape)
    buffer.full, before = True, copy.deepcopy(model.get_parameters())
    results = []
    for train in (type(model).train, (MaskablePPO if name == "price-menu" else PPO).train):
        model.set_parameters(copy.deepcopy(before))
        train(model)
        results.append(model.policy.parameters_to_vector())
    model.set_parameters(before)
    assert np.abs(results[0] - model.policy.parameters_to_vector()).max() > 1e-3
    assert results[0] == pytest.approx(results[1], abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "algorithm"), [(SMALL_NETWORK, PPO), (TRADING, MaskablePPO)])
def test_a_shared_network_learns_and_opens_in_stable_baselines(scenario, algorithm, tmp_path):
    run = rmgym.train(scenario, steps=100_000, out=tmp_path, evaluate=False)
    model = algorithm.load(tmp_path / "model.zip")
    report = rmgym.evaluate(scenario, {"run": run, "zip": model, "random": "random"}, 200, seed=0)
    assert report["run"].value.tolist() == report["zip"].value.tolist()
    assert report["run"].regret.mean() < 0.7 * report["random"].regret.mean()
    task = load_scenario(scenario).task
    agents = AgentSet(task.problem, [run]).agents
    assert (
        play(task, agents, 0, 200, batch_size=37).value[0].tolist() == report["run"].value.tolist()
    )


def test_pricing_only_the_resources_asked_for_changes_nothing():
    envs = rmgym.make_vec("hub-4", 50)
    observations = torch.as_tensor(envs.reset(seed=0)[0])
    actor = BidPriceActor(envs.single_observation_space, envs.task.problem.observation_blocks)
    assert torch.allclose(actor.train()(observations), actor.eval()(observations), atol=1e-5)


def test_the_scores_of_people_follow_them_when_all_are_renumbered():
    people, objects = torch.randperm(4), torch.randperm(3)
    blocks = {name: torch.rand(2, 4) for name in ("waiting", "on_chain", "asking")}
    blocks |= {name: torch.rand(2, 3) for name in ("object", "free")}
    blocks |= {name: torch.rand(2, 4, 3) for name in ("utilities", "owns")}
    orders = {(4,): people, (3,): objects, (4, 3): (3 * people[:, None] + objects).flatten()}
    actor = PairActor({name: block[0].numel() for name, block in blocks.items()})
    plain = torch.hstack([block.flatten(1) for block in blocks.values()])
    moved = torch.hstack(
        [block.flatten(1)[:, orders[block.shape[1:]]] for block in blocks.values()]
    )
    assert torch.allclose(actor(plain)[:, people], actor(moved), atol=1e-4)


@pytest.mark.slow
def test_learner_resumes_its_own_run_and_plain_ppo_does_not(tmp_path, monkeypatch):
    def train(algo):
        rmgym.train(SMALL_NETWORK, f"{algo}:envs=8", 1024, out=tmp_path, evaluate=False)
        return json.loads((tmp_path / "run.json").read_text())

    def interrupted(pupil, callback):
        if pupil.model.num_timesteps < 512:
            return True
        signal.raise_signal(signal.SIGINT)
        return callback()

    learning = learner.Learner.learn
    with monkeypatch.context() as patch:
        patch.setattr(
            learner.Learner,
            "learn",
            lambda it, callback: learning(it, lambda: interrupted(it, callback)),
        )
        with pytest.raises(TrainingStopped):
            train("learner")
    with pytest.raises(rmgym.InputError, match="already holds a run"):
        train("ppo")
    record = train("learner")
    assert [record["checks"][0]["steps"], record["steps_done"]] == [512, 1024]
    assert record["recipe"]["network"] == "bid-prices"


def test_an_algorithms_name_keeps_its_plain_recipe_and_the_long_learner_takes_more_small_steps():
    task = load_scenario("hub-4").task
    plain, tuned, long = (recipe_for(task, name) for name in ("ppo", "learner", "learner-long"))
    assert (plain.lean, plain.network, plain.envs, plain.epochs) == (False, "plain", 256, 4)
    assert long.steps == pytest.approx(10 * tuned.steps, rel=0.01)
    assert long.learning_rate == pytest.approx(0.4 * tuned.learning_rate)
    assert long.model_copy(update=tuned.model_dump(include={"steps", "learning_rate"})) == tuned


@pytest.mark.parametrize(
    ("algo", "message"),
    [
        ("ppo:network=pairs", "is for TradingCycles"),
        ("learner:network=bid-prices", "is for a network"),
        ("dqn:network=pairs", "is for ppo, masked-ppo and a2c"),
        ("a2c:lean=true", "lean is for ppo"),
    ],
)
def test_a_setting_that_does_not_fit_is_named(algo, message, tmp_path):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.train("single-leg", algo, out=tmp_path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scenario", ["hub-4", "TradingCycles"])
def test_a_shared_actor_is_the_same_through_torchs_older_onnx_exporter(scenario, tmp_path):
    import onnxruntime

    envs = rmgym.make_vec(scenario, 50)
    space, blocks = envs.single_observation_space, envs.task.problem.observation_blocks
    actor = (BidPriceActor(space, blocks) if scenario == "hub-4" else PairActor(blocks)).eval()
    observations, file = envs.reset(seed=0)[0], str(tmp_path / "actor.onnx")
    names = {"input_names": ["rows"], "dynamic_axes": {"rows": [0]}}
    torch.onnx.export(actor, (torch.tensor(observations[:1]),), file, dynamo=False, **names)
    (scores,) = onnxruntime.InferenceSession(file).run(None, {"rows": observations})
    assert scores == pytest.approx(actor(torch.tensor(observations)).detach().numpy(), abs=1e-4)


def test_a_rare_large_reward_is_not_clipped():
    scenario = load_scenario("single-leg")
    scaler = learner.Learner(scenario, recipe_for(scenario.task, steps=256), 0).model.env
    small, large = scaler.normalize_reward(np.array([-1.0, -1000.0]))
    assert large == pytest.approx(1000 * small)
