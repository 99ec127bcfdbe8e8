"""Recursions backward in time, for demand in periods and for Poisson demand alike."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rmgym.core import Floats, Ints
from rmgym.tasks.booking import Periods, Poisson

#: Takes values [state, ...], the probabilities [state, product] of a request in one step, and the
#: step. Returns what that step's possible request adds to the values.
Gains = Callable[[Floats, Floats, int], Floats]

_STEPS_A_REQUEST = 8
_MIN_POISSON_STEPS = 512


def poisson_steps(demand: Poisson, steps_a_request: float, least: int) -> int:
    """Return enough equal steps for the busiest span of time, and as many for every span."""
    requests = demand.horizon * demand.rates_by_span.sum(axis=1).max()
    return (
        math.ceil(max(math.ceil(steps_a_request * requests), least) / demand.spans) * demand.spans
    )


class TimeGrid:
    """Periods are exact steps.

    Poisson demand gives a differential equation, which is integrated by the classical Runge-Kutta
    method in steps of at most an eighth of the mean gap between requests.
    """

    def __init__(self, demand: Periods | Poisson, least_steps: int = 0) -> None:
        self._demand = demand
        self.states = demand.states
        if isinstance(demand, Periods):
            self.steps = demand.periods
            sweeps = 1
        else:
            self.steps = poisson_steps(
                demand, _STEPS_A_REQUEST, max(least_steps, _MIN_POISSON_STEPS)
            )
            sweeps = 4
        #: How often a recursion evaluates its gains, counting each state.
        self.sweeps = sweeps * self.steps * self.states

    def step_at(self, time: Floats) -> Ints:
        per_time = self.steps / self._demand.horizon
        return np.minimum((time * per_time).astype(np.int64), self.steps - 1)

    def middle_of(self, step: int) -> float:
        return (step + 0.5) * self._demand.horizon / self.steps

    def backward(self, shape: tuple[int, ...], gains: Gains) -> Iterator[tuple[int, Floats]]:
        """Yield each step, last first, with the values [state, *shape] of going on after a request.

        Afterwards `opening` holds the values at time 0, averaged over the starting state.
        """
        demand = self._demand
        values = np.zeros((self.states, *shape))
        for step in reversed(range(self.steps)):
            if isinstance(demand, Periods):
                later = np.einsum("sr,r...->s...", demand.transition, values)
                values = later + gains(later, demand.probabilities_in(step), step)
                yield step, later
            else:
                later = values
                rates = demand.rates_at([self.middle_of(step)])
                probabilities = rates * demand.horizon / self.steps
                first = gains(later, probabilities, step)
                second = gains(later + first / 2, probabilities, step)
                third = gains(later + second / 2, probabilities, step)
                fourth = gains(later + third, probabilities, step)
                values = later + (first + 2 * (second + third) + fourth) / 6
                yield step, (later + values) / 2
        self.opening: Floats = np.einsum("s,s...->...", demand.start, values)

    def table(self, shape: tuple[int, ...], gains: Gains) -> Floats:
        """Return all that `backward` yields, as [step, state, *shape]."""
        table = np.empty((self.steps, self.states, *shape))
        for step, values in self.backward(shape, gains):
            table[step] = values
        return table
