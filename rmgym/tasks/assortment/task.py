"""The arguments of Assortment."""

from functools import cached_property
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field

from rmgym.core import Agent, CostlyRegretReward, Game, InputError, Params, Reward, Row, limits
from rmgym.lp import PackingSolver
from rmgym.tasks.assortment import exact
from rmgym.tasks.assortment.customer_types import TypeTable, list_types, routes_of
from rmgym.tasks.assortment.demand import ChoiceDemand
from rmgym.tasks.assortment.kinds import ChoiceKind, LogitKind, LogitMixture
from rmgym.tasks.assortment.problem import AssortmentProblem
from rmgym.tasks.assortment.rules import AssortmentGame
from rmgym.tasks.common import Capacities, Fare, OfferTask, PeriodCount, Scale, Usage, checked_usage

# The rows that the compiled solver takes.
_MOST_ROWS = 200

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

    capacities: Capacities = [18, 30, 24]
    fares: Annotated[Row[Fare], Field(max_length=limits.OFFERED_PRODUCTS)] = _FARES
    #: By default a product takes one unit: of the only resource, or two to each of three flights.
    usage: Usage | None = None
    horizon: PeriodCount = 300
    demand: ChoiceKind = _PARALLEL_FLIGHTS
    forecast: ChoiceKind | None = None
    scale: Scale | None = None

    def _built(self, kind: Params, scale: float | list[float]) -> ChoiceDemand:
        demand = cast(LogitKind | LogitMixture, kind).build(len(self.fares), scale)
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
        """Those of the forecast too, since branches are drawn from it."""
        problem = self.problem
        weights = [*self.source.weights, *self._told.weights]
        most = max(_MOST_ROWS - len(problem.capacities), 1)
        return list_types(weights, routes_of(problem.usage), problem.fares, most)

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

    def _game(self, size: int, reward: Reward) -> Game:
        return AssortmentGame(self.problem, self.source, self._types, size, reward)

    def exact_value(self, agent: Agent, thorough: bool) -> float:
        return exact.expected_value(self.problem, self.source, agent, thorough)

    def exact_hindsight(self, thorough: bool) -> float | None:
        return None
