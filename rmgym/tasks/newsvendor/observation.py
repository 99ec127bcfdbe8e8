"""The observation: the public state, scaled to about 1. The environment's page lists it."""

import numpy as np

from rmgym.core.arrays import Array, Observations
from rmgym.jit import compiled
from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.state import State


def encode(problem: NewsvendorProblem, state: State) -> Observations:
    cost_unit = problem.width * (problem.underage + problem.overage) / 2 or 1.0
    return _encode(
        state.sellers, state.experts, problem.horizon, problem.low, problem.width, cost_unit
    )


@compiled
def _encode(
    sellers: Array, experts: Array, horizon: int, low: float, width: float, cost_unit: float
) -> Observations:
    size, count = experts.shape
    observations = np.empty((size, 3 + 4 * count), np.float32)
    scale = 1 / width
    for slot in range(size):
        seller = sellers[slot]
        observations[slot, 0] = 1 - seller.period / horizon
        observations[slot, 1] = (seller.last_demand - low) * scale
        observations[slot, 2] = (seller.recent_demand - low) * scale
        for k in range(count):
            expert = experts[slot, k]
            behind, recent = expert.cost - seller.least_cost, 10 * expert.recent_cost
            observations[slot, 3 + k] = (expert.advice - low) * scale
            observations[slot, 3 + count + k] = behind / (behind + cost_unit)
            observations[slot, 3 + 2 * count + k] = recent / (recent + cost_unit)
            observations[slot, 3 + 3 * count + k] = expert.recent_error * scale
    return observations
