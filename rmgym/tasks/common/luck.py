"""Measuring luck in the families that sell capacity. docs/guides/evaluation.md has the method.

A *reference* values the capacity that is left, at each time. By it, each random event has a worth:
a request is worth its fare less the value of what it would take, if that is positive. An episode's
luck is the worth of what happened, less what was expected, along the agent's own states. So its
mean is 0 for any agent and any reference, and a good reference makes it cancel most of the noise.

Expectations are under the true demand. Where that has a hidden draw, such as a mixture's component,
they are given that draw, and there is a reference for each *part* that can be drawn.
"""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rmgym.core import (
    Array,
    Floats,
    Game,
    Ints,
    Keys,
    LuckMeter,
    Problem,
    Solve,
    hidden_picks,
    open_streams,
)
from rmgym.jit import compiled, inlined
from rmgym.tasks.common.request_observation import Routes

#: The columns of the terms of luck: hidden draws and states of demand, requests or sales, bookings
#: that are given up, and refunds. Each agent's share is fitted for each column.
HIDDEN, SALES, GIVEN_UP, REFUNDS = range(4)

_REFERENCES: WeakKeyDictionary[Any, list["Reference"]] = WeakKeyDictionary()


class Reference(NamedTuple):
    """A value function over time and the units used of each resource, for one known demand."""

    #: [step, state of demand, cell]: the value of going on, once a step's request is answered.
    #: The steps are periods, or equal parts of Poisson time.
    values: Floats
    #: For each resource: the cell in which none of it is used, how far each unit moves the cell,
    #: and the most units that can be used.
    origins: Ints
    strides: Ints
    limits: Ints
    #: Whether one cell stands for all the resources. If not, the values of their cells add up.
    is_joint: bool
    #: About what an episode is worth.
    opening: float
    #: Where bookings may cancel: the values once a step's cancellations are known, and in one more
    #: row those once the no-shows are.
    after_cancelling: Floats = np.zeros((0, 0, 0))


class SellingLuck(LuckMeter):
    """What the families' meters share: each episode's part of demand, and that part's reference.

    Args:
        game: A Game that has just started.
        demand: Its true demand, whose `known_parts` gives the prior and the parts.
        usage: The units of each resource (row) that each product (column) takes.
        problem_for: Returns the problem of a seller who knows that demand is one given part.
        solve: Returns the reference for such a problem.
    """

    def __init__(
        self,
        game: Game,
        demand: Any,
        usage: Floats,
        problem_for: Callable[[Any], Problem],
        solve: Solve,
    ) -> None:
        prior, self._parts = demand.known_parts()
        if demand not in _REFERENCES:
            _REFERENCES[demand] = [solve(problem_for(x), 1 / len(prior)) for x in self._parts]
        self._references = _REFERENCES[demand]
        self._routes = Routes.of(usage)
        self._horizon = float(game.problem.horizon)  # type: ignore[attr-defined]
        self._keys = open_streams(
            np.arange(game.size), game.seeds, game.episodes, 0, game.agent_keys.copy()
        )
        self._picks = self._drawn_parts(self._keys, prior)
        #: Each part that was drawn, with the episodes that have it.
        self._groups = [(k, np.flatnonzero(self._picks == k)) for k in np.unique(self._picks)]
        openings = np.array([reference.opening for reference in self._references])
        self._terms = np.zeros((game.size, 4))
        self._terms[:, HIDDEN] = openings[self._picks] - (prior * openings).sum()

    def _drawn_parts(self, keys: Keys, prior: Floats) -> Ints:
        """Return the part of demand that each episode was drawn from."""
        return hidden_picks(keys, prior.cumsum())

    def terms(self) -> Floats:
        return self._terms

    def _costs(self, times: Array, used: Floats, states: Array | None = None) -> Floats:
        """Return by how much a sale of each product (column) would lower each episode's value."""
        costs = np.empty((len(used), len(self._routes.size)))
        states = np.zeros(len(used), np.int64) if states is None else states.astype(np.int64)
        for part, rows in self._groups:
            reference = self._references[part]
            count = len(reference.values)
            steps = np.minimum(times * count / self._horizon, count - 1).astype(np.int64)
            _write_costs(reference, self._routes, rows, steps, states, used, costs)
        return costs


@inlined
def locate(reference: Reference, used: Floats, cells: Ints) -> None:
    """Write each resource's cell into `cells`. In a joint table they are all the same."""
    joint = reference.origins[0]
    for resource in range(len(used)):
        shift = reference.strides[resource] * min(int(used[resource]), reference.limits[resource])
        cells[resource] = reference.origins[resource] + shift
        joint += shift
    if reference.is_joint:
        cells[:] = joint


@inlined
def cost_of(
    reference: Reference, routes: Routes, values: Floats, used: Floats, cells: Ints, product: int
) -> float:
    """Return by how much a sale lowers `values`, which is one row of the reference's.

    It is infinite if the product does not fit.
    """
    cost = 0.0
    moved = 0
    for entry in range(routes.first_entry[product], routes.first_entry[product + 1]):
        resource = routes.resource[entry]
        units = int(routes.units[entry])
        if int(used[resource]) + units > reference.limits[resource]:
            return np.inf
        before = cells[resource] + moved * reference.is_joint
        shift = reference.strides[resource] * units
        cost += values[before] - values[before + shift]
        moved += shift
    return cost


@compiled
def _write_costs(
    reference: Reference,
    routes: Routes,
    rows: Ints,
    steps: Ints,
    states: Ints,
    used: Floats,
    costs: Floats,
) -> None:
    cells = np.empty(used.shape[1], np.int64)
    for row in rows:
        values = reference.values[steps[row], states[row]]
        locate(reference, used[row], cells)
        for product in range(costs.shape[1]):
            costs[row, product] = cost_of(reference, routes, values, used[row], cells, product)
