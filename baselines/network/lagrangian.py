"""`lagrangian`: capacity-dependent bid prices, from Topaloglu's Lagrangian relaxation (2009)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.network.leg_prices import LegPrices, Legs
from baselines.network.relaxation import ITERATIONS, Relaxation, improve, relaxation_of
from rmgym.core import Floats, Problem, Whole
from rmgym.tasks.booking import BookingView

_LATER_ITERATIONS = 20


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
        iterations: Annotated[Whole, Field(le=100_000)] = ITERATIONS,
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
