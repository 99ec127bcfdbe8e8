"""The base classes of the newsvendor policies."""

from abc import abstractmethod
from typing import Any

import numpy as np
import scipy

from baselines import needs
from rmgym.core import Agent, Array, Bools, Floats, Ints, Knowledge, Problem
from rmgym.tasks.newsvendor import NewsvendorProblem, NewsvendorView

# Keeps the safety stock finite where a cost is 0.
_EXTREME_FRACTILE = 1e-6


def safety_factor(problem: NewsvendorProblem) -> float:
    """Return z: how many standard deviations above its mean to stock, if demand is normal."""
    fractile = np.clip(problem.fractile, _EXTREME_FRACTILE, 1 - _EXTREME_FRACTILE)
    return float(scipy.special.ndtri(fractile))


class Newsvendor(Agent):
    """A policy that chooses amounts of stock, which are then turned into actions."""

    knows: Knowledge = "bounds"
    problem: NewsvendorProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(needs.newsvendor(problem))

    def act(self, view: NewsvendorView) -> Floats:
        return self.problem.stock(self.amounts(view))

    @abstractmethod
    def amounts(self, view: NewsvendorView) -> Floats:
        """Return how much to stock in each episode."""


class Remembering(Newsvendor):
    """A policy with a memory for each episode.

    It learns each period's demand once, however often it is asked to act in that period.
    """

    #: The arrays of `initial_memory`, with a row an episode; and "period", in which the policy
    #: was last asked to act.
    memory: dict[str, Array] = {}

    @abstractmethod
    def initial_memory(self) -> dict[str, Any]:
        """Return what one episode starts with, as numbers and arrays by name."""

    @abstractmethod
    def learn(self, rows: Ints, demand: Floats) -> None:
        """Take in the demand of the period that these episodes have just played."""

    def start(self, fresh: Bools) -> None:
        initial = self.initial_memory() | {"period": 0}
        if len(fresh) != len(self.memory.get("period", ())):
            self.memory = {name: np.repeat([x], len(fresh), axis=0) for name, x in initial.items()}
        for name, value in initial.items():
            self.memory[name][fresh] = value

    def act(self, view: NewsvendorView) -> Floats:
        period = self.memory["period"]
        rows = np.flatnonzero(view.step > period)
        self.learn(rows, view.last_demand[rows])
        period[rows] = view.step[rows]
        return super().act(view)
