"""`dp` for Overbooking: the policy with the highest expected net revenue.

A booking may cancel, perhaps with a refund, or fail to show up. So it can pay to hold more bookings
than there are seats. Each booking that shows and gets no seat is *denied*, at a cost.

On one resource (a *leg*) whose bookings all behave alike, the state of the dynamic program is the
number of bookings held. Otherwise the state is the number held of each product, which is feasible
only for a small network.
"""

import math

import numpy as np

from baselines import TimeGrid, needs
from baselines.optimal import TIE, OptimalPolicy, optimal_policy
from baselines.overbooking.decomposition import HeldRecursion, Pool
from rmgym.core import TOLERANCE, Array, Floats, Ints, NotApplicableError, limits
from rmgym.jit import compiled
from rmgym.tasks.common import Uncertain
from rmgym.tasks.overbooking import OverbookingProblem, OverbookingView


def optimal(
    problem: OverbookingProblem, overbook: bool = True, update: bool = True
) -> OptimalPolicy:
    """Optimal on a leg, or a small network. Without `overbook`, it stays within capacity."""
    terms = problem.terms
    all_show = not (terms.cancel_rate.any() or terms.no_show.any())
    # If every booking shows, overbooking pays only by denying one booking to seat others. That
    # cannot pay if a denial costs at least the highest fare for every unit that it frees.
    if (
        all_show
        and terms.denial_cost.min() >= problem.usage.sum(axis=0).max() * problem.fares.max()
    ):
        return _WithinCapacity(problem, optimal_policy(problem.booking, update))
    if (is_uncertain := isinstance(problem.forecast, Uncertain)) and update:
        raise NotApplicableError("cannot learn demand here; dp:update=false plans for the mean")
    policy = (_OnALeg if problem.is_one_pool else OptimalByProduct)(problem, overbook)
    if is_uncertain:
        policy.caveat = "plans for the mean demand, and does not learn"
    elif overbook:
        policy.upper_bound = "optimal policy", policy.expected_value
    return policy


class _WithinCapacity(OptimalPolicy):
    """The optimal booking policy, for a problem in which overbooking never pays."""

    def __init__(self, problem: OverbookingProblem, policy: OptimalPolicy) -> None:
        super().__init__(problem)
        self._policy = policy
        self.expected_value = policy.expected_value
        self.caveat = policy.caveat
        self.upper_bound = policy.upper_bound

    def act(self, view: OverbookingView) -> Array:
        return np.where(view.fits, self._policy.act(view), False)


def _covers(problem: OverbookingProblem, view: OverbookingView, cost: Floats) -> Array:
    """Return whether each request's fare, less its expected refund, covers its cost."""
    return problem.net_fares(view.time)[np.arange(len(view)), view.product] * TIE >= cost


class _OnALeg(OptimalPolicy):
    """The optimal policy on a leg whose classes all cancel, and cost to deny, alike."""

    def __init__(self, problem: OverbookingProblem, overbook: bool) -> None:
        super().__init__(problem)
        terms = problem.terms
        pool = Pool(terms.cancel_rate[0], terms.no_show[0], terms.denial_cost[0])
        self._recursion = HeldRecursion(problem, 0, pool, problem.net_fares, overbook)
        self.expected_value = self._recursion.expected_value

    def act(self, view: OverbookingView) -> Array:
        cost = self._recursion.cost(view, view.held.sum(axis=1), view.units)
        return _covers(self.problem, view, cost)


class OptimalByProduct(OptimalPolicy):
    """The optimal policy on a small network, whose state h is the bookings held of each product.

    With T_q the expectation when each booking survives with probability q, D the least cost of
    denials, and r_j product j's fare less its expected refund:

        V_T = −T_(1 − no_show) D
        W = T_exp(−cancel_rate) V_t+1
        V_t(h) = W(h) + Σ p_j (r_j + W(h + e_j) − W(h))⁺

    Here p_j is the probability of a request for product j, e_j is one more booking of it, and (z)⁺
    is max(z, 0). The states cover at most `extra` units over each capacity. The recursion is solved
    with a larger and larger `extra`, until the expected value stops rising.
    """

    depends_on = "history"  # type: ignore[assignment]
    problem: OverbookingProblem

    def __init__(self, problem: OverbookingProblem, overbook: bool) -> None:
        super().__init__(problem)
        if not overbook:
            self._solve(Holdings(problem, 0))
            return
        # First guess: enough extra bookings that the expected shows fill the capacity. The cap of
        # 0.9 keeps that finite.
        no_show = min(problem.terms.no_show.max(), 0.9)
        units = int(problem.usage.max())
        extra = max(math.ceil(problem.capacities.max() * no_show / (1 - no_show)), 2 * units)
        first = extra
        extra += max(extra // 2, units)
        larger = Holdings(problem, extra)  # before anything is solved, so that a refusal is quick
        last = self._solve(Holdings(problem, first))
        while (value := self._solve(larger)) - last > TOLERANCE * abs(value):
            last = value
            extra += max(extra // 2, units)
            larger = Holdings(problem, extra)

    def _solve(self, holdings: "Holdings") -> float:
        """Solve the recursion on these holdings, store its values, and return the initial value."""
        problem = self.problem
        terms = problem.terms
        grid = holdings.grid
        held = holdings.held
        more = holdings.neighbours(1)
        fewer = holdings.neighbours(-1)
        fits = np.asarray((held @ problem.usage.T <= problem.capacities).all(axis=1))
        denials = _denial_costs(fits, fewer, terms.denial_cost.copy())
        # The value at the horizon is minus the expected cost of denials. A TimeGrid always starts
        # from 0, so the values that it holds are V - at_the_end.
        at_the_end = -_thinned(denials[None], held, fewer, 1 - terms.no_show)
        # In Poisson time bookings cancel at a rate, and in periods between one and the next.
        survival = np.exp(-terms.cancel_rate * grid.in_periods)
        cancelling = terms.cancel_rate * problem.horizon / grid.steps * (not grid.in_periods)
        self._holdings = holdings
        self._values = np.empty((grid.steps, grid.states, len(held)))

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            self._values[step] = later = _thinned(values + at_the_end, held, fewer, survival)
            events = probabilities.copy(), problem.net_fares(grid.time_of(step)), cancelling
            return _before_events(later, held, more, fewer, *events) - at_the_end - values

        for step, values in grid.backward((len(held),), gains):
            if not grid.in_periods:
                self._values[step] = values + at_the_end
        self.expected_value = float(grid.opening[0])
        return self.expected_value

    def act(self, view: OverbookingView) -> Array:
        holdings = self._holdings
        now = holdings.grid.step_at(view.time), view.state
        asked = view.product[:, None] == np.arange(len(self.problem.fares))
        after = holdings.find(view.held + asked)
        cost = self._values[*now, holdings.find(view.held)] - self._values[*now, after]
        return (after >= 0) & _covers(self.problem, view, cost)


class Holdings:
    """Every vector of bookings that takes at most `extra` units more than each capacity.

    They are the rows of `held`, in dictionary order.
    """

    def __init__(self, problem: OverbookingProblem, extra: int) -> None:
        demand = needs.stream(problem.booking)
        usage = problem.usage.astype(int)
        room = problem.capacities.astype(int)[None] + extra
        # A step of Poisson time must be short beside the wait for a cancellation too.
        rate = problem.terms.cancel_rate.max() * min(room.sum(), demand.most_requests)
        self.grid = grid = TimeGrid(demand, math.ceil(rate * demand.horizon))
        width = max(grid.steps * grid.states, sum(usage.shape))
        self.held = np.zeros((1, 0), int)
        # Build the rows one product at a time. Each row so far is repeated once for every count of
        # this product that fits in the row's remaining `room`.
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
            # 0, 1, ... within each group of repeats: counts of [2, 3] give [0, 1, 0, 1, 2].
            own = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
            self.held = np.column_stack([self.held.repeat(counts, axis=0), own])
            room = room.repeat(counts, axis=0) - own[:, None] * units
        grid.refuse_if_large(0, int(self.held.sum() + self.held.size))
        self._is_counted = usage.any(axis=0)
        bases = self.held.max(axis=0) + 1
        if math.prod(bases.tolist()) >= 2**63:
            raise NotApplicableError("the problem is too large: it has too many products")
        self._strides = bases.prod() // bases.cumprod()
        self._keys = self.held @ self._strides  # which rise, as the rows are in dictionary order

    def find(self, held: Array) -> Ints:
        """Return each vector's row, or -1 for one that is not among them."""
        held = held.astype(int) * self._is_counted
        rows = np.searchsorted(self._keys, held @ self._strides).clip(max=len(self._keys) - 1)
        return np.where((self.held[rows] == held).all(axis=1), rows, -1)

    def neighbours(self, change: int) -> Ints:
        """Return, by [row, product], the row with `change` more of that product, or -1 if none."""
        steps = change * np.eye(len(self._strides))
        return np.column_stack([self.find(self.held + step) for step in steps])


@compiled
def _denial_costs(fits: Array, fewer: Ints, costs: Floats) -> Floats:
    """Return for each row the least cost of denying bookings until the rest fit."""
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
            for row in range(len(own) - 1, -1, -1):  # backward, so earlier rows are not yet updated
                total = 0.0
                other = row
                count = held[row, product]
                for lost in range(count + 1):
                    total += binomial[count, lost] * own[other]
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
