"""The optimal overbooking policy on a small network, by the bookings held of each product."""

import math

import numpy as np

from baselines import needs
from baselines.optimal.base import TIE, OptimalPolicy
from baselines.size import refuse_if_large
from baselines.time_grid import TimeGrid
from rmgym.core import Array, Floats, Ints, NotApplicableError, limits
from rmgym.jit import compiled
from rmgym.tasks.booking import Periods
from rmgym.tasks.overbooking import OverbookingProblem, OverbookingView

_LEAST_EXTRA = 2
_STANDS_STILL = 1e-9


class OptimalByProduct(OptimalPolicy):
    """Knows the distribution of demand, and of cancellations. Its state h is what it holds.

    With T_q the expectation when each booking survives with probability q, D the least cost of
    denials, and r_j product j's fare less its expected refund:

        V_T = −T_(1 − no_show) D
        W = T_exp(−cancel_rate) V_t+1
        V_t(h) = W(h) + Σ p_j (r_j + W(h + e_j) − W(h))⁺

    It holds at most `extra` units over each capacity, and raises that until V stands still.
    """

    depends_on = "history"  # type: ignore[assignment]
    problem: OverbookingProblem

    def __init__(self, problem: OverbookingProblem, overbook: bool) -> None:
        super().__init__(problem)
        no_show = min(problem.terms.no_show.max(), 0.9)
        units = int(problem.usage.max())
        extra = max(
            math.ceil(problem.capacities.max() * no_show / (1 - no_show)), _LEAST_EXTRA * units
        )
        tried = [extra, extra + max(extra // 2, units)] if overbook else [0]
        # All are listed before any is solved, so that a refusal is quick.
        holdings = [Holdings(problem, each) for each in reversed(tried)]
        last = -math.inf
        self.expected_value = self._solve(holdings.pop())
        while overbook and self.expected_value - last > _STANDS_STILL * abs(self.expected_value):
            if not holdings:
                tried.append(tried[-1] + max(tried[-1] // 2, units))
                holdings.append(Holdings(problem, tried[-1]))
            last = self.expected_value
            self.expected_value = self._solve(holdings.pop())

    def _solve(self, holdings: "Holdings") -> float:
        problem = self.problem
        terms = self.problem.terms
        grid = holdings.time_grid
        in_periods = isinstance(needs.stream(problem.booking), Periods)
        held = holdings.held
        more = holdings.neighbours(1)
        fewer = holdings.neighbours(-1)
        fits = np.asarray((held @ problem.usage.T <= problem.capacities).all(axis=1))
        denials = _denial_costs(fits, fewer, terms.denial_cost.copy())
        at_the_end = -_thinned(denials[None], held, fewer, 1 - terms.no_show)
        # In Poisson time bookings cancel at a rate, and in periods between one and the next.
        survival = np.exp(-terms.cancel_rate * in_periods)
        cancelling = terms.cancel_rate * problem.horizon / grid.steps * (not in_periods)
        self._holdings = holdings
        self._values = np.empty((grid.steps, grid.states, len(held)))

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            self._values[step] = later = _thinned(values + at_the_end, held, fewer, survival)
            net_fares = problem.net_fares(step if in_periods else grid.middle_of(step))
            events = probabilities.copy(), net_fares, cancelling
            return np.asarray(
                _before_events(later, held, more, fewer, *events) - at_the_end - values
            )

        for step, values in grid.backward((len(held),), gains):
            if not in_periods:
                self._values[step] = values + at_the_end
        return float(grid.opening[0])

    def act(self, view: OverbookingView) -> Array:
        now = (self._holdings.time_grid.step_at(view.time), view.state)
        asked = view.product[:, None]
        before = self._holdings.find(view.held)
        after = self._holdings.find(view.held + (asked == np.arange(len(self.problem.fares))))
        cost = self._values[*now, before] - self._values[*now, after]
        net_fare = self.problem.net_fares(view.time)[np.arange(len(view)), view.product]
        return np.asarray((after >= 0) & (net_fare * TIE >= cost))


class Holdings:
    """Every vector of bookings that takes at most `extra` units more than each capacity."""

    def __init__(self, problem: OverbookingProblem, extra: int) -> None:
        demand = needs.stream(problem.booking)
        usage = problem.usage.astype(np.int64)
        room = problem.capacities.astype(np.int64)[None] + extra
        # A step of Poisson time must be short beside the wait for a cancellation too.
        rate = problem.terms.cancel_rate.max() * min(room.sum(), demand.most_requests)
        self.time_grid = grid = TimeGrid(demand, math.ceil(rate * demand.horizon))
        width = max(grid.steps * grid.states, sum(usage.shape))
        self.held = np.zeros((1, 0), np.int64)
        for units in usage.T:
            # A product that takes nothing is never denied, so its count does not matter.
            most = (room[:, units > 0] // units[units > 0]).min(
                axis=1, initial=demand.most_requests * units.any()
            )
            counts = 1 + np.minimum(most, demand.most_requests - self.held.sum(axis=1))
            if counts.sum() * width > limits.TABLE_CELLS:
                raise NotApplicableError(
                    f"the problem is too large: it needs more than {limits.TABLE_CELLS // width:,}"
                    " states of the bookings held; decomposition takes any"
                )
            own = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
            self.held = np.column_stack([self.held.repeat(counts, axis=0), own])
            room = room.repeat(counts, axis=0) - own[:, None] * units
        refuse_if_large(0, grid.sweeps * int(self.held.sum() + self.held.size))
        self._counts = usage.any(axis=0)
        self._tops = self.held.max(axis=0)
        if math.prod((self._tops + 1).tolist()) >= 2**63:
            raise NotApplicableError("the problem is too large: it has too many products")
        self._strides = np.append(np.cumprod(self._tops[:0:-1] + 1)[::-1], 1)
        self._keys = self.held @ self._strides  # which rise, as the rows are in dictionary order

    def find(self, held: Array) -> Ints:
        """Return each vector's row, or -1 for one that is not among them."""
        held = held.astype(np.int64) * self._counts
        rows = np.searchsorted(self._keys, held @ self._strides).clip(max=len(self._keys) - 1)
        return np.where((self.held[rows] == held).all(axis=1), rows, -1)

    def neighbours(self, change: int) -> Ints:
        """Return the row, by [row, product], that has `change` more of that product."""
        steps = change * np.eye(len(self._tops), dtype=np.int64)
        return np.column_stack([self.find(self.held + step) for step in steps])


@compiled
def _denial_costs(fits: Array, fewer: Ints, costs: Floats) -> Floats:
    least = np.zeros(len(fits))
    for row in range(len(fits)):
        if not fits[row]:
            least[row] = np.inf
            for product, cost in enumerate(costs):
                if 0 <= fewer[row, product] < row:
                    least[row] = min(least[row], cost + least[fewer[row, product]])
    return least


@compiled
def _thinned(values: Floats, held: Ints, fewer: Ints, survival: Floats) -> Floats:
    """Return the expected values, if each booking survives with its product's probability."""
    values = values.copy()
    for product, kept in enumerate(survival):
        if kept == 1:
            continue
        most = held[:, product].max()
        binomial = np.zeros((most + 1, most + 1))  # [held, lost]
        binomial[0, 0] = 1.0
        for count in range(most):
            for lost in range(count + 1):
                binomial[count + 1, lost] += kept * binomial[count, lost]
                binomial[count + 1, lost + 1] += (1 - kept) * binomial[count, lost]
        for own in values:
            for row in range(len(own) - 1, -1, -1):  # rows with fewer are still unchanged
                total = 0.0
                other = row
                count = held[row, product]
                for lost in range(count + 1):
                    total = total + binomial[count, lost] * own[other]
                    other = fewer[other, product]
                own[row] = total
    return values


@compiled
def _before_events(
    later: Floats,
    held: Ints,
    more: Ints,
    fewer: Ints,
    probabilities: Floats,
    net_fares: Floats,
    cancelling: Floats,
) -> Floats:
    """Return the values before a step's possible request, and its possible cancellation."""
    values = later.copy()
    for state, own in enumerate(later):
        for row in range(len(own)):
            for product, net_fare in enumerate(net_fares):
                if more[row, product] >= 0:
                    gain = net_fare + own[more[row, product]] - own[row]
                    values[state, row] += probabilities[state, product] * max(gain, 0.0)
                if cancelling[product] and held[row, product]:
                    change = own[fewer[row, product]] - own[row]
                    values[state, row] += cancelling[product] * held[row, product] * change
    return values
