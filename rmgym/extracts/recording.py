"""`rmgym.collect`: recording an agent's play as a data set, with optional ε-greedy exploration."""

from copy import deepcopy
from typing import Any

import numpy as np

from rmgym.agents import (
    agent_label,
    borrowed,
    build_agent,
    may_remember,
    only_agent,
    policy,
    refuse_fresh_normalisers,
)
from rmgym.core import (
    Agent,
    Array,
    Bools,
    Game,
    InputError,
    Ints,
    StrDict,
    checked_actions,
    concatenated,
    each_part,
    error_context,
    limits,
    play_out,
    rows_of,
    step_uniforms,
)
from rmgym.envs.stack import Stack, batch_of_one
from rmgym.evaluation import EvaluationSettings, in_batches, replay_of, started
from rmgym.extracts.dataset import Dataset
from rmgym.scenarios import Scenario, Source, load_scenario
from rmgym.system import Update, keeping_process_state, shareable_label
from rmgym.system import progress as show_progress

# The index of the random draw that decides whether a step explores. Agents may use indices up to
# 2**62 in `View.random`, so this draw is independent of theirs.
_EXPLORING = 2**62 + 1


@keeping_process_state()
def collect(
    scenario: Source,
    agent: Any,
    episodes: int | None = None,
    seed: int = 0,
    *,
    random_rate: float = 0.0,
    progress: bool = False,
    **arguments: Any,
) -> Dataset:
    """Record an agent's play, for offline RL and imitation.

    Args:
        scenario: Anything that `rmgym.make` takes. With wrappers, the data is as they show it.
        agent: One agent, in any form that `evaluate` takes.
        episodes: How many to play. By default 1,000. Data gives its training part.
        seed: Fixes the episodes. By default they are apart from those of `evaluate`.
        random_rate: The probability that a step has a random allowed action, for the agent's.
        progress: Whether to show progress.
        **arguments: Arguments of the scenario to change, as for `rmgym.make`.
    """
    if isinstance(random_rate, bool | str) or not 0 <= random_rate <= 1:
        raise InputError(f"random_rate should be a number from 0 to 1, not {random_rate!r}")
    settings = EvaluationSettings(episodes, seed)
    seed = settings.seed
    loaded = load_scenario(scenario, arguments, takes_wrappers=True)
    count = settings.count_for(loaded)
    with show_progress("collecting", progress) as update:
        play = _in_wrappers if loaded.wrapped else _in_batches
        label, steps, ends = play(loaded, agent, seed, count, random_rate, update)
    episode = np.concatenate([step.pop("episode") for step in steps])
    return Dataset(
        **_by_episode(steps, episode),
        **ends,
        lengths=np.bincount(episode),
        agent=shareable_label(label),
        seed=seed,
        random_rate=float(random_rate),
        _scenario=loaded,
    )


#: The agent's label, the arrays of each step, and those of the episodes' ends.
_Play = tuple[str, list[StrDict], Any]


def _in_batches(
    scenario: Scenario, agent: Any, seed: int, count: int, rate: float, update: Update
) -> _Play:
    task = scenario.task
    label, player = only_agent(task.problem, agent, None, "collect")
    order, ranges = in_batches(task, seed, count, player.bytes_per_episode)
    steps: list[StrDict] = []
    ends = []
    explorer = build_agent("random", task.problem)
    with error_context(label):
        if may_remember(player):
            player = replay_of(
                task, player, seed, count, adjust=lambda *step: _explore(explorer, rate, *step)[0]
            )
        for numbers in ranges:
            ends.append(_record(started(task, seed, numbers), player, explorer, rate, steps))
            update(len(ends) / len(ranges), "")
    return label, steps, rows_of(concatenated(ends), order)


def _in_wrappers(
    scenario: Scenario, agent: Any, seed: int, count: int, rate: float, update: Update
) -> _Play:
    """Play in a plain loop, with the wrappers' statistics frozen."""
    steps = []
    ends = []
    rng = np.random.default_rng(seed)
    with borrowed(Stack(scenario.new_env()), scenario.task) as stack:
        env = stack.env
        env.action_space.seed(seed)
        decide = policy(agent, env)
        refuse_fresh_normalisers(decide.agent, stack.wrappers)

        def shown(observation: Any, prefix: str = "") -> StrDict:
            # The masks are of the bare environment's actions.
            masks = stack.action_masks() if stack.keeps_rules else None
            seen = {f"{prefix}observations": batch_of_one(deepcopy(observation))}
            return seen if masks is None else seen | {f"{prefix}action_masks": masks}

        for episode in range(count):
            observation, _ = env.reset(seed=seed, options={"episode": episode})
            ended = False
            while not ended:
                step = shown(observation)
                action = decide(observation)
                if is_random := rng.random() < rate:
                    action = env.action_space.sample(
                        *step.get("action_masks", np.ones(0)).astype(np.int8)
                    )
                observation, reward, ended, is_cut_short, info = env.step(action)
                if is_cut_short or (ended and "regret" not in info):
                    raise InputError("a wrapper cut an episode short, and regret is of whole ones")
                own = {"actions": action, "rewards": reward, "is_random": is_random}
                steps.append(step | batch_of_one(own | {"terminations": ended, "episode": episode}))
            figures = batch_of_one({key: info[key] for key in ("hindsight", "regret")})
            ends.append(shown(observation, "final_") | figures)
            update((episode + 1) / count, "")
    return agent_label(agent), steps, concatenated(ends)


def _by_episode(steps: list[StrDict], episode: Ints) -> Any:
    """Return the steps' rows in order of episode. This empties `steps`."""
    places = np.argsort(np.argsort(episode, kind="stable"))
    rows = each_part(lambda x: np.empty((len(places), *x.shape[1:]), x.dtype), steps[0])
    while steps:
        places, own = np.split(places, [len(places) - len(steps[-1]["rewards"])])
        each_part(lambda whole, part, own=own: whole.__setitem__(own, part), rows, steps.pop())
    return rows


def _explore(explorer: Agent, rate: float, game: Game, actions: Array) -> tuple[Array, Bools]:
    """Replace each action by a random one at this rate. Return them, and which were replaced."""
    space = game.action_space
    view = game.view()
    is_random = step_uniforms(game.agent_keys, view.step, _EXPLORING) < rate
    if is_random.any():
        at_random = checked_actions(explorer.act(view), space, game.size, game.done)
        # Transposing puts the env axis last, so that `is_random` also broadcasts over vectors.
        actions = np.where(is_random, at_random.T, actions.T).T
    # What is played is what is kept, to the bit, so that the data can be replayed.
    return checked_actions(actions.astype(space.dtype), space, game.size), is_random


def _record(
    game: Game, agent: Agent, explorer: Agent, rate: float, steps: list[StrDict]
) -> StrDict:
    """Play one batch. Add each step's arrays to `steps`, and return those of the episodes' ends."""
    space = game.action_space
    bytes_left = limits.BATCH_BYTES - sum(map(_bytes_of, steps))

    def play(actions: Array) -> None:
        nonlocal bytes_left
        actions, is_random = _explore(explorer, rate, game, actions)
        actions = actions.astype(space.dtype, order="C").reshape(game.size, *(space.shape or ()))
        step = {"observations": game.observe(), "actions": actions, "is_random": is_random}
        step |= {} if game.mask is None else {"action_masks": game.mask.copy()}
        playing = np.flatnonzero(~game.done)
        step["rewards"] = game.step(checked_actions(actions, space, game.size))
        step |= {"terminations": game.done, "episode": game.episodes}
        steps.append(rows_of(step, playing))
        bytes_left -= _bytes_of(steps[-1])
        if bytes_left < 0:
            raise InputError(
                f"the data would pass the limit of {limits.BATCH_BYTES >> 30} GiB; collect fewer"
                " episodes at a time, with a seed for each part"
            )

    play_out(game, agent, play=play)
    ends = {
        "final_observations": game.observe(),
        "hindsight": game.hindsight,
        "regret": game.hindsight - game.value,
    }
    return ends if game.mask is None else ends | {"final_action_masks": game.mask}


def _bytes_of(arrays: Any) -> int:
    return sum(map(_bytes_of, arrays.values())) if isinstance(arrays, dict) else arrays.nbytes
