"""Gymnasium's two forms, Env and VectorEnv, each a thin layer over a Game.

A Game simulates a batch of episodes in arrays, a row an env. The single Env always uses row 0.
"""

import secrets
from collections.abc import Sequence
from typing import Any, Self, cast

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rmgym.core import (
    SEEDS,
    Array,
    Bools,
    Branching,
    Floats,
    InputError,
    Ints,
    Observations,
    StrDict,
    Task,
    branch_seed,
    cannot_branch,
    checked_actions,
    choice_count,
    limits,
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
from rmgym.envs.threads import ThreadedGame
from rmgym.jit import compiled
from rmgym.system import MAX_WORKERS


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
        self, *, seed: int | None = None, options: StrDict | None = None
    ) -> tuple[Observations, StrDict]:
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

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, StrDict]:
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


class GameVectorEnv(EnvBase, VectorEnv[Observations, Any, Array]):
    """A vector environment that matches Gymnasium's SyncVectorEnv over GameEnv, step for step.

    An episode that ends is restarted by the next step, which ignores that env's action.
    """

    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, num_envs: int = 1, num_threads: int = 1, **arguments: Any) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, limits.EPISODES)
        num_threads = min(whole_number("num_threads", num_threads, 1, MAX_WORKERS), self.num_envs)
        self.use_task(parse_arguments(self.task_type, arguments), num_threads)
        self.render_mode = self.task.render_mode
        self.single_observation_space = self.game.observation_space
        self.single_action_space = self.game.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._everywhere = np.ones(self.num_envs, bool)

    def use_task(self, task: Task, num_threads: int = 1) -> None:
        """Drop the episodes under way, and go on with a new Game that has the same spaces."""
        self.task = task
        if num_threads > 1:
            self.game = ThreadedGame(task, self.num_envs, num_threads)
        else:
            self.game = task.game(self.num_envs)
        self._selector = EpisodeSelector(self.game)
        # The envs that the next step must restart, or None before the first reset.
        self._ended: Ints | None = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: StrDict | None = None,
    ) -> tuple[Observations, StrDict]:
        if self._ended is None and options and "reset_mask" in options:
            raise gym.error.ResetNeeded("the first reset() cannot have a reset_mask")
        self._restart(seed, options)
        self._ended = np.flatnonzero(self.game.done)
        info = self._info()
        if options and "reset_mask" in options:  # info is only of those that were reset
            for key in [key for key in info if not key.startswith("_")]:
                info[f"_{key}"] = np.array(options["reset_mask"])
                info[key][~info[f"_{key}"]] = 0
        return self.game.observe(), info

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, StrDict]:
        if self._ended is None:
            raise gym.error.ResetNeeded("no episode is under way; call reset() first")
        game = self.game
        try:
            checked = checked_actions(actions, self.single_action_space, self.num_envs)
        except InputError:  # leaving out the ended envs is slower, so it is only a second try
            checked = checked_actions(actions, self.single_action_space, self.num_envs, game.done)
        rewards, observations = game.advance(checked, self._ended)
        terminated = game.done.copy()
        self._ended = terminated.nonzero()[0]
        info = self._info()
        if len(self._ended):
            figures = np.zeros((3, self.num_envs))
            _set_outcomes(self._ended, game.value, game.hindsight, figures)
            info["value"] = figures[0]
            info["_value"] = terminated.copy()
            info["hindsight"] = figures[1]
            info["_hindsight"] = terminated.copy()
            info["regret"] = figures[2]
            info["_regret"] = terminated.copy()
        return observations, rewards, terminated, np.zeros(self.num_envs, bool), info

    def action_masks(self) -> Bools | None:
        """Return which discrete actions can be carried out, a row an environment."""
        self.note_read()
        return self.game.action_masks()

    def call(self, name: str) -> tuple[Any, ...]:
        """Return a method's result, or an attribute, for each environment."""
        if name == "render":
            return self.render()
        if name == "action_masks":
            masks = self.action_masks()
            return (None,) * self.num_envs if masks is None else tuple(masks)
        if name in ("observation_space", "action_space"):
            name = f"single_{name}"
        if callable(found := getattr(self, name)):
            raise AttributeError(
                f"the environments are one batch, so {name} cannot be called on each"
            )
        return (found,) * self.num_envs

    get_attr = call

    def render(self) -> tuple[Any, ...]:
        self.note_read()
        return tuple(
            frame(self.game, env_index, self.render_mode) for env_index in range(self.num_envs)
        )

    def _info(self) -> StrDict:
        """Return the info of every step. As in Gymnasium, `_key` marks the envs that have `key`."""
        info: StrDict = {}
        game = self.game
        if game.mask is not None:
            info["action_mask"] = game.mask.copy()
            info["_action_mask"] = self._everywhere.copy()
        if game.instances is not None:
            info["instance"] = game.instances.copy()
            info["_instance"] = self._everywhere.copy()
        return info


@compiled
def _set_outcomes(ended: Ints, value: Floats, hindsight: Floats, figures: Floats) -> None:
    """Write the value, hindsight and regret of the ended envs into the rows of `figures`."""
    for env_index in ended:
        figures[0, env_index] = value[env_index]
        figures[1, env_index] = hindsight[env_index]
        figures[2, env_index] = hindsight[env_index] - value[env_index]
