"""Finding the wrappers of an environment, and rmgym's own environments inside them."""

import pickle
import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium import spaces

from rmgym.core import InputError, Task
from rmgym.envs import TASKS
from rmgym.wrapping import known


def is_sb3_form(env: object) -> bool:
    return any(
        base.__name__ == "VecEnv" and base.__module__.startswith("stable_baselines3")
        for base in type(env).__mro__
    )


def is_environment(thing: object) -> bool:
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or is_sb3_form(thing)


def inner_key(layer: object) -> str | None:
    """Return the attribute in which a wrapper holds what it wraps; None if it is no wrapper."""
    return next((key for key in ("venv", "env") if is_environment(vars(layer).get(key))), None)


class Stack:
    """An environment in any form, single or vector, of Gymnasium or Stable-Baselines3."""

    def __init__(self, env: Any) -> None:
        self.env = env
        #: The wrappers, outermost first. A vector of wrapped environments has those of each.
        self.wrappers: list[Any] = []
        #: Vector forms that hold single environments, in this process or in others.
        self.holders: list[Any] = []
        #: rmgym's own environments, in the order of the rows of a batch.
        self.cores: list[Any] = []
        self._descend(env)
        tasks = [core.task for core in self.cores] or list(self._remote_tasks())
        self.task: Task = tasks[0]
        self._tasks = tasks

    def _descend(self, layer: Any) -> None:
        attributes = vars(layer) if is_environment(layer) else {}
        if isinstance(attributes.get("task"), Task) and "game" in attributes:
            self.cores.append(layer)
        elif attributes and (key := inner_key(layer)):
            self.wrappers.append(layer)
            self._descend(attributes[key])
        elif attributes.keys() & {"envs", "remotes", "parent_pipes"}:
            self.holders.append(layer)
            for each in attributes.get("envs", ()):
                self._descend(each)
        else:
            raise InputError(f"expected an rmgym environment, not {self.env!r}")

    def _remote_tasks(self) -> Iterator[Task]:
        # An error in a worker would end it, so first make sure that each environment is ours.
        for names in self._remote_names():
            if names[-1] not in (f"{name}Env" for name in TASKS.ids_by_name()):
                raise InputError(f"expected an rmgym environment, not {names[-1]}")
        return map(pickle.loads, call_each(self.holders[0], "pickled_task"))

    def _remote_names(self) -> list[list[str]]:
        """Return the classes in each worker, from <Wrapper<Env<id>>> or <Wrapper<Env instance>>."""
        texts = call_each(self.holders[0], "__str__")
        return [re.findall(r"<(\w+)(?=<| instance)", text) or [text] for text in texts]

    @property
    def is_remote(self) -> bool:
        return not self.cores

    @property
    def is_single(self) -> bool:
        return isinstance(self.env, gym.Env)

    @property
    def size(self) -> int:
        return 1 if self.is_single else int(self.env.num_envs)

    @property
    def observation_space(self) -> spaces.Space[Any]:
        return self._space_of_one("observation_space")

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self._space_of_one("action_space")

    def _space_of_one(self, name: str) -> spaces.Space[Any]:
        is_batched = isinstance(self.env, gym.vector.VectorEnv)
        space: spaces.Space[Any] = getattr(self.env, f"single_{name}" if is_batched else name)
        return space

    @property
    def altering(self) -> list[str]:
        """The names of the wrappers that may change what an agent sees or does."""
        layers = [each for each in self.wrappers if not known.is_neutral(each)]
        names = [type(each).__name__ for each in layers + self._subclassed]
        return list(dict.fromkeys(names + self._remote_wrappers()))

    @property
    def wrappers_with_effect(self) -> list[str]:
        """The names of those that may change anything at all, rewards included."""
        names = [type(each).__name__ for each in self.wrappers]
        return [name for name in names + self.altering if name not in known.OBSERVERS]

    @property
    def _subclassed(self) -> list[Any]:
        """The cores whose class is a user's, with a `reset` or `step` that works as a wrapper."""

        def is_overridden(core: object, name: str) -> bool:
            module = getattr(getattr(type(core), name, None), "__module__", "rmgym")
            return module.partition(".")[0] not in ("rmgym", "stable_baselines3")

        names = "reset", "step", "step_async", "step_wait"
        return [core for core in self.cores if any(is_overridden(core, name) for name in names)]

    def _remote_wrappers(self) -> list[str]:
        remote = self._remote_names() if self.is_remote else []
        return [name for names in remote for name in names[:-1] if name not in known.OBSERVERS]

    @property
    def is_from_libraries(self) -> bool:
        """Whether no wrapper is the user's own, which might write trial episodes to a log."""
        return all(map(known.is_from_library, self.wrappers)) and not self._subclassed

    @property
    def keeps_actions(self) -> bool:
        """Whether it is certain, with no trial, that actions mean what they do without wrappers."""
        return all(map(known.keeps_actions, self.wrappers)) and not self._subclassed

    @property
    def is_made_to_alter(self) -> bool:
        """Whether the wrappers' classes or spaces show, with no trial, that they change play."""
        problem = self.task.problem
        return (
            any(map(known.is_made_to_alter, self.wrappers))
            or self.observation_space != problem.observation_space
            or self.action_space != problem.action_space
        )

    def require_playable(self) -> None:
        """Refuse what has no one scenario, or has wrappers that are out of reach."""
        if any(task.model_dump() != self.task.model_dump() for task in self._tasks[1:]):
            raise InputError("these environments have different arguments; pass one of them")
        if names := self._remote_wrappers():
            local = "DummyVecEnv" if is_sb3_form(self.env) else "SyncVectorEnv"
            raise InputError(
                f"the {names[0]} wrapper is in a worker of {type(self.holders[0]).__name__}, where"
                f" it cannot be played through; put the environments in a {local}"
            )


def call_each(vector: Any, method: str) -> list[Any]:
    """Call a method of each environment in a vector form of either library."""
    return list(vector.env_method(method) if is_sb3_form(vector) else vector.call(method))


def stack_of(scenario: object) -> Stack | None:
    if not is_environment(scenario):
        return None
    stack = Stack(scenario)
    stack.require_playable()
    return stack
