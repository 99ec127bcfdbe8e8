"""Agents that are read from disk: a run's folder, a Stable-Baselines3 archive or an ONNX model.

A run is the result of one call of `rmgym.train`: a model, with a record of how it was trained.
"""

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rmgym.agents.adapters import ModelAgent, ObservationAgent, best_allowed
from rmgym.agents.objects import from_model, from_object, mark_as_run
from rmgym.agents.specs import split_options
from rmgym.agents.wrapped import refuse_fresh_normalisers
from rmgym.core import (
    OTHER_SPACES,
    Agent,
    Array,
    Bools,
    DataFrame,
    FilePath,
    InputError,
    NotApplicableError,
    Origin,
    Problem,
    StrDict,
    error_context,
    require_packages,
    unknown,
)
from rmgym.envs.copies import WrappedProblem
from rmgym.envs.stack import Stack
from rmgym.reports import Report
from rmgym.runs.algorithm import require_extra
from rmgym.runs.folder import MODEL, RECORD, SavedRun, is_run, label_of, read_run
from rmgym.runs.named_code import named
from rmgym.system import ALGORITHMS, check_header, parse_json, read_together

ONNX = "model.onnx"

_FILE_SUFFIXES = (".zip", ".pt", ".pth", ".pkl", ".onnx")


#: The key of rmgym's entry in a model's metadata, and that entry's version.
METADATA, VERSION = "rmgym", 1


class Run:
    """A trained agent, as `train` returns it. Give it wherever an agent is asked for.

    Args:
        folder: Where it is saved. The folder alone is an agent too.
        algo: Its label in reports. By default, its algorithm's name.
        code: The classes and functions of yours that it was trained with, or their modules. It
            loads no others, but for those that this process has trained it with.
    """

    def __init__(self, folder: FilePath, algo: str | None = None, code: Iterable[Any] = ()) -> None:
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

    @property
    def history(self) -> DataFrame:
        """A row for each validation in training.

        It has the `steps` and `seconds` so far, the mean regret on the `validation` episodes with
        its 95% `margin`, and that of recent `training` episodes.
        """
        import pandas as pd

        columns = ["steps", "seconds", "validation", "margin", "training"]
        return pd.DataFrame(read_run(self._path).record["checks"], columns=columns)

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
        return _from_run(run, problem, stack, code)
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


def _from_run(run: SavedRun, given: Problem, stack: Stack | None, code: Iterable[Any]) -> Agent:
    """Load a run's policy for the `given` problem, or refuse it if it was trained for another."""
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
    if (wrappers := run.record["wrappers"]) and (not stack or stack.altering != wrappers):
        raise NotApplicableError(
            f"was trained in {', '.join(wrappers)}; pass an environment in just those wrappers"
        )
    shown = WrappedProblem(stack.env) if wrappers and stack else problem
    agent = from_object(algorithm.load(run.model, shown, run.record | {"code": code}), shown)
    agent.problem = given
    lacks_blocks = run.origin.blocks != problem.observation_blocks
    lacks_blocks &= not algorithm.takes_any_scenario
    if lacks_blocks and problem.optional_blocks and getattr(agent, "width", None) is None:
        raise NotApplicableError(f"was trained without {', '.join(problem.optional_blocks)}")
    mark_as_run(agent, run.origin, problem)
    if wrappers and stack and isinstance(agent, ObservationAgent):
        agent.stack = stack
        agent.plays_unwrapped = False
        agent.trained_steps = run.steps_done
        refuse_fresh_normalisers(agent, stack.wrappers)
    if demand := run.record["demand"]:
        _add_caveat(agent, f"was trained on {demand}")
    if run.steps_done < run.steps:
        _add_caveat(agent, f"was stopped after {run.steps_done:,} of {run.steps:,} steps")
    return agent


def _add_caveat(agent: Agent, caveat: str) -> None:
    agent.caveat = f"{agent.caveat}, and {caveat}" if agent.caveat else caveat


class OnnxModel:
    """An ONNX file with a `predict`, as Stable-Baselines3's models have.

    Its first input is the observation and any second the mask. Its first output is the action.
    An output of floats, with one for each discrete action, is read as their scores.
    """

    def __init__(self, content: bytes) -> None:
        self._content = content

    def __getstate__(self) -> StrDict:
        return {key: each for key, each in vars(self).items() if key != "session"}

    @cached_property
    def session(self) -> Any:
        """The ONNX Runtime session, which is opened on first use as it cannot be pickled."""
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        # Level 4 logs only fatal errors.
        options.log_severity_level = 4
        try:
            return onnxruntime.InferenceSession(self._content, options, ["CPUExecutionProvider"])
        except Exception as error:
            raise InputError(f"cannot be opened as a whole ONNX model ({error})") from None

    def predict(self, observations: Array, action_masks: Bools | None = None) -> Array:
        inputs = self.session.get_inputs()
        feed = dict(zip([each.name for each in inputs], (observations, action_masks), strict=False))
        # A model that was exported with a fixed batch size of 1 is called one row at a time.
        rows = [slice(k, k + 1) for k in range(len(observations))]
        try:
            parts = [
                self.session.run(None, {name: each[own] for name, each in feed.items()})[0]  # type: ignore[index]
                for own in (rows if inputs[0].shape[:1] == [1] else [slice(None)])
            ]
        except Exception as error:
            raise NotApplicableError(f"{OTHER_SPACES} ({error})") from None
        output: Array = np.concatenate(list(map(np.atleast_1d, parts)))
        if action_masks is None or output.shape != action_masks.shape:
            return output
        return best_allowed(output, action_masks)


def read_whole_model(path: Path) -> bytes:
    """Return an ONNX model with its weights inside, which an exporter may have put beside it."""
    require_packages("an .onnx agent", "onnx", "onnx", "onnxruntime")
    import onnx

    try:
        return bytes(onnx.load(path, "protobuf").SerializeToString())
    except Exception as error:
        raise InputError(f"cannot be opened as a whole ONNX model ({error})") from None


def from_onnx(model: OnnxModel, problem: Problem, stack: Stack | None = None) -> ModelAgent:
    """Return the agent for a model. One that `rmgym.export` wrote is checked as its run was."""
    if (text := model.session.get_modelmeta().custom_metadata_map.get(METADATA)) is None:
        return from_model(model, problem, stack)
    check_header(about := parse_json(text), "policy", VERSION)
    try:
        origin = Origin(**about["origin"])
    except (KeyError, TypeError) as error:
        raise InputError(f"is damaged: {error!r}") from None
    agent = ModelAgent(problem, model)
    observed = origin.shown(problem)
    mark_as_run(agent, origin, observed)
    if observed.optional_blocks and origin.blocks != observed.observation_blocks:
        agent.width = sum(origin.blocks.values())
    agent.depends_on = "observation"
    agent.caveat = about.get("caveat")
    return agent
