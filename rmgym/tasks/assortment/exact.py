"""An agent's expected value with no sampling, over the distribution of the capacities left."""

import math

import numpy as np

from rmgym.core import Agent, Budget, NotExactError, certain_actions, require_no_memory
from rmgym.tasks.assortment.demand import NOTHING, ChoiceDemand
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.assortment.view import AssortmentView

_MAX_STATES_A_PERIOD = 500_000


def expected_value(
    problem: AssortmentProblem, demand: ChoiceDemand, agent: Agent, thorough: bool
) -> float:
    require_no_memory(agent, thorough)
    if max(len(demand.prior), len(problem.forecast.prior)) > 1:
        raise NotExactError("demand is a mixture")
    shape = [int(capacity) + 1 for capacity in problem.capacities]
    if agent.depends_on == "sales" or math.prod(shape) > _MAX_STATES_A_PERIOD:
        raise NotExactError("it has too many states")
    Budget(thorough).spend(math.prod(shape), problem.horizon)
    strides = np.cumprod([1, *shape[:-1]])
    remaining = (np.arange(math.prod(shape))[:, None] // strides % shape).astype(float)
    fits = np.column_stack([(units <= remaining).all(axis=1) for units in problem.usage.T])
    moves = (strides @ problem.usage).astype(np.int64)
    mass = np.zeros(len(fits))
    value = 0.0
    mass[-1] = 1.0
    for period in range(problem.horizon):
        states = np.flatnonzero(mass)
        state = problem.new_state(len(states))
        state.step[:] = period
        state.last_sale[:] = NOTHING
        state.posterior[:] = 1.0
        state.remaining[:] = remaining[states]
        state.fits[:] = fits[states]
        offers = certain_actions(agent, AssortmentView(problem, state)) & state.fits
        sales = mass[states, None] * demand.sale_probabilities(offers)
        value += float((sales * problem.fares).sum())
        mass[states] -= sales.sum(axis=1)
        mass += np.bincount((states[:, None] - moves)[offers], sales[offers], len(mass))
    return value
