"""Threads, and the drawing ahead of a set's episodes, change nothing but speed."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import rmgym
from rmgym.envs import TASKS

SHORT = {"periods": {"between": [20, 40]}}


def play(envs, steps, seed=0):
    envs.action_space.seed(seed)
    return [envs.step(envs.action_space.sample()) for _ in range(steps)]


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("triangle", {"reward": "regret", "observation": "request"}),
        ("legs", SHORT),
        ("OnlineAllocation", {}),
        ("BookingLog", {}),
    ],
)
def test_threads_give_the_same_bits(scenario, changes):
    one, three = (rmgym.make_vec(scenario, 7, num_threads=k, **changes) for k in (1, 3))
    assert data_equivalence(one.reset(seed=3), three.reset(seed=3), exact=True)
    assert data_equivalence(play(one, 70), play(three, 70), exact=True)
    some = {"reset_mask": np.arange(7) % 3 == 0}
    assert data_equivalence(one.reset(options=some), three.reset(options=some), exact=True)
    assert data_equivalence(play(one, 9), play(pickle.loads(pickle.dumps(three)), 9), exact=True)


def test_a_threaded_batch_is_evaluated_as_any_other():
    envs = rmgym.make_vec("single-leg", 4, num_threads=2)
    reports = [rmgym.evaluate(x, lambda _: 1, 8, exact=False) for x in (envs, "single-leg")]
    assert np.array_equal(*(report.hindsight for report in reports))
    assert np.array_equal(*(report[next(iter(report))].value for report in reports))


@pytest.mark.parametrize(
    "changes",
    [{}, {"observation": "graph"}, {"reward": "regret"}, {"fair": True}, {"guarantee": 0.3}],
)
def test_envs_that_share_instances_play_as_they_do_alone(changes):
    changes = SHORT | changes
    seeds = [5, 37, 69, 101, 6]  # the first four meet the same instances
    batch = rmgym.make_vec("legs", 5, **changes)
    alone = gym.vector.SyncVectorEnv([lambda: rmgym.make("legs", **changes)] * 5)
    for envs in batch, alone:
        envs.reset(seed=seeds)
    ours, theirs = play(batch, 90), play(alone, 90)
    # A reset asks for other episodes than those that have been drawn ahead.
    for envs in batch, alone:
        envs.reset(seed=seeds[::-1])
    ours += play(copy.deepcopy(batch), 40)
    theirs += play(alone, 40)
    assert data_equivalence([x[:3] for x in ours], [x[:3] for x in theirs], exact=True)


def test_a_baseline_plays_episodes_that_were_drawn_ahead_as_it_does_alone():
    def values(seeds):
        envs = rmgym.make_vec("legs", len(seeds), **SHORT)
        decide = rmgym.policy("dual-descent", envs)
        observations, _ = envs.reset(seed=seeds)
        earned = []
        for _ in range(120):
            observations, rewards, *_ = envs.step(decide(observations))
            earned.append(rewards[0])
        return earned

    assert values([5, 37, 69]) == values([5])


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [*TASKS.ids_by_name(), "hub-4-uncertain", "lan-uncertain"])
def test_threads_share_no_work_space(scenario):
    one, four = (rmgym.make_vec(scenario, 2000, num_threads=k, reward="regret") for k in (1, 4))
    one.reset(seed=0)
    four.reset(seed=0)
    assert data_equivalence(play(one, 30), play(four, 30), exact=True)
