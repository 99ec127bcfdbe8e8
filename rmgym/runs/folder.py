"""A training run's folder: reserving it, saving a run in it, and reading the run again.

A run is a model file with a record, run.json, that says how it was trained. `save_run` writes the
newest format. `_migrated` brings the records of older runs up to that format as they are read.
"""

import io
import json
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rmgym.core import STAMP, Floats, InputError, Origin, StrDict, error_context, estimate
from rmgym.runs.algorithm import Algorithm
from rmgym.scenarios.scenario import TRUTH, Scenario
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
#: The model of a Stable-Baselines3 (SB3) algorithm.
MODEL = "model.zip"
#: The model of any other algorithm.
OTHER_MODEL = "model.bin"
SCENARIO = "scenario.json"
REPORT = "report.json"
CHECKPOINT = "checkpoint.pt"
CURVE = "regret.png"
TENSORBOARD = "tensorboard"

_LOCK = ".rmgym-lock"
_VERSION = 3


class Plan(NamedTuple):
    """A training run that is ready to start."""

    #: As the user gave it. The algorithm holds the version of it that is for training.
    scenario: Scenario
    algorithm: Algorithm
    #: The algorithm's settings as plain data, `algo` and `steps` among them.
    settings: StrDict
    seed: int
    model_file: str


@dataclass
class TrainingHistory:
    """The validations of a run so far. It is part of a checkpoint, so that a run can resume."""

    #: At each validation: the steps and seconds so far, and the regret in training and validation.
    checks: list[StrDict] = field(default_factory=list)
    #: The steps after which the saved model was taken.
    kept: int = 0
    #: The regret in each episode of the best validation.
    best_regrets: list[float] = field(default_factory=list)

    @property
    def steps(self) -> int:
        """The steps at the last validation."""
        return self.checks[-1]["steps"] if self.checks else 0

    def add(self, steps: int, seconds: float, training: float | None, regrets: Floats) -> bool:
        """Record a validation, and return whether to keep its model.

        The model to keep is the latest whose regret is within one standard error of the best, since
        a smaller difference may be chance. A margin is half a 95% interval, so margin / 2 is about
        one standard error.
        """
        mean, margin = estimate(regrets)
        self.checks.append(
            {
                "steps": steps,
                "seconds": round(seconds, 3),
                "training": training,
                "validation": mean,
                "margin": margin,
            }
        )
        # The difference from the best validation, episode by episode. It is 0 the first time.
        behind = estimate(regrets - (self.best_regrets or regrets))
        if behind.mean <= 0:
            self.best_regrets = regrets.tolist()
        start = self.checks[0]
        is_worse_than_start = start["steps"] == 0 and mean > start["validation"]
        if is_kept := behind.mean <= (behind.margin or 0) / 2 and not is_worse_than_start:
            self.kept = steps
        return is_kept


def label_of(settings: StrDict) -> str:
    """Return a run's label: the name of its algorithm's class if one was given, or else `algo`."""
    return str(settings.get("class", settings["algo"])).replace(":", ".").rpartition(".")[2]


def record_of(plan: Plan, history: TrainingHistory) -> StrDict:
    """Return the content of run.json."""
    scenario = plan.scenario
    origin = Origin.of(plan.algorithm.scenario.task, scenario.name)
    return header("run", _VERSION) | {
        "name": origin.name,
        "env": scenario.task.env_id,
        "seed": plan.seed,
        "digest": scenario.digest(),
        "files": scenario.files,
        "identity": origin.identity,
        "instances": list(origin.instances),
        "trained_until": origin.trained_until,
        "demand": scenario.training_demand,
        "wrappers": scenario.altering,
        "steps_done": history.steps,
        "steps_kept": history.kept,
        "recipe": plan.settings,
        "observation": origin.blocks,
        "actions": origin.actions,
        "versions": package_versions(),
        "checks": history.checks,
    }


def save_run(folder: Path, plan: Plan, history: TrainingHistory, files: dict[str, bytes]) -> None:
    """Write the record, the scenario and `files`, all together or not at all.

    If `files` has no model, the earlier one stays. An earlier checkpoint or report is deleted.
    """
    outdated = {MODEL, OTHER_MODEL, REPORT, CURVE, CHECKPOINT} - {plan.model_file}
    files[SCENARIO] = json.dumps(shareable(plan.scenario.to_dict())).encode()
    files[RECORD] = json.dumps(record_of(plan, history), indent=2).encode()
    # Empty content tells `write_together` to delete a file.
    write_together(folder, dict.fromkeys(sorted(outdated), b"") | files)


class SavedRun:
    """A run as it was read from its folder. Its model is still in bytes."""

    def __init__(self, record: StrDict, files: dict[str, bytes]) -> None:
        self.model_file = OTHER_MODEL if OTHER_MODEL in files else MODEL
        self.model = files.get(self.model_file, b"")
        self.checkpoint = files.get(CHECKPOINT)
        self.record = record = _migrated(record, self.model_file)
        self.settings = record["recipe"]
        self.algo = str(self.settings["algo"])
        self.steps = int(self.settings["steps"])
        self.steps_done = int(record["steps_done"])
        self.seed = int(record["seed"])
        until = record["trained_until"]
        self.origin = Origin(
            str(record["name"]),
            dict(record["observation"]),
            str(record["actions"]),
            until and float(until),
            identity=record["identity"],
            instances=list(record["instances"]),
        ).trained_with(self.settings)

    @property
    def has_own_model(self) -> bool:
        """False if model.zip is not the model that the record describes, or was trained further."""
        with suppress(Exception), zipfile.ZipFile(io.BytesIO(self.model)) as archive:
            data = json.loads(archive.read("data"))
            has_learned_since = STAMP in data and Origin.stamped_on(data) is None
            is_own = data["num_timesteps"] == self.record.get("steps_kept")
            return (is_own and not has_learned_since) or self.model_file != MODEL
        return True


def _migrated(record: StrDict, model_file: str) -> StrDict:
    """Return a record of any version in the newest format, by filling in what it leaves out."""
    settings = (
        {"activation": None, "network": "plain", "lean": False} if model_file == MODEL else {}
    )
    defaults: Any = {"identity": record["digest"], "instances": [], "demand": None, "wrappers": []}
    return dict(defaults) | record | {"recipe": settings | record["recipe"]}


def is_run(folder: Path) -> bool:
    return bool(read_together(folder, RECORD))


def read_run(folder: Path) -> SavedRun:
    """Return the run in a folder. Errors leave it to the caller to name the folder."""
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
    for name in RECORD, SCENARIO:  # so that no output is written over them
        INPUTS[folder.resolve() / name] = ""
    if not run.model:
        raise InputError(f"its model, {MODEL} or {OTHER_MODEL}, is missing or empty")
    return run


def checkpoint_for(folder: Path, plan: Plan) -> bytes:
    """Return the checkpoint of the folder's run, which must be a stopped run of this same plan."""
    with error_context(folder):
        run = read_run(folder)
    asked = plan.seed, plan.settings, plan.scenario.digest()
    is_alike = (run.record["demand"] == TRUTH) == (plan.scenario.training_demand == TRUTH)
    is_alike &= run.record["wrappers"] == plan.scenario.altering
    if run.checkpoint and is_alike and (run.seed, run.settings, run.record["digest"]) == asked:
        return run.checkpoint
    raise InputError(
        f"{folder} already holds a run; choose another folder, or replace it with --overwrite (in"
        " Python, overwrite=True)"
    )


@contextmanager
def run_folder(folder: Path, must_be_new: bool) -> Iterator[Path]:
    """Reserve a folder for one training. Any folder that this makes is removed again if empty.

    With `must_be_new`, a number is added to a name that is taken. A process that is killed loses
    its lock on the folder.
    """
    import filelock

    with ExitStack() as undo:
        with writing_to(folder):
            made = [each for each in (folder, *folder.parents) if not each.exists()]
            if must_be_new:
                folder = _make_numbered(folder)
                made.insert(0, folder)
            elif not (made or is_run(folder)) and any(
                not path.name.startswith((TENSORBOARD, ".rmgym-")) for path in folder.iterdir()
            ):
                raise InputError(
                    f"{folder} holds files that are not a run; choose a new or empty folder"
                )
            undo.callback(remove_empty_folders, *made)
            try:
                undo.enter_context(filelock.FileLock(folder / _LOCK, timeout=0))
            except filelock.Timeout:
                raise InputError(
                    f"{folder} is in use by another training; wait for it, or choose another folder"
                ) from None
            undo.callback(remove_files, folder / _LOCK)
            finish_writing(folder)
            # A lock file that was left behind opens even in a read-only folder, so try a new file.
            tempfile.TemporaryFile(prefix=".rmgym-", dir=folder).close()
        yield folder


def _make_numbered(first: Path) -> Path:
    """Make the first free one of NAME, NAME-2, ... Runs that start together get one each."""
    first.parent.mkdir(exist_ok=True)
    folder = first
    number = 1
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        number += 1
        folder = Path(f"{first}-{number}")


def remove_empty_folders(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def remove_files(*paths: Path) -> None:
    """Remove those of the files that can be removed. On Windows, an open file cannot."""
    for path in paths:
        with suppress(OSError):
            path.unlink()
