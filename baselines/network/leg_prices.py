"""Decomposition by leg: each resource is valued by a dynamic program of its own.

A *leg* is one resource of a network, such as a flight. A product may use several legs. The exact
dynamic program over all legs is too large, so each product's fare is *split* into a share for each
of its legs, and each leg is solved alone. With x units left, and product j taking a_j of them:

    V[t, x] = V[t + 1, x] + sum over j of p_j * max(share_j + V[t + 1, x - a_j] - V[t + 1, x], 0)

A leg's *bid price* is the value of its last unit, V[x] - V[x - 1].

`lagrangian` and `mean-field` both decompose by leg, and differ in what a leg earns from a product
that also uses other legs. This file has what they share: the problem as arrays, the recursion
above, and the policy that adds up the legs' bid prices.

The values of all legs lie end to end in one array. A *cell* is an index into it: leg i with x units
left is cell `first_cell[i] + x`. An *entry* is one product's use of one leg, so a product with two
legs has two entries. A *state* is the state of the Markov chain that drives demand, or 0 if there
is no chain.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines import Gains, TimeGrid, needs, usable_capacities
from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats, Ints, NotApplicableError
from rmgym.jit import compiled, inlined, no_refcount, reassociated
from rmgym.tasks.booking import BookingProblem, BookingView
from rmgym.tasks.common import Periods, Poisson, Routes


class Legs(NamedTuple):
    """A network as flat arrays, for compiled code.

    Product j has the entries from `first_entry[j]` up to, but not including, `first_entry[j + 1]`.
    """

    first_entry: Ints  # of each product, and then the number of entries
    resource: Ints  # of each entry
    units: Ints  # of each entry
    first_cell: Ints  # of each resource, whose cells count its units from 0
    capacities: Ints
    fares: Floats


class Arrivals(NamedTuple):
    """Demand as a Markov chain, with at most one request for a leg in a step."""

    probabilities: Floats  # [step, state, product]
    transition: Floats  # [state, next state]
    start: Floats  # [state]: the probability of starting there


class LegModel:
    """A problem as legs, in steps of time. Uncertain demand is taken at its mean.

    `steps_for` returns the number of steps into which to cut the horizon of Poisson demand.
    """

    def __init__(self, problem: BookingProblem, steps_for: Callable[[Poisson], int]) -> None:
        if problem.divisible:
            raise NotApplicableError("is for whole requests", is_routine=True)
        self.stream = stream = needs.stream(problem)
        self.is_known = stream is problem.forecast
        first_entry, resource, units, _ = (x.astype(int) for x in Routes.of(problem.usage))
        capacities = usable_capacities(problem)
        first_cell = np.append(0, np.cumsum(capacities + 1))
        self.legs = Legs(first_entry, resource, units, first_cell, capacities, problem.fares.copy())
        self.steps = stream.periods if isinstance(stream, Periods) else steps_for(stream)
        self._horizon = problem.horizon
        self.states = stream.states
        self.cells = int(first_cell[-1])
        #: How many legs each product uses.
        self.lengths = np.diff(first_entry)
        #: Whether any product links two legs. If none does, the decomposition is exact.
        self.is_linked = self.lengths.max() > 1

    @cached_property
    def arrivals(self) -> Arrivals:
        stream = self.stream
        probabilities = np.empty((self.steps, self.states, stream.products))
        if isinstance(stream, Periods):
            probabilities[:] = stream.probabilities
            transition = stream.transition.copy()
        else:
            rates = stream.rates_by_span.repeat(self.steps // stream.spans, axis=0)
            probabilities[:, 0] = rates * stream.horizon / self.steps
            transition = np.ones((1, 1))
        return Arrivals(probabilities, transition, stream.start.copy())

    def step_and_units(self, view: BookingView) -> tuple[Ints, Ints]:
        """Return each episode's step in the tables, and the units that it could still use."""
        step = (view.time * (self.steps / self._horizon)).astype(int)
        left = np.minimum(view.remaining, self.legs.capacities).astype(int)
        return step.clip(max=self.steps - 1), left

    def even_split(self) -> Floats:
        """Return each fare divided equally among its legs, by [step, state, entry]."""
        shares = self.legs.fares / self.lengths.clip(1)
        return np.tile(shares.repeat(self.lengths), (self.steps, self.states, 1))

    def poisson_gains(self, grid: TimeGrid, split: Floats) -> Gains:
        """Return the legs' recursion under this split, for a finer grid in continuous time."""

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            added = np.zeros_like(values)
            shares = split[step * len(split) // grid.steps, 0]
            _add_gains(self.legs, probabilities[0], shares, values[0], added[0])
            return added

        return gains


@inlined
def solve_legs(legs: Legs, arrivals: Arrivals, split: Floats, later: Floats) -> float:
    """Solve each leg for its shares of the fares, and return the sum of their values at time 0.

    It fills `later` [step, state, cell] with the expected revenue from the following steps.
    """
    steps, states, cells = later.shape
    values = np.zeros((states, cells))
    for step in range(steps - 1, -1, -1):
        mix(arrivals.transition, values, later[step])
        for state in range(states):
            for cell in range(cells):
                values[state, cell] = later[step, state, cell]
            probabilities = arrivals.probabilities[step, state]
            _add_gains(legs, probabilities, split[step, state], later[step, state], values[state])
    total = 0.0
    for state, probability in enumerate(arrivals.start):
        for resource, capacity in enumerate(legs.capacities):
            total += probability * values[state, legs.first_cell[resource] + capacity]
    return total


@reassociated
def _add_gains(
    legs: Legs, probabilities: Floats, shares: Floats, later: Floats, values: Floats
) -> None:
    """Add to each leg's values what one step's possible request is worth, in one state."""
    first_entry, resource, units, first_cell, capacities, _ = legs
    for product, probability in enumerate(probabilities):
        if probability <= 0:
            continue
        for entry in range(first_entry[product], first_entry[product + 1]):
            # In the loop below, `kept + cell` is the leg's cell before a sale, and `sold + cell` is
            # its cell after. Unsigned indices spare Numba its check for negative ones.
            sold = np.uint64(first_cell[resource[entry]])
            kept = sold + np.uint64(units[entry])
            share = shares[entry]
            for cell in range(np.uint64(max(capacities[resource[entry]] + 1 - units[entry], 0))):
                values[kept + cell] += probability * max(
                    share + later[sold + cell] - later[kept + cell], 0.0
                )


@compiled
def mix(weights: Floats, rows: Floats, mixed: Floats) -> None:
    """Set `mixed` to weights @ rows."""
    mixed[:] = 0.0
    for state in range(len(mixed)):
        for other in range(len(rows)):
            weight = weights[state, other]
            for cell in range(rows.shape[1]):
                mixed[state, cell] += weight * rows[other, cell]


class LegPrices(Agent):
    """Accept when the fare covers the fall in the legs' values.

    The horizon is cut into `solves` spans of time, called epochs. In the first epoch, all episodes
    share one table of values, [step, state, cell]. At its first request in each later epoch, an
    episode solves the legs again for the capacity that it has left, and keeps the result in a table
    of its own. With `update`, these later solves use the posterior mean of uncertain demand.
    """

    knows = "distribution"
    problem: BookingProblem
    #: The table that all episodes start from.
    values: Floats
    #: Each episode's own table, and how many steps that holds.
    _own: Floats = np.empty((0, 0, 0, 0))
    _own_steps: int

    def __init__(self, problem: BookingProblem, model: LegModel, solves: int, update: bool) -> None:
        super().__init__(problem)
        self.model = model
        self._learns = update and not model.is_known and solves > 1
        if not (model.is_known or self._learns):
            self.caveat = "plans for the mean demand, and does not learn"
        if not (model.is_linked or self._learns):
            solves = 1  # each leg is alone, and its first values stay right
        edges = np.ceil(np.linspace(0, model.steps, solves + 1) - TOLERANCE)
        #: The steps at which each epoch starts, and then the end.
        self._starts = np.unique(edges).astype(int)
        self.depends_on = "observation" if len(self._starts) == 2 else "history"

    @property
    def bytes_per_episode(self) -> int:  # type: ignore[override]
        return 8 * self._own_steps * self.model.states * self.model.cells

    @abstractmethod
    def _solve_again(self, view: BookingView, row: int, step: int, legs: Legs) -> int:
        """Fill the row's own table, and return the step at which that begins.

        The capacities in `legs` are those that the episode has left.
        """

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            if len(self._own) < len(fresh):  # allocating is slow, so reuse the array if it fits
                self._own = np.empty((len(fresh), self._own_steps, *self.values.shape[1:]))
            #: For each episode: `_since` is the first step of its present epoch. `_first` is the
            #: step at which its own table begins, or -1 while it uses the shared table.
            self._since, self._first = np.empty((2, len(fresh)), int)
        self._since[fresh] = 0
        self._first[fresh] = -1

    def act(self, view: BookingView) -> Array:
        return view.fits & (view.fare >= self.costs(view) * (1 - TOLERANCE))

    def costs(self, view: BookingView) -> Floats:
        """Return the fall in the legs' values that each sale would cause, or 0 if it cannot fit."""
        model = self.model
        step, left = model.step_and_units(view)
        since = self._starts[self._starts.searchsorted(step, "right") - 1]
        due = np.flatnonzero((since != self._since) & ~view.done)
        if self._learns and len(due):
            posterior, prior = (
                demand.expected(view.time, view.state, view.seen)
                for demand in (needs.distribution(self.problem), model.stream)
            )
            # [episode, product]: by how much to scale the forecast, given the requests seen.
            self._factors = np.divide(posterior, prior, out=np.ones_like(prior), where=prior > 0)
        for row in due.tolist():
            self._since[row] = since[row]
            legs = model.legs._replace(capacities=left[row])
            self._first[row] = self._solve_again(view, row, step[row], legs)
        tables = self.values, self._own, self._first
        products = np.where(view.fits, view.product, -1)
        return _costs(model.legs, tables, step, view.state.copy(), products, left)

    def bid_prices(self, view: BookingView) -> Floats:
        """Return the value of each resource's last unit, which is infinite if none is left."""
        step, left = self.model.step_and_units(view)
        prices = np.full(left.shape, np.inf)
        for row, resource in np.argwhere(left):
            table = self._own[row] if (first := self._first[row]) >= 0 else self.values
            values = table[step[row] - max(first, 0), view.state[row]]
            cell = self.model.legs.first_cell[resource] + left[row, resource]
            prices[row, resource] = values[cell] - values[cell - 1]
        return prices

    def _arrivals_from(self, view: BookingView, row: int, step: int) -> Arrivals:
        """Return one episode's demand from `step` on, scaled to its posterior mean if it learns."""
        probabilities, transition, _ = self.model.arrivals
        probabilities = probabilities[step:]
        if self._learns:
            scaled = probabilities * self._factors[row]
            # Scale a step down if some leg's probability of a request would exceed 1.
            by_leg = np.einsum("tsj,ij->tsi", scaled, self.problem.usage > 0)
            probabilities = scaled / by_leg.max(axis=2, keepdims=True, initial=1)
        return Arrivals(probabilities, transition, np.eye(len(transition))[view.state[row]])


@compiled
def _costs(
    legs: Legs,
    tables: tuple[Floats, Floats, Ints],
    step: Ints,
    state: Array,
    products: Array,
    left: Ints,
) -> Floats:
    """Return the fall in the legs' values that each sale would cause. A product of -1 is none."""
    shared, own, first = no_refcount(tables)
    costs = np.zeros(len(products))
    for row, product in enumerate(products):
        if product >= 0:
            table = own[row] if first[row] >= 0 else shared
            values = table[step[row] - max(first[row], 0), state[row]]
            for entry in range(legs.first_entry[product], legs.first_entry[product + 1]):
                cell = legs.first_cell[legs.resource[entry]] + left[row, legs.resource[entry]]
                costs[row] += values[cell] - values[cell - legs.units[entry]]
    return costs
