"""Judging checkpoints on episodes that neither training nor the final evaluation meets."""

from typing import Any

import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.arrays import Floats
from rmgym.core.game import Task
from rmgym.core.streams import SEEDS

CHECKS = 10

_SEED = SEEDS - 2
_FEWEST, _MOST = 16, 4000
_BATCH_BYTES = 2**28


class Validator:
    """All its checks together take about `steps` steps, which cost far less than training's."""

    def __init__(self, task: Task, steps: int, episode_length: float) -> None:
        episodes = int(np.clip(steps / CHECKS / episode_length, _FEWEST, _MOST))
        self._opening = task.game(
            max(min(episodes, _BATCH_BYTES // task.bytes_per_episode), 1), "value"
        )
        self._opening.start_all(_SEED)

    def regrets(self, policy: Any, is_masked: bool) -> Floats:
        game = self._opening.fork()
        while not game.done.all():
            masks = {"action_masks": game.mask} if is_masked else {}
            actions, _ = policy.predict(game.observe(), deterministic=True, **masks)
            game.step(checked_actions(actions, game.action_space, game.size, game.done))
        return game.hindsight - game.value
