"""Every way of handing over an agent, where an action is a vector of flags."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from cases import ASSORTMENT, SHOP, play
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import rmgym
from rmgym.core.streams import EVALUATION_SEED
from rmgym.training import SB3VecEnv

SCENARIO = {"env": ASSORTMENT, **SHOP}


def opens_late(observation):
    return [1, observation[0] < 0.7, observation[0] < 0.3]


def opens_late_in_batches(observations):
    return observations[:, :1] < [2, 0.7, 0.3]


class OpensLate(torch.nn.Module):
    def forward(self, observations):
        return observations[:, :1] < torch.tensor([2, 0.7, 0.3])


def by_hand(env, decide, episodes):
    return [play(env, decide, None if k else EVALUATION_SEED)[1]["value"] for k in range(episodes)]


@pytest.mark.parametrize("agent", [opens_late, opens_late_in_batches, OpensLate()])
@pytest.mark.parametrize("episodes", [1, 3, 10])
def test_functions_and_modules_play_as_in_a_loop(agent, episodes):
    report = rmgym.evaluate(SCENARIO, {"it": agent}, episodes)
    assert report["it"].value.tolist() == by_hand(rmgym.make(SCENARIO), opens_late, episodes)


def test_scores_are_not_taken_for_flags():
    with pytest.raises(rmgym.InputError, match="rows of 3 zeros or ones"):
        rmgym.evaluate(SCENARIO, torch.nn.Linear(13, 3), 2)


def test_a_wrapper_may_number_the_sets():
    def flags(number):
        return (number >> np.arange(3)) % 2

    def numbered(observation):
        return int(np.dot(opens_late(observation), [1, 2, 4]))

    env = gym.wrappers.TransformAction(rmgym.make(SCENARIO), flags, gym.spaces.Discrete(8))
    report = rmgym.evaluate(env, [numbered, "dp"], 10)
    assert report["numbered"].value.tolist() == by_hand(rmgym.make(SCENARIO), opens_late, 10)
    assert report["dp"].value.tolist() == rmgym.evaluate(SCENARIO, "dp", 10)["dp"].value.tolist()


def test_a_model_plays_through_its_normalisation():
    envs = VecNormalize(SB3VecEnv(SCENARIO, 4))
    model = PPO("MlpPolicy", envs, n_steps=16, n_epochs=1, seed=1).learn(64)

    def decide(observation):
        return model.predict(envs.normalize_obs(observation), deterministic=True)[0]

    expected = by_hand(rmgym.make(SCENARIO), decide, 10)
    assert rmgym.evaluate(envs, {"it": model}, 10)["it"].value.tolist() == expected


def test_a_baseline_drives_the_vector_form():
    envs = rmgym.make_vec(SCENARIO, 3)
    decide, (observations, _) = rmgym.policy("dp", envs), envs.reset(seed=EVALUATION_SEED)
    for _ in range(12):
        actions = decide(observations)
        assert actions in envs.action_space
        observations, *_, info = envs.step(actions)
    assert info["value"][0] == rmgym.evaluate(SCENARIO, "dp", 1)["dp"].value[0]


@pytest.mark.slow
def test_a_run_imitates_is_saved_and_fits_only_as_many_products(tmp_path):
    run = rmgym.train(SCENARIO, "ppo:imitate=dp,envs=16", 20_000, out=tmp_path, evaluate=False)
    agents = {"run": run, "zip": PPO.load(tmp_path / "model.zip")}
    report = rmgym.evaluate(SCENARIO, agents, 50)
    assert report["run"].value.tolist() == report["zip"].value.tolist()
    assert report["run"].exact_value > 0.98 * rmgym.evaluate(SCENARIO, "dp", 1)["dp"].exact_value
    with pytest.raises(rmgym.InputError, match="trained"):
        rmgym.evaluate(ASSORTMENT, run, 1)


@pytest.mark.parametrize("algo", ["dqn", "sac", "masked-ppo"])
def test_an_algorithm_that_cannot_choose_flags_is_refused(algo, tmp_path):
    with pytest.raises(rmgym.InputError, match="use ppo or a2c"):
        rmgym.train(SCENARIO, algo, out=tmp_path)
