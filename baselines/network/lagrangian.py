"""Capacity-dependent bid prices, from Topaloglu's Lagrangian relaxation (2009)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.network.fare_split import Arrivals, Legs, Schedule, improve
from baselines.network.relaxation import ITERATIONS, relaxation_of
from baselines.network.resolving import TIE
from rmgym.core import Agent, Array, Bools, Floats, Ints, Problem, Whole
from rmgym.jit import borrowed, compiled
from rmgym.tasks.booking import BookingView

_RESOLVE = Schedule(iterations=20, rate=0.5, momentum=0.6)


class Lagrangian(Agent):
    """Accept when the fare covers what the units are worth to their legs, each taken alone.

    The fares are split among the legs by `iterations` of projected gradient. With `solves` above 1
    the split is improved again for each episode, at evenly spaced times, for what remains.
    """

    knows = "distribution"

    def __init__(
        self,
        problem: Problem,
        solves: Annotated[Whole, Field(ge=1, le=1000)] = 1,
        iterations: Annotated[Whole, Field(le=100_000)] = ITERATIONS,
    ) -> None:
        super().__init__(needs.products(problem))
        self._relaxation = relaxation = relaxation_of(self.problem, iterations)
        self._split, self._values, bound = relaxation.solution
        if relaxation.is_bound:
            self.upper_bound = "Lagrangian", bound
        else:
            self.caveat = "plans for the mean demand, and does not learn"
        # The steps at which each epoch starts, and then the end.
        self._starts = np.unique(
            np.ceil(np.linspace(0, relaxation.steps, solves + 1) - 1e-9)
        ).astype(np.int64)
        if not relaxation.iterations:
            self._starts = self._starts[[0, -1]]
        self.depends_on = "observation" if len(self._starts) == 2 else "history"
        self._longest = int(np.diff(self._starts[1:]).max(initial=0))
        self.bytes_per_episode = 8 * self._longest * relaxation.states * relaxation.cells

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self._own = np.empty((len(fresh), self._longest, *self._values.shape[1:]))
            self._since = np.empty(len(fresh), np.int64)
        self._since[fresh] = 0

    def act(self, view: BookingView) -> Array:
        relaxation = self._relaxation
        step = (view.time * (relaxation.steps / self.problem.horizon)).astype(np.int64)
        step = step.clip(max=relaxation.steps - 1)
        left = np.minimum(view.remaining, relaxation.tops).astype(np.int64)
        since = self._starts[np.searchsorted(self._starts, step, side="right") - 1]
        for row in np.flatnonzero((since != self._since) & ~view.done).tolist():
            self._since[row] = since[row]
            self._solve_again(row, int(since[row]), int(view.state[row]), left[row])
        tables = self._values, self._own, self._since
        cost = _cost(relaxation.legs, *tables, step, view.state, view.product, view.fits, left)
        return view.fits & (view.fare >= cost * (1 - TIE))

    def _solve_again(self, row: int, since: int, state: int, left: Ints) -> None:
        legs, (probabilities, transition) = self._relaxation.legs, self._relaxation.arrivals
        split, values = self._split[since:].copy(), np.empty_like(self._values[since:])
        start = np.eye(len(transition))[state]
        improve(
            legs, Arrivals(probabilities[since:], transition), left, start, _RESOLVE, split, values
        )
        kept = values[: self._longest]
        self._own[row, : len(kept)] = kept


@compiled
def _cost(
    legs: Legs,
    shared: Floats,
    own: Floats,
    since: Ints,
    step: Ints,
    state: Array,
    products: Array,
    fits: Bools,
    left: Ints,
) -> Floats:
    """Return the fall in the legs' values that each sale would cause."""
    shared, own = borrowed((shared, own))
    cost = np.zeros(len(products))
    for row, product in enumerate(products):
        if fits[row]:
            table = own[row] if since[row] else shared
            values = table[step[row] - since[row], state[row]]
            for entry in range(legs.first_entry[product], legs.first_entry[product + 1]):
                cell = legs.first_cell[legs.resource[entry]] + left[row, legs.resource[entry]]
                cost[row] += values[cell] - values[cell - legs.units[entry]]
    return cost
