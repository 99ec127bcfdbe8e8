"""Judging agents that play through an environment's wrappers, beside those that play it bare.

Such an agent plays first in the user's own environment. The actions that reach the bare game
are then replayed in the evaluator's batches, which gives the rest of its figures.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from rmgym.core import (
    Agent,
    Array,
    Bools,
    Floats,
    HasForecast,
    InputError,
    Problem,
    StaleReadError,
    Task,
    View,
    checked_actions,
    error_context,
)
from rmgym.system import Update
from rmgym.wrapping.observation_agent import ObservationAgent
from rmgym.wrapping.playing import Decide, Inputs, Played, play_through
from rmgym.wrapping.stack import Stack
from rmgym.wrapping.trials import changes_in_random_play


class Replay(Agent):
    """Takes the actions that were recorded for each episode."""

    def __init__(self, problem: Problem, actions: list[Array]) -> None:
        super().__init__(problem)
        self._actions = np.concatenate(actions)
        self._firsts = np.cumsum([0, *map(len, actions)])

    def start(self, fresh: Bools) -> None:
        self._step = 0

    def act(self, view: View) -> Array:
        places = self._firsts[view.episode] + self._step
        self._step += 1
        return np.asarray(self._actions.take(places, axis=0, mode="clip"))


class StackPlay:
    """The agents of one evaluation that have played in the user's own environment."""

    def __init__(
        self, stack: Stack | None, task: Task, seed: int, episodes: int, update: Update
    ) -> None:
        self._stack = stack
        self._task = task
        self._seed = seed
        self._episodes = episodes
        self._update = update
        self.played: dict[str, Played] = {}
        self.replays: dict[str, Agent] = {}
        #: The labels of those that would play otherwise in a batch.
        self.altered: list[str] = []
        self.warnings: list[str] = []
        #: For each that has played: the wrappers that may have changed what it saw or did.
        self._wrappers: dict[str, list[str]] = {}

    def play_those_that_need_it(
        self, agents: Mapping[str, Agent], timing: Callable[[str], AbstractContextManager[None]]
    ) -> None:
        for label, agent in agents.items():
            if isinstance(agent, ObservationAgent) and agent.stack is not None:
                with timing(label):
                    self._play(label, agent.stack, agent.decide, agent.holds_environment)
        stack = self._stack
        unused = self._unused_wrappers()
        if stack and unused and stack.is_from_libraries and changes_in_random_play(stack).steps:
            raise InputError(
                f"the {' or '.join(unused)} wrapper changes which decisions are made, but"
                " these agents play the bare environment and would ignore it; pass env.unwrapped"
            )

    def _unused_wrappers(self) -> list[str]:
        given = self._stack.altering if self._stack else []
        return [] if given in self._wrappers.values() else given

    def play_reader(self, error: StaleReadError, agents: Mapping[str, Agent]) -> None:
        """Play the agent that was caught reading an environment in the one that was given."""
        stack = self._stack
        label = error.label
        if stack is None or label is None:
            raise error
        agent = agents[label]
        if isinstance(agent, ObservationAgent) and not agent.takes_only_bare:
            self._play(label, stack, agent.decide, reads_it=True)
        elif len(stack.cores) == 1:
            (core,) = stack.cores
            self._play(label, Stack(core), partial(_act_on_view, agent, core), reads_it=True)
        else:
            raise error

    def _play(self, label: str, stack: Stack, decide: Decide, reads_it: bool) -> None:
        def advance(share: float) -> None:
            self._update(share, f"{label}, in its environment")

        # A wrapper may show rewards to the agent, so they stay those of the user's environment.
        task = self._task.model_copy(update={"reward": stack.task.reward})
        with error_context(label):
            played = play_through(stack, task, decide, self._seed, self._episodes, advance)
        self.played[label] = played
        self.replays[label] = Replay(task.problem, played.actions)
        self._wrappers[label] = stack.altering
        wrappers = ", ".join(stack.altering)
        if stack is not self._stack and played.changes and _as_told(stack.task) != _as_told(task):
            self.warnings.append(
                f"{label} played through {wrappers}, as set up for another scenario. If that"
                " matters, pass this scenario in wrappers of its own"
            )
        if played.changes or reads_it:
            self.altered.append(label)
        if wrappers and not played.is_repeatable:
            self.warnings.append(
                f"{label} played through {wrappers}, where the same episode and actions gave other"
                " observations the second time. That is noise, or running statistics that could"
                " not be frozen; a wrapper's `training` attribute is the switch for those"
            )

    def require_same(self, values: Mapping[str, Floats]) -> None:
        """Refuse wrappers that reach into the environment, so that replays earn something else."""
        for label, played in self.played.items():
            rounding = 1e-9 * np.abs(values[label]).max()
            if not np.allclose(played.values, values[label], rtol=0, atol=rounding):
                culprit = " or ".join([*self._wrappers[label], label])
                raise InputError(
                    f"{culprit} changes the episodes themselves, so none can be judged"
                )

    @property
    def notes(self) -> list[str]:
        players = defaultdict(list)
        for label, wrappers in self._wrappers.items():
            if wrappers:
                players[", ".join(wrappers)].append(label)
        notes = [
            f"{', '.join(labels)} played through {wrappers}. Baselines, saved runs and"
            " rmgym.Agents play the same episodes bare"
            for wrappers, labels in players.items()
        ]
        if unused := ", ".join(self._unused_wrappers()):
            notes.append(f"No agent played through {unused}: only models and functions do")
        return notes


def _as_told(task: Task) -> dict[str, Any]:
    told = task.on_forecast() if isinstance(task, HasForecast) else task
    return told.model_dump(exclude={"reward", "render_mode", "part"})


def require_bare_play(label: str, agent: Agent, given: Stack | None, taker: str) -> None:
    """Refuse wrappers that change play: the `given` ones, or those that the agent trained in."""
    needed = agent.stack if isinstance(agent, ObservationAgent) else None
    if (stack := needed or given) is None or not stack.altering:
        return
    may_try = stack.is_from_libraries or needed is not None
    if stack.is_made_to_alter or (may_try and changes_in_random_play(stack)):
        whose = "" if stack is given else f" that {label} was trained in"
        raise InputError(
            f"the {' or '.join(stack.altering)} wrapper{whose} changes what an agent sees or"
            f" does, and {taker} plays the bare environment; pass env.unwrapped, and an agent"
            " that does the wrapper's work itself, as a model loaded with its VecNormalize does"
        )


def _act_on_view(agent: Agent, core: Any, inputs: Inputs) -> Array:
    game = core.game
    if inputs.starts.all():
        agent.start(inputs.starts)
    return checked_actions(agent.act(game.view()), game.action_space, game.size, game.done)
