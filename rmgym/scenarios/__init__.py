"""Scenarios, and the public functions that make environments from them.

A scenario is an environment with its arguments, given by an id, a built-in name, a file or a dict.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import gymnasium as gym

from rmgym.core import FIRST_TRAINING_SEED, Env, InputError, StrDict, limits, whole_number
from rmgym.envs import TASKS, register_task
from rmgym.envs.shell import PARSED
from rmgym.scenarios.files import Instance, built_in_scenarios
from rmgym.scenarios.scenario import Scenario, Source, load_scenario
from rmgym.tasks.instances import InstanceSet

_Env = TypeVar("_Env")


def make(scenario: Source, /, **arguments: Any) -> Env:
    """Return a Gymnasium environment.

    Args:
        scenario: An environment id, a built-in scenario's name, a file, a dict that holds `env` and
            its arguments, or an environment to take them from, with its wrappers.
        **arguments: Arguments of the environment to change. A dotted key, such as
            "demand.horizon", changes one entry of a table.
    """
    return _made_by(gym.make, Scenario.new_env, scenario, arguments)


def make_vec(
    scenario: Source, /, num_envs: int = 1, num_threads: int = 1, **arguments: Any
) -> gym.vector.VectorEnv:
    """Return a Gymnasium vector environment that steps all its episodes in one compiled batch.

    Args:
        scenario: As for `make`. One with wrappers gives a SyncVectorEnv, which is much slower.
        num_envs: How many episodes are played at once.
        num_threads: How many parts of the batch are stepped at once. Results do not change with it.
        **arguments: As for `make`.
    """
    maker = partial(gym.make_vec, num_envs=num_envs, vectorization_mode="vector_entry_point")
    if num_threads != 1:
        maker = partial(maker, num_threads=num_threads)

    def in_wrappers(loaded: Scenario) -> gym.vector.VectorEnv:
        return gym.vector.SyncVectorEnv([loaded.new_env] * num_envs)

    return _made_by(maker, in_wrappers, scenario, arguments)


def _made_by(
    maker: Callable[..., _Env],
    in_wrappers: Callable[[Scenario], _Env],
    scenario: Source,
    arguments: StrDict,
) -> _Env:
    """Return what one of Gymnasium's makers gives for a scenario and its changes."""
    # Gymnasium itself adds render modes, such as "human", that a task does not know.
    rendering = {"render_mode": arguments.pop("render_mode")} if "render_mode" in arguments else {}
    loaded = load_scenario(scenario, arguments, takes_wrappers=not rendering)
    if loaded.wrapped:
        return in_wrappers(loaded)
    token = PARSED.set(None if rendering else loaded.task)
    try:
        return maker(loaded.env_id, **loaded.arguments | rendering)
    finally:
        PARSED.reset(token)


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


def instances(
    scenario: Source, count: int | None = None, seed: int = 0, **arguments: Any
) -> list[Instance]:
    """Return instances of a set, each as an ordinary scenario with a `name` and a `save` method.

    They come in the order in which the episodes of `seed` first meet them.

    Args:
        scenario: A scenario of many instances, in any form that `make` takes.
        count: How many. By default all, unless they are endless.
        seed: The seed of the episodes.
        **arguments: As for `make`.
    """
    loaded = load_scenario(scenario, arguments)
    if not isinstance(task := loaded.task, InstanceSet):
        raise InputError(f"{loaded.name} is one instance; with a generator, add instances=100")
    if count is None and task.count is None:
        raise InputError(f"{loaded.name} has endless instances, so say how many")
    most = min(task.count or limits.LISTED_INSTANCES, limits.LISTED_INSTANCES)
    count = whole_number("count", task.count if count is None else count, 1, most)
    seed = whole_number("seed", seed, 0, FIRST_TRAINING_SEED - 1)
    found = []
    for turn in range(count):
        number = task.in_turn(seed, turn)
        found.append(Instance(task.scenario_of(number)))
        # Only generated instances get the set's name as a prefix, as in "airlines-7".
        found[-1].name = f"{loaded.name}-" * (task.generator is not None) + task.name_of(number)
    return found
