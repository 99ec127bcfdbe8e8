"""`rmgym.train`, the Python form of the command."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import rmgym

TINY = {"algo": "ppo:envs=8,layers=[4]", "steps": 1024, "agents": ["dp"], "episodes": 20}


def test_it_gives_what_the_command_gives_and_its_run_is_an_agent(run_cli):
    run = rmgym.train("single-leg", **TINY, seed=3, out="function", capacity=9)
    flags = "--algo", TINY["algo"], "--steps", 1024, "--agents", "dp", "--episodes", 20
    _, out, _ = run_cli("train", *flags, "--seed", 3, "--set", "capacity=9", "--out", "command")
    assert str(run.report) in out
    assert rmgym.Report.from_json((run.folder / "report.json").read_text()).best == run.report.best

    env = rmgym.make("single-leg", capacity=9)
    again = rmgym.evaluate(env, [run, "command"], 20, seed=3)
    expected = run.report["ppo"].value.tolist()
    assert [again[label].value.tolist() for label in again] == [expected, expected]
    assert rmgym.policy(run, env)(env.reset(seed=0)[0]) in (0, 1)


def test_a_finished_run_is_replaced_only_when_asked(tmp_path):
    quiet = TINY | {"out": tmp_path / "run", "evaluate": False, "progress": False}
    assert rmgym.train(**quiet).report is None
    with pytest.raises(rmgym.InputError, match="overwrite"):
        rmgym.train(**quiet, seed=1)
    assert rmgym.train(**quiet, seed=1, overwrite=True).folder == tmp_path / "run"


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        (lambda: gym.wrappers.ClipReward(rmgym.make("single-leg"), 0), {"fair": 1}, "would lose"),
        (lambda: "single-leg", {"agents": ["dq"]}, "unknown agent"),
        (lambda: "single-leg", {"capacty": 3}, "did you mean 'capacity'"),
        (lambda: "single-leg", {"steps": "many"}, "steps"),
        (lambda: "single-leg", {"algo": len}, 'algo should be a name such as "ppo'),
    ],
)
def test_a_slip_costs_no_training(tmp_path, scenario, changes, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.train(scenario(), **TINY | changes, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_learner_of_prices_ignores_the_record_of_its_own_tries(tmp_path):
    run = rmgym.train("price-range", steps=4096, out=tmp_path, evaluate=False)
    model = PPO.load(run.folder / "model.zip")
    observations = np.zeros((3, 19), np.float32)
    observations[1, 3:], observations[2, 1] = 0.5, 0.5
    first, other_record, other_stock = model.predict(observations, deterministic=True)[0][:, 0]
    assert first == pytest.approx(other_record, abs=1e-7)
    assert first != pytest.approx(other_stock, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "rival", "share"),
    [
        ("price-menu", "dp", 0.995),
        ("price-range", "dp", 0.995),
        ("price-mixture", "thompson", 1.05),
    ],
)
def test_the_default_learner_prices_well(scenario, rival, share, tmp_path):
    run = rmgym.train(scenario, out=tmp_path, evaluate=False)
    report = rmgym.evaluate(scenario, {"run": run, rival: rival}, 4000)
    assert report["run"].value.mean() > share * report[rival].value.mean()


@pytest.mark.parametrize("algo", ["learner", "ppo"])
def test_a_report_says_if_ppo_had_the_tuned_settings(algo, tmp_path):
    report = rmgym.train(**TINY | {"algo": f"{algo}:envs=8"}, out=tmp_path).report
    assert ("ppo has the settings of `learner`" in str(report)) == (algo == "learner")
