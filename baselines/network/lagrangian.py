"""Capacity-dependent bid prices, from Topaloglu's Lagrangian relaxation (2009)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs
from baselines.network.fare_split import Schedule, improve
from baselines.network.leg_prices import LegPrices
from baselines.network.relaxation import ITERATIONS, relaxation_of
from rmgym.core import Floats, Ints, Problem, Whole
from rmgym.tasks.booking import BookingView

_RESOLVE = Schedule(iterations=20, rate=0.5, momentum=0.6)
_SOLVES_TO_LEARN = 5


class Lagrangian(LegPrices):
    """Accept when the fare covers what the units are worth to their legs, each taken alone.

    The fares are split among the legs by `iterations` of projected gradient. With `solves` above 1
    the split is improved again for each episode, at evenly spaced times, for what remains. With
    `update` that is for the posterior mean of uncertain demand, and `solves` is 5 by default.
    """

    def __init__(
        self,
        problem: Problem,
        solves: Annotated[Whole, Field(ge=1, le=1000)] | None = None,
        iterations: Annotated[Whole, Field(le=100_000)] = ITERATIONS,
        update: bool = False,
    ) -> None:
        problem = needs.products(problem)
        relaxation = relaxation_of(problem, iterations)
        solves = solves or (_SOLVES_TO_LEARN if update else 1)
        super().__init__(problem, relaxation, solves if iterations or update else 1, update)
        self._relaxation = relaxation
        self._schedule = _RESOLVE if relaxation.iterations else _RESOLVE._replace(iterations=0)

    # The first solve waits until it is needed, when progress is shown and others can play.

    @property
    def _values(self) -> Floats:  # type: ignore[override]
        return self._relaxation.solution[1]

    @property
    def upper_bound(self) -> tuple[str, float] | None:  # type: ignore[override]
        """A policy that learns may pass the bound on the mean demand."""
        return ("Lagrangian", self._relaxation.solution[2]) if self._model.is_known else None

    def __getstate__(self) -> object:
        _ = self._values  # or each worker would solve
        return vars(self)

    @property
    def _own_steps(self) -> int:
        return int(np.diff(self._starts[1:]).max(initial=0))

    def _solve_again(self, view: BookingView, row: int, step: int, left: Ints) -> int:
        since = int(self._since[row])
        model = self._model
        split = self._relaxation.solution[0][since:].copy()
        values = np.empty_like(self._values[since:])
        arrivals = self._arrivals_from(since, row)
        start = np.eye(model.states)[view.state[row]]
        improve(model.legs, arrivals, left, start, self._schedule, split, values)
        kept = values[: self._own_steps]
        self._own[row, : len(kept)] = kept
        return since
