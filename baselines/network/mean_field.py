"""Mean-field decomposition: each leg solves its own recursion, and sees the others as random."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.network.fare_split import add_gains, solve_legs
from baselines.network.leg_prices import LegModel, LegPrices
from baselines.network.mean_field_passes import (
    MOST_COMBINED,
    backward,
    forward,
    move_towards,
    new_market,
)
from baselines.size import refuse_if_large
from baselines.time_grid import TimeGrid, poisson_steps
from rmgym.core import Floats, Ints, Problem, Whole
from rmgym.tasks.booking import BookingProblem, BookingView, Poisson

_FIRST_PASSES = 20
# A later pass moves the values this far. All the way, they cycle where legs share their best fare.
_STEP = 0.6
# With fewer steps for each of its requests, a leg's Poisson demand would vary too little.
_STEPS_A_REQUEST = 4
# An offer or a cell takes as long as this many updates of a plain recursion.
_UPDATES_EACH = 10
# The updates of one episode: about a twentieth of a second.
_QUICK_UPDATES = 10**8


class MeanField(LegPrices):
    """Accept when the fare covers its legs' bid prices, where each leg expects the others'.

    Leg i has values V(t, x), bid prices b = V(t + 1, x) − V(t + 1, x − 1), and a distribution m of
    its seats. Its bid price is cut into `bins` equally likely values. A product offers a leg its
    fare less the other legs' bins, as a net fare g with a probability w. One pass is:

        forward:   x falls by one with probability Σ w [g ≥ b]
        backward:  V(t, x) = V(t + 1, x) + Σ w (g − b)⁺

    It starts from twenty passes, and each episode makes one more, damped, at `solves` − 1 evenly
    spaced times. It knows the distribution of demand, and with `update` follows its posterior mean.
    """

    def __init__(
        self,
        problem: Problem,
        solves: Annotated[Whole, Field(ge=1, le=1000)] = 20,
        bins: Annotated[Whole, Field(ge=1, le=10)] = 3,
        update: bool = True,
    ) -> None:
        problem = needs.products(problem)
        model = LegModel(problem, lambda demand: _steps_for(demand, problem))
        super().__init__(problem, model, solves, update)
        legs = model.legs
        shape = (model.steps, model.states, model.cells)
        others = np.diff(legs.first_entry).repeat(np.diff(legs.first_entry)) - 1
        offers = int((bins ** np.minimum(others, MOST_COMBINED) * others.clip(1, None)).sum())
        a_pass = 2 * model.steps * model.states * _UPDATES_EACH * (offers + model.cells)
        refuse_if_large(
            model.steps * model.states * max(model.cells, len(legs.fares)), _FIRST_PASSES * a_pass
        )
        self.is_slow = (len(self._starts) - 2) * a_pass / 2 > _QUICK_UPDATES
        self._market = new_market(legs, model.tops, bins)
        self._masses = np.zeros(shape)
        self._fresh = np.zeros(shape)
        if model.is_known and isinstance(model.stream, Poisson) and not model.shares_products:
            self._values = self._in_continuous_time()
        elif not self.is_slow:  # a slow one may never be asked to play
            self._values  # noqa: B018

    @cached_property
    def _values(self) -> Floats:  # type: ignore[override]
        model = self._model
        masses = self._masses
        values = np.zeros_like(self._masses)
        if not model.shares_products:  # each leg is offered whole fares, and needs no passes
            fares = model.legs.fares.repeat(np.diff(model.legs.first_entry))
            offers = np.tile(fares, (model.steps, model.states, 1))
            start = model.stream.start.copy()
            solve_legs(model.legs, model.arrivals, model.tops, start, offers, values)
            return values
        network = (model.legs, model.arrivals, model.tops, self._market)
        mean = None
        for _ in range(_FIRST_PASSES):
            forward(*network, model.stream.start.copy(), values, masses)
            # Without the averaging, the passes cycle on a tight network.
            mean = masses.copy() if mean is None else (mean + masses) / 2
            backward(*network, mean, values)
        return values

    def _in_continuous_time(self) -> Floats:
        """Legs that share no product need no steps of one request, and get `dp`'s own values."""
        model = self._model
        grid = TimeGrid(self._model.stream)
        fares = model.legs.fares.repeat(np.diff(model.legs.first_entry))
        refuse_if_large(grid.steps * model.cells, grid.sweeps * model.cells * len(fares))

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            added = np.zeros_like(values)
            add_gains(model.legs, model.tops, probabilities[0], fares, values[0], added[0])
            return added

        model.steps = self._starts[-1] = grid.steps
        return grid.table((model.cells,), gains)

    @property
    def _own_steps(self) -> int:
        return int(self._model.steps - self._starts[1])

    def _solve_again(self, view: BookingView, row: int, step: int, left: Ints) -> int:
        model = self._model
        first = int(self._starts[1])
        if self._first[row] < 0:
            self._own[row] = self._values[first:]
        network = model.legs, self._arrivals_from(step, row), left, self._market
        values = self._own[row, step - first :]
        masses = self._masses[step:]
        forward(*network, np.eye(model.states)[view.state[row]], values, masses)
        backward(*network, masses, self._fresh[step:])
        move_towards(values, self._fresh[step:], _STEP if model.shares_products else 1.0)
        return first


def _steps_for(demand: Poisson, problem: BookingProblem) -> int:
    """One for each expected request, unless a leg has much of the demand."""
    rates = demand.rates_by_span
    share = (rates @ (problem.usage > 0).T).max() / (rates.sum(axis=1).max() or 1)
    return poisson_steps(demand, max(_STEPS_A_REQUEST * share, 1), 64)
