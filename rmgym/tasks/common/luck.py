"""Measuring luck in the environments that sell capacity. docs/reference/reports.md has the method.

A *reference* is a value function V[t, x]: the revenue that a good policy expects after time t with
capacity x left. It gives each random event a worth. For example, with one seat a request:

    worth of a request = max(fare - (V[t, x] - V[t, x - 1]), 0)
    luck = sum over time of (worth of what happened - expected worth of what could have happened)

Here x is the capacity that the agent really had. Given the past, each difference has expectation 0.
So expected luck is 0 for any agent and any reference. A good reference makes luck match most of the
noise in the agent's revenue.

Expectations are under the true demand, not the forecast. True demand may begin with a hidden draw,
such as which component of a mixture an episode follows. Each possible outcome is a *part*: a known
demand with a reference of its own. Expectations are then conditional on the part that was drawn.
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
HIDDEN, SALES, GIVEN_UP, REFUNDS = range(LuckMeter.kinds)

# For each demand, the references of its parts. They are solved once, and all batches share them.
_REFERENCES: WeakKeyDictionary[Any, list["Reference"]] = WeakKeyDictionary()


class Reference(NamedTuple):
    """A value function over time and the units used of each resource, for one known demand.

    A *cell* is an index into the last axis of `values`. With used[r] units of resource r in use:

        joint table:  value = values[step, state, origins[0] + sum over r of strides[r] * used[r]]
        otherwise:    value = sum over r of values[step, state, origins[r] + strides[r] * used[r]]
    """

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
    #: The expected value of a whole episode, or an approximation of it.
    opening: float
    #: Only where bookings may cancel: like `values`, but once the step's cancellations are known.
    #: One more row at the end has the values once it is known who shows up.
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
        # The parts share the effort equally.
        if demand not in _REFERENCES:
            _REFERENCES[demand] = [solve(problem_for(x), 1 / len(prior)) for x in self._parts]
        self._references = _REFERENCES[demand]
        self._routes = Routes.of(usage)
        self._horizon = float(game.problem.horizon)  # type: ignore[attr-defined]
        # Recompute the random keys that the episodes were drawn from, to repeat their hidden draws.
        # With a skip of 0 and a copy of `agent_keys`, the Game is left unchanged.
        self._keys = open_streams(
            np.arange(game.size), game.seeds, game.episodes, 0, game.agent_keys.copy()
        )
        self._picks = self._drawn_parts(self._keys, prior)
        #: Each part that was drawn, with the episodes that have it. A game in a set of instances
        #: may have spare rows, which were never started and hold no episode.
        self._groups = [
            (part, np.flatnonzero((self._picks == part) & ~game.done))
            for part in np.unique(self._picks[~game.done])
        ]
        openings = np.array([reference.opening for reference in self._references])
        # [episode, kind of luck]. The first luck is to have drawn a part that is better than
        # average.
        self._terms = np.zeros((game.size, self.kinds))
        self._terms[:, HIDDEN] = openings[self._picks] - (prior * openings).sum()

    def _drawn_parts(self, keys: Keys, prior: Floats) -> Ints:
        """Return the part of demand that each episode was drawn from."""
        return hidden_picks(keys, prior.cumsum())

    def terms(self) -> Floats:
        return self._terms

    def _costs(self, times: Array, used: Floats, states: Array | None = None) -> Floats:
        """Return by how much a sale of each product (column) would lower each episode's value.

        `used` is [episode, resource]. `states` has each episode's Markov state of demand, by
        default 0. The cost is infinite where the product does not fit.
        """
        costs = np.zeros((len(used), len(self._routes.size)))
        states = np.zeros(len(used), int) if states is None else states.astype(int)
        for part, rows in self._groups:
            reference = self._references[part]
            count = len(reference.values)
            steps = np.minimum(times * count / self._horizon, count - 1).astype(int)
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
    """Return by how much a sale of `product` lowers the value, or infinity if it does not fit.

    `values` is the reference's row for one step and state. `cells` comes from `locate`.
    """
    cost = 0.0
    moved = 0
    for entry in range(routes.first_entry[product], routes.first_entry[product + 1]):
        resource = routes.resource[entry]
        units = int(routes.units[entry])
        if int(used[resource]) + units > reference.limits[resource]:
            return np.inf
        # In a joint table, each resource's move starts where the previous resource's ended.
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
