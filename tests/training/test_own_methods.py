"""A user's own Stable-Baselines3 class, network, callback or Algorithm goes through `train`."""

import json
import signal
import zipfile

import numpy as np
import pytest
import torch
from sb3_contrib import ARS, QRDQN, TQC, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

import rmgym
from rmgym.runs import named_code
from rmgym.training import SB3VecEnv

BRIEFLY = {"steps": 1024, "agents": "fcfs", "episodes": 20, "progress": False}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Squares(BaseFeaturesExtractor):
    def __init__(self, space, width):
        super().__init__(space, width)
        self.layer = torch.nn.Linear(space.shape[0], width)

    def forward(self, observations):
        return self.layer(20 * observations) ** 2


class Watcher(BaseCallback):
    def __init__(self, until=np.inf, signals_at=None):
        super().__init__()
        self.regrets, self.until, self.signals_at = [], until, signals_at

    def _on_step(self):
        self.regrets += [info["regret"] for info in self.locals["infos"] if "episode" in info]
        if self.num_timesteps == self.signals_at:
            signal.raise_signal(signal.SIGINT)
        return self.num_timesteps < self.until


NETWORK = {"features_extractor_class": Squares, "features_extractor_kwargs": {"width": 6}}
RECURRENT = {"policy_kwargs": NETWORK | {"lstm_hidden_size": 8}, "envs": 8, "clip_range": 0.1}


def values(agent, scenario="single-leg"):
    return rmgym.evaluate(scenario, {"it": agent}, 20)["it"].value.tolist()


def record(run):
    return json.loads((run.folder / "run.json").read_text())


def test_a_recurrent_run_scores_the_same_in_each_form_and_loads_only_named_code(monkeypatch):
    watcher = Watcher()
    run = rmgym.train(
        "single-leg", RecurrentPPO, algo_kwargs=RECURRENT, callback=watcher, **BRIEFLY
    )
    scored, model = (
        run.report["RecurrentPPO"].value.tolist(),
        RecurrentPPO.load(run.folder / "model"),
    )
    assert len(watcher.regrets) > 20
    assert (model.clip_range(1), type(model.policy.features_extractor)) == (0.1, Squares)
    assert len(record(run)["checks"]) >= 8
    assert values(run) == values(run.folder) == values(model) == scored

    monkeypatch.setattr(named_code, "_TRAINED_HERE", {})  # as in another process
    for unnamed in (run.folder, run.folder / "model.zip"):
        with pytest.raises(rmgym.InputError, match=r"loads no code unless.*code=\[Squares\]"):
            values(unnamed)
    assert values(rmgym.Run(run.folder, code=[Squares])) == scored
    assert values(f"{run.folder}:code={__name__}") == scored
    assert rmgym.Run(run.folder).algo == "RecurrentPPO"
    with pytest.raises(rmgym.InputError, match="recurrent policy"):
        rmgym.export(rmgym.Run(run.folder, code=[Squares]), "p.onnx")


@pytest.mark.parametrize(
    "name", ["os:system", "torch.nn.modules.module:warnings.warn", "rmgym.runs.folder:SavedRun"]
)
def test_a_changed_archive_names_no_function_and_no_other_class(name):
    run = rmgym.train("single-leg", PPO, 64, evaluate=False)
    with zipfile.ZipFile(path := run.folder / "model.zip") as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    members["rmgym-policy.json"] = json.dumps({"policy_class": {"rmgym-code": name}})
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    with pytest.raises(rmgym.InputError, match="loads no code"):
        values(run.folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "algo", "kwargs"),
    [
        ("single-leg", PPO, {"n_steps": 512, "policy_kwargs": {"activation_fn": torch.nn.ELU}}),
        ("single-leg", TRPO, {}),
        ("single-leg", QRDQN, {}),
        ("single-leg", ARS, {"envs": 2}),
        ("price-menu", MaskablePPO, {}),
        ("price-range", TD3, {}),
        ("price-range", TQC, {}),
        ("price-range", "ppo", {"use_sde": True}),
        ("triangle", "learner", {"learning_rate": lambda left: left / 100}),
        ({"generator": "line", "periods": 20, "observation": "graph"}, PPO, {}),
    ],
)
def test_any_class_trains_and_its_run_needs_no_code(scenario, algo, kwargs, monkeypatch):
    run = rmgym.train(scenario, algo, algo_kwargs=kwargs, **BRIEFLY)
    monkeypatch.setattr(named_code, "_TRAINED_HERE", {})
    assert values(run.folder, scenario) == run.report[run.algo].value.tolist()
    assert record(run)["version"] == 3


@pytest.mark.filterwarnings("ignore:Training and eval env")
def test_a_callback_changes_no_training_and_may_end_it():
    evaluating = EvalCallback(SB3VecEnv("single-leg"), n_eval_episodes=1, eval_freq=99, warn=False)
    watcher = Watcher()
    plain, watched, ended = (
        rmgym.train("single-leg", "learner:envs=8", callback=callback, **BRIEFLY)
        for callback in (None, [watcher, evaluating], Watcher(until=300))
    )
    assert plain.history.drop(columns="seconds").equals(watched.history.drop(columns="seconds"))
    assert np.mean(watcher.regrets) == pytest.approx(record(plain)["checks"][-1]["training"])
    assert evaluating.best_mean_reward > 0
    assert (record(ended)["steps_done"], record(ended)["version"]) == (304, 3)


def test_a_stopped_run_of_a_class_resumes():
    call = {"algo_kwargs": RECURRENT, "out": "run"} | BRIEFLY
    with pytest.raises(KeyboardInterrupt, match="after 384 steps"):
        rmgym.train("single-leg", RecurrentPPO, callback=Watcher(signals_at=320), **call)
    checks = record(rmgym.train("single-leg", RecurrentPPO, **call))["checks"]
    assert [each["steps"] for each in checks] == list(range(128, 1025, 128))


class Threshold(rmgym.Algorithm):
    def __init__(self, scenario, steps=1, least: float = 0):
        super().__init__(scenario, steps)
        self.least = least

    def train(self, seed, callback):
        return self.steps

    def save(self):
        return str(self.least).encode()

    @classmethod
    def load(cls, model, problem, record):
        return lambda observation: observation[1] >= float(model)


def test_an_algorithm_needs_no_entry_point(monkeypatch):
    run = rmgym.train("single-leg", Threshold, algo_kwargs={"least": 1}, **BRIEFLY)
    assert run.report["Threshold"].value.tolist() == values(lambda seen: seen[1] == 1)
    monkeypatch.setattr(named_code, "_TRAINED_HERE", {})
    with pytest.raises(rmgym.InputError, match="loads no code"):
        values(run.folder)
    assert values(rmgym.Run(run.folder, code=Threshold)) == run.report["Threshold"].value.tolist()


@pytest.mark.parametrize(
    ("algo", "more", "cause"),
    [
        (PPO, {"algo_kwargs": {"clip_rang": 0.1}}, "did you mean 'clip_range'"),
        (PPO, {"algo_kwargs": {"policy_kwargs": {"width": 3}}}, "PPO cannot be set up.*width"),
        (PPO, {"algo_kwargs": {"policy": "Mlp"}}, "Policy Mlp unknown"),
        (PPO, {"algo_kwargs": [1]}, "algo_kwargs a dict"),
        (type("Safe", (PPO,), {"predict": lambda *_: 0}), {}, "a predict of its own"),
        (PPO, {"callback": Watcher}, "an instance"),
        (TD3, {}, "TD3 cannot be set up"),
        (dict, {}, "a Stable-Baselines3 class or an rmgym.Algorithm"),
        (Threshold, {"callback": Watcher()}, "callback is for"),
    ],
)
def test_a_slip_is_named_and_leaves_no_folder(algo, more, cause, tmp_path):
    with pytest.raises(rmgym.InputError, match=cause):
        rmgym.train("single-leg", algo, out="run", **BRIEFLY | more)
    assert not (tmp_path / "run" / "run.json").exists()
