"""Playing a range of episodes with each agent, in batches and over workers."""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import TypeVar

import numpy as np

from rmgym.core.actions import checked_actions
from rmgym.core.agent import Agent, View
from rmgym.core.arrays import Floats
from rmgym.core.errors import InputError
from rmgym.core.files import blaming
from rmgym.core.game import Game, Reward, Task
from rmgym.core.progress import Update

_In = TypeVar("_In")
_Out = TypeVar("_Out")

_BATCH_BYTES = 256 * 2**20
_BATCH_EPISODES = 2048


@dataclass(frozen=True)
class Outcomes:
    """What happened, with episodes on the last axis."""

    loss_kinds: tuple[str, ...]
    hindsight: Floats
    value: Floats  # [agent, episode]
    losses: Floats  # [agent, kind, episode]


def play(
    task: Task,
    agents: Mapping[str, Agent],
    seed: int,
    episodes: int,
    workers: int = 1,
    update: Update = lambda share, note: None,
    batch_size: int | None = None,
    split_regret: bool = True,
) -> Outcomes:
    """Play episodes 0 to `episodes` - 1 of `seed`. Batch size and workers change only the speed."""
    hungriest = max(agent.bytes_per_episode for agent in agents.values())
    fitting = max(_BATCH_BYTES // (task.bytes_per_episode + hungriest), 1)
    size = batch_size or min(_BATCH_EPISODES, fitting, -(-episodes // workers))
    ranges = [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]
    job = partial(_play_batch, task, "regret" if split_regret else "value", agents, seed)

    def report(numbers: range, share: float, label: str) -> None:
        update((numbers.start + share * len(numbers)) / episodes, label)

    if workers == 1:
        batches = [job(numbers, partial(report, numbers)) for numbers in ranges]
    else:
        batches = []
        for batch, numbers in zip(in_workers(job, ranges, workers), ranges, strict=True):
            batches.append(batch)
            report(numbers, 1.0, "")
    return Outcomes(
        batches[0].loss_kinds,
        np.concatenate([batch.hindsight for batch in batches]),
        np.concatenate([batch.value for batch in batches], axis=-1),
        np.concatenate([batch.losses for batch in batches], axis=-1),
    )


def play_out(game: Game, agent: Agent, update: Callable[[float], None] | None = None) -> View:
    """Let `agent` play a Game that has just started to its end, and return the view it used."""
    view, space = game.view(), game.action_space
    agent.start(np.ones(game.size, np.bool_))
    for step in count():
        if game.done.all():
            break
        if update is not None and step % 64 == 0:
            update(game.progress())
        game.step(checked_actions(agent.act(view), space, game.size, game.done))
    return view


def _play_batch(
    task: Task,
    reward: Reward,
    agents: Mapping[str, Agent],
    seed: int,
    numbers: range,
    update: Update = lambda share, note: None,
) -> Outcomes:
    opening = task.game(len(numbers), reward)
    opening.start_all(seed, numbers.start)
    values, losses = [], []
    for played, (label, agent) in enumerate(agents.items()):

        def advance(share: float, played: int = played, label: str = label) -> None:
            update((played + share) / len(agents), label)

        game = opening.fork()
        with blaming(label):
            play_out(game, agent, advance)
        values.append(game.value)
        losses.append(game.losses.T)
    return Outcomes(opening.loss_kinds, opening.hindsight, np.array(values), np.array(losses))


def in_workers(job: Callable[[_In], _Out], inputs: Sequence[_In], workers: int) -> Iterator[_Out]:
    """Yield the job's result for each input, in order."""
    if workers == 1:
        yield from map(job, inputs)
        return
    import joblib

    pool = joblib.Parallel(min(workers, len(inputs)), return_as="generator", max_nbytes=None)
    try:
        yield from pool(joblib.delayed(job)(each) for each in inputs)
    except pickle.PicklingError as error:
        raise InputError(
            "an agent or the demand cannot be pickled, so it cannot go to a worker; use 1 worker"
        ) from error
