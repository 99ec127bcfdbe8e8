"""Judging agents that play through an environment's wrappers, beside those that play it bare.

Such an agent plays first in the user's own environment. The actions that reach the bare game
are then replayed in the evaluator's batches, which gives the rest of its figures.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rmgym.agents.adapters import ObservationAgent, needs_stack
from rmgym.core.actions import checked_actions
from rmgym.core.agent import Agent, Problem, View
from rmgym.core.arrays import Array, Bools, Floats
from rmgym.core.errors import InputError, error_context
from rmgym.core.game import Task
from rmgym.core.progress import Update
from rmgym.core.reading import StaleReadError
from rmgym.envs.stacks import (
    Decide,
    Inputs,
    Played,
    Stack,
    changes_in_random_play,
    play_through,
)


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
        self._stack, self._task, self._seed, self._episodes = stack, task, seed, episodes
        self._update = update
        #: The names of the wrappers that may change what an agent sees or does.
        self.wrappers = stack.altering if stack else []
        self.played: dict[str, Played] = {}
        self.replays: dict[str, Agent] = {}
        #: The labels of those that would play otherwise in a batch.
        self.altered: list[str] = []
        self._wrapped: list[str] = []

    def play_those_that_need_it(self, agents: Mapping[str, Agent]) -> None:
        if self._stack is None:
            return
        for label, agent in agents.items():
            if needs_stack(agent):
                self._play(label, self._stack, agent.decide, agent.holds_environment)
                self._wrapped.append(label)
        are_unused = self.wrappers and not self.played
        if (
            are_unused
            and self._stack.is_from_libraries
            and changes_in_random_play(self._stack).steps
        ):
            raise InputError(
                f"the {' or '.join(self.wrappers)} wrapper changes which decisions are made, but"
                " these agents play the bare environment and would ignore it; pass env.unwrapped"
            )

    def play_reader(self, error: StaleReadError, agents: Mapping[str, Agent]) -> None:
        """Play the agent that was caught reading an environment in the one that was given."""
        stack, label = self._stack, error.label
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
        self.played[label], self.replays[label] = played, Replay(task.problem, played.actions)
        if played.changes or reads_it:
            self.altered.append(label)

    def require_same(self, values: Mapping[str, Floats]) -> None:
        """Refuse wrappers that reach into the environment, so that replays earn something else."""
        for label, played in self.played.items():
            if not np.allclose(played.values, values[label], rtol=1e-9, atol=1e-9):
                culprit = " or ".join([*self.wrappers, label])
                raise InputError(
                    f"{culprit} changes the episodes themselves, so none can be judged"
                )

    @property
    def notes(self) -> list[str]:
        if not (wrappers := ", ".join(self.wrappers)):
            return []
        if not self._wrapped:
            return [f"No agent played through {wrappers}: only models and functions do"]
        return [
            f"{', '.join(self._wrapped)} played through {wrappers}. Baselines, saved runs and"
            " rmgym.Agents play the same episodes bare"
        ]

    @property
    def warnings(self) -> list[str]:
        warnings = []
        for label, played in self.played.items():
            if played.reads.has_copied:
                warnings.append(
                    f"{label} copies its environment. A copy knows the real future, so to look"
                    " ahead fairly use env.unwrapped.branch"
                )
            if self.wrappers and not played.is_repeatable:
                warnings.append(
                    f"{label} played through {', '.join(self.wrappers)}, where the same episode and"
                    " actions gave other observations the second time. That is noise, or running"
                    " statistics that could not be frozen; a wrapper's `training` attribute is the"
                    " switch for those"
                )
        return warnings


def _act_on_view(agent: Agent, core: Any, inputs: Inputs) -> Array:
    game = core.game
    if inputs.starts.all():
        agent.start(inputs.starts)
    return checked_actions(agent.act(game.view()), game.action_space, game.size, game.done)
