"""Training, saved runs, and Stable-Baselines3's models as agents."""

import json
import shutil
import signal
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cases import SINGLE_LEG, play, within_sampling_error
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import rmgym
from rmgym.evaluation.play import play as play_batches
from rmgym.evaluation.roster import Roster
from rmgym.scenarios import load_scenario
from rmgym.training import SB3VecEnv, ppo
from rmgym.training.recipe import recipe_for
from rmgym.training.trainer import train

BRIEFLY = ("--steps", 256, "--episodes", 20, "--agents", "fcfs")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, scenario = tmp_path_factory.mktemp("run"), load_scenario("single-leg")
    train(scenario, recipe_for(scenario.task, steps=150_000), 0, folder)
    return folder


@pytest.fixture
def run_copy(run, tmp_path):
    return shutil.copytree(run, tmp_path / "copy")


def values(agent, episodes=50):
    return rmgym.evaluate(SINGLE_LEG, {"it": agent}, episodes)["it"].value.tolist()


def values_in_a_loop(decide, episodes=50):
    env = gym.make(SINGLE_LEG)
    seeds = [0] + [None] * (episodes - 1)
    return [play(env, lambda o: decide(o, env.unwrapped), seed)[1]["value"] for seed in seeds]


def test_ppo_comes_near_the_optimal_policy(run):
    report = rmgym.evaluate(SINGLE_LEG, {"ppo": run, "dp": "dp"}, 10_000)
    assert report["ppo"].regret.mean() <= 1.15 * report["dp"].regret.mean()


def test_the_model_carries_its_normalisation_into_plain_sb3(run):
    model = PPO.load(run / "model.zip")
    assert model.policy.features_extractor.centre.abs().sum() > 0
    in_a_loop = values_in_a_loop(lambda o, env: model.predict(o, deterministic=True)[0])
    assert values(str(run)) == values(model) == in_a_loop


def test_a_run_loads_with_none_of_its_pickles(run, run_copy):
    """Pickled objects are what ties an SB3 archive to one version of Python."""
    with (
        zipfile.ZipFile(run / "model.zip") as old,
        zipfile.ZipFile(run_copy / "model.zip", "w") as new,
    ):
        new.writestr("policy.pth", old.read("policy.pth"))
    assert values(run_copy) == values(run)


def test_a_trained_agent_gives_the_same_bits_in_any_batch(run):
    task = load_scenario(SINGLE_LEG).task
    agents = Roster(task.problem, [run]).agents
    settings = [(None, 1), (37, 1), (None, 2)]
    results = [play_batches(task, agents, 0, 300, w, batch_size=size) for size, w in settings]
    assert len({result.value.tobytes() for result in results}) == 1


def test_masks_used_in_training_are_used_in_evaluation():
    model = MaskablePPO("MlpPolicy", SB3VecEnv(SINGLE_LEG, 2), n_steps=32, seed=0).learn(64)
    model.policy.action_net.bias.data[1] = 100  # it now accepts whenever the mask lets it
    env = gym.make(SINGLE_LEG, capacity=2)
    decide, actions = rmgym.policy(model, env), []
    play(env, lambda o: actions.append(decide(o)) or actions[-1], seed=0)
    assert actions == [1, 1] + [0] * (len(actions) - 2)


def test_a_models_own_vec_normalize_is_applied():
    envs = VecNormalize(SB3VecEnv(SINGLE_LEG, 4))
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0).learn(128)
    model.policy.action_net.reset_parameters()  # so that its choices turn on what it sees
    normalised = values_in_a_loop(
        lambda o, env: model.predict(envs.normalize_obs(o), deterministic=True)[0]
    )
    assert values(model) == normalised != values(model.policy)


def test_training_meets_no_episode_that_evaluation_can():
    scenario = load_scenario(SINGLE_LEG)
    learner = ppo.Learner(scenario, recipe_for(scenario.task, steps=256), seed=0)
    learner.learn(lambda share, note: None, lambda: False)
    least_seed = int(learner.model.env.unwrapped.game.seeds.min())
    with pytest.raises(rmgym.InputError, match="seed should be from 0"):
        rmgym.evaluate(SINGLE_LEG, seed=least_seed)


def test_train_saves_a_run_that_repeats_its_table(run_cli):
    status, out, err = run_cli("train", "economy", "--set", "capacity=9", *BRIEFLY)
    folder = Path("runs/economy-ppo")
    saved = rmgym.Report.from_json((folder / "report.json").read_text())
    assert (status, out) == (0, f"{saved}\n")
    assert str(folder) in err
    again = rmgym.evaluate(folder / "scenario.json", {"ppo": folder}, 20)
    assert again["ppo"].value.tolist() == saved["ppo"].value.tolist()
    assert run_cli("train", "economy", "--set", "capacity=9", *BRIEFLY)[1] == out
    assert Path("runs/economy-ppo-2/run.json").exists()


def test_a_run_is_never_overwritten_unasked(run_cli, run_copy):
    before = (run_copy / "model.zip").read_bytes()
    (run_copy / "notes.txt").write_text("mine")
    status, _, err = run_cli("train", "--out", run_copy, *BRIEFLY)
    assert (status, (run_copy / "model.zip").read_bytes()) == (2, before)
    assert "--overwrite" in err
    assert run_cli("train", "--out", run_copy.parent, "--overwrite", *BRIEFLY)[0] == 2
    assert run_cli("train", "--out", run_copy, "--overwrite", *BRIEFLY)[0] == 0
    assert (run_copy / "model.zip").read_bytes() != before
    assert (run_copy / "notes.txt").read_text() == "mine"


def test_ctrl_c_keeps_the_agent_so_far(run_cli, monkeypatch):
    monkeypatch.setattr(
        ppo._Watcher, "_on_rollout_end", lambda _: signal.raise_signal(signal.SIGINT)
    )
    status, out, err = run_cli("train", "--steps", 10**9, "--out", "cut")
    assert (status, out) == (130, "")
    assert 0 < json.loads(Path("cut/run.json").read_text())["steps_done"] < 10_000
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert run_cli(*err.splitlines()[-1].split()[1:], "--episodes", 5)[0] == 0


@pytest.mark.parametrize(
    "flags", [("--agents", "fcsf"), ("--algo", "pop"), ("--steps", 0), ("--episodes", 0)]
)
def test_bad_flags_are_refused_before_training(run_cli, flags):
    assert run_cli("train", *flags)[0] == 2
    assert not Path("runs").exists()


def test_other_spaces_are_refused(run):
    same_width = {"env": "SingleLeg", "fares": [1], "demand": {"kind": "sequence", "requests": [0]}}
    for scenario, agent in [
        ("network", run),
        (same_width, run),
        ("network", PPO.load(run / "model.zip")),
    ]:
        with pytest.raises(rmgym.NotApplicableError, match="trained for other spaces"):
            rmgym.evaluate(scenario, agent)


@pytest.mark.parametrize("name", ["model.zip", "run.json"])
def test_a_cut_off_or_missing_file_is_named(run_copy, name):
    (run_copy / name).write_bytes((run_copy / name).read_bytes()[:200])
    with pytest.raises(rmgym.InputError, match=f"{name}:? is cut off"):
        values(run_copy)
    (run_copy / name).unlink()
    with pytest.raises(rmgym.InputError, match=name):
        values(run_copy)


def test_steps_never_pass_what_was_asked():
    task = load_scenario(SINGLE_LEG).task
    for steps in np.array([8, 9, 100, 5000, 500_000]):
        assert steps / 2 < recipe_for(task, steps=steps).steps <= steps


def test_a_trained_agent_is_evaluated_exactly_and_audited(run):
    report = rmgym.evaluate(SINGLE_LEG, {"ppo": run, "dp": "dp"}, 10_000)
    assert within_sampling_error(report["ppo"].regret, report["ppo"].exact_regret)
    assert report["ppo"].exact_regret >= report["dp"].exact_regret
    worst = rmgym.audit(SINGLE_LEG, run, episodes=600)
    replay = rmgym.evaluate(worst.regret_episode.scenario, {"ppo": run}, 1)
    assert replay["ppo"].regret[0] == worst.worst_regret >= report["ppo"].regret.max()


@pytest.mark.parametrize(
    "scenario",
    [["BidPrice"], ["ProtectionLevels"], ["--set", "divisible=true"], ["--set", "fair=true"]],
)
def test_brief_training_beats_fcfs(run_cli, scenario):
    _, out, _ = run_cli("train", *scenario, "--steps", 40_000, "--agents", "fcfs", "--json")
    report = rmgym.Report.from_json(out)
    assert report.best == "ppo"
    assert report.difference("ppo", "fcfs").excludes_zero
