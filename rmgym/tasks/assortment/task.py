"""The arguments of the Assortment environment, and exact expected values on it.

In each period the seller *opens* (offers) a set of products. Customers belong to *segments*, each
with a weight for every product and one for leaving (`no_purchase`). A customer chooses by the
multinomial logit model, "mnl":

    P(buys j) = weights[j] / (no_purchase + sum of the weights of the open products)

A segment is a distribution of customers. A customer's *type* describes one customer who has been
drawn: the products that she would buy, keeping only the dearest of those that use the same
resources. One segment gives many types. Only the hindsight optimum uses types (see `hindsight.py`).

Demand is *a mixture* if each episode follows one of several such models, drawn with the
probabilities `prior` and hidden from agents. Several segments alone do not make a mixture.

The base class builds two demands. `source` is the true one, from which episodes are drawn. `_told`
is the forecast that agents are given. They differ only if `forecast` or `scale` is set.
"""

import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rmgym.core import (
    Agent,
    Budget,
    CostlyRegretReward,
    Game,
    InputError,
    NotExactError,
    Reward,
    Row,
    certain_actions,
    limits,
    require_no_memory,
)
from rmgym.lp import PackingSolver
from rmgym.tasks.assortment.demand import NOTHING, ChoiceDemand, ChoiceKind
from rmgym.tasks.assortment.hindsight import TypeTable, list_types
from rmgym.tasks.assortment.problem import AssortmentProblem, AssortmentView
from rmgym.tasks.assortment.rules import AssortmentGame
from rmgym.tasks.common import Capacities, Fare, OfferTask, PeriodCount, Scale, Usage, checked_usage

# The most rows that the compiled LP solver takes.
_MOST_ROWS = 200
# The most vectors of remaining capacities that exact evaluation goes through in a period.
_MOST_STATES = 500_000

_FARES: list[float] = [400, 800, 500, 1000, 300, 600]
_PARALLEL_FLIGHTS: Any = {
    "kind": "mnl",
    "segments": [
        {"probability": 0.10, "weights": [0, 5, 0, 10, 0, 1], "no_purchase": 5},
        {"probability": 0.15, "weights": [5, 0, 1, 0, 10, 0], "no_purchase": 20},
        {"probability": 0.20, "weights": [10, 8, 6, 4, 3, 1], "no_purchase": 10},
        {"probability": 0.05, "weights": [8, 10, 4, 6, 1, 3], "no_purchase": 5},
    ],
}


class Assortment(OfferTask[ChoiceDemand], CostlyRegretReward):
    """In each period a set of products is opened, and a customer buys one or leaves."""

    env_id = "rmgym/Assortment-v0"

    #: The units (seats) of each resource.
    capacities: Capacities = [18, 30, 24]
    fares: Annotated[Row[Fare], Field(max_length=limits.OFFERED_PRODUCTS)] = _FARES
    #: The units of each resource (row) that each product (column) takes. It may be left out for one
    #: resource, and for three resources with six products, which then use them in pairs.
    usage: Usage | None = None
    #: The number of periods. At most one customer comes in each.
    horizon: PeriodCount = 300
    demand: ChoiceKind = _PARALLEL_FLIGHTS
    #: The demand that agents are told to expect. By default it is `demand`.
    forecast: ChoiceKind | None = None
    #: A factor on the true demand, which agents are not told.
    scale: Scale | None = None

    def _build_demand(self, kind: Any, scale: float | list[float]) -> ChoiceDemand:
        demand: ChoiceDemand = kind.build(len(self.fares), scale)
        what = "periods × products that a customer considers"
        limits.require_at_most(self.horizon * demand.depth, limits.RANKED, what)
        return demand

    @cached_property
    def problem(self) -> AssortmentProblem:
        resources = len(self.capacities)
        products = len(self.fares)
        if self.usage is not None:
            usage = checked_usage(self.usage, resources, products)
        elif resources == 1 or (resources, products) == (3, 6):
            usage = np.eye(resources).repeat(products // resources, axis=1)
        else:
            raise InputError("usage is missing; give a row a resource, and a column a product")
        capacities = np.array(self.capacities, float)
        fares = np.array(self.fares, float)
        return AssortmentProblem(capacities, fares, usage, self.horizon, self._told)

    @cached_property
    def _types(self) -> TypeTable | None:
        """The customer types, or None if they are too many for one shared hindsight program."""
        # Simulated futures (branches) draw customers from the forecast, so its types count too.
        weights = [*self.source.weights, *self._told.weights]
        return list_types(self.problem, weights, max(_MOST_ROWS - len(self.capacities), 1))

    @property
    def is_regret_reward_slow(self) -> bool:
        return self._types is None

    @property
    def bytes_per_episode(self) -> int:
        resources, products = self.problem.usage.shape
        rankings = 2 * self.horizon * (max(self.source.depth, self._told.depth) + 1)
        types = self._types.types if self._types else []
        solver = PackingSolver.bytes_per_env(resources + len(types), sum(map(len, types)))
        return int(rankings + 32 * (resources + products) + (solver if types else 0))

    def _game(self, num_envs: int, reward: Reward) -> Game:
        return AssortmentGame(self.problem, self.source, self._types, num_envs, reward)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        """Return the agent's expected revenue, or raise NotExactError with the reason.

        A state is the units left of every resource. The method keeps the probability of each state,
        and updates it period by period.
        """
        require_no_memory(agent, thorough)
        problem = self.problem
        # Under a mixture, the past tells which model holds, so the units left are not the whole
        # state.
        if max(len(self.source.prior), len(self._told.prior)) > 1:
            raise NotExactError("demand is a mixture")
        shape = [capacity + 1 for capacity in self.capacities]
        count = math.prod(shape)
        if agent.depends_on == "sales" or count > _MOST_STATES:
            raise NotExactError("it has too many states")
        Budget(thorough).spend(count, self.horizon)
        # Number the states. With capacities [2, 3], the state with a and b units left has the
        # number a + 3 * b. Selling product j lowers the number by moves[j].
        strides = np.cumprod([1, *shape[:-1]])
        remaining = np.arange(count)[:, None] // strides % shape
        fits = np.column_stack([(units <= remaining).all(axis=1) for units in problem.usage.T])
        moves = (strides @ problem.usage).astype(int)
        mass = np.zeros(count)  # the probability of each state
        mass[-1] = 1.0  # the last state has every resource full
        value = 0.0
        for period in range(self.horizon):
            states = np.flatnonzero(mass)
            state = problem.new_state(len(states))
            state.step[:] = period
            state.last_sale[:] = NOTHING
            state.posterior[:] = 1.0
            state.remaining[:] = remaining[states]
            state.fits[:] = fits[states]
            offers = certain_actions(agent, AssortmentView(problem, state)) & state.fits
            sales = mass[states, None] * self.source.sale_probabilities(offers)
            value += float((sales * problem.fares).sum())
            # Move the probability of each sale to the state that the sale leads to.
            mass[states] -= sales.sum(axis=1)
            mass += np.bincount((states[:, None] - moves)[offers], sales[offers], count)
        return value

    def exact_hindsight(self, thorough: bool) -> float | None:
        return None
