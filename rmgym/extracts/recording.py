"""`rmgym.collect`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rmgym.agents import build_agent, may_remember, only_agent
from rmgym.core import (
    Agent,
    Array,
    Bools,
    Game,
    InputError,
    Ints,
    Task,
    checked_actions,
    concatenated,
    error_context,
    limits,
    play_out,
    rows_of,
    step_uniforms,
)
from rmgym.evaluation import EvaluationSettings, in_batches, replay_of, started
from rmgym.extracts.dataset import Dataset
from rmgym.scenarios import Source, load_scenario
from rmgym.system import keeping_process_state, shareable_label
from rmgym.system import progress as show_progress

# The draw of a step that decides whether to act at random. No agent asks for so many.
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
        scenario: Anything that `rmgym.make` takes. It is played with no wrappers.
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
    loaded = load_scenario(scenario, arguments)
    task = loaded.task
    count = settings.count_for(loaded)
    label, player = only_agent(task.problem, agent, scenario, "collect")
    order, ranges = in_batches(task, seed, count, player.bytes_per_episode)
    batches: list[dict[str, Any]] = []
    explore = partial(_explore, build_agent("random", task.problem), random_rate)
    with show_progress("collecting", progress) as update, error_context(label):
        if may_remember(player):
            player = replay_of(task, player, seed, count, adjust=lambda *step: explore(*step)[0])
        for numbers in ranges:
            most = limits.BATCH_BYTES * len(numbers) // count
            batches.append(_record(task, player, seed, numbers, explore, most))
            update(len(batches) / len(ranges), "")
    arrays = concatenated(batches)
    by_episode = rows_of(arrays["episodes"], order)
    if (np.diff(order) < 0).any():
        played_order = np.argsort(order).repeat(arrays["episodes"]["lengths"])
        arrays["steps"] = rows_of(arrays["steps"], np.argsort(played_order, kind="stable"))
    about: dict[str, Any] = {
        "agent": shareable_label(label),
        "seed": seed,
        "random_rate": float(random_rate),
    }
    return Dataset(**arrays["steps"], **by_episode, **about, _scenario=loaded)


def _explore(explorer: Agent, rate: float, game: Game, actions: Array) -> tuple[Array, Bools]:
    """Return the actions with random ones among them, and which those are."""
    space = game.action_space
    view = game.view()
    is_random = step_uniforms(game.agent_keys, view.step, _EXPLORING) < rate
    if is_random.any():
        at_random = checked_actions(explorer.act(view), space, game.size, game.done)
        actions = np.where(is_random, at_random.T, actions.T).T
    # What is played is what is kept, to the bit, so that the data can be replayed.
    return checked_actions(actions.astype(space.dtype), space, game.size), is_random


def _record(
    task: Task,
    agent: Agent,
    seed: int,
    numbers: Ints,
    explore: Callable[[Game, Array], tuple[Array, Bools]],
    most_bytes: int,
) -> dict[str, Any]:
    """Play one batch. Return its arrays by step, an episode after another, and by episode."""
    game = started(task, seed, numbers)
    space = game.action_space
    steps = []
    size = 0

    def play(actions: Array) -> None:
        nonlocal size
        actions, is_random = explore(game, actions)
        actions = actions.astype(space.dtype, order="C").reshape(game.size, *(space.shape or ()))
        step = {"observations": game.observe(), "actions": actions, "is_random": is_random}
        step |= {} if game.mask is None else {"action_masks": game.mask.copy()}
        playing = np.flatnonzero(~game.done)
        step["rewards"] = game.step(checked_actions(actions, space, game.size))
        step |= {"terminations": game.done, "env": np.arange(game.size)}
        steps.append(rows_of(step, playing))
        size += _bytes_of(steps[-1])
        if size > most_bytes:
            raise InputError(
                f"the data would pass the limit of {limits.BATCH_BYTES >> 30} GiB; collect fewer"
                " episodes at a time, with a seed for each part"
            )

    play_out(game, agent, play=play)
    flat = concatenated(steps)
    env_indices = flat.pop("env")
    ends = {"final_observations": game.observe(), "lengths": np.bincount(env_indices)}
    ends |= {"hindsight": game.hindsight, "regret": game.hindsight - game.value}
    ends |= {} if game.mask is None else {"final_action_masks": game.mask}
    return {"steps": rows_of(flat, np.argsort(env_indices, kind="stable")), "episodes": ends}


def _bytes_of(arrays: Any) -> int:
    return sum(map(_bytes_of, arrays.values())) if isinstance(arrays, dict) else arrays.nbytes
