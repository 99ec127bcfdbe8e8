"""What the single and the vector environment share: seeding, rendering and each step's info.

Both environments wrap a Game, which simulates a batch of episodes. An episode is determined by a
seed and an episode number.
"""

import secrets
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from typing import Any, ClassVar

import numpy as np

from rmgym.core import (
    FIRST_TRAINING_SEED,
    SEEDS,
    Game,
    GuardedState,
    HasInstances,
    InputError,
    Rng,
    StrDict,
    Task,
    UnknownArgumentError,
    plain,
    unknown,
    whole_number,
)

METADATA = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}

# Each environment of a vector takes the next seed, and all must stay below those of training.
_FRESH_SEEDS = FIRST_TRAINING_SEED // 2


#: The task of the environment that is being made, if `rmgym.make` has read its files already.
PARSED: ContextVar[Task | None] = ContextVar("parsed", default=None)


def parse_arguments(task_type: type[Task], arguments: Mapping[str, Any]) -> Task:
    """Return the Task for an environment's arguments."""
    if task := PARSED.get():
        return task
    if "instances" in arguments and task_type.env_id == "rmgym/Network-v0":
        from rmgym.tasks.instances import InstanceSet

        return InstanceSet.parse(arguments)
    for key in arguments:
        if key not in task_type.model_fields:
            # TorchRL offers arguments, and drops those that are refused in Python's own words.
            raise UnknownArgumentError(
                f"{task_type.__name__} got an unexpected keyword argument {key!r}:"
                f" {unknown('key', key, task_type.model_fields)}"
            )
    return task_type.parse(arguments)


class EnvBase(GuardedState):
    """The base of the single and the vector environment: it holds their Game, and seeds it.

    A `reset` with no seed does one of three things. The first reset uses Gymnasium's
    `np_random_seed`. The first reset after `np_random` is assigned draws a seed from that
    generator. Any other reset keeps the seed, and starts its next episode.
    """

    task_type: ClassVar[type[Task]]
    game: Game
    _selector: "EpisodeSelector"
    _np_random: Rng | None
    _np_random_seed: int | None
    _needs_seed = True

    @property
    def np_random_seed(self) -> int:
        if self._np_random_seed is None:  # Gymnasium's own would be too large to name an episode
            # Start where a run of seeds does, so that a vector builds the fewest instances.
            run = HasInstances.seeds_that_share
            self._take_seed(secrets.randbelow(_FRESH_SEEDS) // run * run)
        assert self._np_random_seed is not None
        return self._np_random_seed

    @property
    def np_random(self) -> np.random.Generator:
        _ = self.np_random_seed
        assert self._np_random is not None
        return self._np_random

    @np_random.setter
    def np_random(self, generator: Rng) -> None:
        self._np_random = generator
        # Gymnasium uses -1 to mean that the generator's seed is unknown.
        self._np_random_seed = -1
        self._needs_seed = True

    def _take_seed(self, seed: int, episode: int = 0) -> None:
        """Seed `np_random`, which wrappers draw from. Each numbered episode gets other draws."""
        self._np_random = np.random.default_rng([seed, episode] if episode else seed)
        self._np_random_seed = seed

    def _restart(self, seed: Any, options: Mapping[str, Any] | None) -> None:
        """Start the episodes that the arguments of `reset` ask for."""
        if seed is not None:
            self._selector.reset(seed, options)
            self._take_seed(int(self.game.seeds[0]), int(self.game.episodes[0]))
        else:
            if self._needs_seed and (seed := self.np_random_seed) < 0:
                seed = int(self.np_random.integers(_FRESH_SEEDS))
            self._selector.reset(seed, options)
        self._needs_seed = False
        self.note_reset()


class EpisodeSelector:
    """Chooses the episodes that `reset` starts.

    A seed starts that seed's episode 0. With none, an env goes on to its next episode, and an env
    that was never seeded takes a seed from the system.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._all_envs = np.arange(game.size)
        game.seeds[:] = np.random.default_rng().integers(FIRST_TRAINING_SEED, size=game.size)
        # The first reset adds 1, and so starts episode 0.
        game.episodes[:] = -1

    def reset(
        self, seed: int | Sequence[int | None] | None, options: Mapping[str, Any] | None
    ) -> None:
        """Start new episodes. One seed stands for seed, seed + 1, ..., as in Gymnasium."""
        game = self._game
        if seed is None and not options:
            game.start_next(self._all_envs)
            return
        options = options or {}
        for key in options.keys() - {"episode", "reset_mask"}:
            raise unknown("reset option", key, ["episode", "reset_mask"])
        chosen = np.asarray(options.get("reset_mask", np.ones(game.size, bool)))
        if chosen.shape != (game.size,) or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask should hold {game.size} booleans")
        if not isinstance(seed := plain(seed), list | None):
            first = whole_number("seed", seed, 0, SEEDS - game.size)
            seed = list(range(first, first + game.size))
        seeds = self._for_each_env("seed", seed, SEEDS - 1)
        episodes = self._for_each_env("episode", plain(options.get("episode")), 2**62)
        env_indices = np.flatnonzero(chosen)
        for env_index in env_indices:
            if seeds[env_index] is None:
                game.episodes[env_index] += 1
            else:
                game.seeds[env_index] = seeds[env_index]
                game.episodes[env_index] = 0
            if episodes[env_index] is not None:
                game.episodes[env_index] = episodes[env_index]
        game.start(env_indices)

    def _for_each_env(self, name: str, given: Any, most: int) -> list[Any]:
        """Return a checked number, or None, for each env. One value stands for all of them."""
        num_envs = self._game.size
        values = given if isinstance(given, list) else [given] * num_envs
        if len(values) != num_envs:
            raise InputError(f"expected one {name} or {num_envs}, got {len(values)}")
        return [each if each is None else whole_number(name, each, 0, most) for each in values]


def info_of(game: Game, env_index: int) -> StrDict:
    """Return the entries that the info of every step has."""
    info: StrDict = {} if game.mask is None else {"action_mask": game.mask[env_index].copy()}
    if game.instances is not None:
        info["instance"] = int(game.instances[env_index])
    return info


def outcome(game: Game, env_index: int) -> StrDict:
    """Return the entries that the info of an episode's last step adds.

    `value` is what the policy earned. `hindsight` is the game's benchmark for the same episode,
    computed with knowledge of the future.
    """
    value = float(game.value[env_index])
    hindsight = float(game.hindsight[env_index])
    return {"value": value, "hindsight": hindsight, "regret": hindsight - value}


def frame(game: Game, env_index: int, render_mode: str | None) -> Any:
    """Return one env's rendering in this mode: text, an image or None."""
    if render_mode is None:
        return None
    return game.text(env_index) if render_mode == "ansi" else game.image(env_index)
