"""What agents know and see of a set of instances.

An instance is one booking scenario, and each episode is played on one instance of the set. A policy
that reads only observations can play the whole set, because all instances are padded to one
observation space. An Agent class needs an instance's own problem and view, so ForEachInstance
builds a separate agent for each group of envs that play the same instance.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Never, Self

import numpy as np

from rmgym.core import (
    Agent,
    Array,
    Bools,
    Game,
    Ints,
    Knowledge,
    Layout,
    NotApplicableError,
    Problem,
    Space,
    View,
    checked_actions,
    concatenated,
    error_context,
    read_only,
    rows_of,
)
from rmgym.tasks.booking import BookingProblem, BookingView
from rmgym.tasks.common import AnyNetwork, Sizes


class SetProblem(AnyNetwork):
    """The spaces that all instances of a set share."""

    always_shows_a_flag = True

    def __init__(
        self, example: BookingProblem, largest: BookingProblem, digests: list[str]
    ) -> None:
        #: The first instance, and the one whose episodes take the most memory.
        self.example = example
        self.largest = largest
        self.instance_digests = digests

    @property
    def sizes(self) -> Sizes:
        assert self._padding is not None
        return self._padding

    def observing(self, kind: str, padding: Sizes | None = None) -> Self:
        if kind == "flat" != self.observation:
            raise NotApplicableError(
                'was trained on the "flat" observation, which fits one size of network; if these'
                ' instances all have that, set observation = "flat"'
            )
        return super().observing(kind, padding or self._padding)

    @property
    def layout(self) -> Layout:
        return self.example.layout

    @property
    def action_space(self) -> Space:
        return self.example.action_space

    @property
    def observation_knows(self) -> Knowledge:
        return self.example.observation_knows

    def set_up(self, build: Callable[[Problem], Agent]) -> Agent:
        return ForEachInstance(self, build)


@dataclass(eq=False)
class Part:
    """What agents may see of a group of envs that play one instance."""

    #: The instance's name.
    name: str
    problem: BookingProblem
    view: BookingView
    #: The batch's env that each row of the view plays, or -1.
    env_indices: Ints
    #: Whether row i is env i, for every env.
    is_whole_batch: bool
    #: The problem with each kind of observation that has been asked for.
    observed: dict[str, BookingProblem] = field(default_factory=dict)

    def observation(self, shared: SetProblem) -> Any:
        """Return the group's observations, in the kind and padding of the set."""
        if (kind := shared.observation) not in self.observed:
            self.observed[kind] = self.problem.observing(kind, shared.sizes)
        return self.view.observation_in(self.observed[kind])


def by_env(parts: list[Part], batches: list[Any]) -> Any:
    """Return the rows of a batch for each part as one batch, with a row for each env."""
    if len(parts) == 1 and parts[0].is_whole_batch:
        return batches[0]
    env_indices = np.concatenate([part.env_indices for part in parts])
    return rows_of(concatenated(batches), env_indices.argsort()[(env_indices < 0).sum() :])


class SetView(View):
    """The view of a batch on many instances. It has observations, but no one instance's arrays.

    The game updates `parts` in place.
    """

    def __init__(self, problem: SetProblem, parts: list[Part], game: Game) -> None:
        super().__init__(game.episodes, game.agent_keys, game.done, game.mask)
        self._problem = problem
        self._parts = parts

    def __getattr__(self, name: str) -> Never:
        raise AttributeError(
            f"a view of many instances has no {name}; pass an Agent's class, which is then set up"
            " for each instance, and gets the view of that"
        )

    @property
    def step(self) -> Ints:
        return read_only(np.asarray(by_env(self._parts, [part.view.step for part in self._parts])))

    def observation(self) -> Any:
        return self.observation_in(self._problem)

    def observation_in(self, problem: SetProblem) -> Any:
        return by_env(self._parts, [part.observation(problem) for part in self._parts])


class ForEachInstance(Agent):
    """Plays a set with one agent per group of envs, built when the group is first seen."""

    def __init__(self, problem: SetProblem, build: Callable[[Problem], Agent]) -> None:
        super().__init__(problem)
        self._build = build
        self._space = problem.action_space
        example = build(problem.example)
        self.knows = example.knows
        with suppress(NotApplicableError):  # play will meet the refusal, and name the instance
            example = build(problem.largest)
        self.is_slow = example.is_slow
        self.bytes_per_episode = example.bytes_per_episode
        self._agents: dict[Part, Agent] = {}

    def start(self, fresh: Bools) -> None:
        for part, agent in self._agents.items():
            if len(fresh) > part.env_indices.max():  # otherwise it is from an earlier, larger batch
                own = fresh[part.env_indices] & (part.env_indices >= 0)
                if own.any():
                    agent.start(own)

    def act(self, view: SetView) -> Array:
        self._agents = {part: self._agents.get(part) or self._new(part) for part in view._parts}
        actions = [
            checked_actions(
                agent.act(part.view), self._space, len(part.env_indices), part.view.done
            )
            for part, agent in self._agents.items()
        ]
        return np.asarray(by_env(view._parts, actions))

    def _new(self, part: Part) -> Agent:
        """Build and start an agent for one group. Reports show the longest of their caveats."""
        with error_context(f"instance {part.name}"):
            agent = self._build(part.problem)
        self.caveat = max(self.caveat or "", agent.caveat or "", key=len) or None
        agent.start(np.ones(len(part.env_indices), bool))
        return agent

    def __getstate__(self) -> object:
        """Leave the agents out of a copy or a pickle, which builds its own."""
        return vars(self) | {"_agents": {}}
