"""Playing a range of episodes with each agent, in batches and over workers."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from rmgym.core.agent import Agent
from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.core.capabilities import CostlyRegretReward, HasInstances, ListsRequests, Tracked
from rmgym.core.game import Reward, Task, play_out
from rmgym.core.reading import StaleReadError
from rmgym.core.tracking import PlotAxes, Requests, joined
from rmgym.evaluation.tracing import Traced, Tracer
from rmgym.inputs.errors import NotApplicableError, error_context
from rmgym.reports.result import MAX_TRACED
from rmgym.system.progress import Update
from rmgym.system.workers import in_workers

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
    most = batch_size or min(_BATCH_EPISODES, -(-episodes // workers))
    order, ranges = in_batches(task, seed, episodes, hungriest, most)
    is_slow = isinstance(task, CostlyRegretReward) and task.is_regret_reward_slow
    reward: Reward = "regret" if split_regret and not is_slow else "value"
    job = partial(_play_batch, task, reward, agents, seed)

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


def _play_batch(
    task: Task,
    reward: Reward,
    agents: Mapping[str, Agent],
    seed: int,
    numbers: Ints,
    update: Update = lambda share, note: None,
) -> Outcomes:
    opening = task.game(len(numbers), reward)
    opening.seeds[:], opening.episodes[:] = seed, numbers
    opening.start(np.arange(len(numbers)))
    values, losses, details, traces, decisions, frame = [], [], [], [], [], None
    traced = min(len(numbers), MAX_TRACED - int(numbers[0])) if reward == "regret" else 0
    for played, (label, agent) in enumerate(agents.items()):

        def advance(share: float, played: int = played, label: str = label) -> None:
            update((played + share) / len(agents), label)

        game = opening.fork()
        tracer = (
            Tracer(game, game.tracker(), traced)
            if traced > 0 and isinstance(game, Tracked)
            else None
        )
        try:
            with error_context(label):
                play_out(game, agent, advance, tracer.step if tracer else None)
        except (StaleReadError, NotApplicableError) as error:
            error.label = label
            raise
        frame = tracer.frame if tracer else None
        traces.append([tracer.traces] if tracer else [])
        values.append(game.value)
        losses.append(game.losses.T)
        details.append(game.outcomes())
        if isinstance(game, ListsRequests):
            decisions.append(game.decisions())
    return Outcomes(
        opening.loss_kinds,
        opening.hindsight,
        np.array(values),
        np.array(losses),
        details,
        frame,
        traces,
        opening.requests() if isinstance(opening, ListsRequests) else None,
        decisions,
        {label: agent.caveat for label, agent in agents.items() if agent.caveat},
    )
