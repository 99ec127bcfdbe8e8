"""Playing a function as a plain loop would, since it may remember what it has seen."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rmgym.core import Agent, Array, Game, Ints, Task, agent_deciding, checked_actions, play_out
from rmgym.evaluation.batches import in_batches, started
from rmgym.system import in_workers
from rmgym.wrapping import ObservationAgent
from rmgym.wrapping.judging import Replay

_DECISIONS_PROBED = 300

#: Takes a Game and the agent's actions, and returns those to carry out.
Adjust = Callable[[Game, Array], Array]


def may_remember(agent: Agent) -> bool:
    """Is it a user's function, module or model, which states nothing of its memory?"""
    return isinstance(agent, ObservationAgent) and agent.depends_on == "unknown"


def replay_of(
    task: Task,
    agent: Agent,
    seed: int,
    episodes: int,
    workers: int = 1,
    update: Callable[[float], None] = lambda share: None,
    adjust: Adjust = lambda game, actions: actions,
) -> Replay:
    """Play one episode after another, and return an agent that repeats those actions in any batch.

    An agent that takes batches plays one block of episodes after another, which workers may share.
    """
    actions: dict[int, Array] = {}
    game = task.game(1, "value")
    # Its first answer shows whether it takes batches.
    while len(actions) < episodes and agent.batch_limit == 1:
        update(len(actions) / episodes)
        game.start_all(seed, len(actions))
        actions |= _play(game, agent, adjust)
    if len(actions) < episodes:
        blocks = in_batches(task, seed, episodes, 0, agent.batch_limit or 1)[1]
        blocks = [rest for block in blocks if len(rest := block[block >= len(actions)])]
        for played in in_workers(partial(_play_block, task, agent, seed, adjust), blocks, workers):
            actions |= played
            update(len(actions) / episodes)
    return Replay(task.problem, [actions[episode] for episode in range(episodes)])


def _play_block(
    task: Task, agent: Agent, seed: int, adjust: Adjust, episodes: Ints
) -> dict[int, Array]:
    return _play(started(task, seed, episodes, "value"), agent, adjust)


def _play(game: Game, agent: Agent, adjust: Adjust) -> dict[int, Array]:
    """Return each episode's actions, by its number."""
    steps = []

    def step(actions: Array) -> None:
        steps.append(adjust(game, actions).copy())
        game.step(steps[-1])

    play_out(game, agent, play=step)
    return dict(zip(game.episodes.tolist(), np.array(steps).swapaxes(0, 1), strict=True))


def shows_memory(task: Task, agent: Agent) -> bool:
    """Does a function answer otherwise when it is asked about states again, in reverse order?"""
    if not may_remember(agent):
        return False
    asked: list[tuple[Game, Array]] = []
    with agent_deciding():
        while len(asked) < _DECISIONS_PROBED:
            game = started(task, 0, np.array([len(asked)]), "value")
            agent.start(np.ones(1, np.bool_))
            while not game.done[0] and len(asked) < _DECISIONS_PROBED:
                asked.append((game.fork(), _answer(agent, game)))
                game.step(asked[-1][1])
        for game, answer in reversed(asked):
            agent.start(np.ones(1, np.bool_))
            if not np.array_equal(_answer(agent, game), answer):
                return may_remember(agent)  # a recurrent model has shown itself by now
    return False


def _answer(agent: Agent, game: Game) -> Array:
    return checked_actions(agent.act(game.view()), game.action_space, 1).copy()
