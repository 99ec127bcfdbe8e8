"""Models, modules and functions as agents, and noticing that one has lost its wrappers."""

import copy
import json
import random
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from cases import PROTECTION, SINGLE_LEG, TESTS, play
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import rmgym
from rmgym.core.streams import EVALUATION_SEED
from rmgym.training import SB3VecEnv

EPISODES = 20


def values(scenario, agent):
    report = rmgym.evaluate(scenario, {"it": agent}, EPISODES, exact=False)
    assert not report.warnings
    return report["it"].value.tolist()


def refusal(scenario, agent):
    with pytest.raises(rmgym.InputError) as refused:
        rmgym.evaluate(scenario, agent, 2)
    return str(refused.value)


def in_a_loop(env, decide):
    return [play(env, decide, EVALUATION_SEED, {"episode": k})[1]["value"] for k in range(EPISODES)]


def trained(envs):
    model = PPO("MlpPolicy", envs, n_steps=64, n_epochs=1, seed=1000).learn(64)
    model.policy.action_net.reset_parameters()  # so that its choices turn on what it sees
    model.policy.action_net.bias.data[:] = 0
    return model


def reloaded(model, folder, algorithm=PPO, **options):
    model.save(folder / "model")
    return algorithm.load(folder / "model", **options)


@pytest.fixture(scope="module")
def normalised():
    return trained(VecNormalize(SB3VecEnv(SINGLE_LEG, 4)))


@pytest.mark.slow
def test_a_loaded_model_plays_as_the_live_one_given_its_vec_normalize(normalised, tmp_path):
    normalised.get_env().save(tmp_path / "vecnormalize.pkl")
    envs = VecNormalize.load(tmp_path / "vecnormalize.pkl", SB3VecEnv(SINGLE_LEG, 3))
    loaded, live = reloaded(normalised, tmp_path), values(SINGLE_LEG, normalised)
    assert live != values(SINGLE_LEG, normalised.policy)
    for agent in (loaded, normalised, tmp_path / "model.zip", normalised.predict):
        assert values(envs, agent) == live
    assert values(envs, lambda o: loaded.predict(o, deterministic=True)) == live


def test_a_lost_vec_normalize_is_refused(normalised, tmp_path):
    loaded = reloaded(normalised, tmp_path)
    for agent in (loaded, tmp_path / "model.zip"):
        for judge in (rmgym.evaluate, rmgym.audit):
            with pytest.raises(rmgym.InputError, match=r"under VecNormalize.*VecNormalize\.load"):
                judge(SINGLE_LEG, agent)
    with_bare_env = reloaded(normalised, tmp_path, env=gym.make(SINGLE_LEG))
    assert "under VecNormalize, which is not here" in refusal(SINGLE_LEG, with_bare_env)
    fresh = VecNormalize(SB3VecEnv(SINGLE_LEG))
    assert "has seen only 0" in refusal(fresh, loaded)
    assert "has seen only 0" in refusal(SINGLE_LEG, reloaded(normalised, tmp_path, env=fresh))


def test_a_subclass_with_its_own_predict_gets_its_vec_normalize(normalised, tmp_path):
    class Logged(PPO):
        def predict(self, observation, **options):
            return super().predict(observation, **options)

    model = reloaded(normalised, tmp_path, Logged, env=normalised.get_env())
    report = rmgym.evaluate(SINGLE_LEG, {"it": model}, EPISODES)
    assert report["it"].value.tolist() == values(SINGLE_LEG, normalised)


def test_normalised_rewards_alone_raise_no_alarm(tmp_path):
    model = trained(VecNormalize(SB3VecEnv(SINGLE_LEG, 1), norm_obs=False))
    assert values(SINGLE_LEG, reloaded(model, tmp_path)) == values(SINGLE_LEG, model)

    class Scaled(gym.RewardWrapper):
        def reward(self, reward):
            return reward / 100

    assert values(SINGLE_LEG, trained(Scaled(gym.make(SINGLE_LEG))))
    warmed = VecNormalize(SB3VecEnv(SINGLE_LEG, 2000))
    warmed.reset()
    assert "trained on raw observations" in refusal(warmed, model)


def test_other_lost_wrappers_are_noticed(tmp_path):
    env = gym.wrappers.NormalizeObservation(gym.make(SINGLE_LEG))
    model = reloaded(trained(env), tmp_path)
    with pytest.raises(rmgym.InputError, match=r"observations in Box\(-inf"):
        rmgym.evaluate(SINGLE_LEG, model)
    frozen = copy.deepcopy(env)
    frozen.update_running_mean = False
    assert values(env, model) == in_a_loop(
        frozen, lambda o: model.predict(o, deterministic=True)[0]
    )

    shrunk = trained(gym.wrappers.TransformObservation(env.env, lambda o: o / 2 + 0.1, None))
    assert values(SINGLE_LEG, shrunk) == values(shrunk.get_env(), shrunk)
    with pytest.raises(rmgym.InputError, match="that this scenario never gives"):
        rmgym.evaluate(SINGLE_LEG, reloaded(shrunk, tmp_path))
    stacked = trained(VecFrameStack(SB3VecEnv(SINGLE_LEG), 2))
    with pytest.raises(rmgym.NotApplicableError, match="in the wrappers that it was trained in"):
        rmgym.evaluate(SINGLE_LEG, reloaded(stacked, tmp_path))


def test_in_a_users_own_loop_a_wrapper_that_is_left_behind_is_refused():
    env = gym.wrappers.TransformObservation(gym.make(SINGLE_LEG), lambda o: o / 2 + 0.1, None)
    with pytest.raises(rmgym.InputError, match="with TransformObservation, which is not here"):
        rmgym.policy(trained(env), gym.make(SINGLE_LEG))


def test_masks_and_recurrent_state_go_through_wrappers():
    env = gym.wrappers.DelayObservation(gym.make("rmgym/OnlineAllocation-v0"), 1)
    masked = sb3_contrib.MaskablePPO("MlpPolicy", env, seed=0)

    def decide(observation):
        masks = env.unwrapped.action_masks()
        return masked.predict(observation, action_masks=masks, deterministic=True)[0]

    assert values(env, masked) == values(env, decide) == in_a_loop(env, decide)

    class Counting:
        def predict(self, observations, state=None, episode_start=None):
            count = np.where(episode_start, 0, 0 if state is None else state) + 1
            return count <= 3, count

    envs = VecFrameStack(SB3VecEnv(SINGLE_LEG, 3, fares=[1, 1]), 2)
    assert set(values(envs, Counting())) == {3}


@pytest.mark.parametrize(
    ("algorithm", "env_id", "options"),
    [
        (sb3.A2C, SINGLE_LEG, {}),
        (sb3.PPO, PROTECTION, {"use_sde": True}),
        (sb3.DQN, SINGLE_LEG, {"buffer_size": 9}),
        (sb3.SAC, PROTECTION, {"buffer_size": 9}),
        (sb3.TD3, PROTECTION, {"buffer_size": 9}),
        (sb3_contrib.MaskablePPO, "rmgym/OnlineAllocation-v0", {}),
        (sb3_contrib.RecurrentPPO, SINGLE_LEG, {"policy_kwargs": {"lstm_hidden_size": 4}}),
        (sb3_contrib.QRDQN, SINGLE_LEG, {"buffer_size": 9}),
        (sb3_contrib.ARS, PROTECTION, {"zero_policy": False}),
    ],
)
def test_a_path_to_an_archive_plays_as_its_model(algorithm, env_id, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = algorithm(next(iter(algorithm.policy_aliases)), gym.make(env_id), seed=0, **options)
    model.save("model.zip")
    streams = random.getstate(), torch.get_rng_state()
    report = rmgym.evaluate(env_id, ["model.zip", "./model", Path("model.zip")], 5, exact=False)
    live = rmgym.evaluate(env_id, {"it": model}, 5, exact=False)["it"]
    assert all(report[label].value.tolist() == live.value.tolist() for label in report)
    assert any("running the pickles" in note for note in report.notes)
    assert random.getstate() == streams[0]
    assert torch.equal(torch.get_rng_state(), streams[1])


def test_a_sweep_takes_an_archive(tmp_path):
    (model := trained(gym.make(SINGLE_LEG))).save(path := str(tmp_path / "m.zip"))
    plan = {"scenarios": ["single-leg"], "agents": [path], "episodes": EPISODES}
    report = rmgym.sweep(plan, tmp_path / "out").report("single-leg", path, 0)
    assert report[path].value.tolist() == values(SINGLE_LEG, model)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.zip", b"PK", "cut off"),
        ("model.zip", b"PK\x05\x06" + bytes(18), "load it yourself"),
        ("weights.pt", b"", "load it yourself"),
        ("model.zip", None, "no such file"),
    ],
)
def test_a_file_that_is_no_agent_says_what_to_do(name, content, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if content is not None:
        Path(name).write_bytes(content)
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.evaluate(SINGLE_LEG, name)


def top_fare_scores():
    """Scores accepting higher for the top fare alone, unless dropout is left on."""
    layer = torch.nn.Linear(5, 2, dtype=torch.float64)
    layer.weight.data[:], layer.bias.data[:] = 0, torch.tensor([0.75, 0])
    layer.weight.data[1, 1] = 1
    return torch.nn.Sequential(torch.nn.Dropout(0.5), layer)


class Then(torch.nn.Module):
    def __init__(self, finish):
        super().__init__()
        self.scores, self.finish = top_fare_scores(), finish

    def forward(self, observations):
        return self.finish(self.scores(observations))


class OfOneArray(Then):
    def forward(self, observation):
        return self.scores(torch.as_tensor(observation).double()).argmax()


@pytest.mark.parametrize(
    "agent",
    [
        top_fare_scores(),
        Then(lambda scores: scores.argmax(dim=1)),
        Then(lambda scores: torch.distributions.Categorical(logits=scores)),
        lambda observations: observations[:, 1] == 1,
        lambda observations: [row[1] == 1 for row in observations],
        lambda observations: np.where(np.ones(len(observations)), observations.T[1] == 1, 0),
        lambda observation: torch.tensor(float(observation[1] == 1), requires_grad=True),
    ],
)
def test_modules_and_functions_of_a_batch_play_bare_and_wrapped(agent):
    expected = values(SINGLE_LEG, lambda observation: observation[1] == 1)
    envs = gym.wrappers.vector.TransformObservation(gym.make_vec(SINGLE_LEG, 3), np.abs)
    for scenario in (SINGLE_LEG, gym.Wrapper(gym.make(SINGLE_LEG)), envs):
        assert values(scenario, agent) == expected
    assert getattr(agent, "training", True)


def test_a_module_for_one_observation_is_told_to_come_as_a_function():
    with pytest.raises(rmgym.InputError, match="pass a function that calls the module"):
        values(SINGLE_LEG, OfOneArray(None))


def test_a_module_gives_a_continuous_action_or_the_best_that_is_allowed():
    layer = torch.nn.Linear(7, 1)
    expected = in_a_loop(gym.make(PROTECTION), lambda o: layer(torch.as_tensor(o)))
    assert values(PROTECTION, layer) == pytest.approx(expected, rel=1e-5)
    layer = torch.nn.Linear(25, 9)
    layer.weight.data[:], layer.bias.data[:] = 0, -torch.arange(9.0)
    matchings = rmgym.evaluate("OnlineAllocation", {"it": layer}, 5)["it"].outcomes["matching"]
    assert (np.sort(matchings) == np.arange(8)).all()


@pytest.mark.parametrize(
    "module",
    [
        torch.nn.Linear(5, 1),
        torch.nn.Linear(4, 2),
        Then(lambda scores: (scores, 0)),
        Then(lambda scores: scores.softmax(dim=0)),
        Then(lambda scores: scores.cumsum(dim=0)),
    ],
)
def test_a_module_whose_output_is_unclear_asks_for_a_function(module):
    with pytest.raises(rmgym.InputError, match="pass a function that calls the module"):
        rmgym.evaluate(SINGLE_LEG, module)


@pytest.mark.parametrize("axes", [0, 1])
def test_a_squashed_distribution_plays_its_squashed_mean(axes):
    kinds, layer = torch.distributions, torch.nn.Linear(7, 1)

    class Actor(torch.nn.Module):
        def forward(self, observations):
            normal = kinds.Normal(layer(observations), 0.1)
            squashed = kinds.TransformedDistribution(normal, kinds.TanhTransform())
            return kinds.Independent(squashed, axes)

    plain = torch.nn.Sequential(layer, torch.nn.Tanh())
    assert values(PROTECTION, Actor()) == values(PROTECTION, plain)


def test_an_exported_module_plays_as_its_network():
    network, batch = top_fare_scores().float().eval(), ({0: torch.export.Dim.DYNAMIC},)
    exported = torch.export.export(network, (torch.zeros(4, 5),), dynamic_shapes=batch)
    assert values(SINGLE_LEG, exported.module()) == values(SINGLE_LEG, network)


@pytest.mark.parametrize("make", [rmgym.make, lambda name: SB3VecEnv(name, 2)])
def test_a_masked_learner_may_open_or_close_any_product(make):
    model = sb3_contrib.MaskablePPO("MlpPolicy", make("Assortment"), n_steps=64, seed=0).learn(64)
    env = rmgym.make("Assortment")
    assert env.unwrapped.action_masks().tolist() == [True] * 2 * env.action_space.n
    assert len(values(env, model)) == EPISODES


def test_a_function_with_a_fault_shows_its_own_error():
    with pytest.raises(IndexError, match="index 7"):
        rmgym.evaluate(SINGLE_LEG, lambda observation: observation[7])


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_an_agent_that_reads_its_environment_plays_in_it_or_is_refused(workers):
    env = gym.make(SINGLE_LEG, capacity=5)
    far_away = {"fits": env.unwrapped.action_masks}

    def whatever_fits(observation):
        return far_away["fits"]()[1] and observation[1] == 1

    class Reader(rmgym.Agent):
        def act(self, view):
            return far_away["fits"]()[1] & (view.fare == 100)

    report = rmgym.evaluate(env, whatever_fits, EPISODES, workers=workers)
    assert report["whatever_fits"].value.tolist() == in_a_loop(env, whatever_fits)
    for judge, scenario, agent in [
        (rmgym.evaluate, SINGLE_LEG, whatever_fits),
        (rmgym.audit, env, whatever_fits),
        (rmgym.evaluate, env, Reader),
    ]:
        with pytest.raises(rmgym.InputError, match="not the one being played"):
            judge(scenario, agent)


def test_an_agent_may_keep_a_simulator_of_its_own():
    simulator = gym.make(SINGLE_LEG)

    def imagines(observation):
        simulator.reset(seed=0)
        return copy.deepcopy(simulator).unwrapped.action_masks()[1]

    assert (
        rmgym.evaluate(SINGLE_LEG, imagines, 1)["imagines"].value[0]
        == values(SINGLE_LEG, "fcfs")[0]
    )


def test_a_hidden_module_of_the_users_is_named(run_cli):
    Path("baselines.py").write_text("def greedy(observation):\n    return 1\n")
    status, _, error = run_cli("evaluate", "--agents", "baselines:greedy")
    assert (status, "rename it" in error) == (2, True)


def test_no_run_is_read_by_a_torch_that_could_run_its_code(monkeypatch):
    run = next((TESTS / "stored/sweep-v1/runs").glob("leg-ppo*"))
    monkeypatch.setattr(torch, "__version__", "2.9.1")
    with pytest.raises(ImportError, match="cannot read saved weights safely"):
        rmgym.evaluate(run / "scenario.json", run)


@pytest.mark.parametrize("form", ["run", "model", "archive"])
def test_what_was_trained_with_no_guarantee_plays_under_one(form, tmp_path):
    folder = TESTS / "stored" / "stopped-run-v1"
    scenario = json.loads((folder / "scenario.json").read_text())
    PPO("MlpPolicy", rmgym.make(scenario), seed=0).save(tmp_path / "model.zip")
    agent = {
        "run": folder,
        "model": PPO.load(tmp_path / "model.zip"),
        "archive": tmp_path / "model.zip",
    }[form]
    plain, idle, best = (
        rmgym.evaluate(scenario | {"guarantee": ratio}, {"it": agent}, 50)
        for ratio in (None, 0, "best")
    )
    assert idle["it"].value.tolist() == plain["it"].value.tolist()
    assert (best["it"].value >= 0.6 * best.hindsight).all()
    assert not best.warnings


def test_torch_has_one_thread_during_an_evaluation_and_its_own_count_after():
    def count_threads(observation):
        counts.add(torch.get_num_threads())
        return 0

    counts, before = set(), torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        rmgym.evaluate("single-leg", count_threads, 2, exact=True)
        assert (counts, torch.get_num_threads()) == ({1}, 3)
    finally:
        torch.set_num_threads(before)
