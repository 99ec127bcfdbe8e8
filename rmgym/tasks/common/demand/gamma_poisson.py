"""Poisson demand whose rates are multiplied, once an episode, by gamma factors of mean 1.

The volume factor V, of shape a, is shared. Product j also has its own, of shape b. Where Λ_j of its
requests were expected so far and n_j came, its own factor given V is gamma(b + n_j, b + V Λ_j), and

    p(V) ∝ V^(a - 1 + Σ n_j) e^(-a V) Π (1 + V Λ_j / b)^-(b + n_j).

With one kind of factor that is conjugate. With both, V is integrated out by quadrature.
"""

import math

import numpy as np
import scipy

from rmgym.core import Array, Floats, Ints, Keys, gamma_draw, generator_for, hidden_key, limits
from rmgym.jit import compiled, no_refcount, reassociated
from rmgym.tasks.common.demand.base import Uncertain
from rmgym.tasks.common.demand.poisson import Poisson
from rmgym.tasks.common.request_buffer import RequestBuffer

#: A smaller coefficient of variation counts as none.
LEAST_CV = 1e-5

_MOMENT_SPANS = 32
# The buffer has room for all but this share of episodes, and widens for those.
_RARE = 1e-6
# Under this shape log V is so skewed that the quadrature takes more nodes.
_SKEWED = 8
_FINE_NODES = np.linspace(-24, 24, 2049)


class GammaPoisson(Uncertain):
    counts_suffice = True

    def __init__(self, mean: Poisson, volume_cv: float, product_cv: float) -> None:
        self._mean = mean
        self.volume_cv = volume_cv
        self.product_cv = product_cv
        self.horizon = mean.horizon
        self.products = mean.products
        self.moment_times = mean.spans * math.ceil(_MOMENT_SPANS / mean.spans) + 1
        self._a, self._b = (
            cv**-2 if cv >= LEAST_CV else math.inf for cv in (volume_cv, product_cv)
        )
        self._whole = mean.expected_at_start()[0]
        self.most_requests = max(self.requests_rarely_passed(_RARE), mean.most_requests)
        limits.require_at_most(self.most_requests, limits.REQUESTS, "likely requests in an episode")
        # The trapezoid rule, in deviations from the mode of log V, stretched to reach the tails.
        steps = np.linspace(-2.4, 2.4, 17) if self._a >= _SKEWED else np.linspace(-3.4, 3.4, 81)
        self._nodes = 2.5 * np.sinh(steps)
        self._node_weights = np.cosh(steps)

    @property
    def mean(self) -> Poisson:
        return self._mean

    def scaled(self, factors: Floats) -> "GammaPoisson":
        return GammaPoisson(self._mean.scaled(factors), self.volume_cv, self.product_cv)

    def fill(self, buffer: RequestBuffer, env_indices: Ints, keys: Keys) -> None:
        factors = _draw_factors(keys, self._a, self._b, self.products)
        from_the_start = np.full(len(env_indices), -1)
        while not self._mean.fill_scaled(buffer, env_indices, keys, from_the_start, factors):
            buffer.widen(buffer.requests.shape[1] + 1)

    def expected_at_start(self) -> Floats:
        return self._mean.expected_at_start()

    def _factors(self, time: Floats, seen: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the mean requests to come, and the posterior means of factors and squares."""
        to_come = self._mean.expected(time, 0, 0)
        so_far = np.maximum(self._whole - to_come, 0.0)
        shapes = (self._a, self._b)
        rule = (self._nodes, self._node_weights)
        return to_come, *_posterior(so_far, np.array(seen, np.float64), *shapes, *rule)

    def _write_expected(
        self, rows: Ints, time: Floats, state: Array, seen: Ints, out: Floats
    ) -> None:
        to_come, factors, _ = self._factors(time, seen[rows])
        out[rows] = to_come * factors

    def variance(self, time: Floats, state: Ints, seen: Ints) -> Floats:
        seen = np.broadcast_to(seen, (len(time), self.products))
        to_come, factors, squares = self._factors(time, seen)
        return to_come * factors + to_come**2 * np.maximum(squares - factors**2, 0.0)

    def rates(self, time: float, seen: Ints) -> Floats:
        seen = np.broadcast_to(seen, (len(seen), self.products))
        return self._mean.rates_at(time) * self._factors(np.full(len(seen), time), seen)[1]

    def requests_rarely_passed(self, probability: float) -> int:
        """The total is taken as negative binomial, which with a volume factor alone it is."""
        mean, variance = (
            each[0].item() for each in self.moments_to_come(np.ones((1, self.products)))
        )
        if not variance > mean:
            return self._mean.most_requests
        shape = mean**2 / (variance - mean)
        return int(scipy.stats.nbinom.isf(probability, shape, mean / variance)) + 1

    def _draw_rest(self, past: Array, key: np.uint64) -> Array:
        rng = generator_for(int(key))
        a = self._a
        b = self._b
        seen = np.bincount(past["product"], minlength=self.products).astype(np.float64)
        so_far = np.maximum(self._whole - self._mean.expected(past["time"][-1], 0, 0)[0], 0.0)
        if math.isinf(b):
            volume = rng.gamma(a + seen.sum()) / (a + so_far.sum())
            return self._mean.scaled(np.full(self.products, volume)).draw_rest(past, key)
        volume = 1.0
        if not math.isinf(a):
            volumes, odds = np.empty((2, len(_FINE_NODES)))
            _set_odds(so_far, seen, a, b, _FINE_NODES, np.ones(len(odds)), volumes, odds)
            volume = rng.choice(volumes, p=odds)
        factors = volume * rng.gamma(b + seen) / (b + volume * so_far)
        return self._mean.scaled(factors).draw_rest(past, key)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        spread = (1 + self.volume_cv**2) * (1 + self.product_cv**2) - 1
        return self._whole, self._whole + spread * self._whole**2

    def moments_to_come(self, weights: Floats) -> tuple[Floats, Floats]:
        to_come = self._mean.expected(np.linspace(0, self.horizon, self.moment_times), 0, 0)
        mean, variance = (np.einsum("tj,ij->ti", to_come, weights**k) for k in (1, 2))
        return mean[:, None], (variance + self._factor_variance(to_come, weights))[:, None]

    def _factor_variance(self, means: Floats, weights: Floats) -> Floats:
        """Return the variance that the factors give to `weights` @ (each row of `means`)."""
        shared = self.volume_cv**2
        own = (1 + self.volume_cv**2) * self.product_cv**2
        together = np.einsum("tj,ij->ti", means, weights) ** 2
        return np.asarray(shared * together + own * np.einsum("tj,ij->ti", means**2, weights**2))


@compiled
def _draw_factors(keys: Keys, a: float, b: float, products: int) -> Floats:
    factors = np.empty((len(keys), products))
    for row, key in enumerate(keys):
        volume = 1.0 if math.isinf(a) else gamma_draw(hidden_key(key, 0), a)
        for product in range(products):
            own = 1.0 if math.isinf(b) else gamma_draw(hidden_key(key, 1 + product), b)
            factors[row, product] = volume * own
    return factors


@reassociated
def _posterior(
    so_far: Floats, seen: Floats, a: float, b: float, nodes: Floats, node_weights: Floats
) -> tuple[Floats, Floats]:
    """Return the posterior mean of each product's whole factor, and of its square."""
    so_far, seen = no_refcount((so_far, seen))
    means = np.zeros(so_far.shape)
    squares = np.zeros(so_far.shape)
    volumes = np.ones(len(nodes))
    odds = np.ones(len(nodes))
    for row in range(len(seen)):
        expected = so_far[row]
        counts = seen[row]
        mean = means[row]
        square = squares[row]
        if math.isinf(b):
            shape = a + counts.sum()
            rate = a + expected.sum()
            mean[:] = shape / rate
            square[:] = shape * (shape + 1) / rate**2
            continue
        count = 1 if math.isinf(a) else len(nodes)
        if count > 1:
            _set_odds(expected, counts, a, b, nodes, node_weights, volumes, odds)
        for node in range(count):
            for product in range(len(counts)):
                shape = b + counts[product]
                scale = volumes[node] / (b + volumes[node] * expected[product])
                mean[product] += odds[node] * shape * scale
                square[product] += odds[node] * shape * (shape + 1) * scale * scale
    return means, squares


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
) -> None:
    """Set V at each node, and its posterior probability.

    The log of the density is summed up from its slope and curvature, by the corrected trapezoid
    rule. That takes no logarithm for each product, and so is ten times as fast.
    """
    mode, deviation = _mode(so_far, seen, a, b)
    log_odds = last_slope = last_curve = 0.0
    for node in range(len(nodes)):
        volumes[node] = math.exp(mode + deviation * nodes[node])
        slope, curve = _slope_and_curve(volumes[node], so_far, seen, a, b)
        gap = deviation * (nodes[node] - nodes[max(node - 1, 0)])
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
    volume: float, so_far: Floats, seen: Floats, a: float, b: float
) -> tuple[float, float]:
    """Return the first derivative of the log of log V's density, and minus the second."""
    slope = a * (1 - volume)
    curve = a * volume
    for product in range(len(seen)):
        share = volume * so_far[product] / (b + volume * so_far[product])
        slope += seen[product] - (b + seen[product]) * share
        curve += (b + seen[product]) * share * (1 - share)
    return slope, curve


@compiled
def _mode(so_far: Floats, seen: Floats, a: float, b: float) -> tuple[float, float]:
    """Return where log V's density peaks, by Newton's method, and about its deviation."""
    log_volume = math.log((a + seen.sum()) / (a + so_far.sum()))
    for _ in range(100):
        slope, curve = _slope_and_curve(math.exp(log_volume), so_far, seen, a, b)
        log_volume += min(max(slope / curve, -0.5), 0.5)
        if slope**2 < 1e-3 * curve:
            break
    return log_volume, 1 / math.sqrt(curve)
