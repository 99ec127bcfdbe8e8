"""The ways in which users of similar suites get hurt. Those of training are in test_training.py."""

import subprocess
import sys
import tomllib

import gymnasium as gym
import numpy as np
import pytest
from cases import NETWORK, ROOT, SINGLE_LEG, play, scripted, sequence
from gymnasium.utils.env_checker import data_equivalence
from packaging.requirements import Requirement

import rmgym

THREE_REQUESTS = {"capacity": 1, "demand": sequence(1, 0, 0)}


@pytest.mark.parametrize(
    ("reward", "actions", "expected"),
    [
        ("value", [1, 1, 1], [50, 0, 0]),
        ("value", [0, 0, 1], [0, 0, 100]),
        ("regret", [1, 1, 1], [-50, 0, 0]),
        ("regret", [0, 0, 0], [0, 0, -100]),
        ("regret", [0, 1, 0], [0, 0, 0]),
    ],
)
def test_rewards_follow_their_documented_formula(reward, actions, expected):
    env = gym.make(SINGLE_LEG, reward=reward, **THREE_REQUESTS)
    assert play(env, scripted(actions))[0] == expected


@pytest.mark.parametrize("env_id", [SINGLE_LEG, NETWORK])
def test_sampled_actions_work_and_time_left_is_observed(env_id):
    env, observations = gym.make(env_id), []

    def decide(observation):
        observations.append(observation)
        return env.action_space.sample()

    play(env, decide, seed=0)
    assert all(each.dtype == np.float32 and each in env.observation_space for each in observations)
    time_left = np.array(observations)[:, 0]
    assert (np.diff(time_left) <= 0).all()
    assert time_left[0] > 0.9
    assert time_left[-1] < 0.1


def test_agents_meet_the_same_episodes_whatever_they_do():
    env = gym.make(SINGLE_LEG)
    fares = {0: [], 1: []}
    for action, seen in fares.items():
        for seed in (0, None, None):
            play(env, lambda o, seen=seen, action=action: seen.append(o[1]) or action, seed)
    assert fares[0] == fares[1]


def test_global_random_state_is_neither_read_nor_changed():
    values = []
    for global_seed in (1, 2):
        np.random.seed(global_seed)  # noqa: NPY002
        values.append(rmgym.evaluate(SINGLE_LEG, "random", 20)["random"].value.tolist())
        assert np.random.random() == np.random.RandomState(global_seed).random()  # noqa: NPY002
    assert values[0] == values[1]


def test_a_full_resource_does_not_block_a_sale_that_does_not_use_it():
    env = gym.make(
        NETWORK, capacities=[0, 1], fares=[5, 7], usage=[[1, 0], [0, 1]], demand=sequence(0, 1, 1)
    )
    assert env.reset()[1]["action_mask"].tolist() == [True, False]
    _, reward, _, _, info = env.step(1)
    assert (reward, info["action_mask"].tolist()) == (0, [True, True])
    assert env.step(1)[1] == 7
    assert env.unwrapped.action_masks().tolist() == [True, False]


def test_the_vector_form_resets_on_the_step_after_the_last():
    envs = gym.make_vec(SINGLE_LEG, 2, **THREE_REQUESTS)
    first, _ = envs.reset(seed=0)
    steps = [envs.step([1, 1]) for _ in range(4)]
    assert [step[2].all() for step in steps] == [False, False, True, False]
    assert (steps[2][0][:, 0] == 0).all()
    assert (steps[3][0] == first).all()
    assert (steps[3][1] == 0).all()
    assert envs.metadata["autoreset_mode"] == gym.vector.AutoresetMode.NEXT_STEP


def test_the_sb3_form_resets_in_the_same_step():
    from rmgym.training import SB3VecEnv

    envs = SB3VecEnv(SINGLE_LEG, 2, **THREE_REQUESTS)
    first = envs.reset()
    for _ in range(3):
        observations, _, done, infos = envs.step(np.ones(2, int))
    assert done.all()
    assert (observations == first).all()
    assert infos[0]["terminal_observation"][0] == 0
    assert infos[0]["regret"] == 50


@pytest.mark.parametrize("steps_before", [1, 3])
def test_reset_keeps_nothing_of_the_episode_before(steps_before):
    envs = gym.make_vec(SINGLE_LEG, 2, reward="regret", **THREE_REQUESTS)
    envs.reset(seed=0)
    for _ in range(steps_before):
        envs.step([1, 1])
    envs.reset(seed=0)
    steps = [envs.step([0, 0]) for _ in range(3)]
    assert [step[1][0] for step in steps] == [0, 0, -100]
    assert steps[2][4]["value"].tolist() == [0, 0]


def test_a_reset_mask_restarts_only_its_environments():
    envs = gym.make_vec(SINGLE_LEG, 2, **THREE_REQUESTS)
    first, _ = envs.reset(seed=0)
    second = envs.step([0, 0])[0]
    mixed, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert mixed.tolist() == [first[0].tolist(), second[1].tolist()]


def test_no_array_that_was_handed_out_is_written_again():
    envs = gym.make_vec(SINGLE_LEG, 4, capacity=3)
    envs.reset(seed=0)
    handed_out = []
    for _ in range(80):
        *arrays, info = envs.step(np.ones(4, int))
        handed_out += [(a, a.copy()) for a in (*arrays, *info.values(), envs.action_masks())]
    assert all((array == as_it_was).all() for array, as_it_was in handed_out)


@pytest.mark.slow
def test_masks_cross_a_process_boundary():
    envs = gym.make_vec(
        f"rmgym:{SINGLE_LEG}",
        2,
        vectorization_mode="async",
        vector_kwargs={"context": "spawn"},
        **THREE_REQUESTS,
    )
    try:
        envs.reset(seed=0)
        info = envs.step(np.array([1, 0]))[4]
        assert np.array(envs.call("action_masks")).tolist() == [[True, False], [True, True]]
        assert info["action_mask"].tolist() == [[True, False], [True, True]]
    finally:
        envs.close()


@pytest.mark.parametrize("action", [2, -1, 0.5, np.nan, np.inf, "1", None, [0, 1], 2**70])
def test_an_action_outside_the_space_raises_and_changes_nothing(action):
    env = gym.make(SINGLE_LEG, **THREE_REQUESTS).unwrapped
    envs = gym.make_vec(SINGLE_LEG, 2, **THREE_REQUESTS)
    env.reset()
    envs.reset()
    with pytest.raises(rmgym.InputError, match="action"):
        env.step(action)
    with pytest.raises(rmgym.InputError, match="action"):
        envs.step([1, action])
    assert env.step(np.array([1]))[1] == 50
    assert envs.step([True, 1.0])[1].tolist() == [50, 50]


def test_stepping_past_the_end_raises():
    env = gym.make(SINGLE_LEG, **THREE_REQUESTS)
    play(env, lambda _: 0)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


def test_no_dependency_is_capped_or_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["train"]
    assert {rule.operator for each in wanted for rule in Requirement(each).specifier} == {">="}


def test_the_id_works_with_no_import_and_loads_nothing_heavy():
    program = (
        "import sys, gymnasium\n"
        f"gymnasium.make('rmgym:{SINGLE_LEG}').reset()\n"
        "print(*{'torch', 'matplotlib', 'baselines'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


def test_the_vector_form_ignores_any_action_for_an_ended_episode():
    envs = gym.make_vec(SINGLE_LEG, 2, demand=sequence(0))
    envs.reset(seed=0)
    envs.step([1, 1])
    assert envs.step([-1, np.nan])[1].tolist() == [0, 0]


def test_a_partial_reset_and_calls_give_what_gymnasiums_own_vector_form_does():
    answers = []
    for mode in (None, "sync"):
        envs = gym.make_vec(SINGLE_LEG, 2, vectorization_mode=mode, render_mode="ansi")
        envs.reset(seed=0)
        partial = envs.reset(options={"reset_mask": np.array([False, True])})
        calls = envs.call("action_masks"), envs.call("render"), envs.get_attr("render_mode")
        answers.append((partial, *calls))
    assert data_equivalence(*answers, exact=True)


def test_the_sb3_form_takes_options_for_each_environment():
    openings = []
    from stable_baselines3.common.vec_env import DummyVecEnv

    from rmgym.training import SB3VecEnv

    for envs in (SB3VecEnv(NETWORK, 3), DummyVecEnv([lambda: gym.make(NETWORK)] * 3)):
        envs.seed(0)
        envs.set_options([{"episode": 5}, {}, {"episode": 1}])
        openings.append(envs.reset().tolist())
    assert openings[0] == openings[1]


@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 2)])
def test_np_random_governs_and_names_an_unseeded_reset(make):
    def two_openings(env, **seed):
        return [env.reset(**seed)[0].tolist(), env.reset()[0].tolist()]

    fresh, used, other = (make(NETWORK) for _ in range(3))
    used.reset(seed=1)
    for env, seed in ((fresh, 3), (used, 3), (other, 4)):
        env.np_random = np.random.default_rng(seed)
    assert two_openings(fresh) == two_openings(used) != two_openings(other)

    env = make(NETWORK)
    named, first = env.np_random_seed, two_openings(env)
    assert env.np_random_seed == named
    assert two_openings(make(NETWORK), seed=named) == first != two_openings(make(NETWORK))
