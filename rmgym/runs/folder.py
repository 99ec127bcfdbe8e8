"""A run's folder: making room for one, saving it, and loading it again."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from gymnasium import spaces

from rmgym.core.agent import Problem, required_space
from rmgym.core.errors import InputError, NotApplicableError, error_context
from rmgym.core.files import parse_json, read_text, write_whole
from rmgym.core.formats import check_header, header, package_versions
from rmgym.runs.extra import require_extra
from rmgym.runs.history import TrainingHistory
from rmgym.runs.recipe import Recipe
from rmgym.scenarios import Scenario

RECORD, MODEL, SCENARIO, REPORT = "run.json", "model.zip", "scenario.json", "report.json"
CHECKPOINT, CURVE, BOARD = "checkpoint.pt", "regret.png", "tensorboard"

_VERSION = 1
_DEFAULT_PARENT = Path("runs")


class Plan(NamedTuple):
    scenario: Scenario
    recipe: Recipe
    seed: int


def is_run(folder: Path) -> bool:
    return (folder / RECORD).is_file()


@contextmanager
def run_folder(asked: Path | None, name: str, overwrite: bool) -> Iterator[Path]:
    """Make the folder for a new run, and take it away again if nothing was saved in it."""
    was_there = asked is not None and asked.exists()
    try:
        folder = _numbered_folder(name, overwrite) if asked is None else _claim(asked, overwrite)
    except OSError as error:
        raise InputError(f"cannot make the folder {error.filename}: {error.strerror}") from None
    try:
        yield folder
    finally:
        if not was_there:
            with suppress(OSError):
                folder.rmdir()


def _numbered_folder(name: str, overwrite: bool) -> Path:
    folder = _DEFAULT_PARENT / name
    if overwrite:
        return _claim(folder, overwrite)
    _DEFAULT_PARENT.mkdir(exist_ok=True)
    numbers = count(2)
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = _DEFAULT_PARENT / f"{name}-{next(numbers)}"
        else:
            return folder


def _claim(folder: Path, overwrite: bool) -> Path:
    if is_run(folder):
        if not overwrite:
            raise InputError(
                f"{folder} already holds a run; choose another folder, or replace it with"
                " --overwrite (in Python, overwrite=True)"
            )
    elif folder.is_dir() and any(path.name != BOARD for path in folder.iterdir()):
        raise InputError(f"{folder} holds files that are not a run; choose a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def is_stopped(folder: Path) -> bool:
    return is_run(folder) and (folder / CHECKPOINT).is_file()


def can_resume(folder: Path, plan: Plan) -> bool:
    """Does the folder hold this very run, stopped before its end?"""
    if not is_stopped(folder):
        return False
    record = _read_record(folder)
    ours = plan.seed, plan.recipe, plan.scenario.digest()
    return (record["seed"], record["recipe"], record["digest"]) == ours


def save_run(
    folder: Path,
    plan: Plan,
    steps: int,
    history: TrainingHistory,
    model: bytes | None,
    checkpoint: bytes | None,
) -> None:
    """With no `model`, the one that is there stays. With no `checkpoint`, the run is over."""
    problem, span = plan.scenario.task.problem, plan.scenario.for_training().data_span
    record = header("run", _VERSION) | {
        "name": plan.scenario.name,
        "env": plan.scenario.task.env_id,
        "seed": plan.seed,
        "digest": plan.scenario.digest(),
        "trained_until": span and span[1],
        "steps_done": steps,
        "steps_kept": history.kept,
        "recipe": plan.recipe.to_dict(),
        "observation": problem.observation_blocks,
        "actions": _describe(problem.action_space),
        "versions": package_versions(),
        "checks": history.checks,
    }
    (folder / REPORT).unlink(missing_ok=True)  # it belongs to a model that is being replaced
    for name, content in ((MODEL, model), (CHECKPOINT, checkpoint)):
        if content is not None:
            write_whole(folder / name, content)
    write_whole(folder / SCENARIO, json.dumps(plan.scenario.to_dict()).encode())
    write_whole(folder / RECORD, json.dumps(record, indent=2).encode())
    if checkpoint is None:
        (folder / CHECKPOINT).unlink(missing_ok=True)


def load_run(folder: Path, problem: Problem) -> tuple[Any, str | None, float | None]:
    """Return the run's policy, which has SB3's `predict`, a caveat, and where its data ended."""
    if not is_run(folder):
        raise InputError(f"is not a saved run: it has no {RECORD}")
    record = _read_record(folder)
    recipe, trained_for = record["recipe"], (record["observation"], record["actions"])
    here = problem.observation_blocks, _describe(problem.action_space)
    blocks = problem.observation_blocks
    required = {name: size for name, size in blocks.items() if name not in problem.optional_blocks}
    if trained_for not in (here, (required, here[1])):
        raise NotApplicableError(
            f"was trained for other spaces: on {record['name']} it had"
            f" {_spaces_text(*trained_for)}; this scenario has {_spaces_text(*here)}"
        )
    require_extra()
    from rmgym.runs.weights import load_policy

    caveats = []
    if recipe.imitate:
        caveats.append(f"started as a copy of {recipe.imitate}")
    if record["steps_done"] < recipe.steps:
        caveats.append(f"was stopped after {record['steps_done']:,} of {recipe.steps:,} steps")
    observations = problem.observation_space if trained_for == here else required_space(problem)
    policy = load_policy(folder / MODEL, recipe, observations, problem)
    return policy, ", and ".join(caveats) or None, record["trained_until"]


def _read_record(folder: Path) -> dict[str, Any]:
    with error_context(RECORD):
        record = parse_json(read_text(folder / RECORD))
        check_header(record, "run", _VERSION)
        try:
            readers = {"name": str, "seed": int, "steps_done": int, "actions": str, "digest": str}
            read = {key: reader(record[key]) for key, reader in readers.items()}
            return read | {
                "trained_until": record["trained_until"] and float(record["trained_until"]),
                "observation": dict(record["observation"]),
                "recipe": Recipe.parse(record["recipe"]),
            }
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"is damaged: {error!r}") from None


def _describe(actions: spaces.Space[Any]) -> str:
    if isinstance(actions, spaces.MultiBinary):
        return f"{actions.n} binary"
    return f"{actions.n} discrete" if isinstance(actions, spaces.Discrete) else "continuous"


def _spaces_text(blocks: dict[str, int], actions: str) -> str:
    columns = ", ".join(name if size == 1 else f"{size} × {name}" for name, size in blocks.items())
    return f"observations of ({columns}) and {actions} actions"
