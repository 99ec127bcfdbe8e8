"""The single Gymnasium Env, a thin layer over a Game with one episode.

A Game simulates a batch of episodes in arrays, so this environment always uses row 0.
"""

import secrets
from typing import Any, Self, cast

import cloudpickle
import gymnasium as gym
import numpy as np

from rmgym.core import (
    SEEDS,
    Array,
    Bools,
    Branching,
    Observations,
    Task,
    branch_seed,
    cannot_branch,
    checked_actions,
    choice_count,
    open_streams,
    rows_of,
    whole_number,
)
from rmgym.envs.shell import (
    METADATA,
    EnvBase,
    EpisodeSelector,
    frame,
    info_of,
    outcome,
    parse_arguments,
)


class GameEnv(EnvBase, gym.Env[Array, Any]):
    """One environment, which steps a Game of one episode. Each id has a subclass."""

    metadata = dict(METADATA)

    def __init__(self, **arguments: Any) -> None:
        self.use_task(parse_arguments(self.task_type, arguments))
        self._take_spaces()

    @classmethod
    def of_task(cls, task: Task) -> Self:
        """Return an environment for arguments that have been checked and read already."""
        env = cls.__new__(cls)
        env.use_task(task)
        env._take_spaces()
        return env

    def use_task(self, task: Task) -> None:
        """Drop the episode under way, and go on with a new Game that has the same spaces."""
        self.task = task
        self.game = task.game(1)
        self._selector = EpisodeSelector(self.game)
        self._playing = False
        self._actions_taken: list[Array] = []

    def _take_spaces(self) -> None:
        self.render_mode = self.task.render_mode
        self.observation_space = self.game.observation_space
        self.action_space = self.game.action_space
        # Looking up a ready array costs far less than checking and converting an action.
        choices = choice_count(self.action_space)
        self._ready_actions: dict[Any, Array] = {k: np.array([k]) for k in range(choices)}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        self._restart(seed, options)
        self._playing = True
        self._actions_taken = []
        return rows_of(self.game.observe(), 0), info_of(self.game, 0)

    def branch(self, seed: int | None = None) -> Self:
        """Return an environment with the same past as this one, and a future that is drawn afresh.

        A planner can step it to look ahead. Unlike a deep copy, it does not know the real future.

        Args:
            seed: Fixes the future. By default each call draws another.

        Raises:
            NotApplicableError: If the rest of an episode has no known distribution.
        """
        self.note_read()
        if not self._playing:
            raise gym.error.ResetNeeded("no episode is under way; call reset() first")
        seed = secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, SEEDS - 1)
        twin = self.of_task(self.task)
        game = twin.game
        if not isinstance(game, Branching):
            raise cannot_branch(f"{self.task.env_id} has no distribution to draw it from")
        twin._take_seed(branch_seed(seed))
        game.seeds[:] = twin.np_random_seed
        (key,) = open_streams(np.arange(1), game.seeds, game.episodes, 1, game.agent_keys)
        game.start_branch(cast(Any, self.game), key)
        # The branch starts at step 0 with the same past, so replay the actions to reach the
        # present.
        for actions in self._actions_taken:
            game.step(actions)
        twin.spec = self.spec
        twin._actions_taken = self._actions_taken.copy()
        twin._playing = True
        twin._needs_seed = False
        twin.note_reset()
        return twin

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise gym.error.ResetNeeded("no episode is under way; call reset() first")
        try:
            actions = self._ready_actions[action]
        except (KeyError, TypeError):
            actions = checked_actions(action, self.action_space, 1).copy()  # it is kept
        game = self.game
        reward = game.step(actions).item()
        self._actions_taken.append(actions)
        info = info_of(game, 0)
        if terminated := game.done.item():
            self._playing = False
            info.update(outcome(game, 0))
        return rows_of(game.observe(), 0), reward, terminated, False, info

    def action_masks(self) -> Bools | None:
        """Return which discrete actions can be carried out."""
        self.note_read()
        masks = self.game.action_masks()
        return None if masks is None else masks[0]

    def pickled_task(self) -> bytes:
        """Return the task in a form that can leave a worker process, whatever it holds."""
        return bytes(cloudpickle.dumps(self.task))

    def render(self) -> Any:
        self.note_read()
        return frame(self.game, 0, self.render_mode)
