"""The public state, as a view in the scenario's units and as an observation scaled to 1."""

from typing import Annotated, NamedTuple

import numpy as np

from rmgym.core import Array, Floats, Ints, Observations, record_type
from rmgym.jit import as_tuple, compiled
from rmgym.tasks.common import Shown, StateView
from rmgym.tasks.newsvendor.problem import NewsvendorProblem

# The "recent" figures are running means that give the newest period at least this weight.
NEWEST_WEIGHT = 0.25

SELLER = record_type(
    [
        ("period", np.int64),
        ("last_stock", np.float64),
        ("last_demand", np.float64),
        ("recent_demand", np.float64),
        ("least_cost", np.float64),
    ]
)
EXPERT = record_type(
    [(name, np.float64) for name in ("advice", "cost", "recent_cost", "recent_error")]
)


class State(NamedTuple):
    sellers: Annotated[Array, SELLER]
    experts: Annotated[Array, EXPERT, "experts"]


def encode(problem: NewsvendorProblem, state: State) -> Observations:
    cost_unit = problem.width * (problem.underage + problem.overage) / 2 or 1.0
    return _encode(as_tuple(state), problem.horizon, problem.low, problem.width, cost_unit)


@compiled
def _encode(state: State, horizon: int, low: float, width: float, cost_unit: float) -> Observations:
    sellers, experts = state
    size, count = experts.shape
    observations = np.empty((size, 3 + 4 * count), np.float32)
    scale = 1 / width
    for env_index in range(size):
        seller = sellers[env_index]
        observations[env_index, 0] = 1 - seller.period / horizon
        observations[env_index, 1] = (seller.last_demand - low) * scale
        observations[env_index, 2] = (seller.recent_demand - low) * scale
        for k in range(count):
            expert = experts[env_index, k]
            behind = expert.cost - seller.least_cost
            recent = 10 * expert.recent_cost
            observations[env_index, 3 + k] = (expert.advice - low) * scale
            observations[env_index, 3 + count + k] = behind / (behind + cost_unit)
            observations[env_index, 3 + 2 * count + k] = recent / (recent + cost_unit)
            observations[env_index, 3 + 3 * count + k] = expert.recent_error * scale
    return observations


class NewsvendorView(StateView[NewsvendorProblem, State]):
    step = Shown[Ints]("sellers", "period")
    #: What each expert would stock in this period, a column an expert.
    advice = Shown[Floats]("experts", "advice")
    #: What following each expert would have cost so far.
    expert_costs = Shown[Floats]("experts", "cost")
    #: The demand of the period before; at the start, the middle of the range.
    last_demand = Shown[Floats]("sellers", "last_demand")

    def observation(self) -> Observations:
        return encode(self._problem, self._state)
