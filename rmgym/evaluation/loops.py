"""Playing all of an evaluation's agents, with the results that a plain Gymnasium loop would give.

Baselines and Agents play many episodes at once, in batches. A user's function may remember what it
has seen, or need its wrappers. So it plays first, one episode after another, and its actions are
recorded. A `Replay` then repeats them in the batches. A *stack* is an environment with its
wrappers.
"""

from collections.abc import Callable

import numpy as np

from rmgym.agents import AgentSet, ObservationAgent, Replay, may_remember, play_in_env
from rmgym.core import (
    TOLERANCE,
    Agent,
    Array,
    Game,
    HasInstances,
    InputError,
    Ints,
    Task,
    agent_deciding,
    checked_actions,
    error_context,
    play_out,
)
from rmgym.evaluation.batches import Outcomes, in_batches, play, started
from rmgym.evaluation.luck import FEWEST_EPISODES
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.scenarios import Scenario
from rmgym.system import Update, in_workers

_DECISIONS_PROBED = 300
# The least resources × products × horizon × episodes for which threads are used. With less work,
# they would mostly wait for Python's global lock.
_WORTH_THREADS = 10_000_000
# A set's batches are small, and so are mostly Python. This many episodes pay for starting workers.
_WORTH_WORKERS = 300

#: Takes a Game and the agent's actions, and returns those to carry out.
Adjust = Callable[[Game, Array], Array]


def play_all(
    scenario: Scenario, agent_set: AgentSet, settings: EvaluationSettings, update: Update
) -> Outcomes:
    """Play every agent. A baseline that was not named is dropped if it refuses some instance."""
    task = scenario.task
    episodes = settings.count_for(scenario)
    given = agent_set.stack
    if given and not given.keeps_rules and given not in agent_set.stacks.values():
        raise InputError(
            f"the {' or '.join(given.altering)} wrapper may change which decisions are made, but"
            " these agents play the bare environment and would ignore it; pass env.unwrapped"
        )

    replays = {}
    for label, agent in agent_set.agents.items():

        def advance(share: float, label: str = label) -> None:
            update(share, label)

        with agent_set.timing(label), error_context(label):
            if isinstance(agent, ObservationAgent) and (stack := agent.stack):
                replays[label] = play_in_env(agent, stack, task, settings.seed, episodes, advance)
            elif may_remember(agent):
                replays[label] = replay_of(
                    task, agent, settings.seed, episodes, settings.workers, advance
                )

    cores = 1 if agent_set.has_own else settings.cores
    work = np.size(getattr(task.problem, "usage", 0)) * getattr(task.problem, "horizon", 0)
    is_a_long_set = isinstance(task, HasInstances) and episodes >= _WORTH_WORKERS
    outcomes = play(
        task,
        agent_set.agents | replays,
        settings.seed,
        episodes,
        max(settings.workers, cores * is_a_long_set),
        update,
        split_regret=settings.split_regret,
        threads=cores if work * episodes >= _WORTH_THREADS else 1,
        may_refuse=not agent_set.were_named,
        measure_luck=not settings.raw and episodes >= FEWEST_EPISODES,
    )
    for label, reason in outcomes.refusals.items():
        agent_set.leave_out(label, reason)
    for label, played in outcomes.agents.items():
        agent_set.seconds[label] += played.seconds
        earned = replays[label].values if label in replays else None
        rounding = TOLERANCE * np.abs(played.value).max()
        if earned and not np.allclose(earned, played.value, rtol=0, atol=rounding):
            culprit = " or ".join([*agent_set.stacks[label].altering, label])
            raise InputError(f"{culprit} changes the episodes themselves, so none can be judged")
    return outcomes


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
    # `batch_limit` may rise once the agent has acted, and shown that it takes batches.
    while len(actions) < episodes and agent.batch_limit == 1:
        update(len(actions) / episodes)
        game.start_all(seed, len(actions))
        actions |= _play(game, agent, adjust)

    def play_block(block: Ints) -> dict[int, Array]:
        return _play(started(task, seed, block, "value"), agent, adjust)

    if len(actions) < episodes:
        blocks = in_batches(task, seed, episodes, 0, agent.batch_limit or 1)[1]
        blocks = [rest for block in blocks if len(rest := block[block >= len(actions)])]
        for played in in_workers(play_block, blocks, workers):
            actions |= played
            update(len(actions) / episodes)
    return Replay(task.problem, [actions[episode] for episode in range(episodes)])


def _play(game: Game, agent: Agent, adjust: Adjust) -> dict[int, Array]:
    """Return each episode's actions, by its number."""
    steps = []

    def step(actions: Array) -> None:
        steps.append(adjust(game, actions).copy())
        game.step(steps[-1])

    play_out(game, agent, play=step)
    return dict(zip(game.episodes.tolist(), np.array(steps).swapaxes(0, 1), strict=True))


def shows_memory(task: Task, agent: Agent) -> bool:
    """Return whether a function is seen to act differently in the same state.

    It plays some decisions, and is then shown the same states again in reverse order.
    """
    if not may_remember(agent):
        return False
    asked: list[tuple[Game, Array]] = []
    with agent_deciding():
        while len(asked) < _DECISIONS_PROBED:
            game = started(task, 0, np.array([len(asked)]), "value")
            agent.start(np.ones(1, bool))
            while not game.done[0] and len(asked) < _DECISIONS_PROBED:
                asked.append((game.fork(), _answer(agent, game)))
                game.step(asked[-1][1])
        for game, answer in reversed(asked):
            agent.start(np.ones(1, bool))
            if not np.array_equal(_answer(agent, game), answer):
                return may_remember(agent)  # a recurrent model has shown itself by now
    return False


def _answer(agent: Agent, game: Game) -> Array:
    return checked_actions(agent.act(game.view()), game.action_space, 1).copy()
