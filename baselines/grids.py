"""The grids of capacity and of time that the dynamic programs share, and limits on their size.

A seller has several *resources* (such as flights), each with a capacity in units (seats). A sale of
product j takes `usage[i, j]` units of resource i. A dynamic program stores a value for every
combination of remaining capacities, so its size must be checked before it is built.

Requests arrive either in discrete periods, at most one in each, or as a Poisson process in
continuous time. A dynamic program supplies a function `gains`: the expected value that one step's
possible request adds. `TimeGrid` starts from values of 0 at the horizon, and works back to time 0:

    V[t] = V[t + 1] + gains(V[t + 1], probabilities of a request in step t, t)
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from baselines import needs
from rmgym.core import Array, Bools, Floats, Ints, NotApplicableError, in_words, limits
from rmgym.tasks.assortment import AssortmentProblem
from rmgym.tasks.booking import BookingProblem
from rmgym.tasks.common import Periods, Poisson

_MAX_UPDATES = 2 * 10**10


def refuse_if_large(stored: int, updates: int) -> None:
    """Refuse a recursion that would store too many values, or update them too many times."""
    sizes = [(stored, limits.TABLE_CELLS, "stored values"), (updates, _MAX_UPDATES, "updates")]
    for amount, limit, what in sizes:
        if amount > limit:
            raise NotApplicableError(
                f"the problem is too large: it needs {in_words(amount)} {what}, and the limit is"
                f" {limit:,}"
            )


def usable_capacities(problem: BookingProblem | AssortmentProblem) -> Ints:
    """Return each capacity, rounded up, but no more than one episode's requests could ever use."""
    if isinstance(problem, AssortmentProblem):
        requests = problem.horizon
    else:
        requests = needs.distribution(problem).most_requests
    most_demanded = problem.usage.max(axis=1) * requests
    return np.asarray(np.minimum(np.ceil(problem.capacities), most_demanded).astype(int))


def strides_of(tops: Ints) -> Ints:
    """Return what one unit of each resource adds to a cell, where each has 0 to `tops` units."""
    return np.cumprod(tops + 1) // (tops + 1)


def room_by_cell(usage: Array, tops: Ints) -> Bools:
    """Return whether there is room for a sale, by [product, cell] of these resources."""
    cells = np.arange(np.prod(tops + 1))
    fits = np.ones((len(usage.T), len(cells)), bool)
    for units, stride, top in zip(usage, strides_of(tops), tops, strict=True):
        # The right-hand side is this resource's remaining capacity in each cell.
        fits &= units[:, None] <= cells // stride % (top + 1)
    return fits


class CapacityGrid:
    """An index for each vector of remaining capacities, so that values fit in a flat array.

    A vector's index is its *cell*. With capacities (2, 3), the vector (x, y) is cell x + 3y. Cell 0
    has nothing left, and the last cell has every resource at full capacity.

    Nothing large is allocated until `fits` is called, so a caller can first check the count
    `cells`.
    """

    def __init__(self, problem: BookingProblem | AssortmentProblem) -> None:
        self._usage = problem.usage
        self._tops = tops = usable_capacities(problem)
        self._strides = strides_of(tops)
        self.cells = math.prod((tops + 1).tolist())
        #: By how much a sale of each product lowers the cell's number.
        self.shifts = self.cell_of(problem.usage.T)

    def cell_of(self, remaining: Floats) -> Ints:
        """Return the cell of each row of remaining capacities."""
        return np.minimum(remaining.astype(np.int64), self._tops) @ self._strides

    def fits(self) -> Bools:
        """Return whether there is room for a sale, by [product, cell]."""
        return room_by_cell(self._usage, self._tops)


#: Takes values [state, ...], the probabilities [state, product] of a request in one step, and the
#: step. Returns what that step's possible request adds to the values.
Gains = Callable[[Floats, Floats, int], Floats]

_STEPS_PER_REQUEST = 8
_MIN_POISSON_STEPS = 512


def poisson_steps(demand: Poisson, steps_per_request: float, least: int) -> int:
    """Return the number of equal steps into which to cut the horizon, at least `least`.

    The horizon consists of equal *spans*, each with constant arrival rates. The steps are short
    enough that the busiest span has `steps_per_request` of them for each expected request.
    """
    requests = demand.horizon * demand.rates_by_span.sum(axis=1).max()
    steps = max(math.ceil(steps_per_request * requests), least)
    # Round up to a multiple of the number of spans, so that no step lies in two spans.
    return steps + -steps % demand.spans


class TimeGrid:
    """The steps of time in a recursion.

    A *state* here is the state of the Markov chain that sets the probabilities of requests. Demand
    without such a chain has the single state 0.

    Periods are exact steps. Poisson demand gives a differential equation, which is integrated by
    the classical Runge-Kutta method in steps of at most an eighth of the mean gap between requests.
    """

    def __init__(self, demand: Periods | Poisson, least_steps: int = 0) -> None:
        self._demand = demand
        self.states = demand.states
        self.in_periods = demand.counts_in_periods
        if isinstance(demand, Periods):
            self.steps = demand.periods
        else:
            self.steps = poisson_steps(
                demand, _STEPS_PER_REQUEST, max(least_steps, _MIN_POISSON_STEPS)
            )

    def refuse_if_large(self, stored: int, updates: int, scratch: int = 0) -> None:
        """Refuse a recursion that is too large.

        Args:
            stored: The values that it keeps for each step and state.
            updates: The work of evaluating its gains once, for one state.
            scratch: The size of the largest other array that it needs.
        """
        rows = self.steps * self.states
        # A Runge-Kutta step evaluates the gains four times.
        refuse_if_large(max(rows * stored, scratch), rows * updates * (1 if self.in_periods else 4))

    def step_at(self, time: Floats) -> Ints:
        """Return the step in which each time falls."""
        per_time = self.steps / self._demand.horizon
        return np.minimum((time * per_time).astype(np.int64), self.steps - 1)

    def time_of(self, step: int) -> float:
        """Return when a step's request arrives: its period, or the middle of a Poisson step."""
        return step if self.in_periods else (step + 0.5) * self._demand.horizon / self.steps

    def backward(self, shape: tuple[int, ...], gains: Gains) -> Iterator[tuple[int, Floats]]:
        """Yield (step, values) for each step, from the last step to the first.

        The values, of shape [state, *shape], are the expected revenue still to come once that
        step's request has been answered. When the loop ends, the attribute `opening` holds the
        values at time 0, averaged over the starting state.
        """
        demand = self._demand
        values = np.zeros((self.states, *shape))
        for step in reversed(range(self.steps)):
            if isinstance(demand, Periods):
                # Take the expectation over the next period's state r, given this period's state s.
                later = np.einsum("sr,r...->s...", demand.transition, values)
                values = later + gains(later, demand.probabilities_in(step), step)
                yield step, later
            else:
                later = values
                probabilities = demand.rates_at([self.time_of(step)]) * demand.horizon / self.steps
                first = gains(later, probabilities, step)
                second = gains(later + first / 2, probabilities, step)
                third = gains(later + second / 2, probabilities, step)
                fourth = gains(later + third, probabilities, step)
                values = later + (first + 2 * (second + third) + fourth) / 6
                # A request can arrive at any time in the step, so use the values at its middle.
                yield step, (later + values) / 2
        self.opening: Floats = np.einsum("s,s...->...", demand.start, values)

    def table(self, shape: tuple[int, ...], gains: Gains) -> Floats:
        """Return all that `backward` yields, as [step, state, *shape]."""
        table = np.empty((self.steps, self.states, *shape))
        for step, values in self.backward(shape, gains):
            table[step] = values
        return table
