"""Gymnasium's Env, as a Game of one slot."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.arrays import Array, Bools, Observations
from rmgym.core.game import Task
from rmgym.envs.shell import METADATA, Restarter, frame, outcome


class GameEnv(gym.Env[Array, Any]):
    task_type: ClassVar[type[Task]]
    metadata = dict(METADATA)

    def __init__(self, **arguments: Any) -> None:
        self.task = self.task_type.parse(arguments)
        self.game = self.task.game(1)
        self.render_mode = self.task.render_mode
        self.observation_space = self.game.observation_space
        self.action_space = self.game.action_space
        self._restarter = Restarter(self.game)
        self._playing = False
        # Looking up a ready array costs far less than checking and converting an action.
        choices = self.action_space.n if isinstance(self.action_space, gym.spaces.Discrete) else 0
        self._ready_actions: dict[Any, Array] = {k: np.array([k]) for k in range(choices)}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        self._restarter.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._playing = True
        return self.game.observe()[0], self._info()

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise gym.error.ResetNeeded("no episode is under way; call reset() first")
        try:
            actions = self._ready_actions[action]
        except (KeyError, TypeError):
            actions = checked_actions(action, self.action_space, 1)
        game = self.game
        reward = game.step(actions).item()
        info = self._info()
        if terminated := game.done.item():
            self._playing = False
            info.update(outcome(game, 0))
        return game.observe()[0], reward, terminated, False, info

    def action_masks(self) -> Bools | None:
        """Return which discrete actions can be carried out."""
        mask = self.game.mask
        return None if mask is None else mask[0].copy()

    def render(self) -> Any:
        return frame(self.game, 0, self.render_mode)

    def _info(self) -> dict[str, Any]:
        mask = self.game.mask
        return {} if mask is None else {"action_mask": mask[0].copy()}
