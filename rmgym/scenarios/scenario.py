"""Finding the scenario that a user means, and applying their changes to it."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import gymnasium as gym

from rmgym.core import (
    CutFromData,
    HasForecast,
    InputError,
    Reward,
    Task,
    error_context,
    is_array,
    unknown,
)
from rmgym.envs import TASKS, entry_point
from rmgym.envs.stack import Stack, is_environment
from rmgym.scenarios.changes import parse_changed
from rmgym.scenarios.files import (
    BUILT_IN,
    Instance,
    built_in_scenarios,
    data_files,
    read_scenario_file,
    rebased,
)
from rmgym.system import SCENARIOS, file_digests
from rmgym.tasks.booking import Network, SingleLeg
from rmgym.tasks.common import VARIATIONS
from rmgym.tasks.instances import InstanceSet, generated, generator_named


@dataclass(frozen=True)
class Scenario:
    name: str
    env_id: str
    arguments: dict[str, Any]
    task: Task
    #: The SHA-256 of each data file that it was read from, by name.
    files: dict[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of a scenario file for this scenario, with every default spelt out."""
        arguments = self.task.model_dump(exclude={"reward", "render_mode"}, exclude_none=True)
        return {"env": self.task.env_id, **arguments}

    def digest(self) -> str:
        """Return what changes with the scenario or its data, but not with where that lies."""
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
        return self.task.episode_names if isinstance(self.task, CutFromData) else None

    @property
    def data_span(self) -> tuple[float, float] | None:
        return self.task.data_span if isinstance(self.task, CutFromData) else None

    def for_training(self) -> "Scenario":
        """Return the scenario on its training split, or on its forecast in place of the truth."""
        task = self.task
        if isinstance(task, InstanceSet):
            return self.in_part("train")
        if isinstance(task, HasForecast):
            task = task.on_forecast()
        return self._with(task.for_training() if isinstance(task, CutFromData) else task)

    def for_evaluation(self, has_learner: bool, trained_until: float = -math.inf) -> "Scenario":
        """Return the scenario on the episodes of its data that no agent can have learned from."""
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
        """For a set of instances with no `part` of its own, or to train on, return that part."""
        if not isinstance(self.task, InstanceSet) or (self.task.part and part != "train"):
            return self
        with error_context(self.name):
            return self._with(self.task.in_part(part))

    def with_reward(self, reward: Reward) -> "Scenario":
        """Unlike a change of arguments, this reads no file again."""
        return self._with(self.task.model_copy(update={"reward": reward}))

    def _with(self, task: Task) -> "Scenario":
        if task is self.task:
            return self
        return replace(self, arguments=task.as_given(), task=task)


Source = (
    str
    | os.PathLike[str]
    | Mapping[str, Any]
    | list[Any]
    | Scenario
    | gym.Env[Any, Any]
    | gym.vector.VectorEnv
)


def load_scenario(
    source: Source, changes: Mapping[str, Any] | None = None, takes_wrappers: bool = False
) -> Scenario:
    """Return the validated scenario. A key of `changes` may reach inside, as in demand.horizon.

    A scenario has no wrappers, so those with any effect are refused, unless the caller takes them.
    """
    if not takes_wrappers and is_environment(source):
        _refuse_wrappers(Stack(source).wrappers_with_effect)
    if isinstance(source, Scenario) and not changes:
        return source
    changes = dict(changes or {})
    name, env_id, arguments = _find(source, changes)
    task_type = _task_type(env_id)
    with error_context(source if isinstance(source, str | os.PathLike) else name):
        if task_type is Network and "instances" in arguments | changes:
            given = changes.pop("instances") if "instances" in changes else arguments["instances"]
            task_type = InstanceSet
            arguments = arguments | rebased({"instances": given}, Path())
        arguments, task = parse_changed(task_type, arguments, changes)
    return Scenario(name, env_id, arguments, task, file_digests(data_files(arguments)))


def _refuse_wrappers(names: list[str]) -> None:
    if names:
        raise InputError(
            f"this sets up environments of its own, and would lose the {names[0]} wrapper; pass"
            " env.unwrapped. Only evaluate and policy play through wrappers"
        )


def _registered_arguments(env_id: str) -> dict[str, Any]:
    _task_type(env_id)
    spec = gym.registry[env_id]
    if spec.additional_wrappers or spec.max_episode_steps:
        raise InputError(f"{env_id} has wrappers, which would be lost; pass gym.make({env_id!r})")
    return dict(spec.kwargs)


def _find(source: object, changes: dict[str, Any]) -> tuple[str, str, dict[str, Any]]:
    """Return a scenario's name, id and arguments. A generator takes its own out of `changes`."""
    if isinstance(source, Scenario):
        return source.name, source.env_id, source.arguments
    if isinstance(source, Mapping):
        env_id, arguments = _split(source, changes)
        is_set = "instances" in arguments | changes
        name = source.name if isinstance(source, Instance) else "instances" if is_set else env_id
        return name, env_id, arguments
    if isinstance(source, list):
        return _find({"instances": source}, changes)
    if isinstance(source, str):
        if source in built_in_scenarios():
            return _from_file(BUILT_IN / f"{source}.toml", changes)
        if registered := _registered_id(source):
            return registered, registered, _registered_arguments(registered)
        if not os.path.exists(source) and source in SCENARIOS.names():  # noqa: PTH110
            with error_context(source):
                return source, *_find(SCENARIOS.load(source), changes)[1:]
    if isinstance(source, str | os.PathLike):
        if os.path.isdir(source):  # noqa: PTH112
            return (
                Path(source).resolve().name,
                Network.env_id,
                {"instances": str(Path(source).resolve())},
            )
        if os.path.exists(source):  # noqa: PTH110 - unlike Path.exists, it takes any text
            return _from_file(Path(source), changes)
        if Path(source).suffix:
            raise InputError(f"{source}: no such file")
        raise unknown(
            "scenario", str(source), [*built_in_scenarios(), *SCENARIOS.names(), *_names_of_ids()]
        )
    return _from_env(source)


def _from_file(path: Path, changes: dict[str, Any]) -> tuple[str, str, dict[str, Any]]:
    with error_context(path.stem if path.parent == BUILT_IN else path):
        return path.stem, *_split(read_scenario_file(path, changes), changes)


def _from_env(env: Any) -> tuple[str, str, dict[str, Any]]:
    if is_array(env):
        raise InputError("a table is no scenario; save bookings as CSV, and pass that file")
    if not is_environment(env):
        raise InputError(f"expected an rmgym environment, a scenario's name or a file, not {env!r}")
    stack = Stack(env)
    stack.require_playable()
    spec = getattr(stack.unwrapped[0], "spec", None) if stack.unwrapped else None
    task = stack.task
    return spec.id if spec else task.env_id, task.env_id, task.as_given()


def _split(content: Mapping[str, Any], changes: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    arguments = dict(content) | ({"env": changes.pop("env")} if "env" in changes else {})
    if "generator" in arguments:
        for key in VARIATIONS:
            if f"demand.{key}" in changes:
                changes[key] = changes.pop(f"demand.{key}")
    if "instances" in arguments | changes:
        if _registered_id(str(arguments.pop("env", "Network"))) not in (
            Network.env_id,
            SingleLeg.env_id,
        ):
            raise InputError("instances is for SingleLeg and Network")
        return Network.env_id, arguments
    if "generator" in arguments:
        keys = [
            "generator",
            *generator_named(changes.get("generator", arguments["generator"])).model_fields,
        ]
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
    ours = set(map(entry_point, TASKS.ids_by_name()))
    ids = [env_id for env_id, spec in gym.registry.items() if spec.entry_point in ours]
    return [*TASKS.ids_by_name(), *ids]


def _task_type(env_id: str) -> type[Task]:
    for name, own_id in TASKS.ids_by_name().items():
        if gym.registry[env_id].entry_point == entry_point(name):
            return TASKS[own_id]
    raise InputError(f"{env_id} is not an rmgym environment")
