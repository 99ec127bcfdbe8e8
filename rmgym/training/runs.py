"""A run's folder: making room for one, saving it, and loading it again."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

from gymnasium import spaces

from rmgym.core.agent import Problem
from rmgym.core.errors import InputError, NotApplicableError
from rmgym.core.files import blaming, parse_json, read_text, write_whole
from rmgym.core.formats import check_header, header, package_versions
from rmgym.scenarios import Scenario
from rmgym.training import require_extra
from rmgym.training.recipe import Recipe

RECORD, MODEL, SCENARIO, REPORT = "run.json", "model.zip", "scenario.json", "report.json"

_VERSION = 1
_DEFAULT_PARENT = Path("runs")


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
            raise InputError(f"{folder} already holds a run; choose another --out, or --overwrite")
    elif folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} holds files that are not a run; choose a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def save_run(
    folder: Path, scenario: Scenario, recipe: Recipe, seed: int, steps_done: int, model: bytes
) -> None:
    problem = scenario.task.problem
    record = header("run", _VERSION) | {
        "name": scenario.name,
        "env": scenario.task.env_id,
        "seed": seed,
        "steps_done": steps_done,
        "recipe": asdict(recipe),
        "observation": problem.observation_blocks,
        "actions": _describe(problem.action_space),
        "versions": package_versions(),
    }
    (folder / REPORT).unlink(missing_ok=True)  # it belongs to the run that is being replaced
    write_whole(folder / MODEL, model)
    write_whole(folder / SCENARIO, json.dumps(scenario.to_dict()).encode())
    write_whole(folder / RECORD, json.dumps(record, indent=2).encode())


def load_run(folder: Path, problem: Problem) -> Any:
    """Return the run's policy, which has SB3's `predict`, if it can play `problem`."""
    if not is_run(folder):
        raise InputError(f"is not a saved run: it has no {RECORD}")
    with blaming(RECORD):
        record = parse_json(read_text(folder / RECORD))
        check_header(record, "run", _VERSION)
        try:
            name, layers = record["name"], [int(width) for width in record["recipe"]["layers"]]
            algo = record["recipe"]["algo"]
            trained_for = dict(record["observation"]), record["actions"]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"is damaged: {error!r}") from None
    here = problem.observation_blocks, _describe(problem.action_space)
    if trained_for != here:
        raise NotApplicableError(
            f"was trained for other spaces: on {name} it had {_spaces_text(*trained_for)};"
            f" this scenario has {_spaces_text(*here)}"
        )
    require_extra()
    from rmgym.training.weights import load_policy

    return load_policy(folder / MODEL, sum(here[0].values()), problem.action_space, layers, algo)


def _describe(actions: spaces.Space[Any]) -> str:
    return f"{actions.n} discrete" if isinstance(actions, spaces.Discrete) else "continuous"


def _spaces_text(blocks: dict[str, int], actions: str) -> str:
    columns = ", ".join(name if size == 1 else f"{size} × {name}" for name, size in blocks.items())
    return f"observations of ({columns}) and {actions} actions"
