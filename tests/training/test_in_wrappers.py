"""Training, collecting and sweeping in a user's wrappers."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import WrapperSpec

import rmgym

pytest.importorskip("stable_baselines3")

QUIET = {"progress": False, "agents": "fcfs", "episodes": 40}


class Flipped(gym.ActionWrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env):
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def action(self, action):
        return 1 - action


def with_seats_left(env):
    """Its function reads the environment, so each copy must read its own."""

    def shown(observation):
        return np.append(observation, env.unwrapped.game.view().remaining[0]).astype(np.float32)

    width = env.observation_space.shape[0] + 1
    return gym.wrappers.TransformObservation(env, shown, gym.spaces.Box(-99, 99, (width,)))


def plain_loop(env, decide, seed, episodes):
    regrets = []
    for episode in range(episodes):
        observation, _ = env.reset(seed=seed, options={"episode": episode})
        ended = False
        while not ended:
            observation, _, ended, _, info = env.step(decide(observation))
        regrets.append(info["regret"])
    return regrets


def test_a_run_learns_through_wrappers_and_plays_only_in_them(tmp_path):
    env = Flipped(with_seats_left(rmgym.make("single-leg")))
    run = rmgym.train(env, "ppo:envs=32", 20_000, out=tmp_path, **QUIET)
    assert run.report.verdict("ppo", "fcfs") == "wins"
    expected = plain_loop(env, rmgym.policy(tmp_path, env), run.report.seed, 40)
    assert run.report["ppo"].regret == pytest.approx(expected)
    assert run.history.validation.iloc[-1] < run.history.validation.iloc[0]
    with pytest.raises(rmgym.NotApplicableError, match="trained in Flipped, TransformObservation"):
        rmgym.evaluate("single-leg", run)


def test_a_normaliser_keeps_the_statistics_of_training_and_a_new_one_is_refused(tmp_path):
    env = gym.wrappers.NormalizeObservation(rmgym.make("single-leg"))
    run = rmgym.train(env, "ppo:envs=8", 1024, out=tmp_path, **QUIET)
    assert env.obs_rms.count > 1024
    assert rmgym.evaluate(env, run, 40)["ppo"].regret == pytest.approx(run.report["ppo"].regret)
    new = gym.wrappers.NormalizeObservation(rmgym.make("single-leg"))
    for _ in range(2):  # one observation, from a reset, does not make it the trained one
        for play in rmgym.evaluate, rmgym.collect:
            with pytest.raises(rmgym.InputError, match="has seen only"):
                play(new, run, 5)
        new.reset(seed=0)


def test_train_on_is_refused_if_it_would_lose_a_normalisers_statistics(tmp_path):
    env = gym.wrappers.NormalizeObservation(rmgym.make("single-leg"))
    env.reset(seed=0)
    entry = {"fit": lambda *_: lambda observation: 1, "train_on": env}
    plan = {"scenarios": [env], "agents": {"mine": entry}, "episodes": 5}
    with pytest.raises(rmgym.InputError, match="would lose what its NormalizeObservation learns"):
        rmgym.sweep(plan, tmp_path)
    env.update_running_mean = False
    assert not rmgym.sweep(plan, tmp_path).failures


def test_the_lean_loops_are_never_used_in_wrappers(tmp_path):
    env = Flipped(rmgym.make("single-leg"))
    run = rmgym.train(env, "ppo:envs=8", 64, out=tmp_path, algo_kwargs={"lean": True}, **QUIET)
    assert run.history.steps.iloc[-1] == 64


def test_what_cannot_go_through_wrappers_is_refused(tmp_path):
    env = Flipped(rmgym.make("single-leg"))
    vector = gym.wrappers.vector.NormalizeObservation(rmgym.make_vec("single-leg", 2))
    for call, words in [
        (lambda: rmgym.train(env, "fitted-td", out=tmp_path), "through wrappers"),
        (lambda: rmgym.train(env, capacity=3, out=tmp_path), "has these arguments"),
        (lambda: rmgym.train(vector, out=tmp_path), "pass one environment"),
        (lambda: rmgym.collect(env, "dp"), "changes actions"),
        (lambda: rmgym.collect(gym.wrappers.NormalizeObservation(env.env), "dp"), "has seen only"),
        (lambda: rmgym.collect(gym.wrappers.TimeLimit(env, 3), lambda x: 0), "cut an episode"),
    ]:
        with pytest.raises(rmgym.InputError, match=words):
            call()


def test_collect_records_what_the_wrappers_show():
    bare = rmgym.collect("single-leg", "dp", 5)
    data = rmgym.collect(with_seats_left(rmgym.make("single-leg")), "dp", 5)
    assert data.observations[:, :-1].tolist() == bare.observations.tolist()
    assert data.final_observations[:, :-1].tolist() == bare.final_observations.tolist()
    assert data.observations[0, -1] == 15
    for key in "actions", "rewards", "terminations", "action_masks", "lengths", "regret":
        assert getattr(data, key).tolist() == getattr(bare, key).tolist(), key
    noisy = rmgym.collect(with_seats_left(rmgym.make("single-leg")), "dp", 20, random_rate=0.5)
    assert noisy.is_random.mean() == pytest.approx(0.5, abs=0.1)
    assert noisy.action_masks[np.arange(len(noisy.actions)), noisy.actions].all()


def test_a_sweep_takes_an_id_that_was_registered_with_wrappers(tmp_path, monkeypatch):
    monkeypatch.setitem(gym.registry, "Flipped-v0", Flipped(rmgym.make("single-leg")).spec)
    assert gym.spec("Flipped-v0").additional_wrappers == (
        WrapperSpec("Flipped", f"{__name__}:Flipped", {}),
    )

    def fit(scenario, seed):
        assert isinstance(rmgym.make(scenario), Flipped)
        assert isinstance(rmgym.make_vec(scenario, 2).envs[1], Flipped)
        return lambda observation: 0

    agents = {"mine": {"fit": fit}, "fcfs": "fcfs", "net": "ppo:envs=8,steps=256"}
    results = rmgym.sweep({"scenarios": ["Flipped-v0"], "agents": agents, "episodes": 40}, tmp_path)
    assert not results.failures | results.not_applicable
    assert results.difference("mine", "fcfs").points.item() == 0
    with pytest.raises(rmgym.InputError, match="Flipped wrapper"):
        rmgym.controls("Flipped-v0", "dp")
