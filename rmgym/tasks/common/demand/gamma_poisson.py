"""Gamma-Poisson demand: each episode multiplies the Poisson rates by hidden gamma factors.

All factors have mean 1. The volume factor V, of shape a, is shared by all products. Product j also
has a factor of its own, of shape b. A shape of infinity means that there is no such factor.

Say that Λ_j requests for product j were expected so far, and n_j came. Given V, the posterior of
its own factor is then gamma(b + n_j, b + V Λ_j), and the posterior of V is

    p(V) ∝ V^(a - 1 + Σ n_j) e^(-a V) Π (1 + V Λ_j / b)^-(b + n_j).

With one kind of factor the posterior is a gamma too. With both, V is integrated out by quadrature.
In the code, Λ is `so_far` and n is `seen`.
"""

import math

import numpy as np
import scipy

from rmgym.core import (
    Array,
    Floats,
    Ints,
    Keys,
    gamma_draw,
    generator_for,
    hidden_key,
    limits,
    read_only,
)
from rmgym.jit import compiled, no_refcount, reassociated
from rmgym.tasks.common.demand.base import Stream, Uncertain, write_to_come
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.request_buffer import RequestBuffer

#: A smaller coefficient of variation counts as none.
LEAST_CV = 1e-5

# `moments_to_come` cuts the horizon into at least this many spans.
_MOMENT_SPANS = 32
# The buffer has room for all but this share of episodes, and widens for those.
_RARE = 1e-6
# Under this shape log V is so skewed that the quadrature takes more nodes.
_SKEWED = 8
# To measure luck, V is cut into this many equally likely bins, each with its own value function.
_VOLUME_BINS = 9
# A draw of V is made on this grid, in standard deviations from the mode of log V.
_FINE_NODES = np.linspace(-24, 24, 2049)

#: Each product's expected requests in an episode, a, b, and the quadrature's nodes and weights.
Prior = tuple[Floats, float, float, Floats, Floats]
#: The prior of demand that has no hidden factors.
NO_FACTORS: Prior = (_EMPTY := read_only(np.zeros(0))), math.inf, math.inf, _EMPTY, _EMPTY


class GammaPoisson(Uncertain):
    """Poisson demand `mean`, times gamma factors with these coefficients of variation."""

    counts_suffice = True
    mean: Poisson

    def __init__(self, mean: Poisson, volume_cv: float, product_cv: float) -> None:
        self.mean = mean
        self.volume_cv = volume_cv
        self.product_cv = product_cv
        self.horizon = mean.horizon
        self.products = mean.products
        self.moment_times = mean.spans * math.ceil(_MOMENT_SPANS / mean.spans) + 1
        #: a and b.
        self._shapes = _shape(volume_cv), _shape(product_cv)
        self._mean_totals = mean.expected_at_start()[0]
        self.most_requests = max(self.requests_rarely_passed(_RARE), mean.most_requests)
        limits.require_at_most(self.most_requests, limits.REQUESTS, "likely requests in an episode")
        # Nodes and weights of the trapezoid rule, in standard deviations from the mode of log V.
        # The sinh stretches them to reach the tails.
        is_skewed = self._shapes[0] < _SKEWED
        steps = np.linspace(-3.4, 3.4, 81) if is_skewed else np.linspace(-2.4, 2.4, 17)
        nodes = read_only(2.5 * np.sinh(steps)), read_only(np.cosh(steps))
        self.prior: Prior = read_only(self._mean_totals), *self._shapes, *nodes

    def scaled(self, factors: Floats) -> "GammaPoisson":
        return GammaPoisson(self.mean.scaled(factors), self.volume_cv, self.product_cv)

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        factors = _draw_factors(keys, self.products, *self._shapes)
        from_the_start = np.full(len(keys), -1)
        while not self.mean.fill_scaled(buffer, env_indices, keys, from_the_start, factors):
            buffer.widen(buffer.requests.shape[1] + 1)

    @property
    def _volumes(self) -> Floats:
        """The mean of the volume factor in each of some equally likely bins."""
        if math.isinf(a := self._shapes[0]):
            return np.ones(1)
        # `edges` are the quantiles of a * V. The mean of V over a bin, times the bin's probability,
        # is the mass that a gamma of shape a + 1 puts between the same edges.
        edges = scipy.special.gammaincinv(a, np.linspace(0, 1, _VOLUME_BINS + 1))
        return (_VOLUME_BINS * np.diff(scipy.special.gammainc(a + 1, edges))).clip(_RARE**2)

    def known_parts(self) -> tuple[Floats, list[Stream]]:
        """Return the bins' probabilities, and for each bin Poisson demand at its mean volume.

        `hidden_draws` gives the factors by which an episode's rates differ from its bin's.
        """
        parts: list[Stream] = [self.mean.scaled(np.full(self.products, x)) for x in self._volumes]
        return np.full(len(parts), 1 / len(parts)), parts

    def hidden_draws(self, keys: Keys) -> tuple[Ints, Floats]:
        """Return each episode's bin of the volume, and its rates as multiples of that bin's."""
        a, b = self._shapes
        picks = np.zeros(len(keys), int)
        if not math.isinf(a):
            volumes = _draw_factors(keys, 1, a, math.inf)[:, 0]
            picks[:] = np.minimum(
                _VOLUME_BINS * scipy.special.gammainc(a, a * volumes), _VOLUME_BINS - 1
            )
        return picks, _draw_factors(keys, self.products, a, b) / self._volumes[picks, None]

    def expected_at_start(self) -> Floats:
        return self.mean.expected_at_start()

    def _factors(self, time: Floats, seen: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the prior's requests to come, and the factors' means and mean squares."""
        to_come = self.mean.expected(time, 0, 0)
        factors, squares = np.ones((2, *to_come.shape))
        counts = np.full(to_come.shape, seen, int)
        apply_posterior(self.prior, np.arange(len(counts)), counts, to_come, factors, squares)
        return to_come, factors, squares

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        write_to_come(self.mean.to_come, rows, time, state, out)
        apply_posterior(self.prior, rows, seen, out, out, None)

    def variance(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        to_come, factors, squares = self._factors(time, seen)
        return to_come * factors + to_come**2 * np.maximum(squares - factors**2, 0.0)

    def rates(self, time: float, seen: Ints) -> Floats:
        return self.mean.rates_at(time) * self._factors(np.full(len(seen), time), seen)[1]

    def requests_rarely_passed(self, probability: float) -> int:
        """Take the total as negative binomial. That is exact with a volume factor alone."""
        mean, variance = (
            each[0].item() for each in self.moments_to_come(np.ones((1, self.products)))
        )
        if not variance > mean:
            return self.mean.most_requests
        shape = mean**2 / (variance - mean)
        return int(scipy.special.nbdtrik(1 - probability, shape, mean / variance)) + 2

    def draw_rest(self, past: Array, key: np.uint64) -> Array:
        """Draw the factors from their posterior, and then Poisson requests at those rates."""
        rng = generator_for(int(key))
        a, b = self._shapes
        seen = np.bincount(past["product"], minlength=self.products).astype(float)
        so_far = np.maximum(self._mean_totals - self.mean.expected(past["time"][-1], 0, 0)[0], 0.0)
        if math.isinf(b):
            factors = rng.gamma(a + seen.sum()) / (a + so_far.sum())
        else:
            volume = 1.0
            if not math.isinf(a):
                volumes, odds = np.empty((2, len(_FINE_NODES)))
                scales = np.empty((len(odds), self.products))
                _set_odds(
                    so_far, seen, a, b, _FINE_NODES, np.ones(len(odds)), volumes, odds, scales
                )
                volume = rng.choice(volumes, p=odds)
            factors = volume * rng.gamma(b + seen) / (b + volume * so_far)
        return self.mean.scaled(factors).draw_rest(past, key)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        factor_variance = (1 + self.volume_cv**2) * (1 + self.product_cv**2) - 1
        return self._mean_totals, self._mean_totals + factor_variance * self._mean_totals**2

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        to_come = self.mean.expected(np.linspace(0, self.horizon, self.moment_times), 0, 0)
        mean, variance = (np.einsum("tj,ij->ti", to_come, weights**k) for k in (1, 2))
        # The factors add to the Poisson variance: V for all products together, the others apart.
        shared = self.volume_cv**2 * mean**2
        own_variance = (1 + self.volume_cv**2) * self.product_cv**2
        own = own_variance * np.einsum("tj,ij->ti", to_come**2, weights**2)
        return mean[:, None], (variance + (shared + own))[:, None]


def _shape(cv: float) -> float:
    """Return the shape of a gamma distribution with this coefficient of variation."""
    return cv**-2 if cv >= LEAST_CV else math.inf


@compiled
def _draw_factors(keys: Keys, products: int, a: float, b: float) -> Floats:
    """Return V times each product's own factor, with a row per episode."""
    factors = np.empty((len(keys), products))
    for row, key in enumerate(keys):
        volume = 1.0 if math.isinf(a) else gamma_draw(hidden_key(key, 0), a)
        for product in range(products):
            own = 1.0 if math.isinf(b) else gamma_draw(hidden_key(key, 1 + product), b)
            factors[row, product] = volume * own
    return factors


@reassociated
def apply_posterior(
    prior: Prior, rows: Ints, seen: Ints, to_come: Floats, means: Floats, squares: Floats | None
) -> None:
    """Multiply these rows of `means` by the posterior mean of V times each product's own factor.

    `squares` is multiplied by the mean of its square. `to_come` is the prior mean of the requests
    to come, and may be `means` itself.
    """
    (totals, a, b, nodes, node_weights), seen, to_come, means = no_refcount(
        (prior, seen, to_come, means)
    )
    products = len(totals)
    # With no volume factor there is one node, where V = 1.
    count = 1 if math.isinf(a) else len(nodes)
    volumes = np.ones(count)
    odds = np.ones(count)
    scales = np.empty((count, products))
    so_far = np.empty(products)
    counts = np.empty(products)
    mean = np.empty(products)
    for row in rows:
        for product in range(products):
            so_far[product] = max(totals[product] - to_come[row, product], 0.0)
            counts[product] = seen[row, product]
            mean[product] = 0.0
        if math.isinf(b):
            shape = a + counts.sum()
            rate = a + so_far.sum()
            for product in range(products):
                means[row, product] *= shape / rate
                if squares is not None:
                    squares[row, product] *= shape * (shape + 1) / rate**2
            continue
        if count > 1:
            _set_odds(so_far, counts, a, b, nodes, node_weights, volumes, odds, scales)
        else:
            _slope_and_curve(1.0, so_far, counts, a, b, scales, 0)
        for node in range(count):
            for product in range(products):
                mean[product] += odds[node] * scales[node, product]
        for product in range(products):
            shape = b + counts[product]
            means[row, product] *= shape * mean[product]
            if squares is not None:
                square = 0.0
                for node in range(count):
                    square += odds[node] * scales[node, product] ** 2
                squares[row, product] *= shape * (shape + 1) * square


@compiled
def _set_odds(
    so_far: Floats,
    seen: Floats,
    a: float,
    b: float,
    nodes: Floats,
    node_weights: Floats,
    volumes: Floats,
    odds: Floats,
    scales: Floats,
) -> None:
    """Write V at each node into `volumes`, and its posterior probability into `odds`.

    The log density is integrated from its slope and curvature, by the corrected trapezoid rule.
    That needs no logarithm for each product, and so is ten times as fast as evaluating it.
    """
    so_far, seen, scales = no_refcount((so_far, seen, scales))
    # Find the mode of log V by Newton's method. The curvature there gives about its std.
    mode = math.log((a + seen.sum()) / (a + so_far.sum()))
    for _ in range(100):
        slope, curve = _slope_and_curve(math.exp(mode), so_far, seen, a, b, scales, 0)
        mode += min(max(slope / curve, -0.5), 0.5)
        if slope**2 < 1e-3 * curve:
            break
    std = 1 / math.sqrt(curve)

    log_odds = last_slope = last_curve = 0.0
    for node in range(len(nodes)):
        volumes[node] = math.exp(mode + std * nodes[node])
        slope, curve = _slope_and_curve(volumes[node], so_far, seen, a, b, scales, node)
        gap = std * (nodes[node] - nodes[max(node - 1, 0)])
        mean_slope = (slope + last_slope) / 2 + gap / 12 * (curve - last_curve)
        log_odds += gap * min(max(mean_slope, slope), last_slope)  # as the function is concave
        odds[node] = log_odds
        last_slope = slope
        last_curve = curve
    at_mode = odds[len(nodes) // 2]
    total = 0.0
    for node in range(len(nodes)):
        odds[node] = node_weights[node] * math.exp(odds[node] - at_mode)
        total += odds[node]
    for node in range(len(nodes)):
        odds[node] /= total


@reassociated
def _slope_and_curve(
    volume: float, so_far: Floats, seen: Floats, a: float, b: float, scales: Floats, node: int
) -> tuple[float, float]:
    """Return the first derivative of log V's log density at `volume`, and minus the second.

    The node's row of `scales` gets V / (b + V Λ), the scale of V times each product's own factor.
    """
    slope = a * (1 - volume)
    curve = a * volume
    for product in range(len(seen)):
        scales[node, product] = scale = volume / (b + volume * so_far[product])
        share = scale * so_far[product]
        slope += seen[product] - (b + seen[product]) * share
        curve += (b + seen[product]) * share * (1 - share)
    return slope, curve
