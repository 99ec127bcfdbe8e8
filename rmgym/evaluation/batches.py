"""Playing a range of episodes with each agent, in batches and over workers.

A *batch* is one Game that plays many episodes side by side. Each agent plays its own copy of it, so
all agents meet the same demand. To *trace* an episode is to record where its regret arose, for
plots. `luck.py` explains luck and its terms.
"""

import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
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
    LuckMeter,
    NotApplicableError,
    PlotAxes,
    Requests,
    Reward,
    Task,
    Tracked,
    concatenated,
    error_context,
    joined,
    play_out,
    rows_of,
)
from rmgym.evaluation.luck import meter_for, reference_luck
from rmgym.evaluation.tracing import Tracer, Traces
from rmgym.reports import MAX_TRACED
from rmgym.system import Update, in_threads, in_workers

_BATCH_BYTES = 256 * 2**20
_BATCH_EPISODES = 2048


class Played(NamedTuple):
    """What one agent did. Arrays have a row for each episode."""

    value: Floats
    #: Its regret, with a column for each kind of decision.
    losses: Floats
    #: What else its Game says of each episode.
    details: dict[str, Array]
    #: The terms of its luck, a column for each kind of chance; all 0 if luck was not measured.
    luck: Floats
    #: Where its regret arose, for each batch that was traced.
    traces: list[Traces]
    #: Where requests are rows of a file: which it accepted, for each batch.
    accepted: list[Bools]
    #: The agent's warning about its own play. Of those from several batches, the longest is kept.
    caveat: str
    #: How long it played, with its Games' steps.
    seconds: float


class Outcomes(NamedTuple):
    """What happened in some episodes, to all the agents."""

    hindsight: Floats
    agents: dict[str, Played]
    #: For each agent that is missing from `agents`, why it could not play.
    refusals: dict[str, str]
    loss_kinds: tuple[str, ...]
    #: The axes of the traces.
    frame: PlotAxes | None
    #: The requests, where they are rows of a file.
    requests: Requests | None
    #: The terms of luck along the reference's own play, or else why luck was not measured.
    reference_luck: Floats | str

    @property
    def value(self) -> Floats:
        """What was earned, with a row for each agent and a column for each episode."""
        return np.array([played.value for played in self.agents.values()])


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
    may_refuse: bool = False,
    measure_luck: bool = False,
) -> Outcomes:
    """Play episodes 0 to `episodes` - 1 of `seed`. Batches, workers and threads change only speed.

    With several `threads`, agents play at once, so they must share nothing. If they
    `may_refuse`, one that does not apply to some instance is left out, and raises no error.
    """
    most_agent_bytes = max(agent.bytes_per_episode for agent in agents.values())
    most = batch_size or min(_BATCH_EPISODES, -(-episodes // workers))
    order, ranges = in_batches(task, seed, episodes, most_agent_bytes, most)
    is_slow = isinstance(task, CostlyRegretReward) and task.is_regret_reward_slow
    reward: Reward = "regret" if split_regret and not is_slow else "value"
    job = partial(_play_batch, task, reward, agents, seed, threads, may_refuse, measure_luck)

    batches: list[Outcomes] = []
    before = np.cumsum([0, *map(len, ranges)])

    def report(share: float, label: str) -> None:
        update((before[len(batches)] + share * len(ranges[len(batches)])) / episodes, label)

    for batch in in_workers(job if workers > 1 else partial(job, update=report), ranges, workers):
        report(1.0, "")
        batches.append(batch)
    refusals = {label: why for batch in batches for label, why in batch.refusals.items()}
    requests = [batch.requests for batch in batches if batch.requests]
    lucks = [batch.reference_luck for batch in batches]
    why_not = [each for each in lucks if isinstance(each, str)]
    return batches[0]._replace(
        reference_luck=why_not[0] if why_not else np.concatenate(lucks)[order],
        hindsight=np.concatenate([batch.hindsight for batch in batches])[order],
        agents={
            label: _joined([batch.agents[label] for batch in batches], order)
            for label in agents
            if label not in refusals
        },
        refusals=refusals,
        requests=joined(requests) if requests else None,
    )


def _joined(parts: list[Played], order: Ints) -> Played:
    """Return one agent's batches as one, with the episodes back in order."""
    *arrays, traces, accepted, caveats, seconds = zip(*parts, strict=True)
    in_order = [rows_of(concatenated(each), order) for each in arrays]
    lists = [*chain(*traces)], [*chain(*accepted)]
    return Played._make([*in_order, *lists, max(caveats, key=len), sum(seconds)])


def instance_numbers(task: Task, seed: int, episodes: int) -> Ints:
    """Return each episode's instance."""
    if not isinstance(task, HasInstances):
        return np.zeros(episodes, int)
    return task.instance_numbers(np.full(episodes, seed, np.uint64), np.arange(episodes))


def in_batches(
    task: Task, seed: int, episodes: int, agents_bytes: int, most: int = _BATCH_EPISODES
) -> tuple[Ints, list[Ints]]:
    """Cut the episodes into batches that fit in memory, each on one problem instance.

    Return `(order, batches)`. Each batch is an array of episode numbers. If the batches' results
    are concatenated, indexing by `order` puts them back in order of episode.
    """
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
    may_refuse: bool,
    measure_luck: bool,
    numbers: Ints,
    update: Update = lambda share, note: None,
) -> Outcomes:
    """Play the episodes of these `numbers`, with a fork of one Game for each agent."""
    opening = started(task, seed, numbers, reward)
    # How many of this batch's episodes to trace. It is 0 or less once MAX_TRACED is passed.
    traced = min(len(numbers), MAX_TRACED - int(numbers[0])) if reward == "regret" else 0
    progress = dict.fromkeys(agents, 0.0)
    played = {}
    refusals = {}
    luck: Floats | str = "it was not asked for"
    try:
        luck = reference_luck(opening) if measure_luck else luck
    except NotApplicableError as refusal:
        luck = str(refusal)

    def play_one(label: str, check: Callable[[], None]) -> None:
        def advance(share: float) -> None:
            check()
            progress[label] = share
            update(sum(progress.values()) / len(agents), label)

        game = opening.fork()
        start = time.perf_counter()
        tracer = None
        if traced > 0 and isinstance(game, Tracked):
            tracer = Tracer(game, game.tracker(), traced)
        meter = None if isinstance(luck, str) else meter_for(game)
        step = tracer.step if tracer else game.step
        with error_context(label):
            try:
                play_out(game, agents[label], advance, meter.metering(step) if meter else step)
            except NotApplicableError as refusal:
                if not may_refuse:
                    raise
                refusals[label] = str(refusal)
                return
        progress[label] = 1.0
        seconds = time.perf_counter() - start
        played[label] = Played(
            game.value,
            game.losses,
            game.outcomes(),
            meter.terms() if meter else np.zeros((game.size, LuckMeter.kinds)),
            [tracer.traces] if tracer else [],
            [game.decisions()] if isinstance(game, ListsRequests) else [],
            agents[label].caveat or "",
            seconds,
        )

    # Threads should start with the longest work. The slow baseline `rlp` is listed among the last,
    # so with several threads the order is reversed.
    in_threads(play_one, [*agents][:: -1 if threads > 1 else 1], threads)
    frame = opening.tracker().frame if traced > 0 and isinstance(opening, Tracked) else None
    requests = opening.requests() if isinstance(opening, ListsRequests) else None
    return Outcomes(opening.hindsight, played, refusals, opening.loss_kinds, frame, requests, luck)
