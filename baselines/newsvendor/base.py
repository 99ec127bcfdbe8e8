"""What the newsvendor policies share."""

from abc import abstractmethod

import numpy as np
import scipy

from baselines import needs
from rmgym.core import Agent, Bools, Floats, Ints, Knowledge, Problem
from rmgym.tasks.newsvendor import NewsvendorProblem, NewsvendorView

# Keeps the safety stock finite where a cost is 0.
_EXTREME_FRACTILE = 1e-6


def deviations_of_safety(problem: NewsvendorProblem) -> float:
    """Return how many deviations above its mean to stock, if demand is normal."""
    fractile = np.clip(problem.fractile, _EXTREME_FRACTILE, 1 - _EXTREME_FRACTILE)
    return float(scipy.special.ndtri(fractile))


class Newsvendor(Agent):
    """A policy that thinks in amounts of stock."""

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
    """A policy that is told each period's demand once, however often it is asked to act."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._asked_in = np.zeros(0, np.int64)

    def start(self, fresh: Bools) -> None:
        if len(fresh) != len(self._asked_in):
            self._asked_in = np.zeros(len(fresh), np.int64)
        self._asked_in[fresh] = 0

    def act(self, view: NewsvendorView) -> Floats:
        rows = np.flatnonzero(view.step > self._asked_in)
        self._asked_in[rows] = view.step[rows]
        self.learn(rows, view.last_demand[rows])
        return super().act(view)

    @abstractmethod
    def learn(self, rows: Ints, demand: Floats) -> None:
        """Take in the demand of the period that these episodes have just played."""
