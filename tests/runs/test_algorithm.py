"""An algorithm from another package gets all that a built-in one does."""

import json
import signal
import sys
from importlib import metadata

import pytest
from cases import ROOT, TESTS

import rmgym
from rmgym.system import registry

BRIEFLY = {"steps": 40_000, "agents": "fcfs", "episodes": 50, "progress": False}


class Scripted(rmgym.Algorithm):
    """Its model is the least fare that it accepts. Only the third is any good."""

    seeds = []

    def __init__(self, scenario, steps=10, stop_at: int = -1, done_at: int = 10):
        super().__init__(scenario, steps)
        self.step, self.stop_at, self.done_at = 0, stop_at, done_at

    def train(self, seed, callback):
        self.seeds.append(seed)
        while self.step < self.done_at and callback(self.step):
            self.step += 1
            if self.step == self.stop_at:
                signal.raise_signal(signal.SIGINT)
        return self.step

    def save(self):
        return b"1" if self.step == 3 else b"2"

    @classmethod
    def load(cls, model, problem, record):
        return lambda observation: observation[1] >= int(model)

    def checkpoint(self):
        return {"step": self.step}

    def resume(self, checkpoint):
        self.step = checkpoint["step"]


@pytest.fixture(autouse=True)
def installed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples" / "outside_package")
    monkeypatch.setitem(sys.modules, "scripted", sys.modules[__name__])
    for name, value in {
        "hill-climb": "rmgym_ferry:HillClimb",
        "scripted": "scripted:Scripted",
    }.items():
        entry = metadata.EntryPoint(name, value, "rmgym.algorithms")
        monkeypatch.setitem(registry._entries("rmgym.algorithms"), name, entry)


def record(folder):
    return json.loads((folder / "run.json").read_text())


def test_its_run_is_validated_reported_and_plays_as_an_agent():
    run = rmgym.train("single-leg", "hill-climb:spread=0.3", **BRIEFLY)
    assert record(run.folder)["recipe"] == {"algo": "hill-climb", "spread": 0.3, "steps": 40_000}
    assert len(record(run.folder)["checks"]) >= 10
    again = rmgym.evaluate("single-leg", {"it": run.folder}, 50)["it"]
    assert again.value.tolist() == run.report["hill-climb"].value.tolist()
    with pytest.raises(rmgym.NotApplicableError, match="other spaces"):
        rmgym.evaluate("triangle", run)
    with pytest.raises(rmgym.NotApplicableError, match="trained without hindsight_sales"):
        rmgym.evaluate(rmgym.make("single-leg", guarantee="best"), run)


def test_the_best_model_is_kept_and_its_seed_is_not_the_evaluations():
    run = rmgym.train("single-leg", "scripted:done_at=6", seed=4, evaluate=False)
    assert (run.folder / "model.bin").read_bytes() == b"1"
    assert (record(run.folder)["steps_kept"], record(run.folder)["steps_done"]) == (3, 6)
    assert Scripted.seeds[-1] > 1_000_000
    assert "stopped" not in str(rmgym.evaluate("single-leg", run, 2))


def test_a_stopped_run_resumes_and_another_algorithm_can_replace_it(tmp_path):
    call = {"out": tmp_path / "run", "evaluate": False}
    with pytest.raises(KeyboardInterrupt, match="after 5 steps, and saved; to go on"):
        rmgym.train("single-leg", "scripted:stop_at=5", **call)
    rmgym.train("single-leg", "scripted:stop_at=5", **call)
    assert [check["steps"] for check in record(call["out"])["checks"]] == list(range(1, 11))
    rmgym.train("single-leg", "ppo", 64, overwrite=True, **call)
    assert [path.name for path in call["out"].glob("model.*")] == ["model.zip"]


def test_a_sweep_trains_it_keeps_its_run_and_takes_that_as_an_entry(tmp_path):
    plan = {"scenarios": ["single-leg"], "episodes": 20}
    trained = rmgym.sweep(plan, "a", agents=["scripted"]).report("single-leg", "scripted", 0)
    (run,) = map(str, tmp_path.glob("a/runs/*"))
    played = rmgym.sweep(plan, "b", agents=[run]).report("single-leg", run, 0)
    assert played[run].value.tolist() == trained["scripted"].value.tolist()


@pytest.mark.parametrize(
    ("algo", "message"),
    [("hill-clim", "did you mean 'hill-climb'"), ("hill-climb:sprad=1", "did you mean 'spread'")],
)
def test_a_slip_is_named(algo, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.train("single-leg", algo)


def test_a_stored_run_of_version_2_plays_as_it_did_or_names_its_package(monkeypatch):
    folder = TESTS / "stored" / "outside-run-v2"
    stored = rmgym.Report.from_json((folder / "report.json").read_text())["hill-climb"]
    again = rmgym.evaluate(folder / "scenario.json", {"it": folder}, len(stored.value), 0)["it"]
    assert again.value.tolist() == stored.value.tolist()
    monkeypatch.delitem(registry._entries("rmgym.algorithms"), "hill-climb")
    with pytest.raises(rmgym.InputError, match="trained by hill-climb; install the package"):
        rmgym.evaluate("single-leg", folder)
