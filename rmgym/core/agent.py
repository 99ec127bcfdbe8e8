"""The Agent protocol, and the two things that an agent sees: a Problem and a View.

A Problem holds what is known before an episode starts, such as capacities and fares. A View holds
the current state of a batch of episodes. An Agent is built from a Problem, and maps each View to
actions. A "block" is a named group of an observation's columns.

Exact evaluation carries the distribution of the state forward, and asks the agent about each state.
So it needs an agent that has no memory, and always answers alike. The checks of that come last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from rmgym.core.actions import checked_actions
from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.core.layout import Block, Layout
from rmgym.core.streams import step_uniforms
from rmgym.inputs.errors import NotApplicableError
from rmgym.inputs.params import whole_number

Knowledge = Literal["nothing", "bounds", "samples", "distribution", "preferences", "unstated"]

#: Starts the message that refuses a model whose observations or actions do not fit a scenario.
OTHER_SPACES = "was trained for other spaces"


class Problem(ABC):
    """What is known before an episode starts. It holds no episode's demand."""

    #: An agent registered as VARIANT.NAME plays this problem in place of the agent NAME.
    variant: ClassVar[str | None] = None
    #: Blocks of an observation that tell nothing more if the forecast is true. `rmgym.train` trains
    #: on the forecast, so its networks ignore them.
    redundant_blocks: ClassVar[tuple[str, ...]] = ()
    #: Whether every observation has an entry of exactly 0 or 1. A model that last saw one without
    #: is then known to have been trained in a wrapper.
    always_shows_a_flag: ClassVar[bool] = False
    #: Which of the environment's observations it shows.
    observation: str = "flat"
    #: If the scenario is a set of instances, a hash of each one (`HasInstances.digests`).
    instance_digests: Sequence[str] = ()

    def set_up(self, build: Callable[["Problem"], "Agent"]) -> "Agent":
        """Return `build(self)`. A set of instances overrides this to build an agent for each."""
        return build(self)

    def all_or_nothing(self) -> Self:
        """Return this problem for an agent that can only accept a request whole, or reject it."""
        return self

    def observing(self, kind: str) -> Self:
        """Return this problem with another of its observations."""
        if kind != self.observation:
            raise NotApplicableError(f'{OTHER_SPACES}: this scenario has no "{kind}" observation')
        return self

    @property
    def layout(self) -> Layout:
        """The blocks of an observation.

        A subclass overrides either this, or both `observation_space` and `observation_blocks`.
        """
        if type(self).observation_blocks is Problem.observation_blocks:
            raise NotImplementedError(f"{type(self).__name__} needs a layout")
        return Layout(*(Block(name, width=n) for name, n in self.observation_blocks.items()))

    @property
    def observation_space(self) -> Any:
        """A Box, or for a graph a Dict."""
        return self.layout.space()

    @property
    def observation_blocks(self) -> dict[str, int]:
        """The name and width of each block of an observation, in order."""
        return self.layout.widths

    @property
    @abstractmethod
    def action_space(self) -> spaces.Space[Any]: ...

    @property
    def optional_blocks(self) -> tuple[str, ...]:
        """The last blocks of an observation, if a model that was trained without them can play."""
        return ()

    @property
    def observation_knows(self) -> Knowledge:
        """What an agent that was trained on this problem's observations knows of demand."""
        return "samples"


def required_space(problem: Problem) -> spaces.Box:
    """Return the observation space without the optional blocks."""
    space = problem.observation_space
    blocks = problem.observation_blocks
    width = space.shape[0] - sum(blocks[name] for name in problem.optional_blocks)
    return spaces.Box(space.low[:width], space.high[:width], dtype=np.float32)


class View(ABC):
    """The current state of a batch of episodes, as read-only arrays with one row per episode.

    The arrays change with each step, so copy any that you want to keep.
    """

    def __init__(self, episodes: Ints, keys: Keys, done: Bools, mask: Bools | None) -> None:
        self._episodes = episodes
        self._keys = keys
        self._done = done
        self._mask = mask
        #: Whether `random` has been called, which marks the agent as randomised.
        self.was_drawn_from = False

    def __len__(self) -> int:
        return len(self._done)

    @property
    def episode(self) -> Ints:
        """Each episode's number."""
        return read_only(self._episodes)

    @property
    def done(self) -> Bools:
        """Whether the episode is over, in which case its action is ignored."""
        return read_only(self._done)

    @property
    def mask(self) -> Bools | None:
        """Which discrete actions can be carried out; None if actions are of another kind."""
        return None if self._mask is None else read_only(self._mask)

    @property
    @abstractmethod
    def step(self) -> Ints:
        """How many decisions have been made."""

    @abstractmethod
    def observation(self) -> Observations:
        """Return the Gymnasium observations that encode this view."""

    def observation_in(self, problem: Any) -> Any:
        """Return the observations of another kind, such as a graph, for the same state.

        Args:
            problem: What the problem's `observing` returned.
        """
        return self.observation()

    def random(self, draw: int = 0) -> Floats:
        """Return a number between 0 and 1 for each episode, fixed by seed, episode and step.

        Args:
            draw: 1, 2, ... gives further independent numbers in the same step.
        """
        self.was_drawn_from = True
        return step_uniforms(self._keys, self.step, whole_number("draw", draw, 0, 2**62))


class Agent(ABC):
    """A policy that decides for a whole batch of episodes at once.

    Options are keyword arguments after `problem`. The constructor raises NotApplicableError for a
    problem that the policy cannot play.

    Args:
        problem: What is known before an episode starts, such as capacities and fares.
    """

    #: What the agent knows of demand. Reports show it.
    knows: Knowledge = "unstated"
    #: What a decision may depend on: the "observation" alone, that and the "sales" of each product,
    #: or the episode's whole "history". The first two allow exact evaluation. "unknown" is for a
    #: user's function or model, which may hide a memory.
    depends_on: Literal["observation", "sales", "history", "unknown"] = "history"
    #: Whether the time, or the state of demand, can change a decision. If not, an audit has fewer
    #: distinct episodes to try.
    reads_clock = True
    #: What a reader of its figures must know. Reports show it.
    caveat: str | None = None
    #: A bound on any policy's expected value that the agent has found, with its name.
    upper_bound: tuple[str, float] | None = None
    #: Whether it was trained. Exact evaluation takes longer over such an agent.
    is_learner = False
    #: How many steps it trained for in each environment, if that is known.
    trained_steps = 0.0
    #: The time at which its training data ends, in the units of `CutFromData.data_span`.
    trained_until: float | None = None
    #: The `Origin` of its training, where that is known.
    trained_on: Any = None
    #: The memory that it keeps for each episode, if that is much. Batches are sized to it.
    bytes_per_episode = 0
    #: The most episodes that it may be shown at once, if its memory could mix them up.
    batch_limit: int | None = None
    #: Whether this baseline is estimated to be so slow here that it plays only when named.
    is_slow = False

    def __init__(self, problem: Any) -> None:
        self.problem = problem

    def start(self, fresh: Bools) -> None:  # noqa: B027 - most agents remember nothing
        """Forget what was kept for the rows in which new episodes begin.

        Args:
            fresh: True for those rows. When all are, the batch may be of a new size.
        """

    @abstractmethod
    def act(self, view: Any) -> ArrayLike:
        """Return an action for each row of the view.

        Args:
            view: The present of a batch of episodes, in read-only arrays.
        """

    def accept_chance(self, view: Any) -> Floats | None:
        """For an agent that randomises at each request, return its probability of accepting.

        Args:
            view: As for `act`.
        """
        return None

    def mixture(self) -> list[tuple[float, "Agent"]]:
        """For an agent that draws one policy an episode, return each with its probability."""
        return [(1.0, self)]

    def bid_prices(self, view: Any) -> Floats | None:
        """For an agent that prices each resource, return what it asks for one unit of each.

        A bid price is the estimated value of keeping a unit, such as a seat, for later customers.

        Args:
            view: The one that `act` has just been given. The result has a row for each of its rows.
        """
        return None

    def limits(self) -> dict[str, Any] | None:
        """For an agent that follows fixed booking limits, return those limits for display.

        Each value of the dict is either a list with an entry for each fare class, or a scalar.
        """
        return None


# A user's function may hide a random generator. To detect one, the function is asked about the same
# states again, until at least this many decisions have been compared.
_DECISIONS_COMPARED = 1000


class NotExactError(Exception):
    """The scenario or the agent does not allow exact evaluation. The message says why."""


class Budget:
    """How far exact evaluation may go. Unless it is thorough, it stays within about a second."""

    def __init__(self, thorough: bool) -> None:
        self.thorough = thorough
        # The work that remains, counted in states visited.
        self._left = 30_000_000 if thorough else 1_000_000

    def spend(self, states: int, rounds_left: int = 1) -> None:
        """Charge for one round of `states`. Refuse if `rounds_left` such rounds would not fit."""
        cost = states + 500  # a round costs as much as some hundreds of states
        if cost * rounds_left > self._left:
            raise NotExactError("it has too many states")
        self._left -= cost


def require_no_memory(agent: Agent, thorough: bool) -> None:
    """Raise NotExactError if the agent has a memory.

    An agent whose memory is "unknown" is refused too, unless `thorough` is set.
    """
    if agent.depends_on == "history" or (agent.depends_on == "unknown" and not thorough):
        raise NotExactError("its decisions may depend on more than the present state")


def certain_actions(agent: Agent, view: View) -> Array:
    """Return the agent's actions in made-up states, or raise NotExactError if they may vary."""

    def ask() -> Array:
        agent.start(np.ones(len(view), bool))
        return checked_actions(agent.act(view), agent.problem.action_space, len(view))

    actions = ask()
    # -(-a // b) is a / b rounded up.
    repeats = -(-_DECISIONS_COMPARED // len(view)) if agent.depends_on == "unknown" else 0
    if view.was_drawn_from or any((ask() != actions).any() for _ in range(repeats)):
        raise NotExactError("it does not always act alike in the same state")
    require_no_memory(agent, thorough=True)  # a recurrent model shows itself only by acting
    return actions
