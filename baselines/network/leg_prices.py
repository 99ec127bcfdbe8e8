"""What the policies share that value each resource as a single leg, and add up its bid prices."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines import needs
from baselines.network.resolving import TIE
from baselines.size import usable_capacities
from rmgym.core import Agent, Array, Bools, Floats, Ints, NotApplicableError
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.booking import BookingProblem, BookingView, Periods, Poisson


class Legs(NamedTuple):
    """An entry for each use of a resource by a product, in order of product."""

    first_entry: Ints  # of each product, and then the number of entries
    resource: Ints
    units: Ints
    first_cell: Ints  # of each resource in a row of values, whose cells count its units from 0
    fares: Floats


class Arrivals(NamedTuple):
    probabilities: Floats  # [step, state, product]
    transition: Floats


class LegModel:
    """A problem as legs, in steps of time. Uncertain demand is taken at its mean."""

    def __init__(self, problem: BookingProblem, steps_for: Callable[[Poisson], int]) -> None:
        if problem.divisible:
            raise NotApplicableError("is for whole requests", is_routine=True)
        self.stream = stream = needs.stream(problem)
        self.is_known = stream is problem.forecast
        products, resources = np.nonzero(problem.usage.T)
        units = problem.usage[resources, products].astype(np.int64)
        self.tops = usable_capacities(problem)
        first_entry = np.searchsorted(products, np.arange(len(problem.fares) + 1))
        first_cell = np.append(0, np.cumsum(self.tops + 1))
        self.legs = Legs(first_entry, resources.copy(), units, first_cell, problem.fares.copy())
        self.steps = stream.periods if isinstance(stream, Periods) else steps_for(stream)
        self.states = stream.states
        self.cells = int(first_cell[-1])
        self.shares_products = bool((np.diff(first_entry) > 1).any())

    @cached_property
    def arrivals(self) -> Arrivals:
        stream = self.stream
        shape = (self.steps, self.states, len(self.legs.fares))
        if isinstance(stream, Periods):
            probabilities = stream.probabilities
            transition = stream.transition
        else:
            rates = stream.rates_by_span.repeat(self.steps // stream.spans, axis=0)[:, None]
            probabilities = rates * stream.horizon / self.steps
            transition = np.ones((1, 1))
        return Arrivals(np.broadcast_to(probabilities, shape).copy(), transition.copy())


class LegPrices(Agent):
    """Accept when the fare covers the fall in the legs' values.

    All episodes start from one table of values, [step, state, cell]. Each then solves again, at its
    first request in each later epoch, into a table of its own.
    """

    knows = "distribution"
    problem: BookingProblem
    _values: Floats
    _own: Floats = np.empty((0, 0, 0, 0))

    def __init__(self, problem: BookingProblem, model: LegModel, solves: int, update: bool) -> None:
        super().__init__(problem)
        self._model = model
        self._learns = update and not model.is_known and solves > 1
        if not (model.is_known or self._learns):
            self.caveat = "plans for the mean demand, and does not learn"
        if not (model.shares_products or self._learns):
            solves = 1  # each leg is alone, and its first values stay right
        #: The steps at which each epoch starts, and then the end.
        edges = np.ceil(np.linspace(0, model.steps, solves + 1) - 1e-9)
        self._starts = np.unique(edges).astype(np.int64)
        self.depends_on = "observation" if len(self._starts) == 2 else "history"

    @property
    def bytes_per_episode(self) -> int:  # type: ignore[override]
        return 8 * self._own_steps * self._model.states * self._model.cells

    @property
    @abstractmethod
    def _own_steps(self) -> int:
        """How many steps an episode's own table holds."""

    @abstractmethod
    def _solve_again(self, view: BookingView, row: int, step: int, left: Ints) -> int:
        """Fill the row's own table, and return the step at which that begins."""

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            if len(self._own) < len(fresh):  # fresh memory is slow, so a later batch takes the old
                self._own = np.empty((len(fresh), self._own_steps, *self._values.shape[1:]))
            #: The first step of each episode's epoch, and that of its own table, or -1 with none.
            self._since, self._first = np.empty((2, len(fresh)), np.int64)
        self._since[fresh] = 0
        self._first[fresh] = -1

    def act(self, view: BookingView) -> Array:
        return view.fits & (view.fare >= self.costs(view) * (1 - TIE))

    def bid_prices(self, view: BookingView) -> Floats:
        """Return the value of each resource's last unit, which is endless if there is none."""
        (step, left) = self._place_of(view)
        prices = np.full(view.remaining.shape, np.inf)
        for row, resource in zip(*np.nonzero(left), strict=True):
            table = self._own[row] if (first := self._first[row]) >= 0 else self._values
            values = table[step[row] - max(first, 0), view.state[row]]
            cell = self._model.legs.first_cell[resource] + left[row, resource]
            prices[row, resource] = values[cell] - values[cell - 1]
        return prices

    def _place_of(self, view: BookingView) -> tuple[Ints, Ints]:
        """Return each episode's step in the tables, and the units that it could still use."""
        model = self._model
        step = (view.time * (model.steps / self.problem.horizon)).astype(np.int64)
        left = np.minimum(view.remaining, model.tops).astype(np.int64)
        return step.clip(max=model.steps - 1), left

    def costs(self, view: BookingView) -> Floats:
        """Return the fall in the legs' values that each sale would cause, or 0 if it cannot fit."""
        model = self._model
        (step, left) = self._place_of(view)
        since = self._starts[np.searchsorted(self._starts, step, side="right") - 1]
        due = np.flatnonzero((since != self._since) & ~view.done)
        if self._learns and len(due):
            known = view.time, view.state, view.seen
            told, mean = (
                x.expected(*known) for x in (needs.distribution(self.problem), model.stream)
            )
            self._factors = np.divide(told, mean, out=np.ones_like(mean), where=mean > 0)
        for row in due.tolist():
            self._since[row] = since[row]
            self._first[row] = self._solve_again(view, row, int(step[row]), left[row])
        tables = (self._values, self._own, self._first)
        products = np.where(view.fits, view.product, -1)
        return _cost(model.legs, tables, step, view.state.copy(), products, left)

    def _arrivals_from(self, step: int, row: int) -> Arrivals:
        """If it learns, each product's demand is scaled to its posterior mean."""
        probabilities, transition = self._model.arrivals
        if not self._learns:
            return Arrivals(probabilities[step:], transition)
        scaled = probabilities[step:] * self._factors[row]
        busiest = np.einsum("tsj,ij->tsi", scaled, self.problem.usage > 0).max(
            axis=2, keepdims=True
        )
        return Arrivals(scaled / np.maximum(busiest, 1), transition)  # a leg has one request a step


@compiled
def mix(weights: Floats, rows: Floats, mixed: Floats) -> None:
    """Set `mixed` to weights @ rows."""
    mixed[:] = 0.0
    for state in range(len(mixed)):
        for other in range(len(rows)):
            weight = weights[state, other]
            for cell in range(rows.shape[1]):
                mixed[state, cell] += weight * rows[other, cell]


@compiled
def _cost(
    legs: Legs,
    tables: tuple[Floats, Floats, Ints],
    step: Ints,
    state: Array,
    products: Array,
    left: Ints,
) -> Floats:
    """Return the fall in the legs' values that each sale would cause. A product of -1 is none."""
    shared, own, first = no_refcount(tables)
    cost = np.zeros(len(products))
    for row, product in enumerate(products):
        if product >= 0:
            table = own[row] if first[row] >= 0 else shared
            values = table[step[row] - max(first[row], 0), state[row]]
            for entry in range(legs.first_entry[product], legs.first_entry[product + 1]):
                cell = legs.first_cell[legs.resource[entry]] + left[row, legs.resource[entry]]
                cost[row] += values[cell] - values[cell - legs.units[entry]]
    return cost
