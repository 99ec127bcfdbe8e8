"""Agents that are read from disk: a run's folder, a Stable-Baselines3 archive or an ONNX model."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rmgym.agents.models import from_model, mark_as_run
from rmgym.agents.objects import from_object
from rmgym.agents.onnx_models import OnnxModel, from_onnx, read_whole_model
from rmgym.agents.specs import split_options
from rmgym.core import Agent, InputError, NotApplicableError, Problem, error_context, unknown
from rmgym.envs.stack import Stack
from rmgym.reports import Report
from rmgym.runs.extra import require_extra
from rmgym.runs.folder import MODEL, RECORD, SavedRun, is_run, label_of, read_run
from rmgym.runs.named_code import named
from rmgym.system import ALGORITHMS, read_together

ONNX = "model.onnx"

_FILE_SUFFIXES = (".zip", ".pt", ".pth", ".pkl", ".onnx")


class Run:
    """A trained agent, as `train` returns it. Give it wherever an agent is asked for.

    Args:
        folder: Where it is saved. The folder alone is an agent too.
        algo: Its label in reports. By default, its algorithm's name.
        code: The classes and functions of yours that it was trained with, or their modules. It
            loads no others, but for those that this process has trained it with.
    """

    def __init__(
        self, folder: str | os.PathLike[str], algo: str | None = None, code: Iterable[Any] = ()
    ) -> None:
        #: Where it is saved.
        self.folder = folder = Path(folder)
        with error_context(folder):
            self.algo = algo or label_of(read_run(folder).settings)
        self._code = list(code) if isinstance(code, Iterable) else [code]
        #: Its regret beside the baselines; None if it was not evaluated.
        self.report: Report | None = None
        #: What it was trained on, if that was in this process.
        self.scenario: Any = None
        self._path = folder.resolve()  # in case the working folder changes

    def __fspath__(self) -> str:
        return str(self._path)

    def __repr__(self) -> str:
        return f"<Run of {self.algo} in {self.folder}>"


def is_path(spec: str) -> bool:
    """Return whether the text is meant as a file or folder, and not as a name."""
    name = split_options(spec)[0].lower()
    is_written_so = "/" in name or os.sep in name or name.endswith(_FILE_SUFFIXES)
    return is_written_so or is_saved(Path(spec))


def is_saved(path: Path) -> bool:
    """Return whether there is a folder, an archive or an ONNX file at this path."""
    return os.path.isdir(path) or os.path.isfile(_as_archive(path))  # noqa: PTH112, PTH113 - any text


def _as_archive(path: Path) -> Path:
    """Return the path with its suffix. As in SB3, the .zip may be left out."""
    return path if path.suffix.lower() in (".zip", ".onnx") else Path(f"{path}.zip")


def saved_at(path: Path) -> Path:
    """Return the folder or the archive that `path` names."""
    if is_saved(path):
        return path if path.is_dir() else _as_archive(path)
    if os.path.isfile(path):  # noqa: PTH113
        raise InputError(
            f"{path} is no run's folder, Stable-Baselines3 .zip or .onnx; load it yourself, and"
            " pass the model, the torch module or a function, or name one as module:name"
        )
    if path.suffix.lower() in _FILE_SUFFIXES:
        raise InputError(f"{path}: no such file")
    runs = [str(each) for each in sorted(path.parent.glob("*")) if is_run(each)]
    raise unknown("run", str(path), runs)


def files_of(saved: Path) -> dict[str, bytes]:
    """Return the files that a saved agent is read from, named as in a run's folder."""
    if run := _run_at(saved):
        return read_together(saved if saved.is_dir() else saved.parent, RECORD, run.model_file)
    if _is_onnx(saved):
        return {ONNX: read_whole_model(saved)}
    return {MODEL: read_together(saved.parent, saved.name).get(saved.name, b"")}


def _is_onnx(saved: Path) -> bool:
    return saved.suffix.lower() == ".onnx" and not saved.is_dir()


def from_saved(saved: Path, problem: Problem, stack: Stack | None, code: Iterable[Any]) -> Agent:
    """Load a run, an ONNX file or an SB3 archive. A run may use only the user's `code`."""
    if _is_onnx(saved):
        return from_onnx(OnnxModel(read_whole_model(saved)), problem, stack)
    if run := _run_at(saved):
        return _from_run(run, problem, code)
    require_extra()
    from rmgym.runs.archives import load_archive

    policy, record = load_archive(saved)
    agent = from_model(policy, problem, stack, record)
    _add_caveat(
        agent, "was loaded by running the pickles in its file, so use only files that you trust"
    )
    return agent


def _run_at(saved: Path) -> SavedRun | None:
    """Return the run that a path names. A model.zip beside a run.json stands for its folder."""
    if saved.is_dir():
        return read_run(saved)
    return read_run(saved.parent) if saved.name.lower() == MODEL and is_run(saved.parent) else None


def _from_run(run: SavedRun, given: Problem, code: Iterable[Any]) -> Agent:
    if not run.has_own_model:
        raise InputError(
            f"has a {MODEL} that is not the one which its {RECORD} describes; if you trust that"
            " file, move it out of the run's folder, or load it yourself"
        )
    if "class" in run.settings and run.model_file != MODEL:
        algorithm = named(str(run.settings["class"]), run.model, code)
    elif run.algo in ALGORITHMS.names():
        algorithm = ALGORITHMS.load(run.algo)
    else:
        raise InputError(f"was trained by {run.algo}; install the package that has that algorithm")
    problem = given if algorithm.takes_any_scenario else run.origin.shown(given)
    loaded = algorithm.load(run.model, problem, run.record | {"code": code})
    agent = from_object(loaded, problem)
    agent.problem = given
    lacks_blocks = run.origin.blocks != problem.observation_blocks
    lacks_blocks &= not algorithm.takes_any_scenario
    if lacks_blocks and problem.optional_blocks and getattr(agent, "width", None) is None:
        raise NotApplicableError(f"was trained without {', '.join(problem.optional_blocks)}")
    mark_as_run(agent, run.origin, problem)
    if run.steps_done < run.steps:
        _add_caveat(agent, f"was stopped after {run.steps_done:,} of {run.steps:,} steps")
    return agent


def _add_caveat(agent: Agent, caveat: str) -> None:
    agent.caveat = f"{agent.caveat}, and {caveat}" if agent.caveat else caveat
