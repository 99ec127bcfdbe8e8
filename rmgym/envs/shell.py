"""What the shells over a Game share: seeding, rendering and the last step's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rmgym.core.arrays import Array
from rmgym.core.errors import InputError, unknown
from rmgym.core.game import Game
from rmgym.core.params import whole_number
from rmgym.core.streams import FIRST_TRAINING_SEED, SEEDS

METADATA = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}


class Restarter:
    """Chooses the episodes that `reset` starts.

    A seed starts that seed's episode 0. With none, a slot goes on to its next episode, and a slot
    that was never seeded takes a seed from the system.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._all_slots = np.arange(game.size)
        game.seeds[:] = np.random.default_rng().integers(FIRST_TRAINING_SEED, size=game.size)
        game.episodes[:] = -1

    def reset(
        self, seed: int | Sequence[int | None] | None, options: Mapping[str, Any] | None
    ) -> None:
        """Start new episodes. One seed stands for seed, seed + 1, ..., as in Gymnasium."""
        game = self._game
        if seed is None and not options:
            game.start_next(self._all_slots)
            return
        seeds = self._seeds(seed)
        slots, episode = self._read(options or {})
        for slot in slots:
            if seeds[slot] is None:
                game.episodes[slot] += 1
            else:
                game.seeds[slot], game.episodes[slot] = seeds[slot], 0
        if episode is not None:
            game.episodes[slots] = episode
        game.start(slots)

    def _seeds(self, seed: Any) -> list[int | None]:
        size = self._game.size
        if seed is None:
            return [None] * size
        if not isinstance(seed, Sequence | np.ndarray):
            first = whole_number("seed", seed, 0, SEEDS - size)
            return list(range(first, first + size))
        if len(seed) != size:
            raise InputError(f"expected one seed or {size}, got {len(seed)}")
        return [each if each is None else whole_number("seed", each, 0, SEEDS - 1) for each in seed]

    def _read(self, options: Mapping[str, Any]) -> tuple[Array, Array | None]:
        for key in options.keys() - {"episode", "reset_mask"}:
            raise unknown("reset option", key, ["episode", "reset_mask"])
        chosen = np.asarray(options.get("reset_mask", np.ones(self._game.size, np.bool_)))
        if chosen.shape != (self._game.size,) or chosen.dtype != np.bool_:
            raise InputError(f"reset_mask should hold {self._game.size} booleans")
        if (given := options.get("episode")) is None:
            return np.flatnonzero(chosen), None
        listed = given if isinstance(given, Sequence | np.ndarray) else [given] * len(chosen)
        if len(listed) != len(chosen):
            raise InputError(f"expected one episode or {len(chosen)}, got {len(listed)}")
        episodes = np.array([whole_number("episode", each, 0, 2**62) for each in listed])
        return np.flatnonzero(chosen), episodes[chosen]


def outcome(game: Game, slot: int) -> dict[str, Any]:
    """Return what the last step's info holds."""
    value, hindsight = float(game.value[slot]), float(game.hindsight[slot])
    return {"value": value, "hindsight": hindsight, "regret": hindsight - value}


def frame(game: Game, slot: int, render_mode: str | None) -> Any:
    if render_mode is None:
        return None
    return game.text(slot) if render_mode == "ansi" else game.image(slot)
