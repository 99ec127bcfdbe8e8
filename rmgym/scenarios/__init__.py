"""Scenarios: an environment with its arguments, from an id, a built-in name or a file."""

from typing import Any

import gymnasium as gym

from rmgym.core.errors import InputError
from rmgym.envs import TASKS, register_task
from rmgym.scenarios.scenario import Scenario, Source, built_in_scenarios, load_scenario

__all__ = ["Scenario", "Source", "built_in_scenarios", "load_scenario", "make", "register"]


def make(scenario: Source, /, **arguments: Any) -> gym.Env[Any, Any]:
    """Return the environment of an id, a built-in scenario or a file, with `arguments` changed."""
    # Gymnasium itself adds render modes, such as "human", that a task does not know.
    rendering = {"render_mode": arguments.pop("render_mode")} if "render_mode" in arguments else {}
    loaded = load_scenario(scenario, arguments)
    return gym.make(loaded.env_id, **(loaded.arguments | rendering))


def register(env_id: str, scenario: Source, /, **arguments: Any) -> None:
    """Make a scenario known to `gym.make` and `gym.make_vec` as `env_id`.

    A file is read now, so the id keeps its meaning if the file later changes.
    """
    if env_id in TASKS:
        raise InputError(f"{env_id} is one of rmgym's own ids; choose another")
    loaded = load_scenario(scenario, arguments)
    try:
        register_task(env_id, type(loaded.task), loaded.arguments)
    except gym.error.Error as error:
        raise InputError(str(error)) from None
