"""Copies of a user's wrapped environment, for the calls that need many: training and sweeps."""

import pickle
from typing import Any

import cloudpickle
import gymnasium as gym

from rmgym.core import Env, InputError, Problem, Task
from rmgym.envs.stack import Stack


def copy_of(env: Any, task: Task, shares_statistics: bool = True) -> Env:
    """Return a copy of a single environment in its wrappers, which plays this task.

    With `shares_statistics`, its normalisers update those of the original. So all the copies that
    an agent trains in have one set of statistics, and the original has them afterwards.
    """
    if not isinstance(env, gym.Env):
        raise InputError("this makes a vector of its own, so pass one environment in its wrappers")
    try:
        # Unlike a deep copy, this copies what a wrapper's function refers to, such as the env.
        twin: Env = pickle.loads(cloudpickle.dumps(env))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"the wrapped environment cannot be copied: {error}") from None
    stack = Stack(twin)
    stack.unwrapped[0].use_task(task)
    for own, original in zip(stack.wrappers, Stack(env).wrappers, strict=True):
        for name, attribute in vars(original).items():
            if shares_statistics and type(attribute).__name__ == "RunningMeanStd":
                setattr(own, name, attribute)
    return twin


class WrappedProblem(Problem):
    """What a learner knows of an environment in wrappers, which is only their spaces."""

    observation_space: Any = None
    action_space: Any = None

    def __init__(self, env: Any) -> None:
        stack = Stack(env)
        self.observation_space = stack.observation_space
        self.action_space = stack.action_space
        self.observation = (
            "graph" if isinstance(self.observation_space, gym.spaces.Dict) else "flat"
        )

    @property
    def observation_blocks(self) -> dict[str, int]:
        # One of rmgym's own spaces, which the wrappers have left alone, knows its blocks.
        space = self.observation_space
        return vars(space).get("blocks") or {"wrapped": gym.spaces.flatdim(space)}
