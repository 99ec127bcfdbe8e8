"""`lagrangian`: the Lagrangian relaxation of Topaloglu (2009), its upper bound and its bid prices.

A product may use several resources, or *legs*, as an itinerary uses several flights. Its fare in
each period is *split* into a share for each of its legs. Each leg then solves a small dynamic
program of its own, in which it sells for its shares. For example, a fare of 300 might be split into
100 for one flight and 200 for the other.

For any split, the sum of the legs' values is an upper bound on the network's expected revenue. The
bound is convex in the split, and its gradient in a share is the probability that the leg sells that
product. So projected gradient descent finds the split with the lowest bound.

In the arrays, a *cell* is a leg with a number of units left, an *entry* is one product's use of one
leg, and a *state* is the state of Markov demand. `leg_prices.py` gives their layout.
"""

from functools import cached_property
from typing import Annotated, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import Field

from baselines import TimeGrid, needs, poisson_steps, refuse_if_large
from baselines.network.leg_prices import Arrivals, LegModel, LegPrices, Legs, mix, solve_legs
from rmgym.core import Count, Floats, NotApplicableError, Problem, Whole
from rmgym.jit import compiled, inlined, no_refcount, reassociated
from rmgym.tasks.booking import BookingProblem, BookingView

# The default number of gradient steps in the first solve.
_ITERATIONS = 120
# About two seconds' work: what a report may spend on a bound that nobody asked for.
_QUICK_UPDATES = 3 * 10**9
# The gradient steps of a solve within an episode, which starts from the first solve's split.
_LATER_ITERATIONS = 20


class Solution(NamedTuple):
    """The best split that was found, the legs' values under it, and the bound."""

    split: Floats  # [step, state, entry]
    values: Floats  # [step, state, cell]
    bound: float


class Relaxation(LegModel):
    """A problem's relaxation, solved in `iterations` steps when `solution` is first read."""

    def __init__(self, problem: BookingProblem, iterations: int) -> None:
        # Poisson demand is cut into periods with at most a probability of 1/2 of a request.
        super().__init__(problem, lambda demand: poisson_steps(demand, 2, least=256))
        self.iterations = iterations if self.is_linked else 0
        entries = self.legs.resource
        rows = self.steps * self.states
        # Estimate the work. Each iteration makes a forward and a backward pass, after one initial
        # pass. Starting the loop over an entry's cells costs about as much as 20 cells.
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
        else:  # no product uses two legs, so skip the descent and the time to compile it
            bound = solve_legs(legs, self.arrivals, split, values)
        if not self.stream.counts_in_periods:
            # Demand in periods varies less than Poisson demand, so the bound above does not hold
            # for Poisson demand. Solve the legs again in continuous time, with the same split.
            grid = TimeGrid(self.stream)
            for _ in grid.backward((self.cells,), self.poisson_gains(grid, split)):
                pass
            # A leg's last cell is the one with its full capacity.
            bound = grid.opening[legs.first_cell[1:] - 1].sum()
        # A product that uses no leg is always sold, and adds its mean demand times its fare.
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
    # Each step also has a fixed cost, which is counted as 20,000 updates.
    if relaxation.updates + 20_000 * relaxation.steps > _QUICK_UPDATES:
        raise NotApplicableError("it would take too long")
    return "Lagrangian", relaxation.solution.bound


@compiled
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

    The gradient steps use `momentum`, and their size shrinks from `rate` towards 0.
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
            # The cells of any one leg add up to the probability of this state, so use leg 0.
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
    """Compute how one step's sales move probability between cells, in one state of demand.

    `mass` is the probability of each cell. The probability that leaves each cell is added to
    `moved[0]`, and the probability that arrives to `moved[1]`. `selling[entry]` is set to the total
    mass of the cells in which that entry's leg would accept its share.
    """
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
            total = 0.0
            for cell in range(np.uint64(max(capacities[resource[entry]] + 1 - units[entry], 0))):
                sells = mass[kept + cell] * (share + later[sold + cell] >= later[kept + cell])
                moved[0, kept + cell] += probability * sells
                moved[1, sold + cell] += probability * sells
                total += sells
            selling[entry] = total


@inlined
def _project(shares: Floats, first: int, end: int, fare: float) -> None:
    """Project one product's shares, in place, to be non-negative and to add up to the fare.

    The upper bound holds only for such shares. The projection is max(share - cut, 0). The loop
    finds `cut` by dropping the shares at or below it and computing it again, until no more drop.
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

    model: Relaxation

    def __init__(
        self,
        problem: Problem,
        solves: Annotated[Count, Field(le=1000)] | None = None,
        iterations: Annotated[Whole, Field(le=100_000)] = _ITERATIONS,
        update: bool = False,
    ) -> None:
        problem = needs.products(problem)
        solves = (solves or (5 if update else 1)) if iterations or update else 1
        super().__init__(problem, relaxation_of(problem, iterations), solves, update)
        self._own_steps = int(np.diff(self._starts[1:]).max(initial=0))  # the longest later epoch

    # The first solve is slow, so these properties put it off until its result is needed. By then
    # progress is being shown, and other agents can play.

    @property
    def values(self) -> Floats:  # type: ignore[override]
        return self.model.solution.values

    @property
    def upper_bound(self) -> tuple[str, float] | None:  # type: ignore[override]
        """The bound, or None for uncertain demand, where a policy that learns could exceed it."""
        return ("Lagrangian", self.model.solution.bound) if self.model.is_known else None

    def __getstate__(self) -> object:
        _ = self.values  # solve before being sent to workers, or each of them would
        return vars(self)

    def _solve_again(self, view: BookingView, row: int, step: int, legs: Legs) -> int:
        since = int(self._since[row])
        split = self.model.solution.split[since:].copy()
        values = np.empty_like(self.values[since:])
        iterations = _LATER_ITERATIONS if self.model.iterations else 0
        arrivals = self._arrivals_from(view, row, since)
        improve(legs, arrivals, split, values, iterations, rate=0.5, momentum=0.6)
        self._own[row, : len(values)] = values[: self._own_steps]
        return since
