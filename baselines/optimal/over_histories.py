"""Optimal booking policies that must remember more of the past than the remaining capacity.

There are two such cases. A seller who learns uncertain demand must remember how many requests it
has seen for each product. A seller with a *guarantee* must earn a fixed share of *hindsight*, the
most revenue possible had all requests been known in advance. That seller must remember its own
sales and the sales that hindsight would have made so far.
"""

import math
from functools import lru_cache

import numpy as np
import scipy

from baselines import TimeGrid, needs
from baselines.optimal.over_time import TIE, OptimalPolicy, optimal_over_time
from rmgym.core import (
    TOLERANCE,
    Array,
    Bools,
    Floats,
    InputError,
    Ints,
    NotApplicableError,
    Problem,
    limits,
)
from rmgym.jit import compiled
from rmgym.tasks.booking import BookingProblem, BookingView
from rmgym.tasks.common import Periods, Uncertain

_MAX_NODES = 1_000_000
# A decision takes a byte, where a value takes eight.
_MAX_DECISIONS = 8 * limits.TABLE_CELLS
# Poisson demand has no greatest number of requests. The graph stops at a number that an episode
# exceeds with less than this probability.
_TAIL = 1e-4
# The number of Gauss-Legendre points in an integral over the hidden scale of demand.
_QUADRATURE_POINTS = 256


class OptimalOverHistories(OptimalPolicy):
    """Dynamic programming on a HistoryGraph, with values indexed [state of demand, node].

    `learned` is the uncertain demand to learn, or None for a seller who only keeps a guarantee.
    If an episode's history is not in the graph, the optimal policy for the mean demand decides.
    """

    def __init__(self, problem: BookingProblem, learned: Uncertain | None) -> None:
        super().__init__(problem)
        demand = needs.stream(problem)
        self._grid = grid = TimeGrid(demand)
        self._fallback = optimal_over_time(problem)
        products = len(problem.fares)
        most_requests = demand.most_requests
        if learned and not grid.in_periods:
            most_requests = learned.requests_rarely_passed(_TAIL)
            self.is_exact = False
        most_nodes = min(_MAX_DECISIONS // (grid.steps * grid.states * products), _MAX_NODES)
        self._graph = graph = HistoryGraph(problem, bool(learned), most_requests, most_nodes)
        counts, counts_of = graph.counts()
        moves = graph.successors, graph.is_open, problem.fares.copy()

        @lru_cache(1)
        def posterior(step: int) -> Floats:
            """Return the probability of each request, by [state, row of counts, product]."""
            assert learned
            expected = learned.rates(grid.time_of(step), counts) * (demand.horizon / grid.steps)
            # Counts that are very unlikely this early can give probabilities that add up to more
            # than 1. That would make the recursion unstable, so they are scaled down.
            return np.asarray((expected / np.maximum(expected.sum(axis=1, keepdims=True), 1))[None])

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            if learned:
                return _gains(values, posterior(step), counts_of, *moves)
            # Without learning, the probabilities have one row of counts, and every node uses row 0.
            return _gains(values, probabilities[:, None].copy(), 0 * counts_of, *moves)

        nodes = len(graph.keys)
        self._accepts = np.empty((grid.steps, grid.states, nodes, products), bool)
        for step, values in grid.backward((nodes,), gains):
            _decide(values, *moves, self._accepts[step])
        self.expected_value = float(grid.opening[0])

    def act(self, view: BookingView) -> Array:
        nodes, is_known = self._graph.find(view)
        accepts = self._accepts[self._grid.step_at(view.time), view.state, nodes, view.product]
        is_known &= self._graph.is_open[nodes, view.product].any(axis=1)
        return np.where(is_known, accepts, self._fallback.act(view)) & view.fits


@compiled
def _gains(
    values: Floats,
    probabilities: Floats,
    counts_of: Ints,
    successors: Ints,
    is_open: Bools,
    fares: Floats,
) -> Floats:
    """Return the expected value that one step's possible request adds, by [state, node].

    `probabilities` is [state, row of counts, product], and `counts_of` gives each node's row. The
    last axis of `successors` and `is_open` is the decision: 0 rejects, and 1 sells. A request adds
    nothing if neither decision is allowed.
    """
    gains = np.zeros_like(values)
    for state, value in enumerate(values):
        for node in range(len(value)):
            for product, fare in enumerate(fares):
                best = -math.inf
                for sale in range(2):
                    if is_open[node, product, sale]:
                        best = max(best, sale * fare + value[successors[node, product, sale]])
                if best > -math.inf:
                    probability = probabilities[state, counts_of[node], product]
                    gains[state, node] += probability * (best - value[node])
    return gains


@compiled
def _decide(
    values: Floats, successors: Ints, is_open: Bools, fares: Floats, accepts: Bools
) -> None:
    """Fill `accepts` [state, node, product] with the best of the decisions that are allowed."""
    for state, value in enumerate(values):
        for node in range(len(value)):
            for product, fare in enumerate(fares):
                cost = value[successors[node, product, 0]] - value[successors[node, product, 1]]
                is_better = fare * TIE >= cost or not is_open[node, product, 0]
                accepts[state, node, product] = is_open[node, product, 1] and is_better


class HistoryGraph:
    """A graph of the histories that can arise, with an edge for each request and decision.

    A node summarises a history in two vectors. The first has a count for each product. For a seller
    who learns, these are the requests seen, up to `most_requests` in all. For a seller who only
    keeps a guarantee, they are hindsight's sales so far, which the capacity bounds. The second
    vector is the units sold: by product under a guarantee, and otherwise by resource.

    A node's *key* packs both vectors into one integer, with each entry as a digit in its own base.
    The counts are the lowest digits.
    """

    def __init__(
        self, problem: BookingProblem, learns: bool, most_requests: int, most_nodes: int
    ) -> None:
        self._guarantee = problem.guarantee
        self._learns = learns
        self._products = products = len(problem.fares)
        self._capacities = capacities = problem.capacities
        self._usage = np.eye(products) if problem.guarantee else problem.usage
        most_seen = most_requests if learns else min(int(capacities[0]), most_requests)
        most_used = np.minimum(capacities, most_requests * self._usage.max(axis=1)).astype(int)
        #: How many values each digit can take.
        self._bases = bases = np.append(np.full(products, most_seen), most_used) + 1
        too_large = NotApplicableError(
            f"the problem is too large: it needs more than {most_nodes:,} states of the past"
        )
        rows_of_counts = math.comb(most_seen + products, products)
        if rows_of_counts > most_nodes or math.prod(bases.tolist()) >= 2**63:
            raise too_large
        self._strides = np.cumprod(bases) // bases

        #: The nodes' keys, in rising order, so that the start is node 0.
        self.keys = newest = np.zeros(1, int)
        # Search breadth first from the empty history, adding one request in each round.
        for _ in range(most_requests):
            keys, is_open = self._moves(newest)
            newest = np.setdiff1d(keys[is_open], self.keys)
            self.keys = np.sort(np.append(self.keys, newest), kind="stable")
            if len(self.keys) > most_nodes:
                raise too_large
            if not len(newest):
                break
        #: By [node, product, decision]: whether that is allowed, and the node that it leads to.
        keys, self.is_open = self._moves(self.keys)
        self.successors, is_known = self._nodes(keys)
        self.is_open &= is_known

    def counts(self) -> tuple[Ints, Ints]:
        """Return the distinct rows of counts, and which of them each node has."""
        # The remainder keeps the lowest digits of each key, which are the counts.
        keys, of_node = np.unique(self.keys % self._strides[self._products], return_inverse=True)
        return self._digits(keys)[0], of_node

    def find(self, view: BookingView) -> tuple[Ints, Bools]:
        """Return each episode's node before its present request, and whether there is one."""
        # `view.seen` includes the request that is waiting, so take that one out.
        seen = view.seen - (view.product[:, None] == np.arange(self._products))
        used = view.sold if self._guarantee else self._capacities - view.remaining
        return self._nodes(self._key(seen, used))

    def _moves(self, keys: Ints) -> tuple[Ints, Bools]:
        """Return the next key, and whether the move is allowed, by [key, product, decision]."""
        counts, used = self._digits(keys)
        moves = np.empty((len(keys), self._products, 2), int)
        is_open = np.ones(moves.shape, bool)
        for product, units in enumerate(self._usage.T):
            seen = counts + (np.arange(self._products) == product)
            moves[:, product, 0] = self._key(seen, used)
            moves[:, product, 1] = self._key(seen, used + units)
            if self._guarantee:
                is_open[:, product] = self._guarantee.safe_decisions(used, seen, product)
            else:
                is_open[:, product, 1] = (used + units <= self._capacities).all(axis=1)
        return moves, is_open & (moves >= 0)

    def _key(self, seen: Array, used: Array) -> Ints:
        """Return the key of each past, or -1 if a digit would be too large."""
        if self._guarantee and not self._learns:
            seen = self._guarantee.hindsight_sales(seen)
        digits = np.hstack([seen, used]).astype(int)
        return np.where((digits < self._bases).all(axis=1), digits @ self._strides, -1)

    def _digits(self, keys: Ints) -> list[Ints]:
        """Return the counts and the units used that these keys stand for."""
        return np.hsplit(keys[:, None] // self._strides % self._bases, [self._products])

    def _nodes(self, keys: Ints) -> tuple[Ints, Bools]:
        """Return each key's node, and whether the key is in the graph. If not, ignore the node."""
        nodes = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return nodes, self.keys[nodes] == keys


class OptimalUnderScale(OptimalPolicy):
    """The Bayes-optimal policy on a leg whose demand is the forecast times a hidden scale θ.

    A leg is a single resource. Below, x is its seats left, p_j is the forecast's probability of a
    request for product j, and (z)⁺ is max(z, 0).

    θ is uniform between two numbers. After t periods with n requests, its posterior is proportional
    to θⁿ (1 − θP)^(t − n), where P is the forecast's probability of any request. With θ̄ its mean,
    and b = V_t+1(n + 1, x) − V_t+1(n + 1, x − 1):

        V_t(n, x) = (1 − θ̄P) V_t+1(n, x) + θ̄P V_t+1(n + 1, x) + θ̄ Σ p_j (fare_j − b)⁺

    In Poisson time the posterior is θⁿ exp(−θΛ), where Λ requests were forecast so far.
    """

    depends_on = "history"  # type: ignore[assignment]

    def __init__(self, problem: Problem, least: float, most: float) -> None:
        if least > most:
            raise InputError("scale should be the least and then the greatest, as in [0.5, 1.5]")
        super().__init__(problem := needs.products(problem))
        demand = needs.stream(problem)
        if demand is not problem.forecast or demand.states > 1:
            raise NotApplicableError("scale needs a forecast of the kind periods or poisson")
        if not problem.is_single_leg or problem.fair or problem.divisible or problem.guarantee:
            raise NotApplicableError("scale needs a leg with whole requests, and no other rule")
        total = demand.expected_at_start().sum()
        if isinstance(demand, Periods):
            requests = demand.periods
            by_period = demand.probabilities.sum(axis=2)
            if np.ptp(by_period) > TOLERANCE:
                raise NotApplicableError(
                    "scale needs the same probability of a request in each period"
                )
            if most * by_period.max() > 1 + TOLERANCE:
                raise InputError(f"a scale of {most:g} would bring more than one request a period")
        else:
            # Even at the greatest scale, more requests than this have a probability under 1e-9.
            requests = int(scipy.stats.poisson.isf(1e-9, max(most * total, TOLERANCE))) + 1
        # Take at least 8 steps for each request that is expected at the greatest scale.
        self._grid = grid = TimeGrid(demand, math.ceil(8 * most * total))
        rows = requests + 2
        seats = min(int(problem.capacities[0]), requests) + 1
        grid.refuse_if_large(rows * seats, rows * (seats * len(problem.fares) + _QUADRATURE_POINTS))
        counts = np.arange(rows)[:, None]
        points, prior = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
        # Map the quadrature points from [-1, 1] to [least, most]. `prior` holds their weights.
        scales = least + (most - least) * (points + 1) / 2

        def posterior_means(step: int) -> Floats:
            """Return θ̄ for each count of requests, as a column."""
            log_likelihood = scipy.special.xlogy(counts, scales)
            if grid.in_periods:
                probabilities = np.minimum(scales * total / grid.steps, 1 - 1e-15)
                log_likelihood += np.maximum(step - counts, 0) * np.log1p(-probabilities)
            else:
                log_likelihood -= scales * (total - demand.expected(grid.time_of(step), 0, 0).sum())
            return np.asarray(
                (scipy.special.softmax(log_likelihood + np.log(prior), 1) * scales).sum(1)[:, None]
            )

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            # Demand has one state. `before` is V[n, x], and `after` is V[n + 1, x].
            (before,) = values
            after = np.vstack([before[1:], before[-1:]])  # the count stops at the table's edge
            added = probabilities.sum() * (after - before)
            margins = (self.problem.fares - np.diff(after)[..., None]).clip(0)
            added[:, 1:] += (margins * probabilities).sum(axis=2)
            return np.asarray((posterior_means(step) * added)[None])

        #: The bid price b, which is the value of the last seat, by [step, state, requests seen
        #: including the waiting one, seats left].
        self._bid_prices = np.diff(grid.table((rows, seats), gains), prepend=0)
        self.expected_value = float(grid.opening[0, -1])
        self.caveat = f"takes demand to be {least:g} to {most:g} times the forecast"

    def act(self, view: BookingView) -> Array:
        _, _, counts, seats = self._bid_prices.shape
        seen = view.seen.sum(axis=1).clip(max=counts - 1)
        left = view.remaining[:, 0].astype(int).clip(max=seats - 1)
        bid_prices = self._bid_prices[self._grid.step_at(view.time), 0, seen, left]
        return np.asarray(view.fits & (view.fare * TIE >= bid_prices))
