"""The optimal policy on a leg whose true demand is the forecast times a hidden scale."""

import math

import numpy as np
import scipy

from baselines import needs
from baselines.optimal.base import TIE, OptimalPolicy
from baselines.size import refuse_if_large
from baselines.time_grid import TimeGrid
from rmgym.core import Array, Floats, InputError, NotApplicableError
from rmgym.tasks.booking import BookingProblem, BookingView, Periods

_NODES = 256


class OptimalUnderScale(OptimalPolicy):
    """Knows the forecast, and that the scale θ is uniform between two numbers.

    After t periods with n requests, the posterior is proportional to θⁿ (1 − θP)^(t − n), where P
    is the forecast's probability of any request. With θ̄ its mean, and b = V_t+1(n + 1, x) −
    V_t+1(n + 1, x − 1):

        V_t(n, x) = (1 − θ̄P) V_t+1(n, x) + θ̄P V_t+1(n + 1, x) + θ̄ Σ p_j (fare_j − b)⁺

    In Poisson time the posterior is θⁿ exp(−θΛ), where Λ requests were forecast so far.
    """

    depends_on = "history"  # type: ignore[assignment]
    problem: BookingProblem

    def __init__(self, problem: BookingProblem, least: float, most: float) -> None:
        super().__init__(problem)
        self._demand = demand = needs.stream(problem)
        if demand is not problem.forecast or demand.states > 1:
            raise NotApplicableError("scale needs a forecast of the kind periods or poisson")
        if not problem.is_single_leg or problem.fair or problem.divisible or problem.guarantee:
            raise NotApplicableError("scale needs a leg with whole requests, and no other rule")
        self._total = float(demand.expected_at_start().sum())
        if isinstance(demand, Periods):
            requests = demand.periods
            totals = demand.probabilities.sum(axis=2)
            if np.ptp(totals) > 1e-9:
                raise NotApplicableError(
                    "scale needs the same probability of a request in each period"
                )
            if most * totals.max() > 1 + 1e-9:
                raise InputError(f"a scale of {most:g} would bring more than one request a period")
        else:
            requests = int(scipy.stats.poisson.isf(1e-9, max(most * self._total, 1e-9))) + 1
        self._grid = grid = TimeGrid(demand, math.ceil(8 * most * self._total))
        shape = requests + 2, min(int(problem.capacities[0]), requests) + 1
        refuse_if_large(
            grid.steps * math.prod(shape),
            grid.sweeps * shape[0] * (shape[1] * len(problem.fares) + _NODES),
        )
        nodes, self._prior = np.polynomial.legendre.leggauss(_NODES)
        self._scales = least + (most - least) * (nodes + 1) / 2
        #: [step, state, requests with this one, seats left]
        self._bid_prices = np.diff(grid.table(shape, self._gains), prepend=0)
        self.expected_value = float(grid.opening[0, -1])
        self.caveat = f"takes demand to be {least:g} to {most:g} times the forecast"

    def _posterior_means(self, step: int, requests: int) -> Floats:
        counts = np.arange(requests)[:, None]
        demand = self._demand
        scales = self._scales
        log_odds = scipy.special.xlogy(counts, scales)
        if isinstance(demand, Periods):
            probabilities = np.minimum(scales * self._total / demand.periods, 1 - 1e-15)
            log_odds += np.maximum(step - counts, 0) * np.log1p(-probabilities)
        else:
            log_odds -= scales * (
                self._total - demand.expected(self._grid.middle_of(step), 0, 0).sum()
            )
        return np.asarray(
            (scipy.special.softmax(log_odds + np.log(self._prior), 1) * scales).sum(1)
        )

    def _gains(self, values: Floats, probabilities: Floats, step: int) -> Floats:
        (own,) = values
        (forecast,) = probabilities
        after = np.vstack([own[1:], own[-1:]])  # the count stops at the edge of the table
        gains = forecast.sum() * (after - own)
        margins = (self.problem.fares - np.diff(after)[..., None]).clip(0)
        gains[:, 1:] += (margins * forecast).sum(axis=2)
        return np.asarray(self._posterior_means(step, len(own))[:, None] * gains)[None]

    def act(self, view: BookingView) -> Array:
        _, _, counts, seats = self._bid_prices.shape
        seen = view.seen.sum(axis=1).clip(max=counts - 1)
        left = view.remaining[:, 0].astype(np.int64).clip(max=seats - 1)
        bid_prices = self._bid_prices[self._grid.step_at(view.time), 0, seen, left]
        return np.asarray(view.fits & (view.fare * TIE >= bid_prices))
