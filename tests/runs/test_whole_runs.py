"""A run's folder and a sweep's cell are whole or untouched, whichever write fails."""

import errno
import io
import itertools
import json
import os
import shutil
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch

import rmgym
from rmgym.runs import folder as runs
from rmgym.sweeps import run as sweeping
from rmgym.training import trainer

TINY = {"algo": "ppo:envs=4,layers=[4]", "steps": 128, "evaluate": False, "progress": False}
CHANGES = ("os.rename", "os.remove", "os.mkdir", "os.rmdir")


class Disk:
    """Fails every change under a folder from the nth on, as a full or lost disk does."""

    folder, left = None, 0

    def __call__(self, event, arguments):
        is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if self.folder and (is_write or event in CHANGES) and self.folder in str(arguments[0]):
            self.left -= 1
            if self.left < 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    @contextmanager
    def failing(self, folder, after):
        self.folder, self.left = str(folder), after
        try:
            yield
        except rmgym.InputError as error:
            assert "No space left" in str(error)  # noqa: PT017 - some failures harm nothing
        finally:
            self.folder = None

    @property
    def has_failed(self):
        return self.left < 0


@pytest.fixture(scope="module")
def disk():
    sys.addaudithook(disk := Disk())
    return disk


@pytest.fixture(autouse=True)
def two_quick_saves(monkeypatch):
    monkeypatch.setattr(trainer, "VALIDATIONS", 2)
    monkeypatch.setattr(trainer, "_picture", lambda *_: b"picture")


def names(folder):
    return [path.name for path in folder.iterdir()]


def weights(model):
    return zipfile.ZipFile(io.BytesIO(model)).read("policy.pth")


def state(folder):
    if not runs.is_run(folder):
        return None
    run = runs.read_run(folder)
    return run.seed, run.steps_done, weights(run.model), run.checkpoint is not None


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.slow
def test_a_run_is_the_old_or_the_new_whichever_write_fails(disk, tmp_path, monkeypatch, overwrite):
    old = tmp_path / "old"
    rmgym.train(**TINY, out=old)
    whole, saving = {state(old) if overwrite else None}, runs.save_run
    with monkeypatch.context() as patch:
        patch.setattr(runs, "save_run", lambda *given: (saving(*given), whole.add(state(given[0]))))
        rmgym.train(**TINY, seed=1, out=tmp_path / "new")
    assert len(whole) == 3

    met = set()
    for after in itertools.count():
        folder = tmp_path / str(after)
        if overwrite:
            shutil.copytree(old, folder)
        with disk.failing(folder, after):
            rmgym.train(**TINY, seed=1, out=folder, overwrite=overwrite)
        met.add(found := state(folder))
        assert found in whole
        if found == state(old):
            assert {*names(old / "tensorboard")} <= {*names(folder / "tensorboard")}
        if not disk.has_failed:
            break
        is_finished = found is not None and not found[-1]
        rmgym.train(**TINY, seed=1, out=folder, overwrite=is_finished)
        assert json.loads((folder / "run.json").read_text())["steps_done"] == 128
        assert sorted(names(folder)) == sorted(names(old))
    assert met == whole
    assert after > 20


@pytest.mark.parametrize("agent", ["ppo:envs=4,layers=[4],steps=128", "weighed:act"])
@pytest.mark.slow
def test_a_cell_is_the_old_or_the_new_whichever_write_fails(disk, tmp_path, monkeypatch, agent):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "weighed", raising=False)
    Path("weighed.py").write_text(
        "import pathlib\ndef act(o):\n    return int(pathlib.Path('w' + '.txt').read_text())\n"
    )

    def sweep(folder):
        rmgym.sweep({"scenarios": ["single-leg"], "agents": [agent], "episodes": 2}, folder)

    def regrets(folder):
        is_listed = (folder / "sweep.json").exists()
        report = rmgym.Sweep(folder).report("single-leg", agent, 0) if is_listed else None
        return report and tuple(report[agent].regret)

    Path("w.txt").write_text("0")
    sweep(old := tmp_path / "old")
    if agent.startswith("ppo"):
        shutil.rmtree(old)
        old.mkdir()
    Path("w.txt").write_text("1")
    outcomes, playing = {}, sweeping.run_job  # each cell is played once, and stored many times
    monkeypatch.setattr(
        sweeping,
        "run_job",
        lambda job: (
            outcomes.get(job.entry.label) or outcomes.setdefault(job.entry.label, playing(job))
        ),
    )
    sweep(new := tmp_path / "new")
    assert regrets(old) != regrets(new)

    for after in itertools.count():
        folder = shutil.copytree(old, tmp_path / str(after))
        with disk.failing(folder, after):
            sweep(folder)
        assert regrets(folder) in (regrets(old), regrets(new))
        for run in folder.glob("runs/*"):
            assert state(run) in (None, state(new / "runs" / run.name))
        if not disk.has_failed:
            break
        sweep(folder)
        assert regrets(folder) == regrets(new)
        assert [*map(state, folder.glob("runs/*"))] == [*map(state, new.glob("runs/*"))]
    assert after > 5


def test_a_second_training_in_one_folder_is_refused(tmp_path, monkeypatch):
    refusals, saving = [], runs.save_run

    def train_meanwhile(*given):
        for overwrite in (False, True):
            with pytest.raises(rmgym.InputError, match="in use by another training") as refusal:
                rmgym.train(**TINY, seed=1, out=tmp_path, overwrite=overwrite)
            refusals.append(refusal)
        saving(*given)

    monkeypatch.setattr(runs, "save_run", train_meanwhile)
    rmgym.train(**TINY, out=tmp_path)
    assert (len(refusals), state(tmp_path)[:2]) == (4, (0, 128))
    assert len(names(tmp_path / "tensorboard")) == 1


def test_what_would_lose_the_run_is_refused_before_training(disk, tmp_path, monkeypatch):
    monkeypatch.setattr("rmgym.training.trainer.run_plan", pytest.fail)
    (tmp_path / "file").touch()
    with pytest.raises(rmgym.InputError, match="run cannot be written"):
        rmgym.train(**TINY, out=tmp_path / "file" / "run")
    with disk.failing(tmp_path / "read-only", 0):
        rmgym.train(**TINY, out=tmp_path / "read-only")
    monkeypatch.setattr(torch, "__version__", "2.9.1")
    with pytest.raises(ImportError, match=r"install torch 2\.10"):
        rmgym.train(**TINY, out=tmp_path / "run")
    assert names(tmp_path) == ["file"]
