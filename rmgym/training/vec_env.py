"""Stable-Baselines3's (SB3) VecEnv interface over a Game, which steps all envs in one batch."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rmgym.core import (
    Array,
    Bools,
    GuardedState,
    InputError,
    Observations,
    StrDict,
    Task,
    checked_actions,
    limits,
    rows_of,
    whole_number,
)
from rmgym.envs.shell import EpisodeSelector, frame, info_of, outcome
from rmgym.scenarios import Source, load_scenario

_TRUNCATED = "TimeLimit.truncated"


class SB3VecEnv(GuardedState, VecEnv):
    """A Stable-Baselines3 VecEnv that steps all its episodes in one compiled batch.

    It equals a DummyVecEnv of single environments, step for step. An episode that ends is restarted
    in the same step, and its last observation goes into the info as `terminal_observation`.

    Args:
        scenario: Anything that `rmgym.make` takes.
        num_envs: How many episodes are played at once.
        **arguments: Arguments of the scenario to change.
    """

    def __init__(self, scenario: Source, num_envs: int = 1, **arguments: Any) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, limits.EPISODES)
        self.use_task(load_scenario(scenario, arguments).task)
        self.render_mode = self.task.render_mode
        super().__init__(self.num_envs, self.game.observation_space, self.game.action_space)

    def use_task(self, task: Task) -> None:
        """Drop the episodes under way, and go on with a new Game that has the same spaces."""
        self.task, self.game = task, task.game(self.num_envs)
        self._selector = EpisodeSelector(self.game)
        self._actions: Array | None = None

    def reset(self) -> Observations:
        if len(self._options) != self.num_envs:
            raise InputError(f"expected one set of options or {self.num_envs}")
        if all(options == self._options[0] for options in self._options):
            self._selector.reset(self._seeds, self._options[0])
        else:
            for env_index, options in enumerate(self._options):
                alone = {"reset_mask": np.arange(self.num_envs) == env_index}
                self._selector.reset(self._seeds, (options or {}) | alone)
        self.note_reset()
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = [info_of(self.game, env_index) for env_index in range(self.num_envs)]
        return self.game.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = checked_actions(actions, self.action_space, self.num_envs)

    def step_wait(self) -> VecEnvStepReturn:
        game = self.game
        if self._actions is None or game.done.any():
            raise gym.error.ResetNeeded("no episode is under way; call reset() first")
        rewards = game.step(self._actions).astype(np.float32)
        self.note_read()
        observations = game.observe()
        done = game.done.copy()
        if game.mask is None:
            infos: list[StrDict] = [{_TRUNCATED: False} for _ in range(self.num_envs)]
        else:
            infos = [{"action_mask": mask, _TRUNCATED: False} for mask in game.mask.copy()]
        if game.instances is not None:
            for info, number in zip(infos, game.instances.tolist(), strict=True):
                info["instance"] = number
        if len(ended := np.flatnonzero(done)):
            for env_index in ended.tolist():
                last = {"terminal_observation": rows_of(observations, env_index)}
                infos[env_index] |= outcome(game, env_index) | last
            game.start_next(ended)
            observations = game.observe()
            for env_index in ended.tolist():
                self.reset_infos[env_index] = info_of(game, env_index)
        return observations, rewards, done, infos

    def action_masks(self) -> Bools | None:
        self.note_read()
        return self.game.action_masks()

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call `render` or `action_masks` for each env. There are no other methods to call."""
        env_indices = self._get_indices(indices)
        if method_name == "render":
            return [frame(self.game, env_index, self.render_mode) for env_index in env_indices]
        if method_name != "action_masks":
            raise AttributeError(f"the environments have no method {method_name!r}")
        masks = self.action_masks()
        return [None if masks is None else masks[env_index] for env_index in env_indices]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError("the environments are one batch, whose arguments cannot be changed")

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        return [self.game.image(env_index) for env_index in range(self.num_envs)]

    def close(self) -> None:
        """Do nothing, as there is nothing to release."""
