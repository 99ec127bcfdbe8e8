"""Scenarios: an environment with its arguments, from an id, a built-in name or a file."""

from typing import Any

import gymnasium as gym

from rmgym.core import InputError
from rmgym.envs import TASKS, register_task
from rmgym.scenarios.files import built_in_scenarios
from rmgym.scenarios.members import instances
from rmgym.scenarios.scenario import Scenario, Source, load_scenario


def make(scenario: Source, /, **arguments: Any) -> gym.Env[Any, Any]:
    """Return a Gymnasium environment.

    Args:
        scenario: An environment id, a built-in scenario's name, a file, a dict that holds `env` and
            its arguments, or an environment with no wrappers to take them from.
        **arguments: Arguments of the environment to change. A dotted key, such as
            "demand.horizon", changes one entry of a table.
    """
    env_id, settled = _id_and_arguments(scenario, arguments)
    return gym.make(env_id, **settled)


def make_vec(scenario: Source, /, num_envs: int = 1, **arguments: Any) -> gym.vector.VectorEnv:
    """Return a Gymnasium vector environment that steps all its episodes in one compiled batch.

    Args:
        scenario: As for `make`.
        num_envs: How many episodes are played at once.
        **arguments: As for `make`.
    """
    env_id, settled = _id_and_arguments(scenario, arguments)
    return gym.make_vec(env_id, num_envs, "vector_entry_point", **settled)


def _id_and_arguments(scenario: Source, arguments: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    # Gymnasium itself adds render modes, such as "human", that a task does not know.
    rendering = {"render_mode": arguments.pop("render_mode")} if "render_mode" in arguments else {}
    loaded = load_scenario(scenario, arguments)
    return loaded.env_id, loaded.arguments | rendering


def register(env_id: str, scenario: Source, /, **arguments: Any) -> None:
    """Make a scenario known to `gym.make` and `gym.make_vec`.

    A file is read now, so the id keeps its meaning if the file later changes.

    Args:
        env_id: The new id, such as "lab/Economy-v0".
        scenario: As for `make`.
        **arguments: As for `make`.
    """
    if env_id in TASKS:
        raise InputError(f"{env_id} is one of rmgym's own ids; choose another")
    loaded = load_scenario(scenario, arguments)
    try:
        register_task(env_id, TASKS[loaded.task.env_id].__name__, loaded.arguments)
    except gym.error.Error as error:
        raise InputError(str(error)) from None
