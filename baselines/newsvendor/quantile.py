"""The newsvendor by sample average approximation, which ignores advice once it has seen demand."""

from typing import Any

import numpy as np

from baselines.newsvendor.base import Remembering
from rmgym.core import Floats, Ints, Problem
from rmgym.jit import compiled
from rmgym.tasks.newsvendor import NewsvendorView, fractile_rank


class Quantile(Remembering):
    """Stock the critical fractile of this episode's demand so far; at first, the mean advice."""

    knows = "nothing"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.bytes_per_episode = 8 * self.problem.horizon

    def initial_memory(self) -> dict[str, Any]:
        return {"sorted": np.zeros(self.problem.horizon), "count": 0, "stock": 0.0}

    def learn(self, rows: Ints, demand: Floats) -> None:
        memory = self.memory
        _insert(
            rows, demand, self.problem.fractile, memory["sorted"], memory["count"], memory["stock"]
        )

    def amounts(self, view: NewsvendorView) -> Floats:
        return np.where(self.memory["count"], self.memory["stock"], view.advice.mean(axis=1))


@compiled
def _insert(
    rows: Ints, demand: Floats, fractile: float, ordered: Floats, counts: Ints, stocks: Floats
) -> None:
    """Insert a demand into each of these rows, sorted up to `counts`, and find its new stock."""
    for k, row in enumerate(rows):
        position = counts[row]
        while position and ordered[row, position - 1] > demand[k]:
            ordered[row, position] = ordered[row, position - 1]
            position -= 1
        ordered[row, position] = demand[k]
        counts[row] += 1
        stocks[row] = ordered[row, fractile_rank(fractile, counts[row])]
