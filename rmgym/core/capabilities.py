"""Optional abilities of an environment, as abstract base classes.

A Task describes an environment, and a Game plays a batch of its episodes. One that has an ability
adds that class to its bases, and callers test for it with `isinstance`. *Hindsight* is the most
that could be earned in an episode by someone who knew all of it in advance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rmgym.core.agent import Agent, Problem
from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys
from rmgym.core.controls import ControlTable, Questions
from rmgym.core.game import Game, Task
from rmgym.core.tracking import DecisionTracker, Requests
from rmgym.inputs.errors import InputError, NotApplicableError


class HasForecast(ABC):
    """A Task that tells agents a distribution of demand, from which bounds can be computed."""

    @property
    @abstractmethod
    def follows_forecast(self) -> bool:
        """Whether episodes are drawn from the very distribution that agents are told."""

    @abstractmethod
    def on_forecast(self) -> Self:
        """Return the task that agents train on: `forecast` is its demand, and it has no `scale`."""


class CutFromData(ABC):
    """A Task whose episodes may be cut from data, with a training split and a test split."""

    @property
    @abstractmethod
    def episode_names(self) -> list[str] | None:
        """The name of each episode in the data, which play cycles through. None without data."""

    @property
    @abstractmethod
    def data_span(self) -> tuple[float, float] | None:
        """Where the episodes start and end in their data."""

    @property
    def data_digest(self) -> str:
        """A digest of what was read from a file that the arguments still name."""
        return ""

    @abstractmethod
    def for_training(self) -> Self:
        """Return the task on the training split."""

    @abstractmethod
    def for_evaluation(self, has_learner: bool, trained_until: float) -> Self:
        """Return the task on the split that agents are judged on, unless the user chose one.

        No episode of that starts before `trained_until`, a point as in `data_span`.
        """


class HasInstances(ABC):
    """A Task whose episodes are on many instances, some for training and others for evaluation."""

    #: Seeds this far apart meet the same instances, so that a batch needs only so many at a time.
    lanes = 32
    #: Within each run of this many seeds, those that are `lanes` apart meet the same instances.
    seeds_that_share = 1024
    part: str | None

    @property
    @abstractmethod
    def count(self) -> int | None:
        """How many instances there are; None if they are endless."""

    @property
    @abstractmethod
    def digests(self) -> list[str]:
        """Digests of the set. Two sets that share one may have an instance in common."""

    @abstractmethod
    def instance_numbers(self, seeds: Keys, episodes: Ints) -> Ints:
        """Return the instance that each episode is played on."""

    @abstractmethod
    def name_of(self, number: int) -> str: ...

    @abstractmethod
    def identity_of(self, number: int) -> str:
        """Return the `identity` that the instance has as a scenario by itself."""

    @abstractmethod
    def in_part(self, part: str) -> Self:
        """Return the task on the instances of "train", "test" or "all"."""


class HasExactValues(ABC):
    """A Task on which expectations can be computed with no sampling."""

    @abstractmethod
    def exact_value(self, agent: Agent, thorough: bool) -> float:
        """Return the agent's expected value, or raise NotExactError."""

    @abstractmethod
    def exact_hindsight(self, thorough: bool) -> float | None:
        """Return expected hindsight, if that can be had."""


def first_hindsight(task: Task) -> float:
    """Return the hindsight of one episode, which is the expected one if all are alike."""
    game = task.game(1)
    game.start_all()
    return float(game.hindsight[0])


#: One episode's demand, in a form that only its Adversary reads. Shorter ones are simpler.
Script = Array


@dataclass(frozen=True)
class Misreport:
    """The most gainful lie about preferences that an audit found. It is falsy if none gains."""

    #: How many lies were tried.
    tried: int
    #: The participant in the market who lies (not the RL agent), or None if no lie gains.
    agent: int | None = None
    #: That participant's true ranking of the objects, and the false one.
    truth: list[int] | None = None
    lie: list[int] | None = None
    #: In the liar's true utility; for a randomised mechanism, the mean over its draws.
    gain: float = 0.0
    #: Half the width of a 95% interval on the gain, if those draws had to be sampled.
    margin: float | None = None
    #: The market in which all tell the truth.
    scenario: dict[str, Any] | None = None

    def __bool__(self) -> bool:
        return self.agent is not None


class Adversary(ABC):
    """Proposes and mutates whole episodes, for an audit's search for an agent's worst ones.

    It chooses them in advance, and knows the agent, but not the agent's random draws.
    """

    #: The episodes that it may choose among, in words.
    scope: str
    #: The measures of a bad episode: "ratio" is value / hindsight; "regret" is hindsight - value.
    measures: tuple[str, ...] = ("ratio", "regret")
    #: How to read what `describe` gives.
    described_as = "requests at each fare"

    @abstractmethod
    def openings(self) -> list[Script]:
        """Return the episodes that a search starts from: those that theory says are hardest."""

    def everything(self, agent: Agent, most: int) -> list[Script] | None:
        """Return every episode that `agent` could tell apart, unless there are more than `most`."""
        return None

    @abstractmethod
    def mutate(self, script: Script, rng: np.random.Generator) -> Script:
        """Return an episode in scope that differs a little from this one."""

    @abstractmethod
    def game(self, scripts: Sequence[Script]) -> Game:
        """Return a Game, not yet started, whose envs will play these episodes."""

    def expected_values(self, scripts: Sequence[Script], agent: Agent) -> Floats | None:
        """Return a randomised agent's mean value on each episode, if that can be had exactly."""
        return None

    def misreport(
        self, agent: Agent, is_randomised: bool, episodes: int, seed: int
    ) -> Misreport | None:
        """Look for someone who gains by lying, in a game where people report what they want."""
        return None

    @abstractmethod
    def arguments(self, script: Script) -> dict[str, Any]:
        """Return the scenario arguments that replay this episode. A value of None removes one."""

    @abstractmethod
    def describe(self, script: Script) -> str:
        """Put an episode into a line of words."""


class Auditable(ABC):
    """A Task whose episodes an adversary can choose."""

    @abstractmethod
    def adversary(self, lower: object, upper: object) -> Adversary:
        """Return what chooses episodes for an audit, within these bounds on demand if given."""


def refuse_bounds(lower: object, upper: object) -> None:
    if lower is not None or upper is not None:
        raise InputError("lower and upper bound the demand of classes, and there are none here")


class CostlyRegretReward(ABC):
    """A Task for which the regret of each step may be slow to compute.

    Its finished Games must then have their `losses` under the value reward too, or no `loss_kinds`.
    """

    @property
    @abstractmethod
    def is_regret_reward_slow(self) -> bool:
        """Whether the evaluator should play with the value reward, and do without its plots."""


class Tracked(ABC):
    """A Game that says where in an episode each decision falls, for the plots in reports."""

    @abstractmethod
    def tracker(self) -> DecisionTracker:
        """Return the object that records this Game's decisions. The Game has just started."""


class LuckMeter(ABC):
    """Follows one Game from its start, and measures how lucky each of its episodes is.

    *Luck* is an estimate of how much chance added to an episode's value. `evaluation/luck.py`
    subtracts it from results, to reduce their noise.
    """

    #: How many kinds of chance there are. `terms` has a column for each.
    kinds = 4

    @abstractmethod
    def note(self, actions: Array) -> None:
        """Take note of a step that the Game has just made with these actions."""

    @abstractmethod
    def terms(self) -> Floats:
        """Return the finished episodes' luck, with a column for each kind of chance.

        Each column has mean 0, for any agent that does not see the future.
        """

    @abstractmethod
    def reference_actions(self) -> Array:
        """Return what a good policy would do now. Its luck stands in for hindsight's."""

    def metering(self, step: Callable[[Array], object]) -> Callable[[Array], None]:
        """Return a stand-in for the Game's `step`, which also takes note of it."""

        def step_and_note(actions: Array) -> None:
            step(actions)
            self.note(actions)

        return step_and_note


#: Takes a problem with known demand, and an effort from 0 to 1 that limits the work. Returns the
#: value function by which a LuckMeter values random events.
Solve = Callable[[Problem, float], Any]


class HasLuck(ABC):
    """A Game whose true demand may have a model, by which luck can be taken out of results."""

    @abstractmethod
    def luck_meter(self, solve: Solve) -> LuckMeter:
        """Return the meter for this Game, which has just started, or raise NotApplicableError."""


class HasControls(ABC):
    """A Game on which an agent can be asked what it would do in states that play has not met."""

    @abstractmethod
    def questions(self, remaining: Floats | None) -> Questions:
        """Return the states to ask about. `remaining` replaces this Game's units left, if given."""


class AsOf(NamedTuple):
    """What was known of dated episodes when one day began."""

    #: The day, as text and as in `CutFromData.data_span`.
    date: str
    day: int
    problem: Problem
    #: Returns an agent's prices. Its arguments are the agent, whether to hold all of the data's
    #: bookings, and a callback for progress.
    prices: Callable[[Agent, bool, Callable[[float], None]], ControlTable]
    #: The episodes that had closed, if any had.
    closed: Task | None


class HasDatedPrices(ABC):
    """A Task whose open episodes an agent can be asked to price."""

    @abstractmethod
    def as_of(self, date: str | None) -> AsOf:
        """Return what was known when this day began: by default, the day after the last booking."""


class ListsRequests(ABC):
    """A Game whose requests are rows of a user's file."""

    @abstractmethod
    def requests(self) -> Requests:
        """Return the requests of all its episodes. The Game has just started."""

    @abstractmethod
    def decisions(self) -> Bools:
        """Return which of them were accepted. The Game has ended."""


class Branching(ABC):
    """A Game whose future can be drawn again, given its past."""

    @abstractmethod
    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Start an episode that is like `origin`'s up to its present, and is then drawn from `key`.

        Both games have one env. The caller repeats the actions that were taken so far. Where the
        rest cannot be drawn, raise `cannot_branch`.
        """


def cannot_branch(reason: str) -> NotApplicableError:
    return NotApplicableError(f"the rest of this episode cannot be drawn afresh: {reason}")
