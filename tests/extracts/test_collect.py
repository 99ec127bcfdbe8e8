"""Recorded play is what the environment gives, step for step."""

import json

import numpy as np
import pytest
from cases import ROOT

import rmgym
from rmgym.core.arrays import rows_of
from rmgym.envs import TASKS

GRAPHS = {"generator": "line", "legs": {"between": [2, 3]}, "periods": 20, "instances": 3}
GRAPHS |= {"observation": "graph"}


@pytest.mark.parametrize("scenario", [*TASKS, GRAPHS], ids=str)
def test_the_environment_replays_it(scenario):
    data, env = rmgym.collect(scenario, "random", 5, seed=3, random_rate=0.3), rmgym.make(scenario)
    following, step = data.next_observations, 0
    for episode, length in enumerate(data.lengths):
        observation, info = env.reset(seed=3, options={"episode": episode})
        for _ in range(length):
            np.testing.assert_equal(rows_of(data.observations, step), observation)
            if data.action_masks is not None:
                assert np.array_equal(data.action_masks[step], info["action_mask"])
            assert data.actions[step] in env.action_space
            observation, reward, terminated, _, info = env.step(data.actions[step])
            assert (reward, terminated) == (data.rewards[step], data.terminations[step])
            np.testing.assert_equal(rows_of(following, step), observation)
            step += 1
        assert info["regret"] == data.regret[episode]
    assert step == len(data.rewards)


def test_it_has_evaluates_episodes_and_random_actions_at_the_rate():
    plain, mixed = (rmgym.collect("single-leg", "dp", 2100, random_rate=x) for x in (0, 0.2))
    assert np.array_equal(plain.regret, rmgym.evaluate("single-leg", "dp", 2100, 0)["dp"].regret)
    assert not plain.is_random.any()
    assert mixed.is_random.mean() == pytest.approx(0.2, abs=0.005)
    has_choice = mixed.is_random & mixed.action_masks[:, 1]
    assert mixed.actions[has_choice].mean() == pytest.approx(0.5, abs=0.02)
    assert not mixed.actions[mixed.is_random & ~has_choice].any()
    few = rmgym.collect("single-leg", "dp", 3, random_rate=0.2)
    assert np.array_equal(few.actions, mixed.actions[: len(few.actions)])


@pytest.mark.parametrize("scenario", ["single-leg", "price-range", GRAPHS], ids=str)
def test_minari_loads_it_and_recovers_the_environment(scenario, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    data = rmgym.collect(scenario, "fcfs", 4, seed=2)
    data.to_minari("lab/fcfs-v0")
    loaded = minari.load_dataset("lab/fcfs-v0")
    env, episode = loaded.recover_environment(), loaded[3]
    (about,) = loaded.storage.get_episode_metadata([3])
    observation, _ = env.reset(seed=int(about["seed"]), options=about["options"])
    np.testing.assert_equal(observation, rows_of(episode.observations, 0))
    *_, (observation, _, terminated, _, info) = map(env.step, episode.actions)
    np.testing.assert_equal(observation, rows_of(episode.observations, -1))
    assert (terminated, info["regret"]) == (True, about["regret"])
    assert loaded.total_steps == len(data.rewards)
    with pytest.raises(rmgym.InputError, match="already exists"):
        data.to_minari("lab/fcfs-v0")


def test_the_command_writes_what_the_stored_file_has(run_cli):
    flags = "--agent", "dp", "--episodes", 3, "--random-rate", 0.1, "--out", "d.npz"
    assert run_cli("collect", "single-leg", *flags)[0] == 0
    with np.load("d.npz") as new, np.load(ROOT / "tests" / "stored" / "dataset-v1.npz") as old:
        for name in set(old) - {"about"}:
            np.testing.assert_array_equal(new[name], old[name], strict=True)
        about = json.loads(str(new["about"]))
    assert rmgym.make(about["scenario"]).unwrapped.task.capacity == 15


def test_the_rewards_may_be_regret():
    data = rmgym.collect("single-leg", "fcfs", 5, reward="regret")
    assert data.rewards.sum() == pytest.approx(-data.regret.sum())


def test_bad_input_and_too_much_data_are_refused(monkeypatch):
    with pytest.raises(rmgym.InputError, match="from 0 to 1"):
        rmgym.collect("single-leg", "dp", random_rate=20)
    with pytest.raises(rmgym.InputError, match="one agent"):
        rmgym.collect("single-leg", "dp,fcfs")
    with pytest.raises(rmgym.InputError, match="limit of 4 GiB"):
        rmgym.collect("single-leg", "dp", 10**7)
