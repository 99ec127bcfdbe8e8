"""A user's environment with its wrappers: single or vector, of Gymnasium or Stable-Baselines3.

Library classes are recognised by name, since importing Stable-Baselines3 would load torch.
"""

import pickle
import re
import sys
from typing import Any

import gymnasium as gym
import numpy as np

from rmgym.core import Bools, InputError, Task, as_array, each_part
from rmgym.envs import TASKS

# Importing RL Baselines3 Zoo puts a TimeLimit of its own in place of Gymnasium's.
_LIBRARIES = {"gymnasium", "minari", "rl_zoo3", "stable_baselines3"}
#: Wrappers that write or draw as they go. An evaluation steps around them.
RECORDERS = {
    "DataCollector",
    "HumanRendering",
    "PassiveEnvChecker",
    "RecordVideo",
    "RenderCollection",
    "VecVideoRecorder",
}
_CHANGE_NOTHING = RECORDERS | {
    "Monitor",
    "OrderEnforcing",
    "RecordEpisodeStatistics",
    "VecCheckNan",
    "VecMonitor",
}
_CHANGE_OBSERVATIONS = {"FrameStackObservation", "VecFrameStack", "VecNormalize"}


def is_from_sb3(thing: Any) -> bool:
    """Return whether a class, object or function is defined in Stable-Baselines3 or its contrib."""
    return str(getattr(thing, "__module__", "")).startswith(("stable_baselines3", "sb3_contrib"))


def is_sb3_vec_env(thing: object) -> bool:
    return any(base.__name__ == "VecEnv" and is_from_sb3(base) for base in type(thing).__mro__)


def is_environment(thing: object) -> bool:
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or is_sb3_vec_env(thing)


def inner_key(layer: object) -> str | None:
    """Return the attribute in which a wrapper holds what it wraps; None if it is no wrapper."""
    return next((key for key in ("venv", "env") if is_environment(vars(layer).get(key))), None)


def library_name(wrapper: object) -> str | None:
    """Return the name of a library's wrapper, and None for a user's own."""
    kind = type(wrapper)
    return kind.__name__ if kind.__module__.partition(".")[0] in _LIBRARIES else None


class Stack:
    """The layers of an environment, and one way to reset and step it in any of its forms."""

    def __init__(self, env: Any) -> None:
        self.env = env
        #: The wrappers, outermost first. A vector of wrapped environments has those of each.
        self.wrappers: list[Any] = []
        #: Vectors of single environments, such as DummyVecEnv and AsyncVectorEnv.
        self.vec_envs: list[Any] = []
        #: rmgym's own environments, in the order of a batch's rows. Those in workers are left out.
        self.unwrapped: list[Any] = []
        self._in_workers: list[str] = []
        self._descend(env)
        self._tasks = [each.task for each in self.unwrapped] or self._ask_workers()
        self.task: Task = self._tasks[0]
        self.is_single = isinstance(env, gym.Env)
        self.num_envs = 1 if self.is_single else int(env.num_envs)
        is_batched = isinstance(env, gym.vector.VectorEnv)
        #: The spaces of one environment, outside all the wrappers.
        self.observation_space = (
            env.single_observation_space if is_batched else env.observation_space
        )
        self.action_space = env.single_action_space if is_batched else env.action_space
        subclassed = [each for each in self.unwrapped if not each.__module__.startswith("rmgym.")]
        self._altering = [each for each in self.wrappers if not _is_neutral(each)] + subclassed
        #: The names of the wrappers that may change what an agent sees or does.
        # The dict drops repeated names and keeps their order.
        self.altering = [*{type(each).__name__: 0 for each in self._altering}, *self._in_workers]

    def _descend(self, layer: Any) -> None:
        """Sort this layer, and those inside it, into wrappers, vectors and rmgym's environments."""
        attributes = vars(layer) if is_environment(layer) else {}
        if isinstance(attributes.get("task"), Task) and "game" in attributes:
            self.unwrapped.append(layer)
        elif attributes and (key := inner_key(layer)):
            self.wrappers.append(layer)
            self._descend(attributes[key])
        elif attributes.keys() & {"envs", "remotes", "parent_pipes"}:
            self.vec_envs.append(layer)
            for each in attributes.get("envs", ()):
                self._descend(each)
        else:
            raise InputError(f"expected an rmgym environment, not {self.env!r}")

    def _ask_workers(self) -> list[Task]:
        """Return the tasks of environments in other processes, and note their wrappers."""
        # An error would end a worker, so only its text, <Wrapper<Env<id>>>, is safe to ask first.
        for text in _call_each(self.vec_envs[0], "__str__"):
            # For "<Monitor<SingleLegEnv<id>>>" this finds Monitor and SingleLegEnv.
            *wrappers, name = re.findall(r"<(\w+)(?=<| instance)", text) or [text]
            if name.removesuffix("Env") not in TASKS.ids_by_name():
                raise InputError(f"expected an rmgym environment, not {name}")
            self._in_workers += [each for each in wrappers if each not in _CHANGE_NOTHING]
        return list(map(pickle.loads, _call_each(self.vec_envs[0], "pickled_task")))

    @property
    def wrappers_with_effect(self) -> list[str]:
        """The names of the wrappers that may change anything at all, rewards included."""
        names = [type(each).__name__ for each in self.wrappers] + self.altering
        return [name for name in names if name not in _CHANGE_NOTHING]

    @property
    def keeps_rules(self) -> bool:
        """Whether the wrappers are known to change only observations and rewards."""
        bases = gym.ObservationWrapper, gym.vector.VectorObservationWrapper
        return all(
            library_name(each) in _CHANGE_OBSERVATIONS or isinstance(each, bases)
            for each in self._altering
        )

    @property
    def reads_rewards(self) -> bool:
        """Whether a wrapper may show the rewards to the agent, or change them."""
        bases = gym.ObservationWrapper, gym.ActionWrapper
        return not all(
            library_name(each) in _CHANGE_NOTHING or isinstance(each, bases)
            for each in self.wrappers
        )

    def require_playable(self) -> None:
        """Refuse environments of different scenarios, and wrappers that are out of reach."""
        if any(not task.says_the_same(self.task) for task in self._tasks):
            raise InputError("these environments have different arguments; pass one of them")
        if self._in_workers:
            raise InputError(
                f"the {self._in_workers[0]} wrapper is in a worker, where it cannot be played"
                " through; put the environments in a DummyVecEnv or a SyncVectorEnv"
            )

    def reset(self, seed: int, episode: int) -> Any:
        """Reset every environment, and return a batch of observations."""
        if self.is_single:
            return batch_of_one(self.env.reset(seed=seed, options={"episode": episode})[0])
        if not is_sb3_vec_env(self.env):
            return self.env.reset(seed=seed)[0]
        self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: Any) -> tuple[Any, Bools]:
        """Return a batch of observations, and where the wrappers say that an episode has ended."""
        # `ends` is [dones] in Stable-Baselines3, and [terminated, truncated] in Gymnasium.
        observations, _, *ends, _ = self.env.step(self.as_step_argument(actions))
        ended = np.any([as_array(each) for each in ends], axis=0).reshape(-1)
        return batch_of_one(observations) if self.is_single else observations, ended

    def as_step_argument(self, actions: Any) -> Any:
        """Return a batch of actions, or a list of them, in the form that `env.step` takes."""
        if self.is_single:
            return actions[0]
        if not isinstance(actions, list):
            return actions
        if hasattr(actions[0], "detach"):
            return sys.modules["torch"].stack(actions)
        batch = np.array(actions)
        shape = (len(actions), *(self.action_space.shape or ()))
        return batch.reshape(shape) if batch.size == np.prod(shape) else batch

    def action_masks(self) -> Bools | None:
        """Return the masks of the outermost layer that has any, as a masked learner gets them."""
        if self.is_single:
            masks = [self.env.get_wrapper_attr("action_masks")()]
        elif is_sb3_vec_env(self.env):
            masks = _call_each(self.env, "action_masks")
        else:
            layers = [*self.wrappers, *self.unwrapped]
            owners = [x for x in layers if hasattr(x, "num_envs") and hasattr(x, "action_masks")]
            masks = (
                owners[0].action_masks() if owners else _call_each(self.vec_envs[0], "action_masks")
            )
        return None if masks is None or masks[0] is None else np.array(masks, bool)


def stack_of(scenario: object) -> Stack | None:
    """Return the Stack of a scenario that is an environment, and None for a name or a file."""
    return Stack(scenario) if is_environment(scenario) else None


def batch_of_one(observation: Any) -> Any:
    """Return one observation with a batch axis in front."""
    return each_part(lambda x: x[None] if hasattr(x, "ndim") else np.array([x]), observation)


def _is_neutral(wrapper: Any) -> bool:
    """Return whether a wrapper changes at most the rewards, which agents are not shown."""
    name = library_name(wrapper) or ""
    if name == "VecNormalize":
        return not wrapper.norm_obs
    reward_steps = gym.RewardWrapper.step, gym.vector.VectorRewardWrapper.step
    return name in _CHANGE_NOTHING or name.endswith("Reward") or type(wrapper).step in reward_steps


def _call_each(vec_env: Any, method: str) -> list[Any]:
    """Call a method on each environment of a Gymnasium or Stable-Baselines3 vector."""
    return list(vec_env.env_method(method) if is_sb3_vec_env(vec_env) else vec_env.call(method))
