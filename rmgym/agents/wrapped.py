"""Playing an agent in a user's own environment, through its wrappers.

The environment is borrowed: it gets a new Game, its normalisers are frozen, and afterwards it is
put back as it was. The actions that reach the Game are recorded, and the evaluator replays them in
its own batches, which gives the rest of a report's figures.
"""

import copy
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from typing import Any

import gymnasium as gym
import numpy as np

from rmgym.agents.adapters import Inputs, ObservationAgent
from rmgym.core import (
    SEEDS,
    Agent,
    Array,
    Bools,
    Floats,
    Game,
    InputError,
    Ints,
    Problem,
    Task,
    View,
    agent_deciding,
)
from rmgym.envs import env_class
from rmgym.envs.stack import RECORDERS, Stack, inner_key, is_sb3_vec_env, library_name

# How many steps a wrapper may take without stepping the Game, before it is refused.
_MAX_IDLE_STEPS = 10_000
# A normaliser that has seen this many observations is taken to be a trained one.
_ENOUGH_OBSERVATIONS = 1000
_ACTIONS_TRIED = 12


class Replay(Agent):
    """Repeats the actions that were recorded for each episode, in a batch of any size."""

    #: What the actions earned, if they were recorded in a user's environment.
    values: list[float] | None = None

    def __init__(self, problem: Problem, actions: list[Array]) -> None:
        super().__init__(problem)
        self._actions = np.concatenate(actions)
        # The index in `_actions` at which each episode's actions begin.
        self._firsts = np.cumsum([0, *map(len, actions)])

    def start(self, fresh: Bools) -> None:
        self._step = 0

    def act(self, view: View) -> Array:
        places = self._firsts[view.episode] + self._step
        self._step += 1
        return np.asarray(self._actions.take(places, axis=0, mode="clip"))


def play_in_env(
    agent: ObservationAgent,
    stack: Stack,
    task: Task,
    seed: int,
    episodes: int,
    update: Callable[[float], None],
) -> Replay:
    """Play episodes 0 to `episodes` - 1 of `seed` in the user's environment."""
    refuse_fresh_normalisers(agent, stack.wrappers)
    # A wrapper may show rewards to the agent, so they stay those of the user's environment.
    task = task.model_copy(update={"reward": stack.task.reward})
    actions = []
    values = []
    with borrowed(stack, task) as stack:
        recorders = [_Recorder(env.game, seed) for env in stack.unwrapped]
        for first in range(0, episodes, stack.num_envs):
            update(first / episodes)
            numbers = np.minimum(first + np.arange(stack.num_envs), episodes - 1)
            try:
                _play_round(agent, stack, recorders, seed, numbers)
            except _WrapperError as error:
                culprit = f"the {' or '.join(stack.altering)} wrapper" if stack.altering else "it"
                raise InputError(
                    f"{culprit} {error}; regret is of whole episodes, so judge without that"
                ) from None
            for recorder in recorders:
                # From [step, env] to one array of actions for each episode.
                actions += list(np.array(recorder.actions).swapaxes(0, 1))
                values += recorder.value.tolist()
    replay = Replay(task.problem, actions[:episodes])
    replay.values = values[:episodes]
    return replay


class _WrapperError(Exception):
    """A wrapper has kept an episode from being played whole."""


class _Recorder:
    """Chooses the episodes that a new Game starts, and records the actions that reach it.

    It sits under all the wrappers, so it works whether or not they pass on a seed.
    """

    def __init__(self, game: Game, seed: int) -> None:
        self._game = game
        self._seed = seed
        self._start = game.start
        self._step = game.step
        # Instance attributes shadow the Game's methods, so every call passes through here.
        vars(game).update(start=self._on_start, start_next=self._on_start, step=self._on_step)
        #: While this is set, a reset starts these episodes, whatever it asks for.
        self.wanted: Ints | None = None
        self.playing = np.zeros(game.size, bool)
        self.value = np.zeros(game.size)
        self.actions: list[Array] = []

    def _on_start(self, env_indices: Ints) -> None:
        if self.wanted is not None:
            self._game.seeds[:] = self._seed
            self._game.episodes[:] = self.wanted
            self.playing[env_indices] = True
            self.actions = []
        elif self.playing[env_indices].any():
            raise _WrapperError("cut an episode short, and started another")
        self._start(env_indices)

    def _on_step(self, actions: Array) -> Floats:
        rewards = self._step(actions)
        self.actions.append(actions.copy())
        np.copyto(self.value, self._game.value, where=self.playing)
        self.playing &= ~self._game.done
        return rewards


def _play_round(
    agent: ObservationAgent, stack: Stack, recorders: list[_Recorder], seed: int, episodes: Ints
) -> None:
    """Play one of `episodes` in each environment, until the last of them has ended."""
    for recorder, own in zip(recorders, np.split(episodes, len(recorders)), strict=True):
        recorder.wanted = own
        recorder.value[:] = np.nan
    # A vector adds each environment's index to the seed, though the recorders then overrule it.
    observations = stack.reset(min(seed, SEEDS - stack.num_envs), int(episodes[0]))
    for recorder in recorders:
        recorder.wanted = None
        if (np.isnan(recorder.value) & ~recorder.playing).any():
            raise _WrapperError("does not reset the environment that it was made with")
    ended = np.ones(len(episodes), bool)
    for step in count():
        playing = np.concatenate([recorder.playing for recorder in recorders])
        if not playing.any():
            return
        if step and (ended & playing).any():
            raise _WrapperError(f"cut an episode short after {step:,} steps")
        if step > _MAX_IDLE_STEPS + len(recorders[0].actions):
            raise _WrapperError("does not step the environment")
        with agent_deciding():
            actions = agent.decide(Inputs(observations, stack.action_masks, ended, playing))
        observations, ended = stack.step(actions)


def passes_actions_on(stack: Stack) -> bool:
    """Return whether some random actions reach the unwrapped environment as they were sent.

    Each step is broken off when its action arrives, so that no wrapper logs a result.
    """

    def intercept(actions: Array) -> None:
        raise _WrapperError(actions)

    space = copy.deepcopy(stack.task.problem.action_space)
    space.seed(0)
    with borrowed(stack, stack.task) as stack:
        stack.reset(0, 0)
        stack.unwrapped[0].game.step = intercept
        for _ in range(_ACTIONS_TRIED):
            sent = [space.sample() for _ in range(stack.num_envs)]
            try:
                stack.step(sent)
            except _WrapperError as arrival:
                if not np.allclose(np.ravel(sent), np.ravel(arrival.args[0]), atol=1e-6):
                    return False
            except InputError:  # what arrived was no action
                return False
    return True


def normaliser_count(wrapper: object) -> float | None:
    """Return how many observations a wrapper's statistics rest on; None if it normalises none."""
    attributes = vars(wrapper)
    if "obs_rms" not in attributes or not attributes.get("norm_obs", True):
        return None
    statistics = attributes["obs_rms"]
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return min((float(getattr(part, "count", "inf")) for part in parts), default=None)


def refuse_fresh_normalisers(agent: Agent, wrappers: list[Any]) -> None:
    """Refuse a normaliser that has seen too little to be the one that the agent trained with."""
    for wrapper in wrappers:
        seen = normaliser_count(wrapper)
        if seen is not None and seen < np.clip(agent.trained_steps, 1, _ENOUGH_OBSERVATIONS):
            raise InputError(
                f"plays through a {type(wrapper).__name__} that has seen only {seen:,.0f}"
                " observations. Its statistics are frozen here, so load those of training into it"
            )


@contextmanager
def borrowed(stack: Stack, task: Task) -> Iterator[Stack]:
    """Yield the environment with new Games of `task`, and then put it back as it was.

    A deep copy would not do, since a wrapper's function or the agent may refer to the original.
    """
    layers = stack.wrappers + (stack.vec_envs if stack.unwrapped else [])
    changed = [layer for layer in layers if library_name(layer) not in RECORDERS]
    seen = set(map(id, [*stack.wrappers, *stack.vec_envs, *stack.unwrapped]))
    with ExitStack() as undo:
        for layer in changed:
            _save(vars(layer), undo, seen)
            _freeze(layer)
        for env in stack.unwrapped:
            undo.callback(_refill, vars(env), dict(vars(env)))
            env.use_task(task)
        stack = Stack(_relinked(stack.env, task))
        for env in stack.unwrapped:
            env.is_readable = True
        yield stack


def _save(thing: Any, undo: ExitStack, seen: set[int]) -> None:
    """Have `undo` put back, in place, the arrays, containers and attributes within `thing`."""
    if id(thing) in seen:
        return
    seen.add(id(thing))
    if isinstance(thing, np.ndarray) and thing.flags.writeable:
        undo.callback(np.copyto, thing, thing.copy())
    elif isinstance(thing, dict | list | deque):
        undo.callback(_refill, thing, thing.copy())
        for part in thing.values() if isinstance(thing, dict) else thing:
            _save(part, undo, seen)
    # Files, locks, loggers, functions and classes belong to the process, and are left alone.
    elif type(thing).__module__.partition(".")[0] not in sys.stdlib_module_names:
        _save(getattr(thing, "__dict__", None), undo, seen)


def _refill(container: Any, content: Any) -> None:
    """Give a dict, list or deque this content, in place."""
    if isinstance(container, dict):  # another thread must never find an attribute missing
        for key in container.keys() - content.keys():
            del container[key]
        container.update(content)
    else:
        container.clear()
        container.extend(content)


def _freeze(layer: Any) -> None:
    """Stop a wrapper's running statistics, by each of the usual switches, and a Monitor's log."""
    attributes = vars(layer)
    for switch in ("_update_running_mean", "update_running_mean", "training"):
        if attributes.get(switch) is True:
            attributes[switch] = False
    for attribute in attributes.values():
        if type(attribute).__name__ == "RunningMeanStd":
            attribute.update = lambda *arguments: None
    if "results_writer" in attributes:
        attributes.update(results_writer=None, allow_early_resets=True)
    if attributes.get("autoreset_mode") is gym.vector.AutoresetMode.DISABLED:
        # Environments that have ended are stepped on, until the last of their round has.
        attributes["autoreset_mode"] = gym.vector.AutoresetMode.NEXT_STEP


def _relinked(layer: Any, task: Task) -> Any:
    """Return `layer` without the wrappers that only record, such as those that save video.

    Environments that live in worker processes are replaced by new ones in this process.
    """
    attributes = vars(layer)
    if key := inner_key(layer):
        inner = _relinked(attributes[key], task)
        if library_name(layer) in RECORDERS:
            return inner
        attributes[key] = inner
    elif "envs" in attributes:
        attributes["envs"] = [_relinked(each, task) for each in attributes["envs"]]
    elif "game" not in attributes:
        makers: list[Any] = [partial(env_class(type(task)).of_task, task)] * layer.num_envs
        if is_sb3_vec_env(layer):
            return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)
        return gym.vector.SyncVectorEnv(makers)
    return layer
