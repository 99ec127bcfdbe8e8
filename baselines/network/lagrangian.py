"""`lagrangian`: the Lagrangian relaxation of Topaloglu (2009), its upper bound and its bid prices.

Each product's fare in each period is split among the resources that it uses, and each resource is
then a single leg that sells for its shares. For any split the legs' values add up to an upper
bound on the network's, which is convex in the split. Its gradient is each leg's probability of
selling, so projected gradient descent finds the best split. `leg_prices.py` explains the arrays.
"""

from functools import cached_property
from typing import Annotated, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field

from baselines import TimeGrid, needs, poisson_steps, refuse_if_large
from baselines.network.leg_prices import Arrivals, LegModel, LegPrices, Legs, mix, solve_legs
from rmgym.core import Floats, NotApplicableError, Problem, Whole
from rmgym.jit import inlined, long_running, no_refcount, reassociated
from rmgym.tasks.booking import BookingProblem, BookingView

_ITERATIONS = 120
# About two seconds' work: what a report may spend on a bound that nobody asked for.
_QUICK_UPDATES = 3 * 10**9
_LATER_ITERATIONS = 20


class Solution(NamedTuple):
    """The best split that was found, the legs' values under it, and the bound."""

    split: Floats  # [step, state, entry]
    values: Floats  # [step, state, cell]
    bound: float


class Relaxation(LegModel):
    """A problem's relaxation, which is solved by so many `iterations` when first asked for."""

    def __init__(self, problem: BookingProblem, iterations: int) -> None:
        # Poisson demand is cut into periods with at most a probability of 1/2 of a request.
        super().__init__(problem, lambda demand: poisson_steps(demand, 2, least=256))
        self.iterations = iterations if self.is_linked else 0
        entries = self.legs.resource
        rows = self.steps * self.states
        # Counted as two passes for each iteration and one more, with a loop's start as 20 cells.
        passes = 2 * self.iterations + 1
        self.updates = passes * rows * int((self.legs.capacities[entries] + 20).sum())
        refuse_if_large(rows * max(self.cells, 3 * len(entries)), self.updates // 2)

    @cached_property
    def solution(self) -> Solution:
        legs = self.legs
        split = self.even_split()
        values = np.empty((self.steps, self.states, self.cells))
        if self.is_linked:
            bound = improve(
                legs, self.arrivals, split, values, self.iterations, rate=0.6, momentum=0.7
            )
        else:  # there is nothing to split, nor to compile for that
            bound = solve_legs(legs, self.arrivals, split, values)
        if not self.stream.counts_in_periods:
            # Periods vary less than Poisson arrivals do, so their bound is not one for these.
            grid = TimeGrid(self.stream)
            for _ in grid.backward((self.cells,), self.poisson_gains(grid, split)):
                pass
            bound = grid.opening[legs.first_cell[1:] - 1].sum()
        if (uses_no_leg := self.lengths == 0).any():
            bound += self.stream.moments[0][uses_no_leg] @ legs.fares[uses_no_leg]
        return Solution(split, values, float(bound))


_SOLVED: WeakKeyDictionary[BookingProblem, Relaxation] = WeakKeyDictionary()


def relaxation_of(problem: BookingProblem, iterations: int = _ITERATIONS) -> Relaxation:
    """Return the problem's relaxation. The default one is kept, for the policy and the bound."""
    if iterations != _ITERATIONS:
        return Relaxation(problem, iterations)
    if problem not in _SOLVED:
        _SOLVED[problem] = Relaxation(problem, iterations)
    return _SOLVED[problem]


def lagrangian_bound(problem: Problem) -> tuple[str, float]:
    """The Lagrangian bound, if it is quick to compute."""
    relaxation = relaxation_of(needs.products(problem))
    if not relaxation.is_known:
        raise NotApplicableError("demand is uncertain")
    if relaxation.updates + 20_000 * relaxation.steps > _QUICK_UPDATES:
        raise NotApplicableError("it would take too long")
    return "Lagrangian", relaxation.solution.bound


@long_running
def improve(
    legs: Legs,
    arrivals: Arrivals,
    split: Floats,
    later: Floats,
    iterations: int,
    rate: float,
    momentum: float,
) -> float:
    """Improve `split` in place, fill `later` with the legs' values under it, and return its bound.

    The steps have momentum, and shrink from `rate` to nothing.
    """
    legs, arrivals, split, later = no_refcount((legs, arrivals, split, later))
    for product, fare in enumerate(legs.fares):
        first = legs.first_entry[product]
        end = legs.first_entry[product + 1]
        for entry in range(first, end):
            # A leg with no room takes the whole fare, so that no other leg counts on it.
            if legs.units[entry] > legs.capacities[legs.resource[entry]]:
                split[:, :, first:end] = 0.0
                split[:, :, entry] = fare
    velocity = np.zeros_like(split)
    bound = solve_legs(legs, arrivals, split, later)
    for iteration in range(iterations):
        shrunk = rate * (1 - iteration / iterations) ** 2
        _descend(legs, arrivals, later, shrunk, momentum, split, velocity)
        bound = solve_legs(legs, arrivals, split, later)
    return bound


@inlined
def _descend(
    legs: Legs,
    arrivals: Arrivals,
    later: Floats,
    rate: float,
    momentum: float,
    split: Floats,
    velocity: Floats,
) -> None:
    """Take one gradient step: shift each fare away from the legs that are likeliest to sell it.

    It goes forward in time with `mass`, the probability of each [state, cell].
    """
    steps, states, cells = later.shape
    mass = np.zeros((states, cells))
    after = np.empty_like(mass)
    moved = np.empty((2, cells))
    selling = np.zeros(len(legs.units))
    onward = arrivals.transition.T.copy()
    for resource, capacity in enumerate(legs.capacities):
        for state, probability in enumerate(arrivals.start):
            mass[state, legs.first_cell[resource] + capacity] = probability
    for step in range(steps):
        for state in range(states):
            probabilities = arrivals.probabilities[step, state]
            shares = split[step, state]
            moved[:] = 0.0
            _sell(legs, probabilities, shares, later[step, state], mass[state], moved, selling)
            for cell in range(cells):
                left = mass[state, cell] - moved[0, cell] + moved[1, cell]
                after[state, cell] = left if left > 1e-30 else 0.0  # subnormal numbers are slow
            likelihood = mass[state, : legs.first_cell[1]].sum()  # of this state
            if likelihood <= 1e-12:
                continue
            moving = velocity[step, state]
            scaled = rate / likelihood
            for product, fare in enumerate(legs.fares):
                first = legs.first_entry[product]
                end = legs.first_entry[product + 1]
                if end - first < 2 or probabilities[product] == 0 or fare == 0:
                    continue
                mean = 0.0
                for entry in range(first, end):
                    mean += selling[entry] / (end - first)
                for entry in range(first, end):
                    push = scaled * fare * (mean - selling[entry])
                    moving[entry] = momentum * moving[entry] + push
                    shares[entry] += moving[entry]
                _project(shares, first, end, fare)
        mix(onward, after, mass)


@reassociated
def _sell(
    legs: Legs,
    probabilities: Floats,
    shares: Floats,
    later: Floats,
    mass: Floats,
    moved: Floats,
    selling: Floats,
) -> None:
    """Work out one step's sales, in one state.

    `moved` gets the mass that leaves each cell and that reaches it, as two rows. `selling` gets the
    mass in which each entry's leg would accept its share.
    """
    first_entry, resource, units, first_cell, capacities, _ = legs
    for product, probability in enumerate(probabilities):
        if probability <= 0:
            continue
        for entry in range(first_entry[product], first_entry[product + 1]):
            sold = np.uint64(first_cell[resource[entry]])
            kept = sold + np.uint64(units[entry])
            share = shares[entry]
            total = 0.0
            for cell in range(np.uint64(max(capacities[resource[entry]] + 1 - units[entry], 0))):
                sells = mass[kept + cell] * (share + later[sold + cell] >= later[kept + cell])
                moved[0, kept + cell] += probability * sells
                moved[1, sold + cell] += probability * sells
                total += sells
            selling[entry] = total


@inlined
def _project(shares: Floats, first: int, end: int, fare: float) -> None:
    """Move one product's shares to the nearest that are not negative and add up to the fare.

    The bound holds only for such shares.
    """
    cut = -np.inf
    kept = end - first + 1
    while True:
        count = 0
        total = 0.0
        for entry in range(first, end):
            count += shares[entry] > cut
            total += shares[entry] * (shares[entry] > cut)
        if count >= kept:
            break
        cut = (total - fare) / count
        kept = count
    for entry in range(first, end):
        shares[entry] = max(shares[entry] - cut, 0.0)


class Lagrangian(LegPrices):
    """Accept when the fare covers what the units are worth to their legs, each taken alone.

    The fares are split among the legs by `iterations` of projected gradient. With `solves` above 1
    the split is improved again for each episode, at evenly spaced times, for what remains. With
    `update` that is for the posterior mean of uncertain demand, and `solves` is 5 by default.
    """

    _model: Relaxation

    def __init__(
        self,
        problem: Problem,
        solves: Annotated[Whole, Field(ge=1, le=1000)] | None = None,
        iterations: Annotated[Whole, Field(le=100_000)] = _ITERATIONS,
        update: bool = False,
    ) -> None:
        problem = needs.products(problem)
        solves = (solves or (5 if update else 1)) if iterations or update else 1
        super().__init__(problem, relaxation_of(problem, iterations), solves, update)
        self._own_steps = int(np.diff(self._starts[1:]).max(initial=0))  # the longest later epoch

    # The first solve waits until it is needed, when progress is shown and others can play.

    @property
    def _values(self) -> Floats:  # type: ignore[override]
        return self._model.solution.values

    @property
    def upper_bound(self) -> tuple[str, float] | None:  # type: ignore[override]
        """The bound, for known demand. A policy that learns may pass that on the mean demand."""
        return ("Lagrangian", self._model.solution.bound) if self._model.is_known else None

    def __getstate__(self) -> object:
        _ = self._values  # solve before being sent to workers, or each of them would
        return vars(self)

    def _solve_again(self, view: BookingView, row: int, step: int, legs: Legs) -> int:
        since = int(self._since[row])
        split = self._model.solution.split[since:].copy()
        values = np.empty_like(self._values[since:])
        iterations = _LATER_ITERATIONS if self._model.iterations else 0
        arrivals = self._arrivals_from(view, row, since)
        improve(legs, arrivals, split, values, iterations, rate=0.5, momentum=0.6)
        self._own[row, : len(values)] = values[: self._own_steps]
        return since
