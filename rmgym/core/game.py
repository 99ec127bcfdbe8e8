"""The Task and Game protocols, and the loop in which an agent plays a Game.

A Task holds an environment's arguments, and a Game steps a batch of its episodes. A family of
environments, such as booking or pricing, implements both. The Gymnasium environments and the
evaluator use nothing else of the family.

An episode's "value" is what the agent earned. Its "hindsight" is the best value possible with all
demand known in advance. Regret is hindsight - value.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from itertools import count
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from rmgym.core.actions import action_shape, checked_actions
from rmgym.core.agent import Agent, Problem, View
from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations
from rmgym.core.streams import open_streams
from rmgym.inputs import limits
from rmgym.inputs.errors import InputError
from rmgym.inputs.params import Params
from rmgym.system import one_torch_thread

Reward = Literal["value", "regret"]


# True while an agent under evaluation is choosing actions. `GuardedState` reads it.
_IS_DECIDING = ContextVar("is_deciding", default=False)


class Tally(NamedTuple):
    """One of a game's `outcomes`, whose mean gets a column in reports."""

    #: {units} stands for seats or nights.
    heading: str
    is_money: bool = False


class Task(Params, ABC):
    """The arguments of one environment id: all that is needed to set up its Game.

    What only some families can do is in `rmgym.core.capabilities`.
    """

    env_id: ClassVar[str]
    #: Which family it counts in, in the scores of a sweep.
    family: ClassVar[str] = "single leg"
    #: Whether no agent can beat hindsight.
    hindsight_is_bound: ClassVar[bool] = True
    #: Whether hindsight knows so much that reports should lead with the gap to another bound.
    hindsight_is_loose: ClassVar[bool] = False
    #: The outcomes that get a column in reports, by their names in `Game.outcomes`.
    tallies: ClassVar[dict[str, Tally]] = {}

    reward: Reward = "value"
    render_mode: Literal["ansi", "rgb_array"] | None = None

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """What an agent may know before an episode starts."""

    @property
    @abstractmethod
    def bytes_per_episode(self) -> int:
        """About how much memory one env of a Game takes."""

    @property
    def notes(self) -> list[str]:
        """What a reader of any report on this task must know."""
        return []

    @abstractmethod
    def _game(self, num_envs: int, reward: Reward) -> "Game": ...

    def game(self, num_envs: int, reward: Reward | None = None) -> "Game":
        """Set up a Game of `num_envs` envs, none of them started."""
        if num_envs > (most := limits.BATCH_BYTES // max(self.bytes_per_episode, 1)):
            raise InputError(
                f"{num_envs:,} episodes at once would pass the limit of"
                f" {limits.BATCH_BYTES >> 30} GiB; at most {most:,} of these fit"
            )
        return self._game(num_envs, reward or self.reward)


class Game(ABC):
    """A batch of episodes held in arrays, one in each env.

    The arrays below are the Game's own and change as it plays: copy what you hand on.
    """

    #: The kinds of decision among which regret is split, such as accepting and rejecting.
    loss_kinds: tuple[str, ...] = ()
    #: If the task is a set of instances, the index of the instance that each env is playing.
    instances: Ints | None = None

    #: Why no episode may start. The Game is still made, since an environment may only name a task.
    refusal: str | None = None

    def __init__(self, problem: Problem, num_envs: int, reward: Reward | None) -> None:
        self.problem = problem
        #: How many envs it has, each with one episode.
        self.size = num_envs
        self.seeds: Keys = np.zeros(num_envs, np.uint64)
        self.episodes: Ints = np.zeros(num_envs, int)
        self.agent_keys: Keys = np.zeros(num_envs, np.uint64)
        self.done: Bools = np.ones(num_envs, bool)
        #: Which discrete actions can be carried out, a row per env; None for other kinds.
        self.mask: Bools | None = None
        if isinstance(space := problem.action_space, spaces.Discrete):
            self.mask = np.ones((num_envs, space.n), bool)
        #: What the agent has earned so far.
        self.value: Floats = np.zeros(num_envs)
        #: The best value that the whole episode allows. It reveals future demand, so an agent must
        #: not see it before the episode is done.
        self.hindsight: Floats = np.zeros(num_envs)
        #: Regret so far, a column for each of `loss_kinds`. Kept only under the regret reward.
        self.losses: Floats = np.zeros((num_envs, len(self.loss_kinds)))
        self.pays_regret = reward == "regret"

    @property
    def observation_space(self) -> Any:
        space = self.problem.observation_space
        # A model keeps its space, even in a file, and so keeps what its inputs meant.
        vars(space)["blocks"] = self.problem.observation_blocks
        if self.problem.instance_digests:
            vars(space)["instances"] = self.problem.instance_digests
        return space

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.problem.action_space

    def action_masks(self) -> Bools | None:
        """Return a copy of `mask`.

        MultiBinary actions get two entries for each flag, which allow both 0 and 1.
        """
        if self.mask is not None:
            return self.mask.copy()
        shape = action_shape(self.action_space)
        return np.ones((self.size, 2 * shape[0]), bool) if shape else None

    def start(self, env_indices: Ints) -> None:
        """Start in each of these envs the episode that `seeds` and `episodes` name for it."""
        if self.refusal:
            raise InputError(self.refusal)
        self._start(
            env_indices, open_streams(env_indices, self.seeds, self.episodes, 0, self.agent_keys)
        )

    def start_all(self, seed: int = 0, first: int = 0) -> None:
        """Start episodes `first`, `first` + 1, ... of one seed, one in each env."""
        env_indices = np.arange(self.size)
        self.seeds[:] = seed
        self.episodes[:] = first + env_indices
        self.start(env_indices)

    def start_next(self, env_indices: Ints) -> None:
        """Start in each of `env_indices` the next episode of its seed."""
        self._start(
            env_indices, open_streams(env_indices, self.seeds, self.episodes, 1, self.agent_keys)
        )

    def progress(self) -> float:
        """Return about how much of the batch has been played, from 0 to 1."""
        return float(self.done.mean())

    def outcomes(self) -> dict[str, Array]:
        """Return what else a report should say of the finished episodes, a row an episode."""
        return {}

    def fork(self) -> Self:
        """Return a copy that plays on from here by itself. Neither may start episodes after."""
        return copy.deepcopy(self, {id(part): part for part in (self.problem, *self._shared())})

    def _shared(self) -> Iterable[object]:
        """The parts that `step` never changes, which a fork need not copy."""
        return ()

    @abstractmethod
    def _start(self, env_indices: Ints, keys: Keys) -> None:
        """Draw an episode from each key, and put it in the matching env."""

    @abstractmethod
    def step(self, actions: Array) -> Floats:
        """Carry out checked actions and return new rewards. A finished env stands still."""

    def advance(self, actions: Array, ended: Ints) -> tuple[Floats, Any]:
        """Step, start the next episodes of the envs that had `ended`, and observe."""
        rewards = self.step(actions)
        if len(ended):
            self.start_next(ended)
        return rewards, self.observe()

    def observe(self) -> Observations:
        """Return a new array of observations."""
        return self._own_view.observation()

    @cached_property
    def _own_view(self) -> View:
        return self.view()

    @abstractmethod
    def view(self) -> View:
        """Return the state that an agent may see. The View stays current as the Game is stepped."""

    @abstractmethod
    def text(self, env_index: int) -> str:
        """Describe one episode's present in words."""

    @abstractmethod
    def image(self, env_index: int) -> Array:
        """Draw one episode's present, as height × width × RGB bytes."""


def play_out(
    game: Game,
    agent: Agent,
    update: Callable[[float], None] | None = None,
    play: Callable[[Array], object] | None = None,
) -> View:
    """Let `agent` play a Game that has just started to its end, and return the view it used.

    `play` stands in for the Game's `step`.

    `update` is called every 64 steps with the share of the batch that has been played.
    """
    view = game.view()
    space = game.action_space
    agent.start(np.ones(game.size, bool))
    with agent_deciding(), one_torch_thread():
        for step in count():
            if game.done.all():
                break
            if update is not None and step % 64 == 0:
                update(game.progress())
            (play or game.step)(checked_actions(agent.act(view), space, game.size, game.done))
    return view


@contextmanager
def agent_deciding() -> Iterator[None]:
    """Turn on the checks of `GuardedState`, while an agent under evaluation chooses actions."""
    token = _IS_DECIDING.set(True)
    try:
        yield
    finally:
        _IS_DECIDING.reset(token)


class GuardedState:
    """A base for environments, which stops an agent from reading or copying one unfairly.

    A planner that calls `env.branch` while its episodes are played elsewhere would get the state in
    which `env` was left. One that copies its environment would see the real future.
    """

    #: Whether the agent is playing in this environment.
    is_readable = False
    _is_agents_own = False

    def note_reset(self) -> None:
        """Note who reset it. An agent that resets an environment has a simulator of its own."""
        self._is_agents_own = _IS_DECIDING.get()

    def note_read(self) -> None:
        """Refuse an agent that asks about an environment which it is not playing."""
        if _IS_DECIDING.get() and not (self.is_readable or self._is_agents_own):
            raise InputError(
                "reads the state of an environment that is not the one being played. A function"
                " or a model may read a single environment that is evaluate's scenario"
            )

    def __getstate__(self) -> object:
        if _IS_DECIDING.get() and not self._is_agents_own:
            raise InputError(
                "copies its environment, and a copy knows the real future; to look ahead, use"
                " env.unwrapped.branch"
            )
        return vars(self)
