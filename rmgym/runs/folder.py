"""A run's folder: taking one, saving a run in it whole, and reading that again."""

import io
import json
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from rmgym.core import STAMP, InputError, Origin, error_context
from rmgym.runs.algorithm import Algorithm
from rmgym.runs.history import TrainingHistory
from rmgym.scenarios import Scenario
from rmgym.system import (
    INPUTS,
    check_header,
    decode,
    finish_writing,
    header,
    package_versions,
    parse_json,
    read_together,
    shareable,
    write_together,
    writing_to,
)

RECORD = "run.json"
MODEL = "model.zip"
SCENARIO = "scenario.json"
REPORT = "report.json"
CHECKPOINT = "checkpoint.pt"
CURVE = "regret.png"
BOARD = "tensorboard"
LOCK = ".rmgym-lock"

#: The model of an algorithm that is not SB3's. Its run has version 2, as has any with algo_kwargs.
OTHER_MODEL = "model.bin"

_VERSION = 2
_DEFAULT_PARENT = Path("runs")


class Plan(NamedTuple):
    scenario: Scenario
    algorithm: Algorithm
    #: With `algo` and `steps`.
    settings: dict[str, Any]
    seed: int

    @property
    def model_file(self) -> str:
        return MODEL if self.algorithm._is_stable_baselines else OTHER_MODEL

    @property
    def label(self) -> str:
        return label_of(self.settings)

    def record(self, history: TrainingHistory) -> dict[str, Any]:
        origin = Origin.of(self.algorithm.scenario.task, self.scenario.name)
        is_plain = self.model_file == MODEL and "algo_kwargs" not in self.settings
        return header("run", 1 if is_plain else _VERSION) | {
            "name": origin.name,
            "env": self.scenario.task.env_id,
            "seed": self.seed,
            "digest": self.scenario.digest(),
            "files": self.scenario.files,
            "identity": origin.identity,
            "instances": list(origin.instances),
            "trained_until": origin.trained_until,
            "steps_done": history.steps,
            "steps_kept": history.kept,
            "recipe": self.settings,
            "observation": origin.blocks,
            "actions": origin.actions,
            "versions": package_versions(),
            "checks": history.checks,
        }


def label_of(settings: dict[str, Any]) -> str:
    """`class` has the name of one that was given in place of an algorithm's name."""
    return str(settings.get("class", settings["algo"])).replace(":", ".").rpartition(".")[2]


class SavedRun:
    """Raises a plain error if the record is damaged."""

    def __init__(self, record: dict[str, Any], files: dict[str, bytes]) -> None:
        self.record = record
        self.settings = dict(record["recipe"])
        self.algo = str(self.settings["algo"])
        self.steps = int(self.settings["steps"])
        self.seed = int(record["seed"])
        self.digest = str(record["digest"])
        self.steps_done = int(record["steps_done"])
        self.steps_kept = int(record["steps_kept"])
        until = record["trained_until"]
        spaces = (dict(record["observation"]), str(record["actions"]))
        met = record.get("identity") or self.digest, [*map(str, record.get("instances", ()))]
        origin = Origin(str(record["name"]), *spaces, until and float(until), None, *met)
        self.origin = origin.trained_with(self.settings)
        is_zip = record["version"] == 1 or ("algo_kwargs" in self.settings and MODEL in files)
        self.model_file = MODEL if is_zip else OTHER_MODEL
        self.model = files.get(self.model_file, b"")
        self.checkpoint = files.get(CHECKPOINT)

    @property
    def has_own_model(self) -> bool:
        """Is a model.zip the one that the record speaks of, as far as its steps and stamp show?"""
        with suppress(Exception), zipfile.ZipFile(io.BytesIO(self.model)) as archive:
            data = json.loads(archive.read("data"))
            has_learned_since = STAMP in data and Origin.stamped_on(data) is None
            is_own = data["num_timesteps"] == self.steps_kept and not has_learned_since
            return is_own or self.model_file != MODEL
        return True

    def is_stopped_run_of(self, plan: Plan) -> bool:
        asked = plan.seed, plan.settings, plan.scenario.digest()
        return self.checkpoint is not None and (self.seed, self.settings, self.digest) == asked


def is_run(folder: Path) -> bool:
    return bool(read_together(folder, RECORD))


@contextmanager
def run_folder(asked: Path | None, name: str, overwrite: bool) -> Iterator[Path]:
    """Hold a folder for one training, and take it away again if it is new and nothing was saved."""
    folder = asked or _DEFAULT_PARENT / name
    with writing_to(folder):
        made = [each for each in (folder, *folder.parents) if not each.exists()]
        if asked is None and not overwrite:
            folder = _new_numbered_folder(name)
            made.insert(0, folder)
        elif not made and not is_run(folder) and _holds_other_files(folder):
            raise InputError(
                f"{folder} holds files that are not a run; choose a new or empty folder"
            )
    try:
        with locked(folder):
            yield folder
    finally:
        for each in made:
            with suppress(OSError):
                each.rmdir()


def _new_numbered_folder(name: str) -> Path:
    _DEFAULT_PARENT.mkdir(exist_ok=True)
    folder = _DEFAULT_PARENT / name
    numbers = count(2)
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = _DEFAULT_PARENT / f"{name}-{next(numbers)}"
        else:
            return folder


def _holds_other_files(folder: Path) -> bool:
    return any(not path.name.startswith((BOARD, ".rmgym-")) for path in folder.iterdir())


@contextmanager
def locked(folder: Path, seconds_to_wait: float = 0) -> Iterator[None]:
    """Be the only writer of a folder. The system frees the lock of a process that is killed."""
    import filelock

    with ExitStack() as held:
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                held.enter_context(filelock.FileLock(folder / LOCK, seconds_to_wait))
            except filelock.Timeout:
                raise InputError(
                    f"{folder} is in use by another training; wait for it, or choose another folder"
                ) from None
            held.callback(_remove_lock, folder)
            finish_writing(folder)
            with tempfile.TemporaryFile(prefix=".rmgym-", dir=folder):
                pass  # an old lock opens even in a folder that is read-only
        yield


def _remove_lock(folder: Path) -> None:
    with suppress(OSError):  # on Windows it is still open, and filelock removes it
        (folder / LOCK).unlink()


def save_run(folder: Path, plan: Plan, history: TrainingHistory, files: dict[str, bytes]) -> None:
    """With no model among `files`, the old one stays. With no CHECKPOINT, it cannot be resumed."""
    outdated = {MODEL, OTHER_MODEL, REPORT, CURVE, CHECKPOINT} - {plan.model_file}
    described = {
        SCENARIO: json.dumps(shareable(plan.scenario.to_dict())).encode(),
        RECORD: json.dumps(plan.record(history), indent=2).encode(),
    }
    write_together(folder, dict.fromkeys(sorted(outdated), b"") | files | described)


def read_run(folder: Path) -> SavedRun:
    files = read_together(folder, RECORD, MODEL, OTHER_MODEL, CHECKPOINT)
    if RECORD not in files:
        raise InputError(f"is not a saved run: its {RECORD} is missing or empty")
    with error_context(RECORD):
        record = parse_json(decode(files[RECORD]))
        check_header(record, "run", _VERSION)
        try:
            run = SavedRun(record, files)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"is damaged: {error!r}") from None
    INPUTS.update(dict.fromkeys((folder.resolve() / name for name in (RECORD, SCENARIO)), ""))
    if not run.model:
        raise InputError(f"{run.model_file} is missing or empty")
    return run
