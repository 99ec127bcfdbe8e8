"""`Scenario`, and `load_scenario`, which finds the one that a user names and applies changes.

A scenario is an environment's id with its arguments. `changes` are the user's overrides of those
arguments. A "table" is a nested dict, as in TOML. A set of instances is a scenario in which each
episode is played on one of many booking problems.
"""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeGuard

import gymnasium as gym

from rmgym.core import (
    CutFromData,
    Env,
    HasForecast,
    InputError,
    ObjectKind,
    Problem,
    Question,
    Reward,
    StrDict,
    Task,
    as_flags,
    error_context,
    plain_arguments,
    unknown,
)
from rmgym.envs import TASKS, entry_point
from rmgym.envs.copies import WrappedProblem, copy_of
from rmgym.envs.stack import Stack, is_environment
from rmgym.scenarios.files import (
    Instance,
    built_in_scenarios,
    data_files,
    read_built_in,
    read_scenario_file,
    rebased,
)
from rmgym.scenarios.suite import suite_scenario
from rmgym.system import SCENARIOS, file_digests, imported
from rmgym.tasks.booking import Network, SingleLeg
from rmgym.tasks.common import VARIATIONS, WRONG_FORECAST
from rmgym.tasks.instances import InstanceSet, generated, generator_named

TRUTH = "the true demand"

_WRAPPED_ENVS = 32


@dataclass(frozen=True)
class Scenario:
    """An environment with its arguments, both as given and as a validated `task`."""

    #: For reports and folders.
    name: str
    #: The id that Gymnasium makes it by, which may be one that the user registered.
    env_id: str
    arguments: StrDict
    task: Task
    #: The SHA-256 of each data file that it was read from, by name.
    files: dict[str, str] = field(default_factory=dict)
    #: Whether `for_training` keeps the true demand, where agents are told another.
    trains_on_truth: bool = False
    #: The user's environment, if it has wrappers that may change anything.
    wrapped: Any = None

    def new_env(self) -> Env:
        """Return a copy of the `wrapped` environment, which plays this scenario's task."""
        return copy_of(self.wrapped, self.task)

    def apart(self) -> "Scenario":
        """Return the scenario with wrappers of its own, whose statistics no other training sees."""
        return replace(self, wrapped=self.wrapped and copy_of(self.wrapped, self.task, False))

    def stack(self) -> Stack | None:
        """Return a vector of wrapped environments for agents to play in, if there are wrappers."""
        return self.wrapped and Stack(gym.vector.SyncVectorEnv([self.new_env] * _WRAPPED_ENVS))

    @property
    def shown(self) -> Problem:
        """The problem as a learner meets it, through any wrappers."""
        return WrappedProblem(self.wrapped) if self.altering else self.task.problem

    @property
    def wrappers(self) -> list[Any]:
        """The layers around the `wrapped` environment, outermost first."""
        return Stack(self.wrapped).wrappers if self.wrapped else []

    @property
    def altering(self) -> list[str]:
        """The names of the wrappers that may change what an agent sees or does."""
        return Stack(self.wrapped).altering if self.wrapped else []

    def to_dict(self) -> StrDict:
        """Return the content of a scenario file for this scenario, with every default spelt out."""
        arguments = self.task.model_dump(exclude={"reward", "render_mode"}, exclude_none=True)
        if isinstance(self.task, InstanceSet):  # it holds a user's functions and objects as given
            arguments = json.loads(json.dumps(arguments, default=ObjectKind.mention))
        return {"env": self.task.env_id, **arguments}

    def digest(self) -> str:
        """Return a hash of the arguments and the data, which ignores the paths of data files."""
        content = self.to_dict()
        content.get("preferences", {}).pop("names", None)  # they change no result
        text = json.dumps(content)
        data_digest = self.task.data_digest if isinstance(self.task, CutFromData) else ""
        if isinstance(self.task, InstanceSet):
            data_digest = "".join(self.task.digests)
        for file in data_files(content):
            text = text.replace(json.dumps(file), data_digest)
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def episode_names(self) -> list[str] | None:
        """The name of each episode, if a fixed list of them is cut from data."""
        return self.task.episode_names if isinstance(self.task, CutFromData) else None

    @property
    def data_span(self) -> tuple[float, float] | None:
        """Where the episodes start and end in their data, if they are cut from any."""
        return self.task.data_span if isinstance(self.task, CutFromData) else None

    def for_training(self) -> "Scenario":
        """Return the scenario on its training split, or on its forecast in place of the truth.

        The forecast is the demand model that agents are told, which may differ from the true one.
        """
        task = self.task
        if isinstance(task, InstanceSet):
            return self.in_part("train")
        if isinstance(task, HasForecast) and not self.trains_on_truth:
            task = task.on_forecast()
        return self._with(task.for_training() if isinstance(task, CutFromData) else task)

    def on_truth(self, is_wanted: object) -> "Scenario":
        """Return the scenario with `trains_on_truth`, if `train_on_truth` asks for that."""
        if not isinstance(is_wanted, bool):
            raise InputError(f"train_on_truth should be true or false, not {is_wanted!r}")
        if is_wanted and isinstance(self.task, InstanceSet) and WRONG_FORECAST in self.task.notes:
            raise InputError(
                "train_on_truth is for one scenario, and a set trains on its forecasts"
            )
        return replace(self, trains_on_truth=True) if is_wanted else self

    @property
    def training_demand(self) -> str | None:
        """Which demand training meets, in words, or None if the forecast is the true demand."""
        if WRONG_FORECAST not in self.task.notes:
            return None
        return TRUTH if self.trains_on_truth else "the forecast"

    def for_evaluation(self, has_learner: bool, trained_until: float = -math.inf) -> "Scenario":
        """Return the scenario on the episodes of its data that no agent can have learned from.

        `trained_until` is the position in the data at which the agents' training data ends.
        """
        if not isinstance(self.task, CutFromData):
            return self
        try:
            return self._with(self.task.for_evaluation(has_learner, trained_until))
        except InputError:
            if trained_until == -math.inf:
                raise
            raise InputError(
                "no whole episode lies after the data that the agent was trained on; if that was"
                ' other data, set part to "test"'
            ) from None

    def in_part(self, part: str) -> "Scenario":
        """Return the "train", "test" or "all" part of a set of instances.

        Any other scenario is returned as it is. So is a set whose `part` the user chose, unless the
        part asked for is "train".
        """
        if not isinstance(self.task, InstanceSet) or (self.task.part and part != "train"):
            return self
        with error_context(self.name):
            return self._with(self.task.in_part(part))

    def with_reward(self, reward: Reward) -> "Scenario":
        """Return the scenario with another reward, without reading its files again."""
        return self._with(self.task.model_copy(update={"reward": reward}))

    def _with(self, task: Task) -> "Scenario":
        return self if task is self.task else replace(self, arguments=task.as_given(), task=task)


#: Whatever a user may give as a scenario.
Source = (
    str | os.PathLike[str] | Mapping[str, Any] | list[Any] | Scenario | Env | gym.vector.VectorEnv
)


#: A scenario before its changes and validation: its name, environment id and arguments.
_Found = tuple[str, str, StrDict]


def load_scenario(
    source: Source, changes: Mapping[str, Any] | None = None, takes_wrappers: bool = False
) -> Scenario:
    """Return the validated scenario, with `changes` to its arguments.

    A dotted key, such as demand.horizon, changes one entry of a table. An environment in wrappers
    that have any effect is refused, unless the caller `takes_wrappers` and so applies them. It is
    refused with `changes` too, since the wrappers were made for the spaces that it had.
    """
    if isinstance(source, str) and _makes_wrappers(env_id := _registered_id(source)):
        source = gym.make(env_id)
    env: Any = source.wrapped if isinstance(source, Scenario) else source
    names = Stack(env).wrappers_with_effect if is_environment(env) else []
    if names and (changes or not takes_wrappers):
        raise InputError(
            f"this sets up environments of its own, and would lose the {names[0]} wrapper; pass"
            " env.unwrapped" + ", or wrap an environment that has these arguments" * bool(changes)
        )
    if isinstance(source, Scenario) and not changes:
        return source
    try:
        return replace(_load(source, dict(changes or {})), wrapped=env if names else None)
    except Question as question:
        if isinstance(source, str | os.PathLike):
            question.command = "rmgym", "evaluate", str(source), *as_flags(changes or {})
        raise


def _load(source: Source, changes: StrDict) -> Scenario:
    if is_environment(source):
        name, env_id, arguments = _from_env(source)
    else:
        name, env_id, arguments = _find(source, changes)
    task_type = _task_type(env_id)
    with error_context(source if isinstance(source, str | os.PathLike) else name):
        if task_type is Network and "instances" in arguments | changes:
            given = changes.pop("instances") if "instances" in changes else arguments["instances"]
            task_type = InstanceSet
            arguments = arguments | rebased({"instances": given}, Path())
        arguments, task = _parse_changed(task_type, arguments, changes)
    return Scenario(name, env_id, arguments, task, file_digests(data_files(arguments)))


def _from_env(env: object) -> _Found:
    """Return the scenario that an environment was made with."""
    stack = Stack(env)
    stack.require_playable()
    spec = getattr(stack.unwrapped[0], "spec", None) if stack.unwrapped else None
    task = stack.task
    return spec.id if spec else task.env_id, task.env_id, task.as_given()


def _makes_wrappers(env_id: str | None) -> TypeGuard[str]:
    """Return whether an id was registered with wrappers, or with a function that may add some."""
    spec = gym.registry.get(env_id or "")
    return bool(spec and (spec.additional_wrappers or callable(spec.entry_point)))


def _registered_arguments(env_id: str) -> StrDict:
    """Return the arguments that an id was registered with. It must be an rmgym environment."""
    _task_type(env_id)
    spec = gym.registry[env_id]
    if spec.additional_wrappers or spec.max_episode_steps:
        raise InputError(f"{env_id} has wrappers, which would be lost; pass gym.make({env_id!r})")
    return dict(spec.kwargs)


def _find(source: object, changes: StrDict) -> _Found:
    """Return the scenario that a name, a path, a dict or a list stands for.

    Changes that choose the scenario, namely `env` and a generator's keys, are taken out of
    `changes`.
    """
    if isinstance(source, Scenario):
        return source.name, source.env_id, source.arguments
    if isinstance(source, list):
        source = {"instances": source}
    if isinstance(source, Mapping):
        env_id, arguments = _split(source, changes)
        name = "instances" if "instances" in arguments | changes else env_id
        return source.name if isinstance(source, Instance) else name, env_id, arguments
    if isinstance(source, str):
        if source in built_in_scenarios():
            with error_context(source):
                return source, *_split(read_built_in(source), changes)
        if registered := _registered_id(source):
            return registered, registered, _registered_arguments(registered)
        if not os.path.exists(source):  # noqa: PTH110
            with error_context(source):
                is_installed = source in SCENARIOS.names()
                if (
                    base := SCENARIOS.load(source)
                    if is_installed
                    else suite_scenario(source, changes)
                ):
                    return source, *_find(base, changes)[1:]
    elif not isinstance(source, os.PathLike):
        raise InputError(
            "expected an rmgym environment, a scenario's name or a file, not"
            f" {type(source).__name__}; if it is a table, save bookings as CSV, and pass that file"
        )
    path = Path(source)
    if not os.path.exists(source):  # noqa: PTH110 - unlike Path.exists, it takes any text
        if path.suffix:
            raise InputError(f"{source}: no such file")
        known = [*built_in_scenarios(), *SCENARIOS.names(), *_names_of_ids()]
        raise unknown("scenario", str(source), known)
    if path.is_dir():
        folder = path.resolve()
        return folder.name, Network.env_id, {"instances": str(folder)}
    with error_context(path):
        return path.stem, *_split(read_scenario_file(path, changes), changes)


def _split(content: Mapping[str, Any], changes: StrDict) -> tuple[str, StrDict]:
    """Return the id and the arguments of a scenario in a dict, after running any generator.

    The changes that this uses are taken out of `changes`.
    """
    arguments = dict(content) | ({"env": changes.pop("env")} if "env" in changes else {})
    for table in arguments, changes:
        if isinstance(name := table.get("generator"), str) and ":" in name:
            table["generator"] = imported(name)
    if "generator" in arguments:
        # A generator has these keys itself, where other scenarios have them in demand.
        for key in VARIATIONS:
            if f"demand.{key}" in changes:
                changes[key] = changes.pop(f"demand.{key}")
    if "instances" in arguments | changes:
        env_id = _registered_id(str(arguments.pop("env", "Network")))
        if env_id not in (Network.env_id, SingleLeg.env_id):
            raise InputError("instances is for SingleLeg and Network")
        return Network.env_id, arguments
    if "generator" in arguments:
        generator = generator_named(changes.get("generator", arguments["generator"]))
        keys = ["generator", *generator.model_fields]
        arguments = generated(arguments | {key: changes.pop(key) for key in keys if key in changes})
        known = [*keys, *Network.model_fields, *SingleLeg.model_fields]
        for key in changes:
            if key.partition(".")[0] not in known:
                raise unknown("key", key, known)
    if "env" not in arguments:
        raise InputError('env is missing; name the environment, as in env = "SingleLeg"')
    name = str(arguments.pop("env"))
    env_id = _registered_id(name)
    if env_id is None:
        raise unknown("env", name, _names_of_ids())
    return env_id, _registered_arguments(env_id) | arguments


def _registered_id(name: str) -> str | None:
    """Return the id that `name` stands for. A name with no version means v0, now and later."""
    name = name.removeprefix("rmgym:")
    candidates = (name, f"{name}-v0", f"rmgym/{name}", f"rmgym/{name}-v0")
    return next((env_id for env_id in candidates if env_id in gym.registry), None)


def _names_of_ids() -> list[str]:
    """Return the short names and the ids of all rmgym environments, for suggestions."""
    ours = set(map(entry_point, TASKS.ids_by_name()))
    ids = [env_id for env_id, spec in gym.registry.items() if spec.entry_point in ours]
    return [*TASKS.ids_by_name(), *ids]


def _task_type(env_id: str) -> type[Task]:
    """Return the Task class behind a registered id."""
    for name, own_id in TASKS.ids_by_name().items():
        if gym.registry[env_id].entry_point == entry_point(name):
            return TASKS[own_id]
    raise InputError(f"{env_id} is not an rmgym environment")


def _parse_changed(
    task_type: type[Task], arguments: StrDict, changes: StrDict
) -> tuple[StrDict, Task]:
    """Return the arguments with the changes applied, and their task.

    A table that gets a new `kind` keeps its other entries if they all suit that kind. Otherwise it
    starts afresh.
    """
    try:
        return _parse_exactly(task_type, arguments, changes)
    except InputError:
        # Retry with each table whose `kind` changed reduced to that `kind` alone.
        afresh = {
            table: {"kind": kind}
            for key, kind in changes.items()
            if (table := key.removesuffix(".kind")) != key and table not in changes
            if isinstance(kind, str) and _entry(_defaults(task_type) | arguments, key) != kind
        }
        if not afresh:
            raise
    return _parse_exactly(task_type, arguments, afresh | changes)


def _parse_exactly(
    task_type: type[Task], arguments: StrDict, changes: StrDict
) -> tuple[StrDict, Task]:
    """Apply each change to the entry that its dotted key names, and validate the result."""
    defaults = _defaults(task_type)
    # A forecast starts as a copy of demand, so its changes come after those to demand.
    for key in sorted(changes, key=lambda key: key.startswith("forecast.")):
        name, *path = _parts(key)
        table = None
        if task_type is InstanceSet:  # it takes any key, and has no default for a table
            table = arguments.get(name)
        elif path:
            if name not in defaults:
                raise unknown("key", name, defaults)
            present = defaults | arguments
            table = present[name]
            if name == "forecast" and table is None:
                table = present["demand"]
        arguments = arguments | {name: _with_entry(table, name, path, changes[key])}
    settled = plain_arguments(arguments, task_type.tables_by_name)
    return settled, task_type.parse(settled)


def _defaults(task_type: type[Task]) -> StrDict:
    return {name: field.default for name, field in task_type.model_fields.items()}


def _parts(key: str) -> list[str]:
    """Split a dotted key. In `keep.COLUMN`, any further dots belong to the column's name."""
    tests = ".among", ".other_than", ".above", ".below"
    if key.startswith(("keep.", "demand.keep.")) and not key.endswith(tests):
        # Split once for "keep.COLUMN", and twice for "demand.keep.COLUMN".
        return key.split(".", 1 + key.startswith("demand."))
    return key.split(".")


def _entry(table: Any, key: str) -> object:
    """Return the entry that a dotted key names in nested tables, or None."""
    for part in key.split("."):
        table = table.get(part) if isinstance(table, Mapping) else None
    return table


def _with_entry(table: Any, name: str, path: list[str], value: Any) -> Any:
    """Return a copy of the table called `name`, with `value` at the end of `path`."""
    if not path:
        return value
    if table is None:
        table = {}
    if not isinstance(table, Mapping):
        raise InputError(f"{name} is not a table, so {name}.{'.'.join(path)} cannot be set")
    key, *rest = path
    return {**table, key: _with_entry(table.get(key), key, rest, value)}
