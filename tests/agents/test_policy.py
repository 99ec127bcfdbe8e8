"""`rmgym.policy` is right, or raises."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from cases import PROTECTION, SINGLE_LEG, play
from gymnasium import wrappers

import rmgym


def values(env, decide):
    return [play(env, decide, 0, {"episode": k})[1]["value"] for k in range(10)]


def expected(env_id, agent="dp"):
    return rmgym.evaluate(env_id, {"it": agent}, 10, 0)["it"].value.tolist()


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: env,
        gym.Wrapper,
        wrappers.NormalizeObservation,
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.StickyAction(env, 0.0),
        lambda env: wrappers.TimeLimit(env, 999),
    ],
)
def test_a_baseline_sees_through_wrappers_that_leave_actions_alone(wrap):
    env = wrap(gym.make(SINGLE_LEG))
    assert values(env, rmgym.policy("dp", env)) == expected(SINGLE_LEG)


def test_the_observation_may_be_left_out_or_be_in_another_form():
    env = gym.make(SINGLE_LEG)
    dp = rmgym.policy("dp", env)
    for shown in (lambda o: None, lambda o: torch.as_tensor(o)[None], list):
        assert values(env, lambda o, shown=shown: dp(shown(o))) == expected(SINGLE_LEG)


@pytest.mark.parametrize("wrap", [lambda env: env, wrappers.NormalizeObservation])
@pytest.mark.parametrize("first_seed", [None, 0, 1])
def test_a_second_environment_is_refused(wrap, first_seed):
    first, second = wrap(gym.make(SINGLE_LEG)), wrap(gym.make(SINGLE_LEG))
    if first_seed is not None:
        first.reset(seed=first_seed)
    with pytest.raises(rmgym.InputError, match="made for one environment"):
        values(second, rmgym.policy("dp", first))


def test_inside_a_function_it_is_right_on_its_own_environment_and_refused_on_others():
    env = gym.make(SINGLE_LEG)
    env.reset(seed=0)
    dlp = rmgym.policy("dlp", env)
    report = rmgym.evaluate(env, {"it": lambda o: dlp(o)}, 10, 0)
    assert report["it"].value.tolist() == expected(SINGLE_LEG, "dlp")
    with pytest.raises(rmgym.InputError, match="not the one being played"):
        rmgym.evaluate(SINGLE_LEG, lambda o: dlp(o), 10)


class Flips(gym.Wrapper):
    def step(self, action):
        return self.env.step(1 - action)


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.RescaleAction(gym.make(PROTECTION), np.float32(0), np.float32(100)),
        lambda: wrappers.TransformAction(gym.make(PROTECTION), lambda a: a / 2, None),
        lambda: Flips(gym.make(SINGLE_LEG)),
    ],
)
def test_a_baseline_is_refused_behind_a_wrapper_that_changes_actions(make):
    env = make()
    with pytest.raises(rmgym.InputError, match=f"{type(env).__name__} wrapper changes actions"):
        values(env, rmgym.policy("dp", env))


def test_clipping_changes_no_action_and_a_logger_sees_no_trial():
    log = []

    class Logs(gym.Wrapper):
        def step(self, action):
            log.append(self.env.step(action))
            return log[-1]

    env = Logs(wrappers.ClipAction(gym.make(PROTECTION)))
    assert values(env, rmgym.policy("dp", env)) == expected(PROTECTION)
    assert len(log) == 10 * 4


def test_a_function_gets_what_the_wrappers_show_and_gives_what_they_take():
    def refuses_what_looks_dear(observation):
        return int(observation[1] < 1)

    env = Flips(wrappers.TransformObservation(gym.make(SINGLE_LEG), lambda o: o * 1.5, None))
    decide = rmgym.policy(refuses_what_looks_dear, env)
    assert values(env, decide) == expected(SINGLE_LEG, lambda o: o[1] == 1)
    with pytest.raises(rmgym.InputError, match="pass the observation"):
        decide()
