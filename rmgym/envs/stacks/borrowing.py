"""Using a user's environment for a while, and giving it back as it was.

A deep copy would not do: a wrapper's function may refer to the original, and some wrappers cannot
be copied. So the objects stay, and it is their attributes that are swapped for copies.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gymnasium as gym

from rmgym.core.game import Task
from rmgym.envs import env_class
from rmgym.envs.stacks import known
from rmgym.envs.stacks.stack import Stack, inner_key, is_sb3_form


@contextmanager
def borrowed_stack(stack: Stack, task: Task) -> Iterator[Stack]:
    """Yield the stack with new games of `task`, with frozen statistics, and with no observers."""
    layers = [*stack.wrappers, *stack.holders, *stack.cores]
    saved = [dict(vars(layer)) for layer in layers]
    try:
        copies = {id(layer): layer for layer in layers}
        for core in stack.cores:
            game_before = core.game
            core.use_task(task)
            copies[id(game_before)] = core.game
        for layer in [*stack.wrappers, *stack.holders] if stack.cores else stack.wrappers:
            if not known.is_observer(layer):
                _copy_attributes(layer, copies)
                known.freeze(layer)
        yield Stack(_relinked(stack.env, task))
    finally:
        for layer, attributes in zip(layers, saved, strict=True):
            vars(layer).clear()
            vars(layer).update(attributes)


def _copy_attributes(layer: object, copies: dict[int, Any]) -> None:
    for name, value in list(vars(layer).items()):
        finished = len(copies)
        try:
            vars(layer)[name] = copy.deepcopy(value, copies)
        except Exception:  # such as an open file, which is then shared
            for unfinished in list(copies)[finished:]:
                del copies[unfinished]


def _relinked(layer: Any, task: Task) -> Any:
    """Return what stands for `layer`: observers are passed by, and workers replaced."""
    attributes = vars(layer)
    if key := inner_key(layer):
        inner = _relinked(attributes[key], task)
        if known.is_observer(layer):
            return inner
        attributes[key] = inner
    elif "envs" in attributes:
        attributes["envs"] = [_relinked(each, task) for each in attributes["envs"]]
    elif "game" not in attributes:
        return _in_this_process(layer, task)
    return layer


def _in_this_process(remote: Any, task: Task) -> Any:
    makers: list[Any] = [partial(env_class(type(task)).of_task, task)] * remote.num_envs
    if not is_sb3_form(remote):
        return gym.vector.SyncVectorEnv(makers)
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(makers)
