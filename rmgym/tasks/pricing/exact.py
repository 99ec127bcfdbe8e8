"""Expectations with no sampling."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rmgym.core import Agent, Budget, Floats, NotExactError, certain_actions, require_no_memory
from rmgym.tasks.pricing.demand import PriceDemand
from rmgym.tasks.pricing.prices import Menu
from rmgym.tasks.pricing.problem import PricingProblem
from rmgym.tasks.pricing.view import PricingView


def expected_sales(periods: int, capacity: int, probabilities: ArrayLike) -> Floats:
    """Return the mean of a binomial count of buyers, cut off at the capacity."""
    each = np.clip(probabilities, 0, 1)
    binomial = scipy.stats.binom
    within = periods * each * binomial.cdf(capacity - 1, periods - 1, each)
    return np.asarray(within + capacity * binomial.sf(capacity, periods, each))


def _refuse(view: PricingView) -> Any:
    raise NotExactError("its decisions may depend on the prices and sales so far")


class _ViewWithNoHistory(PricingView):
    tries = sales = posterior = property(_refuse)
    observation = _refuse


def expected_value(
    problem: PricingProblem, demand: PriceDemand, agent: Agent, thorough: bool
) -> float:
    """Carry the distribution of the stock forward, for an agent that sees that and the time."""
    require_no_memory(agent, thorough)
    size = min(problem.capacity, problem.horizon) + 1
    Budget(thorough).spend(size * len(demand.prior), problem.horizon)
    state = problem.new_state(size)
    state.remaining[:] = problem.capacity - np.arange(size)
    has_stock = state.remaining[:, None] > 0
    mask = None
    if isinstance(problem.prices, Menu):
        mask = has_stock | (np.arange(len(problem.prices.levels) + 1) == 0)
    mass = np.zeros((size, len(demand.prior)))
    value = 0.0
    mass[0] = demand.prior
    for period in range(problem.horizon):
        state.step[:] = period
        actions = certain_actions(agent, _ViewWithNoHistory(problem, state, mask=mask))
        prices, levels = problem.prices.posted(actions)
        sales = mass * has_stock * demand.probabilities(prices, levels)
        value += float((sales.sum(axis=1) * np.where(levels < 0, 0.0, prices)).sum())
        mass -= sales
        mass[1:] += sales[:-1]
    return value


def expected_hindsight(problem: PricingProblem, demand: PriceDemand) -> float | None:
    """On a menu, each step up in price is earned from all who would pay it, while stock lasts."""
    if demand.curves:
        return None
    rising = np.argsort(problem.prices.levels)
    sales = expected_sales(problem.horizon, problem.capacity, demand.table[:, rising])
    return float(demand.prior @ sales @ np.diff(problem.prices.levels[rising], prepend=0))
