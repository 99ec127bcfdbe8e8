"""What the single and the vector environment share: seeding, rendering and each step's info."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rmgym.core import (
    FIRST_TRAINING_SEED,
    SEEDS,
    Array,
    Game,
    InputError,
    Task,
    UnknownArgumentError,
    plain,
    unknown,
    whole_number,
)

METADATA = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}

# Each environment of a vector takes the next seed, and all must stay below those of training.
_FRESH_SEEDS = FIRST_TRAINING_SEED // 2


def parse_arguments(task_type: type[Task], arguments: Mapping[str, Any]) -> Task:
    """Return the Task for an environment's arguments."""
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


class GovernedByNpRandom:
    """Ties the episodes to Gymnasium's `np_random` and `np_random_seed`.

    The first reset with no seed takes `np_random_seed`. After `np_random` has been set, the next
    takes a seed that is drawn from it. Any other goes on to the next episode.
    """

    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    _needs_seed = True

    @property
    def np_random_seed(self) -> int:
        if self._np_random_seed is None:  # Gymnasium's own would be too large to name an episode
            self._take_seed(secrets.randbelow(_FRESH_SEEDS))
        assert self._np_random_seed is not None
        return self._np_random_seed

    @property
    def np_random(self) -> np.random.Generator:
        _ = self.np_random_seed
        assert self._np_random is not None
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = -1
        self._needs_seed = True

    def _take_seed(self, seed: int, episode: int = 0) -> None:
        """Seed `np_random`, which wrappers draw from. Each numbered episode gets other draws."""
        self._np_random = np.random.default_rng([seed, episode] if episode else seed)
        self._np_random_seed = seed

    def _restart(
        self, selector: "EpisodeSelector", seed: Any, options: Mapping[str, Any] | None
    ) -> None:
        if seed is not None:
            selector.reset(seed, options)
            self._take_seed(*selector.first_episode)
        elif not self._needs_seed:
            selector.reset(None, options)
        elif self.np_random_seed < 0:
            selector.reset(int(self.np_random.integers(_FRESH_SEEDS)), options)
        else:
            selector.reset(self.np_random_seed, options)
        self._needs_seed = False


class EpisodeSelector:
    """Chooses the episodes that `reset` starts.

    A seed starts that seed's episode 0. With none, an env goes on to its next episode, and an env
    that was never seeded takes a seed from the system.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._all_envs = np.arange(game.size)
        game.seeds[:] = np.random.default_rng().integers(FIRST_TRAINING_SEED, size=game.size)
        game.episodes[:] = -1

    @property
    def first_episode(self) -> tuple[int, int]:
        """The seed and the number of the episode in env 0."""
        return int(self._game.seeds[0]), int(self._game.episodes[0])

    def reset(
        self, seed: int | Sequence[int | None] | None, options: Mapping[str, Any] | None
    ) -> None:
        """Start new episodes. One seed stands for seed, seed + 1, ..., as in Gymnasium."""
        game = self._game
        if seed is None and not options:
            game.start_next(self._all_envs)
            return
        seeds = self._seeds(seed)
        env_indices, episode = self._read(options or {})
        for env_index in env_indices:
            if seeds[env_index] is None:
                game.episodes[env_index] += 1
            else:
                game.seeds[env_index] = seeds[env_index]
                game.episodes[env_index] = 0
        if episode is not None:
            game.episodes[env_indices] = episode
        game.start(env_indices)

    def _seeds(self, seed: Any) -> list[int | None]:
        num_envs = self._game.size
        seed = plain(seed)
        if seed is None:
            return [None] * num_envs
        if not isinstance(seed, list):
            first = whole_number("seed", seed, 0, SEEDS - num_envs)
            return list(range(first, first + num_envs))
        if len(seed) != num_envs:
            raise InputError(f"expected one seed or {num_envs}, got {len(seed)}")
        return [each if each is None else whole_number("seed", each, 0, SEEDS - 1) for each in seed]

    def _read(self, options: Mapping[str, Any]) -> tuple[Array, Array | None]:
        for key in options.keys() - {"episode", "reset_mask"}:
            raise unknown("reset option", key, ["episode", "reset_mask"])
        chosen = np.asarray(options.get("reset_mask", np.ones(self._game.size, np.bool_)))
        if chosen.shape != (self._game.size,) or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask should hold {self._game.size} booleans")
        if (given := plain(options.get("episode"))) is None:
            return np.flatnonzero(chosen), None
        listed = given if isinstance(given, list) else [given] * len(chosen)
        if len(listed) != len(chosen):
            raise InputError(f"expected one episode or {len(chosen)}, got {len(listed)}")
        episodes = np.array([whole_number("episode", each, 0, 2**62) for each in listed])
        return np.flatnonzero(chosen), episodes[chosen]


def info_of(game: Game, env_index: int) -> dict[str, Any]:
    """Return what every step's info holds."""
    info: dict[str, Any] = {} if game.mask is None else {"action_mask": game.mask[env_index].copy()}
    if game.instances is not None:
        info["instance"] = int(game.instances[env_index])
    return info


def outcome(game: Game, env_index: int) -> dict[str, Any]:
    """Return what the last step's info holds."""
    value = float(game.value[env_index])
    hindsight = float(game.hindsight[env_index])
    return {"value": value, "hindsight": hindsight, "regret": hindsight - value}


def frame(game: Game, env_index: int, render_mode: str | None) -> Any:
    if render_mode is None:
        return None
    return game.text(env_index) if render_mode == "ansi" else game.image(env_index)
