"""The base class of the pricing policies, fixed prices, and prices from the fluid problem.

The seller posts a price in each period, from a list or from a continuous range. A *demand curve*
gives the probability of selling one unit at each price. The forecast may be a *mixture* of several
possible curves, called its *components*, of which one is true.

The *fluid problem* pretends that sales equal their mean. It maximises price * P(sale at price),
with P(sale) at most the *pace*: the stock left divided by the periods left. With 10 units and 40
periods, the pace is 0.25. With a list of prices, the solution may mix two of them.
"""

from abc import abstractmethod

import numpy as np

from baselines import needs
from rmgym.core import Agent, Array, Floats, Knowledge, Problem, StrDict, gamma_draw, uniform
from rmgym.jit import compiled
from rmgym.tasks.pricing import Curve, PricingProblem, PricingView, expected_sales


class PricePolicy(Agent):
    """An agent that posts a price in each period."""

    knows: Knowledge = "distribution"
    depends_on = "observation"
    problem: PricingProblem
    #: How many prices to try, if they come from a range.
    points = 41

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem := needs.of_kind(problem, PricingProblem, "Pricing"))
        curves = problem.forecast.curves
        #: The demand curve, if prices come from a range and it is known.
        self.curve = curves[0] if len(curves) == 1 else None
        #: The prices to choose from, and the probability of a sale by [component, price].
        self.menu = problem.prices.levels.copy()
        self.table = problem.forecast.table.copy()
        if curves:
            self.menu = np.linspace(problem.prices.lowest, problem.prices.highest, self.points)
            self.table = np.array([curve.probability(self.menu) for curve in curves])
        #: The most units that can be sold.
        self.stock = min(problem.capacity, problem.horizon)

    @abstractmethod
    def prices(self, view: PricingView) -> Floats:
        """Return each episode's price. Infinity closes sales, or on a range posts the top price."""

    def act(self, view: PricingView) -> Array:
        return self.problem.prices.action_for(self.prices(view))


class LowestPrice(PricePolicy):
    """Sell to anyone who will pay the lowest price."""

    knows = "nothing"

    def prices(self, view: PricingView) -> Floats:
        return np.full(len(view), self.problem.prices.lowest)


class FixedPrice(PricePolicy):
    """Post the one price that earns most on average."""

    points = 2001

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        by_component = expected_sales(self.problem.horizon, self.problem.capacity, self.table)
        sales = self.problem.forecast.prior @ by_component
        self._price = float(self.menu[np.argmax(self.menu * sales)])

    def prices(self, view: PricingView) -> Floats:
        return np.full(len(view), self._price)

    def limits(self) -> StrDict:
        return {"price": self._price}


@compiled
def best_mixes(
    prices: Floats, probabilities: Floats, paces: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Solve the fluid problem on a list of prices, for each row of `probabilities` and `paces`.

    `probabilities` is indexed [row, price]. Return four arrays: the price that sells faster, the
    price that sells slower, the share of periods at the first, and the mean revenue per period. A
    second price of infinity means that sales are closed in the other periods.
    """
    first = np.full_like(paces, np.inf)
    second = first.copy()
    shares = np.ones_like(paces)
    revenues = np.zeros_like(paces)
    for row, pace in enumerate(paces):
        for fast, price in enumerate(prices):
            sales = probabilities[row, fast]
            # slow = -1 stands for closing sales. A price that sells within the pace needs no second
            # price, so only -1 is tried for it.
            for slow in range(-1, len(prices) if sales > pace else 0):
                fewer = probabilities[row, slow] if slow >= 0 else 0.0
                if fewer <= pace:
                    # This solves share * sales + (1 - share) * fewer = pace.
                    share = (pace - fewer) / (sales - fewer) if sales > pace else 1.0
                    revenue = share * sales * price + (1 - share) * fewer * prices[slow]
                    if revenue > revenues[row]:
                        first[row] = price
                        second[row] = prices[slow] if slow >= 0 else np.inf
                        shares[row] = share
                        revenues[row] = revenue
    return first, second, shares, revenues


def _on_a_curve(problem: PricingProblem, curve: Curve, paces: Floats) -> Floats:
    """Return the price that sells at the pace, unless a higher one earns more."""
    prices = np.maximum(curve.best_price(0.0), curve.price_for(paces))
    return prices.clip(problem.prices.lowest, problem.prices.highest)


def fluid_bound(problem: PricingProblem) -> tuple[str, float]:
    """Return the fluid problem's revenue, an upper bound on any policy's expected revenue.

    The bound holds even for a policy that is told which component of a mixture is true.
    """
    forecast = problem.forecast
    pace = problem.capacity / problem.horizon
    if forecast.curves:
        prices = [_on_a_curve(problem, curve, np.array([pace]))[0] for curve in forecast.curves]
        sales = [curve.probability(p) for curve, p in zip(forecast.curves, prices, strict=True)]
        revenues = np.minimum(sales, pace) * prices
    else:
        paces = np.full_like(forecast.prior, pace)
        revenues = best_mixes(problem.prices.levels.copy(), forecast.table.copy(), paces)[3]
    return "fluid", float(problem.horizon * forecast.prior @ revenues)


def _paces(problem: PricingProblem, view: PricingView) -> Floats:
    return view.remaining / np.maximum(problem.horizon - view.step, 1)


def _drawn(view: PricingView, prices: Floats, probabilities: Floats, paces: Floats) -> Floats:
    """Return for each episode one price of its best mix, drawn by their shares."""
    first, second, shares, _ = best_mixes(prices, probabilities, paces)
    return np.where(view.random() < shares, first, second)


class Fluid(PricePolicy):
    """Post the price, or mix of two, that is best if sales equal their mean.

    With `resolve` it solves again in each period, on the posterior mean of a mixture.
    """

    def __init__(self, problem: Problem, resolve: bool = True) -> None:
        super().__init__(problem)
        self._resolves = resolve

    def prices(self, view: PricingView) -> Floats:
        problem = self.problem
        paces = _paces(problem, view)
        if not self._resolves:
            paces[:] = problem.capacity / problem.horizon
        if self.curve:
            return _on_a_curve(problem, self.curve, paces)
        beliefs = (
            view.posterior if self._resolves else np.tile(problem.forecast.prior, (len(view), 1))
        )
        # The mean probability of a sale. The axes are e: episode, c: component and k: price.
        return _drawn(view, self.menu, np.einsum("ec,ck->ek", beliefs, self.table), paces)


class Thompson(PricePolicy):
    """Solve the fluid problem in each period, on one draw from a beta posterior for each price.

    This is the Thompson sampling of Ferreira, Simchi-Levi and Wang (2018), with the stock and
    periods that are left. A price's probability of a sale is drawn from Beta(sales + 1, tries -
    sales + 1). A range of prices is cut into eight equal bands, and only their middles are posted.
    """

    knows = "nothing"

    def prices(self, view: PricingView) -> Floats:
        drawn = _beta_draws(view.random(1), view.sales + 1, view.tries - view.sales + 1)
        return _drawn(view, self.problem.prices.levels.copy(), drawn, _paces(self.problem, view))


@compiled
def _beta_draws(seeds: Floats, successes: Floats, failures: Floats) -> Floats:
    """Return a draw from Beta(successes, failures) for each entry. A row's seed fixes its draws."""
    draws = np.empty(successes.shape)
    for row, seed in enumerate(seeds):
        # Multiplying by 2^52 turns a uniform number into the integer seed of a random stream.
        key = np.uint64(seed * 2.0**52)
        for level in range(successes.shape[1]):
            a = successes[row, level]
            b = failures[row, level]
            # x / (x + y) is Beta(a, b) if x is Gamma(a) and y is Gamma(b). `gamma_draw` has mean 1,
            # so its draws are scaled up.
            x = a * gamma_draw(np.uint64(uniform(key, 2 * level) * 2.0**52), a)
            y = b * gamma_draw(np.uint64(uniform(key, 2 * level + 1) * 2.0**52), b)
            draws[row, level] = x / (x + y)
    return draws
