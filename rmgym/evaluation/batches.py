"""Playing a range of episodes with each agent, in batches and over workers."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rmgym.core import (
    Agent,
    Array,
    Bools,
    CostlyRegretReward,
    Floats,
    Game,
    HasInstances,
    Ints,
    ListsRequests,
    NotApplicableError,
    PlotAxes,
    Requests,
    Reward,
    StaleReadError,
    Task,
    Tracked,
    error_context,
    joined,
    play_out,
)
from rmgym.evaluation.tracing import Traced, Tracer
from rmgym.reports.result import MAX_TRACED
from rmgym.system import Update, in_threads, in_workers

_BATCH_BYTES = 256 * 2**20
_BATCH_EPISODES = 2048


@dataclass(frozen=True)
class Outcomes:
    """What happened, with episodes on the last axis."""

    loss_kinds: tuple[str, ...]
    hindsight: Floats
    value: Floats  # [agent, episode]
    losses: Floats  # [agent, kind, episode]
    #: For each agent, what else its game has to say of each episode. Here episodes come first.
    details: list[dict[str, Array]]
    #: The axes of the traces, and for each agent those of each batch that was traced.
    frame: PlotAxes | None
    traces: list[list[Traced]]
    #: Where they are rows of a file: the requests, and for each agent which it accepted.
    requests: Requests | None
    decisions: list[Bools]
    #: By label. On a set of instances an agent has one for each, and the longest is kept.
    caveats: dict[str, str]
    #: How long each agent played, with its games' steps.
    seconds: Floats


class _Played(NamedTuple):
    """One agent's part of a batch's `Outcomes`."""

    value: Floats
    losses: Floats
    details: dict[str, Array]
    frame: PlotAxes | None
    traces: list[Traced]
    decisions: list[Bools]
    seconds: float


def play(
    task: Task,
    agents: Mapping[str, Agent],
    seed: int,
    episodes: int,
    workers: int = 1,
    update: Update = lambda share, note: None,
    batch_size: int | None = None,
    split_regret: bool = True,
    threads: int = 1,
) -> Outcomes:
    """Play episodes 0 to `episodes` - 1 of `seed`. Batches, workers and threads change only speed.

    With several `threads`, agents play at once, so they must share nothing.
    """
    hungriest = max(agent.bytes_per_episode for agent in agents.values())
    most = batch_size or min(_BATCH_EPISODES, -(-episodes // workers))
    order, ranges = in_batches(task, seed, episodes, hungriest, most)
    is_slow = isinstance(task, CostlyRegretReward) and task.is_regret_reward_slow
    reward: Reward = "regret" if split_regret and not is_slow else "value"
    job = partial(_play_batch, task, reward, agents, seed, threads)

    batches: list[Outcomes] = []
    before = np.cumsum([0, *map(len, ranges)])

    def report(share: float, label: str) -> None:
        update((before[len(batches)] + share * len(ranges[len(batches)])) / episodes, label)

    for batch in in_workers(job if workers > 1 else partial(job, update=report), ranges, workers):
        report(1.0, "")
        batches.append(batch)
    return Outcomes(
        batches[0].loss_kinds,
        np.concatenate([batch.hindsight for batch in batches])[order],
        np.concatenate([batch.value for batch in batches], axis=-1)[:, order],
        np.concatenate([batch.losses for batch in batches], axis=-1)[:, :, order],
        [
            {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
            for parts in zip(*(batch.details for batch in batches), strict=True)
        ],
        batches[0].frame,
        [[each for batch in batches for each in batch.traces[row]] for row in range(len(agents))],
        joined(listed) if (listed := [b.requests for b in batches if b.requests]) else None,
        [np.concatenate(parts) for parts in zip(*(b.decisions for b in batches), strict=True)],
        dict(
            sorted((x for batch in batches for x in batch.caveats.items()), key=lambda x: len(x[1]))
        ),
        np.sum([batch.seconds for batch in batches], axis=0),
    )


def instance_numbers(task: Task, seed: int, episodes: int) -> Ints:
    """Return each episode's instance."""
    if not isinstance(task, HasInstances):
        return np.zeros(episodes, np.int64)
    return task.instance_numbers(np.full(episodes, seed, np.uint64), np.arange(episodes))


def in_batches(
    task: Task, seed: int, episodes: int, agents_bytes: int, most: int = _BATCH_EPISODES
) -> tuple[Ints, list[Ints]]:
    """Return what puts the results back in order, and batches that are each of one instance."""
    size = min(most, max(_BATCH_BYTES // (task.bytes_per_episode + agents_bytes), 1))
    numbers = instance_numbers(task, seed, episodes)
    played = np.argsort(numbers, kind="stable")
    groups = np.split(played, np.flatnonzero(np.diff(numbers[played])) + 1)
    batches = [each[first : first + size] for each in groups for first in range(0, len(each), size)]
    return np.argsort(played), batches


def started(task: Task, seed: int, numbers: Ints, reward: Reward | None = None) -> Game:
    """Return a Game with each of these episodes of `seed` started, one in each env."""
    game = task.game(len(numbers), reward)
    game.seeds[:] = seed
    game.episodes[:] = numbers
    game.start(np.arange(len(numbers)))
    return game


def _play_batch(
    task: Task,
    reward: Reward,
    agents: Mapping[str, Agent],
    seed: int,
    threads: int,
    numbers: Ints,
    update: Update = lambda share, note: None,
) -> Outcomes:
    opening = started(task, seed, numbers, reward)
    traced = min(len(numbers), MAX_TRACED - int(numbers[0])) if reward == "regret" else 0
    shares = dict.fromkeys(agents, 0.0)

    def play_one(label: str, check: Callable[[], None]) -> _Played:
        def advance(share: float) -> None:
            check()
            shares[label] = share
            update(sum(shares.values()) / len(agents), label)

        game = opening.fork()
        tracer = None
        start = time.perf_counter()
        if traced > 0 and isinstance(game, Tracked):
            tracer = Tracer(game, game.tracker(), traced)
        try:
            with error_context(label):
                advance(0.0)
                play_out(game, agents[label], advance, tracer.step if tracer else None)
        except (StaleReadError, NotApplicableError) as error:
            error.label = label
            raise
        shares[label] = 1.0
        seconds = time.perf_counter() - start
        decisions = [game.decisions()] if isinstance(game, ListsRequests) else []
        traces, frame = ([tracer.traces], tracer.frame) if tracer else ([], None)
        return _Played(
            game.value, game.losses.T, game.outcomes(), frame, traces, decisions, seconds
        )

    # Threads should start with the longest work, and rlp is among the last.
    order = slice(None, None, -1 if threads > 1 else 1)
    played = in_threads(play_one, [*agents][order], threads)[order]
    return Outcomes(
        opening.loss_kinds,
        opening.hindsight,
        np.array([each.value for each in played]),
        np.array([each.losses for each in played]),
        [each.details for each in played],
        played[-1].frame,
        [each.traces for each in played],
        opening.requests() if isinstance(opening, ListsRequests) else None,
        [accepted for each in played for accepted in each.decisions],
        {label: agent.caveat for label, agent in agents.items() if agent.caveat},
        np.array([each.seconds for each in played]),
    )
