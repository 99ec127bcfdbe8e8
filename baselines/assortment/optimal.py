"""`dp`: the policy of most expected revenue, by recursion over time and all capacities."""

import math

import numpy as np

from baselines.assortment.base import ByMargins
from baselines.size import refuse_if_large
from rmgym.core import Floats, Ints, NotApplicableError, Problem
from rmgym.tasks.assortment import AssortmentProblem, AssortmentView


def usable_capacities(problem: AssortmentProblem) -> Ints:
    """Capacity beyond what all periods could sell changes nothing."""
    usable = np.minimum(problem.capacities, problem.horizon * problem.usage.max(axis=1))
    return np.asarray(usable, np.int64)


class Optimal(ByMargins):
    """V_t(x) = V_t+1(x) + the most that a set gains at margins f_j - V_t+1(x) + V_t+1(x - A_j)."""

    def __init__(self, problem: Problem, update: bool = True) -> None:
        super().__init__(problem)
        problem = self.problem
        if (is_mixture := len(problem.forecast.prior) > 1) and update:
            raise NotApplicableError("cannot learn demand here; dp:update=false plans for the mean")
        if not self.chooser.is_exact:
            raise NotApplicableError("the problem is too large: too many products share segments")
        self._tops = usable_capacities(problem)
        shape = (self._tops + 1).tolist()
        stored = math.prod(shape) * (problem.horizon + 1)
        refuse_if_large(
            max(stored, math.prod(shape) * len(problem.fares)), stored * self.chooser.work
        )
        self._strides = np.cumprod([1, *shape[:-1]])
        self._moves = (self._strides @ problem.usage).astype(np.int64)
        states = np.arange(math.prod(shape))
        remaining = states[:, None] // self._strides % shape
        fits = np.column_stack([(units <= remaining).all(axis=1) for units in problem.usage.T])
        after_sale = np.where(fits, states[:, None] - self._moves, states[:, None])
        fares = np.where(fits, problem.fares, -1.0)
        self._values = self.values_by_period(fares, after_sale)
        #: Its expected revenue, from its own recursion.
        self.expected_value = float(self._values[0, -1])
        if not is_mixture:
            self.upper_bound = "optimal policy", self.expected_value

    def margins(self, view: AssortmentView) -> Floats:
        later = np.minimum(view.step + 1, self.problem.horizon)[:, None]
        states = (np.minimum(view.remaining, self._tops).astype(np.int64) @ self._strides)[:, None]
        after_sale = self._values[later, np.maximum(states - self._moves, 0)]
        return np.asarray(self.problem.fares + after_sale - self._values[later, states])
