"""`rmgym.train`, the Python form of the command."""

import gymnasium as gym
import pytest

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
        (lambda: gym.wrappers.NormalizeObservation(rmgym.make("single-leg")), {}, "would ignore"),
        (lambda: "single-leg", {"agents": ["dq"]}, "unknown agent"),
        (lambda: "single-leg", {"capacty": 3}, "did you mean 'capacity'"),
        (lambda: "single-leg", {"steps": "many"}, "steps"),
    ],
)
def test_a_slip_costs_no_training(tmp_path, scenario, changes, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.train(scenario(), **TINY | changes, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
