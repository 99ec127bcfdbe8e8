"""Judging agents that play through an environment's wrappers, beside those that play it bare.

Such an agent plays first in the user's own environment. The actions that reach the bare game
are then replayed in the evaluator's batches, which gives the rest of its figures.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeGuard

import numpy as np

from rmgym.core.agent import Agent, Problem, View
from rmgym.core.arrays import Array, Bools, Floats
from rmgym.core.errors import InputError
from rmgym.core.files import blaming
from rmgym.core.game import Task
from rmgym.core.progress import Update
from rmgym.envs.stacks import Played, Stack, changes_in_random_play, is_environment, play_through
from rmgym.evaluation.adapters import ObservationAgent


def stack_of(scenario: object) -> Stack | None:
    if not is_environment(scenario):
        return None
    stack = Stack(scenario)
    stack.require_playable()
    return stack


def _needs_stack(agent: Agent) -> TypeGuard[ObservationAgent]:
    return isinstance(agent, ObservationAgent) and agent.needs_stack


def refuse_altering_wrappers(stack: Stack | None, agent: Agent, taker: str) -> None:
    """An audit and a lottery choose their own episodes, and so play the bare environment."""
    if _needs_stack(agent) and agent.reads_environment:
        raise InputError(
            f"the agent reads the environment's state, and {taker} does not play in it"
        )
    if stack is None or not stack.altering:
        return
    may_try = stack.is_from_libraries or _needs_stack(agent)
    if stack.is_made_to_alter or (may_try and changes_in_random_play(stack)):
        raise InputError(
            f"the {' or '.join(stack.altering)} wrapper changes what an agent sees or does, and"
            f" {taker} plays the bare environment; pass env.unwrapped, and an agent that does the"
            " wrapper's work itself"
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
        return np.asarray(self._actions.take(places, mode="clip"))


@dataclass
class WrappedPlay:
    #: The names of the wrappers that may change what an agent sees or does.
    wrappers: list[str] = field(default_factory=list)
    #: By label, for the agents that played through them.
    played: dict[str, Played] = field(default_factory=dict)
    replays: dict[str, Agent] = field(default_factory=dict)
    #: The labels of those that would play otherwise on bare observations.
    altered: list[str] = field(default_factory=list)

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
        if not self.played:
            return [f"No agent played through {wrappers}: only models and functions do"]
        return [
            f"{', '.join(self.played)} played through {wrappers}. Baselines, saved runs and"
            " rmgym.Agents play the same episodes bare"
        ]

    @property
    def warnings(self) -> list[str]:
        return [
            f"{label} played through {', '.join(self.wrappers)}, where the same episode and actions"
            " gave other observations the second time. That is noise, or running statistics that"
            " could not be frozen; a wrapper's `training` attribute is the switch for those"
            for label, played in self.played.items()
            if self.wrappers and not played.is_repeatable
        ]


def play_wrapped(
    stack: Stack | None,
    task: Task,
    agents: Mapping[str, Agent],
    seed: int,
    episodes: int,
    update: Update,
) -> WrappedPlay:
    """Let each agent that needs the stack play in it."""
    if stack is None:
        return WrappedPlay()
    # A wrapper may show rewards to the agent, so they stay those of the user's environment.
    task, wrapped = (
        task.model_copy(update={"reward": stack.task.reward}),
        WrappedPlay(stack.altering),
    )
    for label, agent in agents.items():
        if not _needs_stack(agent):
            continue

        def advance(share: float, label: str = label) -> None:
            update(share, f"{label}, through the wrappers")

        with blaming(label):
            played = play_through(stack, task, agent.decide, seed, episodes, advance)
        wrapped.played[label], wrapped.replays[label] = played, Replay(task.problem, played.actions)
        if played.changes or agent.reads_environment:
            wrapped.altered.append(label)
    are_unused = wrapped.wrappers and not wrapped.played
    if are_unused and stack.is_from_libraries and changes_in_random_play(stack).steps:
        raise InputError(
            f"the {' or '.join(wrapped.wrappers)} wrapper changes which decisions are made, but"
            " these agents play the bare environment and would ignore it; pass env.unwrapped"
        )
    return wrapped
