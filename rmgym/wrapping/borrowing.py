"""Using a user's environment for a while, and giving it back as it was.

A deep copy would not do: a wrapper's function or the agent may refer to the original, and some
wrappers cannot be copied.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gymnasium as gym

from rmgym.core import Task
from rmgym.envs import env_class
from rmgym.wrapping import known
from rmgym.wrapping.snapshots import snapshot
from rmgym.wrapping.stack import Stack, inner_key, is_sb3_form


@contextmanager
def borrowed_stack(stack: Stack, task: Task) -> Iterator[Stack]:
    """Yield the stack with new games of `task`, with frozen statistics, and with silent logs."""
    layers = [*stack.wrappers, *stack.holders] if stack.cores else stack.wrappers
    games = [core.game for core in stack.cores]
    passed_by = [*filter(known.is_passed_by, layers), *([] if stack.cores else stack.holders)]
    # What a wrapper that is passed by wraps must still be reached, so each layer is a root.
    restore = snapshot(layers, shallow=[*stack.cores, *games, *passed_by])
    try:
        for core in stack.cores:
            core.use_task(task)
        new_games = {id(old): core.game for old, core in zip(games, stack.cores, strict=True)}
        for layer in layers:
            attributes = vars(layer)
            attributes |= {k: new_games[id(v)] for k, v in attributes.items() if id(v) in new_games}
            known.prepare(layer)
        no_refcount = Stack(_relinked(stack.env, task))
        for core in no_refcount.cores:
            core.is_readable = True
        yield no_refcount
    finally:
        restore()


def _relinked(layer: Any, task: Task) -> Any:
    """Return what stands for `layer`: some recorders are passed by, and workers replaced."""
    attributes = vars(layer)
    if key := inner_key(layer):
        inner = _relinked(attributes[key], task)
        if known.is_passed_by(layer):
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
