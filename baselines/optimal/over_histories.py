"""The optimal policy for a seller who learns demand from the counts, or must keep a guarantee."""

import math
from functools import lru_cache

import numpy as np

from baselines.optimal.base import TIE, OptimalPolicy
from baselines.optimal.history_graph import HistoryGraph
from baselines.time_grid import TimeGrid
from rmgym.core import Agent, Array, Bools, Floats, Ints, limits
from rmgym.jit import compiled
from rmgym.tasks.booking import BookingProblem, BookingView, Periods, Poisson, Uncertain

_MAX_NODES = 1_000_000
# A decision takes a byte, where a value takes eight.
_MAX_DECISIONS = 8 * limits.TABLE_CELLS
# Poisson counts are followed up to a total that an episode passes with less than this probability.
_TAIL = 1e-4


class OptimalOverHistories(OptimalPolicy):
    """Values are indexed [state of demand, node of the history graph].

    `demand` is the mean where `learned` is given. `beyond` decides in a past that has no node.
    """

    def __init__(
        self,
        problem: BookingProblem,
        demand: Periods | Poisson,
        learned: Uncertain | None,
        beyond: Agent,
    ) -> None:
        super().__init__(problem)
        self._time_grid = time_grid = TimeGrid(demand)
        self._beyond = beyond
        products = len(problem.fares)
        most_requests = demand.most_requests
        if learned is not None and isinstance(demand, Poisson):
            most_requests = learned.requests_rarely_passed(_TAIL)
            self.is_exact = False
        most_nodes = _MAX_DECISIONS // (time_grid.steps * time_grid.states * products)
        self._graph = graph = HistoryGraph(
            problem, learned is not None, most_requests, min(most_nodes, _MAX_NODES)
        )
        counts, counts_of = graph.counts()
        moves = graph.successors, graph.is_open, problem.fares.copy()

        @lru_cache(1)
        def posterior(step: int) -> Floats:
            assert learned is not None
            time = step if isinstance(demand, Periods) else time_grid.middle_of(step)
            expected = learned.rates(time, counts) * (demand.horizon / time_grid.steps)
            # Only counts that can hardly occur so early pass 1, where the steps would be unstable.
            return np.asarray(expected / np.maximum(expected.sum(axis=1, keepdims=True), 1))[None]

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            if learned is None:
                return _gains(values, probabilities[:, None].copy(), 0 * counts_of, *moves)
            return _gains(values, posterior(step), counts_of, *moves)

        nodes = len(graph.keys)
        self._accepts = np.empty((time_grid.steps, time_grid.states, nodes, products), np.bool_)
        for step, values in time_grid.backward((nodes,), gains):
            _decide(values, *moves, self._accepts[step])
        self.expected_value = float(time_grid.opening[0])

    def act(self, view: BookingView) -> Array:
        nodes, is_known = self._graph.find(view)
        accepts = self._accepts[self._time_grid.step_at(view.time), view.state, nodes, view.product]
        is_known &= self._graph.is_open[nodes, view.product].any(axis=1)
        return np.where(is_known, accepts, self._beyond.act(view)) & view.fits


@compiled
def _gains(
    values: Floats,
    probabilities: Floats,
    counts_of: Ints,
    successors: Ints,
    is_open: Bools,
    fares: Floats,
) -> Floats:
    """Return what a possible request adds. At the edge of the graph none is counted."""
    gains = np.zeros_like(values)
    for state, value in enumerate(values):
        for node in range(len(value)):
            for product, fare in enumerate(fares):
                best = -math.inf
                for sale in range(2):
                    if is_open[node, product, sale]:
                        best = max(best, sale * fare + value[successors[node, product, sale]])
                if best > -math.inf:
                    probability = probabilities[state, counts_of[node], product]
                    gains[state, node] += probability * (best - value[node])
    return gains


@compiled
def _decide(
    values: Floats, successors: Ints, is_open: Bools, fares: Floats, accepts: Bools
) -> None:
    for state, value in enumerate(values):
        for node in range(len(value)):
            for product, fare in enumerate(fares):
                cost = value[successors[node, product, 0]] - value[successors[node, product, 1]]
                is_better = fare * TIE >= cost or not is_open[node, product, 0]
                accepts[state, node, product] = is_open[node, product, 1] and is_better
