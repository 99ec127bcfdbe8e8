"""The Adversary protocol: how a family lets an audit choose its episodes.

An audit searches for the episodes in which an agent does worst against hindsight, the best value
possible with all demand known in advance. Each family of environments supplies an Adversary, which
proposes episodes and mutates them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmgym.core.agent import Agent
from rmgym.core.arrays import Array, Floats
from rmgym.core.game import Game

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
    """Chooses whole episodes in advance. It knows the agent, but not the agent's random draws."""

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
