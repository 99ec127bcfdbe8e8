"""Starting a policy from a baseline's decisions."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from rmgym.core.agent import Agent
from rmgym.core.arrays import Array
from rmgym.core.game import Task
from rmgym.core.playing import play_out

_MAX_EXAMPLES, _MAX_CELLS = 300_000, 50_000_000
_EPOCHS, _BATCH = 8, 512


def imitate(policy: Any, teacher: Agent, task: Task, steps: int, length: float, seed: int) -> None:
    """Make the teacher's actions likely, in the states that its own play comes to."""
    wanted = min(steps, _MAX_EXAMPLES, _MAX_CELLS // task.problem.observation_space.shape[0])
    game = task.game(max(min(int(wanted / length), 2**29 // task.bytes_per_episode), 1), "value")
    game.start_all(seed)
    lessons: list[tuple[Array, Array]] = []

    def watch(actions: Array) -> None:
        # Where there is no choice there is nothing to learn.
        rows = ~game.done if game.mask is None else ~game.done & (game.mask.sum(axis=1) > 1)
        lessons.append((game.observe()[rows], actions[rows]))
        game.step(actions)

    play_out(game, teacher, play=watch)
    observations, actions = (
        torch.as_tensor(np.concatenate(each)) for each in zip(*lessons, strict=True)
    )
    optimiser = torch.optim.Adam(policy.parameters(), 3e-3)
    for _ in range(_EPOCHS if len(actions) else 0):
        for batch in torch.split(torch.randperm(len(actions)), _BATCH):
            distribution = policy.get_distribution(observations[batch])
            if isinstance(game.action_space, spaces.Box):
                loss = ((distribution.mode()[:, 0] - actions[batch]) ** 2).mean()
            else:
                loss = -distribution.log_prob(actions[batch].float()).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
