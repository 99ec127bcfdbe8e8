"""Training, saved runs, and Stable-Baselines3's models as agents."""

import copy
import json
import shutil
import signal
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from cases import SINGLE_LEG, play, within_sampling_error
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import rmgym
from rmgym.agents.agent_set import AgentSet
from rmgym.evaluation.batches import play as play_batches
from rmgym.runs.algorithm import validation_game
from rmgym.runs.folder import TrainingHistory
from rmgym.runs.recipe import recipe_for
from rmgym.scenarios import load_scenario
from rmgym.training import SB3VecEnv, learner
from rmgym.training.trainer import Method, plan_for, run_plan

BRIEFLY = ("--steps", 256, "--episodes", 20, "--agents", "fcfs")


def train(scenario, algo, folder, steps=None):
    return run_plan(plan_for(scenario, Method(algo), 0, steps), folder, lambda *_: None)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, scenario = tmp_path_factory.mktemp("run"), load_scenario("single-leg")
    train(scenario, "ppo", folder, 150_000)
    return folder


@pytest.fixture
def run_copy(run, tmp_path):
    return shutil.copytree(run, tmp_path / "copy")


def values(agent, episodes=50):
    return rmgym.evaluate(SINGLE_LEG, {"it": agent}, episodes, 0)["it"].value.tolist()


def values_in_a_loop(decide, episodes=50):
    env = gym.make(SINGLE_LEG)
    seeds = [0] + [None] * (episodes - 1)
    return [play(env, lambda o: decide(o, env.unwrapped), seed)[1]["value"] for seed in seeds]


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_trained_agent_gives_the_same_bits_in_any_batch(run):
    task = load_scenario(SINGLE_LEG).task
    agents = AgentSet(task.problem, [run]).agents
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
    pupil = learner.Learner(scenario, recipe_for(scenario.task, steps=256), seed=0)
    pupil.learn(lambda: True)
    training, validation = pupil.envs.game.seeds, validation_game(scenario.task, 9).seeds
    assert not set(training) & set(validation)
    least_seed = int(min(*training, *validation))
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


@pytest.mark.slow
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


@pytest.mark.parametrize(
    "flags", [["--algo", "ppo"], ["--algo", "dqn"], ["ProtectionLevels", "--algo", "sac"]]
)
@pytest.mark.slow
def test_an_interrupted_run_is_kept_and_resumes(run_cli, monkeypatch, flags):
    command = (
        "train",
        *flags[:-1],
        f"{flags[-1]}:envs=16",
        "--steps",
        4096,
        "--out",
        "cut",
        *BRIEFLY[2:],
    )
    stepping = learner.CallbackList._on_step

    def interrupting(watcher):
        if watcher.num_timesteps == 2048:
            signal.raise_signal(signal.SIGINT)
        return stepping(watcher)

    handler = signal.getsignal(signal.SIGINT)
    with monkeypatch.context() as patch:
        patch.setattr(learner.CallbackList, "_on_step", interrupting)
        status, out, err = run_cli(*command)
    before = json.loads(Path("cut/run.json").read_text())
    assert (status, out, before["steps_done"]) == (130, "", 2048)
    assert signal.getsignal(signal.SIGINT) is handler
    assert (
        "was stopped after 2,048 of 4,096"
        in run_cli(*err.splitlines()[-1].split()[1:], "--episodes", 5)[1]
    )
    assert run_cli(*command, "--seed", 1)[0] == 2

    saved, starts = torch.load("cut/checkpoint.pt")["learner"]["parameters"]["policy"], []
    learning = learner.Learner.learn

    def watched(pupil, after_update):
        starts.append((pupil.model.num_timesteps, copy.deepcopy(pupil.model.policy.state_dict())))
        learning(pupil, after_update)

    monkeypatch.setattr(learner.Learner, "learn", watched)
    status, _, err = run_cli(*command)
    after, ((steps, weights),) = json.loads(Path("cut/run.json").read_text()), starts
    assert (status, steps, after["steps_done"], "Resuming" in err) == (0, 2048, 4096, True)
    assert all(torch.equal(weights[key], saved[key]) for key in saved)
    assert after["checks"][: len(before["checks"])] == before["checks"]
    assert not Path("cut/checkpoint.pt").exists()


def test_regret_goes_to_tensorboard_and_a_plot(run):
    events, record = (
        EventAccumulator(str(run / "tensorboard")),
        json.loads((run / "run.json").read_text()),
    )
    events.Reload()
    logged = {event.step: event.value for event in events.Scalars("regret/validation")}
    assert logged == pytest.approx(
        {check["steps"]: check["validation"] for check in record["checks"]}
    )
    first, *_, last = events.Scalars("regret/training")
    assert last.value < first.value / 2
    assert (run / "regret.png").read_bytes().startswith(b"\x89PNG")


def test_the_last_checkpoint_within_noise_of_the_best_is_kept():
    course, noise = TrainingHistory(), np.tile([-1.0, 1.0], 50)
    regrets = [9 + noise, 5 + noise, 7 + noise, 5.1 - noise, 5.3 - noise]
    assert [course.add(k, 0, None, each) for k, each in enumerate(regrets)] == [1, 1, 0, 1, 0]
    assert course.kept == 3


def test_the_model_that_is_saved_is_the_one_kept(tmp_path, monkeypatch):
    seen = []

    def second_is_best(validation, play):
        seen.append(play.args[0].algorithm.learner.model.policy.action_net.weight.clone())
        return np.full(5, float(len(seen) != 2))

    monkeypatch.setattr("rmgym.evaluation.Validation.regrets", second_is_best)
    train(load_scenario(SINGLE_LEG), "ppo:envs=4,steps=320", tmp_path)
    kept = PPO.load(tmp_path / "model.zip").policy.action_net.weight
    assert [torch.equal(kept, each) for each in seen] == [False, True, False, False, False]


@pytest.mark.parametrize("env_id", [name for name in gym.registry if name.startswith("rmgym/")])
@pytest.mark.parametrize("algo", ["ppo", "masked-ppo", "a2c", "dqn", "sac"])
@pytest.mark.slow
def test_each_algorithm_runs_wherever_the_actions_allow(env_id, algo, tmp_path, monkeypatch):
    monkeypatch.setattr("rmgym.training.trainer.VALIDATIONS", 1)
    monkeypatch.setattr("rmgym.training.trainer._picture", lambda *_: b"")
    scenario = load_scenario(env_id, {"demand.horizon": 20} if "Network" in env_id else {})
    is_discrete = isinstance(scenario.task.problem.action_space, gym.spaces.Discrete)
    refused = ["sac"] if is_discrete else ["dqn", "masked-ppo"]
    if algo in refused or (algo == "sac" and "Assortment" in env_id):
        with pytest.raises(rmgym.NotApplicableError, match="actions"):
            plan_for(scenario, Method(algo), 0)
        return
    assert train(scenario, f"{algo}:envs=4,layers=[8]", tmp_path, 128) == 128
    assert np.isfinite(
        rmgym.evaluate(scenario, {"it": tmp_path}, 2, exact=False)["it"].regret
    ).all()


def test_a_copy_of_a_baseline_starts_well_and_says_so(run_cli):
    flags = "--algo", "ppo:imitate=dp", "--steps", 30_000, "--agents", "dp"
    assert "ppo started as a copy of dp" in run_cli("train", *flags, "--out", "r")[1]
    first = json.loads(Path("r/run.json").read_text())["checks"][0]
    assert (first["steps"], first["validation"] < 30) == (0, True)


@pytest.mark.parametrize(
    "flags",
    [
        ("--agents", "fcsf"),
        ("--algo", "pop"),
        ("--algo", "sac"),
        ("--algo", "ppo:gamma=2"),
        ("--algo", "ppo:imitate=opt"),
        ("--steps", 0),
        ("--episodes", 0),
    ],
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
@pytest.mark.slow
def test_brief_training_beats_fcfs(run_cli, scenario):
    _, out, _ = run_cli("train", *scenario, "--steps", 40_000, "--agents", "fcfs", "--json")
    report = rmgym.Report.from_json(out)
    assert report.best == "ppo"
    assert report.difference("ppo", "fcfs").excludes_zero
