"""Pricing while learning which of a mixture's demand curves is the true one."""

import math
from itertools import combinations_with_replacement
from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from baselines.pricing.base import PricePolicy, candidates
from baselines.size import refuse_if_large
from rmgym.core import Floats, Ints, NotApplicableError, Problem, Whole, limits
from rmgym.tasks.pricing import PricingView

Grid = Annotated[Whole, Field(ge=1, le=10_000)]

_POINTS = 41
_FINEST = 100
_COARSEST = 10
_QUICK_UPDATES = 10**9


class _OverComponents(PricePolicy):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._menu, self._table = candidates(self.problem, _POINTS)
        self._top = min(self.problem.capacity, self.problem.horizon)

    def _place(self, view: PricingView) -> tuple[Ints, Ints]:
        """Return the next period, and the stock; 1 with none, when any price will do."""
        return np.minimum(view.step + 1, self.problem.horizon), view.remaining.clip(
            1, max(self._top, 1)
        )


class Qmdp(_OverComponents):
    """Price as if the true curve would be told after this period.

    It knows the mixture. Each component k has its own values V^k, and it posts the price p that
    maximises Σ β_k q_k(p) (p − V^k_t+1(x) + V^k_t+1(x − 1)), where β is the posterior.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem = self.problem
        components = len(self._table)
        if components == 1:
            raise NotApplicableError("is for a mixture of demand curves", is_routine=True)
        shape = problem.horizon + 1, max(self._top, 1) + 1, components
        refuse_if_large(math.prod(shape), math.prod(shape) * len(self._menu))
        self._values = values = np.zeros(shape)
        for period in reversed(range(problem.horizon)):
            costs = np.diff(values[period + 1], axis=0)[..., None]
            gains = (self._table * (self._menu - costs)).max(axis=2)
            values[period, 1:] = values[period + 1, 1:] + gains
        if not problem.forecast.curves:
            self.upper_bound = "known curve", float(values[0, self._top] @ problem.forecast.prior)

    def prices(self, view: PricingView) -> Floats:
        later, stock = self._place(view)
        costs = self._values[later, stock] - self._values[later, stock - 1]
        gains = np.einsum(
            "ek,kp,ekp->ep", view.posterior, self._table, self._menu - costs[..., None]
        )
        return np.asarray(self._menu[gains.argmax(axis=1)])


class OverBeliefs(_OverComponents):
    """The recursion on stock x and belief β, which knows the mixture.

    A price p sells with probability s = Σ β_k q_k(p), after which the belief is β⁺, and else β⁻:

        V_t(x, β) = the most over p of s (p + V_t+1(x − 1, β⁺)) + (1 − s) V_t+1(x, β⁻)

    V is kept at beliefs that are multiples of 1 / `grid`, and is interpolated between them. It is
    convex in β, so this overstates it, and gives an upper bound. Play uses the exact belief.
    """

    def __init__(self, problem: Problem, grid: int | None) -> None:
        super().__init__(problem)
        problem = self.problem
        components = len(self._table)
        rows = (problem.horizon + 1) * (max(self._top, 1) + 1)

        def size(grid: int) -> tuple[int, int]:
            stored = rows * math.comb(grid + components - 1, grid)
            return stored, 2 * stored * components * len(self._menu)

        def is_quick(grid: int) -> bool:
            return size(grid)[0] <= limits.TABLE_CELLS and size(grid)[1] <= _QUICK_UPDATES

        self._grid = grid or next(filter(is_quick, range(_FINEST, _COARSEST, -1)), _COARSEST)
        try:
            refuse_if_large(*size(self._grid))
        except NotApplicableError as refusal:
            raise NotApplicableError(f"cannot learn demand here: {refusal}; qmdp can") from None
        self._values = self._solve()
        if not problem.forecast.curves:  # on a range, other prices than those tried might earn more
            corners, weights = self._corners(problem.forecast.prior)
            self.upper_bound = "Bayes", float(weights @ self._values[0, corners, self._top])

    def _solve(self) -> Floats:
        """Return the values [period, belief, stock]."""
        # A belief of the grid is given by its sums over components k on, times `grid`.
        rising = combinations_with_replacement(range(self._grid + 1), len(self._table) - 1)
        tails = np.array(list(rising))[:, ::-1]
        tails = tails[self._number(tails).argsort()]
        beliefs = -np.diff(tails, prepend=self._grid, append=0) / self._grid
        probabilities, corners, weights = self._outcomes(beliefs)
        points = len(beliefs)
        choices = probabilities[0].size
        starts = np.arange(0, corners.size + 1, len(self._table))
        entries = (probabilities[..., None] * weights).ravel(), corners.ravel(), starts
        moves = scipy.sparse.csr_array(entries, shape=(points * choices, points))
        revenues = (probabilities[..., 1] * self._menu)[..., None]
        values = np.zeros((self.problem.horizon + 1, points, max(self._top, 1) + 1))
        for period in reversed(range(self.problem.horizon)):
            later = (moves @ values[period + 1]).reshape(*probabilities.shape, -1)
            values[period, :, 1:] = (revenues + later[:, :, 1, :-1] + later[:, :, 0, 1:]).max(
                axis=1
            )
        return values

    def _outcomes(self, beliefs: Floats) -> tuple[Floats, Ints, Floats]:
        """By [belief, price, sales]: the probability, and the next belief's corners."""
        joint = beliefs[:, None, None] * np.stack([1 - self._table.T, self._table.T], axis=1)
        probabilities = joint.sum(axis=-1)
        return probabilities, *self._corners(joint / np.maximum(probabilities, 1e-300)[..., None])

    def _corners(self, beliefs: Floats) -> tuple[Ints, Floats]:
        """Return the grid's beliefs around each, in Freudenthal's simplex, and their weights."""
        tails = (self._grid * beliefs[..., :0:-1].cumsum(axis=-1)[..., ::-1]).clip(0, self._grid)
        base = np.minimum(tails.astype(np.int64), self._grid - 1)
        order = np.argsort(base - tails, axis=-1, kind="stable")
        # Corner c is a step further in the c coordinates that have the largest remainders.
        steps = order.argsort(axis=-1)[..., None, :] < np.arange(beliefs.shape[-1])[:, None]
        remainders = np.take_along_axis(tails - base, order, -1)
        return self._number(base[..., None, :] + steps), -np.diff(remainders, prepend=1, append=0)

    def _number(self, tails: Ints) -> Ints:
        """Number the grid's beliefs from 0, by the combinatorial number system."""
        places = np.arange(tails.shape[-1], 0, -1)
        counts = scipy.special.comb(np.arange(self._grid + 1)[:, None] + places - 1, places)
        return np.asarray(
            counts.round().astype(np.int64)[tails, np.arange(len(places))].sum(axis=-1)
        )

    def prices(self, view: PricingView) -> Floats:
        later, stock = (each[:, None, None, None] for each in self._place(view))
        probabilities, corners, weights = self._outcomes(view.posterior)
        values = (weights * self._values[later, corners, stock - np.arange(2)[:, None]]).sum(
            axis=-1
        )
        totals = probabilities[..., 1] * self._menu + (probabilities * values).sum(axis=-1)
        return np.asarray(self._menu[totals.argmax(axis=1)])
