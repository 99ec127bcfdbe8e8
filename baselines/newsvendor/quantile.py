"""The sample-average newsvendor, which takes no advice once it has seen demand."""

import numpy as np

from baselines.newsvendor.base import Remembering
from rmgym.core import Bools, Floats, Ints, Problem
from rmgym.jit import compiled
from rmgym.tasks.newsvendor import NewsvendorView, fractile_rank


class Quantile(Remembering):
    """Stock the critical fractile of this episode's demand so far; at first, the mean advice."""

    knows = "nothing"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.bytes_per_episode = 8 * self.problem.horizon
        self._sorted = np.zeros((0, self.problem.horizon))
        self._counts = np.zeros(0, np.int64)

    def start(self, fresh: Bools) -> None:
        super().start(fresh)
        if len(fresh) != len(self._counts):
            self._sorted = np.zeros((len(fresh), self.problem.horizon))
            self._counts = np.zeros(len(fresh), np.int64)
        self._counts[fresh] = 0

    def learn(self, rows: Ints, demand: Floats) -> None:
        _insert(rows, demand, self._sorted, self._counts)

    def amounts(self, view: NewsvendorView) -> Floats:
        fractiles = _fractiles(self._sorted, self._counts, self.problem.fractile)
        return np.where(self._counts > 0, fractiles, view.advice.mean(axis=1))


@compiled
def _insert(rows: Ints, demand: Floats, ordered: Floats, counts: Ints) -> None:
    for k, row in enumerate(rows):
        place = counts[row]
        while place and ordered[row, place - 1] > demand[k]:
            ordered[row, place] = ordered[row, place - 1]
            place -= 1
        ordered[row, place] = demand[k]
        counts[row] += 1


@compiled
def _fractiles(ordered: Floats, counts: Ints, fractile: float) -> Floats:
    amounts = np.empty(len(counts))
    for row, count in enumerate(counts):
        amounts[row] = ordered[row, fractile_rank(fractile, count)]
    return amounts
