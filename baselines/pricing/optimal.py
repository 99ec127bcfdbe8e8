"""`dp` and `qmdp`: prices by dynamic programming (Gallego and van Ryzin, 1994, in periods).

Learning which of a mixture's demand curves is the true one is a POMDP, whose *belief* is the
posterior over the mixture's components. `Qmdp` is the QMDP heuristic, and `OverBeliefs`, which `dp`
plays, is value iteration on a grid of beliefs.
"""

import math
from itertools import combinations_with_replacement
from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from baselines import refuse_if_large
from baselines.pricing.heuristics import PricePolicy
from rmgym.core import Count, Floats, Ints, NotApplicableError, Problem, limits
from rmgym.tasks.pricing import PricingProblem, PricingView

# By default, the grid of beliefs is the finest from _COARSEST to _FINEST divisions that takes at
# most _QUICK_UPDATES updates.
_FINEST = 100
_COARSEST = 10
_QUICK_UPDATES = 10**9


def optimal(
    problem: PricingProblem,
    update: bool = True,
    grid: Annotated[Count, Field(le=10_000)] | None = None,
) -> PricePolicy:
    """The prices of most expected revenue. Under a mixture it learns, unless `update` is false."""
    learns = update and len(problem.forecast.prior) > 1
    return OverBeliefs(problem, grid) if learns else _OnOneCurve(problem)


class _OnOneCurve(PricePolicy):
    """The optimal prices where a price p sells with a known probability P(p), or a mixture's mean.

    V_t(x) = V_t+1(x) + the most, over p, of P(p) × (p - V_t+1(x) + V_t+1(x - 1)). A unit is never
    worth more than the highest price, so closing sales never pays.
    """

    # On a continuous range, the number of prices that are tabulated.
    points = 201

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        problem = self.problem
        prior = problem.forecast.prior
        probabilities = prior @ self.table
        shape = problem.horizon + 1, self.stock + 1
        stored = shape[0] * shape[1]
        refuse_if_large(stored, stored * (1 if self.curve else len(self.menu)))
        self._prices = np.full(shape, np.inf)
        #: [period, stock]: the revenue still to be expected as a period begins.
        self.values = np.zeros(shape)
        values = np.zeros(self.stock + 1)
        for period in reversed(range(problem.horizon)):
            costs = np.diff(values)
            if self.curve:
                allowed = problem.prices
                prices = self.curve.best_price(costs).clip(allowed.lowest, allowed.highest)
                values[1:] += self.curve.probability(prices) * (prices - costs)
            else:
                gains = probabilities * (self.menu - costs[:, None])
                prices = self.menu[gains.argmax(axis=1)]
                values[1:] += gains.max(axis=1)
            self._prices[period, 1:] = prices
            self.values[period] = values
        #: Its expected revenue, from its own recursion.
        self.expected_value = float(values[-1])
        if len(prior) > 1:
            self.caveat = "plans for the mean demand, and does not learn"
        else:
            self.upper_bound = "optimal policy", self.expected_value

    def prices(self, view: PricingView) -> Floats:
        return self._prices[view.step, np.minimum(view.remaining, self.stock)]


class _Learning(PricePolicy):
    """A policy with values for each period, and each stock up to `_most`, which is at least 1."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._most = max(self.stock, 1)

    def _next_period_and_stock(self, view: PricingView) -> tuple[Ints, Ints]:
        """Return indices into the values. No stock counts as 1, since any price will then do."""
        return np.minimum(view.step + 1, self.problem.horizon), view.remaining.clip(1, self._most)


class Qmdp(_Learning):
    """Price as if the true curve would be told after this period.

    It knows the mixture. Each component k has its own values V^k, and it posts the price p that
    maximises Σ β_k q_k(p) (p − V^k_t+1(x) + V^k_t+1(x − 1)), where β is the posterior.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        horizon = self.problem.horizon
        forecast = self.problem.forecast
        if len(self.table) == 1:
            raise NotApplicableError("is for a mixture of demand curves", is_routine=True)
        shape = horizon + 1, self._most + 1, len(self.table)
        refuse_if_large(math.prod(shape), math.prod(shape) * len(self.menu))
        self._values = values = np.zeros(shape)
        for period in reversed(range(horizon)):
            later = values[period + 1]
            costs = np.diff(later, axis=0)[..., None]
            values[period, 1:] = later[1:] + (self.table * (self.menu - costs)).max(axis=2)
        if not forecast.curves:  # on a range, other prices than those tried might earn more
            self.upper_bound = "known curve", float(values[0, self.stock] @ forecast.prior)

    def prices(self, view: PricingView) -> Floats:
        later, stock = self._next_period_and_stock(view)
        costs = self._values[later, stock] - self._values[later, stock - 1]
        gains = np.einsum("ek,kp,ekp->ep", view.posterior, self.table, self.menu - costs[..., None])
        return np.asarray(self.menu[gains.argmax(axis=1)])


class OverBeliefs(_Learning):
    """The Bayes-optimal prices, by a recursion on stock x and belief β. It knows the mixture.

    A price p sells with probability s = Σ β_k q_k(p), after which the belief is β⁺, and else β⁻:

        V_t(x, β) = the most over p of s (p + V_t+1(x − 1, β⁺)) + (1 − s) V_t+1(x, β⁻)

    V is kept at beliefs that are multiples of 1 / `grid`, and is interpolated between them. It is
    convex in β, so this overstates it, and gives an upper bound. Play uses the exact belief.
    """

    def __init__(self, problem: Problem, grid: int | None) -> None:
        super().__init__(problem)
        components = len(self.table)
        rows = (self.problem.horizon + 1) * (self._most + 1)
        for tried in [grid] if grid else range(_FINEST, _COARSEST - 1, -1):
            beliefs = math.comb(tried + components - 1, tried)
            updates = 2 * rows * beliefs * self.table.size
            # The corners of each belief's outcomes may take more room than the values do.
            stored = beliefs * max(rows, 2 * self.table.size * components)
            if stored <= limits.TABLE_CELLS and updates <= _QUICK_UPDATES:
                break
        try:
            refuse_if_large(stored, updates)
        except NotApplicableError as refusal:
            raise NotApplicableError(f"cannot learn demand here: {refusal}; qmdp can") from None
        self._grid = tried
        self._values = self._solve()
        forecast = self.problem.forecast
        if not forecast.curves:  # on a range, other prices than those tried might earn more
            corners, weights = self._corners(forecast.prior)
            self.upper_bound = "Bayes", float(weights @ self._values[0, corners, self.stock])

    def _solve(self) -> Floats:
        """Return the values [period, belief, stock]."""
        # A belief of the grid is given by its *tails*: its sums from component k on, times `grid`.
        rising = combinations_with_replacement(range(self._grid + 1), len(self.table) - 1)
        tails = np.array(list(rising))[:, ::-1]
        tails = tails[self._number(tails).argsort()]
        beliefs = -np.diff(tails, prepend=self._grid, append=0) / self._grid
        probabilities, corners, weights = self._outcomes(beliefs)
        # A row for each [belief, price, sales], with the probability of moving to each belief.
        starts = np.arange(0, corners.size + 1, len(self.table))
        entries = (probabilities[..., None] * weights).ravel(), corners.ravel(), starts
        moves = scipy.sparse.csr_array(entries, shape=(probabilities.size, len(beliefs)))
        revenues = (probabilities[..., 1] * self.menu)[..., None]
        values = np.zeros((self.problem.horizon + 1, len(beliefs), self._most + 1))
        for period in reversed(range(self.problem.horizon)):
            later = (moves @ values[period + 1]).reshape(*probabilities.shape, -1)
            # `later` is [belief, price, sales (0 or 1), stock]. A sale leaves one unit less.
            by_price = revenues + later[:, :, 1, :-1] + later[:, :, 0, 1:]
            values[period, :, 1:] = by_price.max(axis=1)
        return values

    def _outcomes(self, beliefs: Floats) -> tuple[Floats, Ints, Floats]:
        """Return by [belief, price, sales] the probability, and the next belief's `_corners`."""
        joint = beliefs[:, None, None] * np.stack([1 - self.table.T, self.table.T], axis=1)
        probabilities = joint.sum(axis=-1)
        return probabilities, *self._corners(joint / probabilities.clip(1e-300)[..., None])

    def _corners(self, beliefs: Floats) -> tuple[Ints, Floats]:
        """Return the grid's beliefs around each, in Freudenthal's simplex, and their weights."""
        tails = (self._grid * beliefs[..., :0:-1].cumsum(axis=-1)[..., ::-1]).clip(0, self._grid)
        base = np.minimum(tails.astype(int), self._grid - 1)
        order = np.argsort(base - tails, axis=-1, kind="stable")
        # Corner c is a step further in the c coordinates that have the largest remainders.
        steps = order.argsort(axis=-1)[..., None, :] < np.arange(beliefs.shape[-1])[:, None]
        remainders = np.take_along_axis(tails - base, order, -1)
        return self._number(base[..., None, :] + steps), -np.diff(remainders, prepend=1, append=0)

    def _number(self, tails: Ints) -> Ints:
        """Number the grid's beliefs from 0, by the combinatorial number system."""
        places = np.arange(tails.shape[-1], 0, -1)
        counts = scipy.special.comb(np.arange(self._grid + 1)[:, None] + places - 1, places)
        return np.asarray(counts.round().astype(int)[tails, np.arange(len(places))].sum(axis=-1))

    def prices(self, view: PricingView) -> Floats:
        later, stock = (each[:, None, None, None] for each in self._next_period_and_stock(view))
        probabilities, corners, weights = self._outcomes(view.posterior)
        at_corners = self._values[later, corners, stock - np.arange(2)[:, None]]
        values = (weights * at_corners).sum(axis=-1)
        totals = probabilities[..., 1] * self.menu + (probabilities * values).sum(axis=-1)
        return np.asarray(self.menu[totals.argmax(axis=1)])
