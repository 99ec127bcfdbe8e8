"""Drawing what is left of a class's total, given how many of its requests have come."""

import math

import numpy as np
import scipy

from rmgym.core import Floats
from rmgym.tasks.common.totals.distributions import TotalsDistribution

_BISECTIONS = 45


def draw_unseen(
    distribution: TotalsDistribution,
    product: int,
    seen: int,
    divisible: bool,
    time_left: float | None,
    rng: np.random.Generator,
) -> float:
    """Return the units still to come after `seen` whole ones: none if the total cannot be so high.

    With a `time_left`, each request has a uniform time in [0, 1), so by Bayes's rule a total of n
    requests is weighted by n! / (n − seen)! × time_left^(n − seen).
    """
    masses = (
        part_masses(distribution, product, seen)
        if divisible
        else distribution.masses[product][seen:]
    )
    if not masses.any():
        return 0.0
    more = np.arange(len(masses))
    with np.errstate(divide="ignore"):
        log_odds = np.log(masses)
    if time_left is not None:
        orders = scipy.special.gammaln(seen + more + 1) - scipy.special.gammaln(more + 1)
        log_odds += orders + more * math.log(time_left)
    requests = int(rng.choice(more, p=scipy.special.softmax(log_odds)))
    if not divisible or not requests:
        return requests
    return _draw_between(distribution, product, seen + requests - 1, rng) - seen


def _at_most(distribution: TotalsDistribution, product: int, amounts: Floats) -> Floats:
    return distribution.below(product, np.nextafter(amounts, np.inf))


def part_masses(distribution: TotalsDistribution, product: int, seen: int) -> Floats:
    """Return the probability of a total of exactly `seen`, then of one in each unit above that."""
    edges = np.arange(seen, max(math.ceil(distribution.ceiling[product]), seen) + 1.0)
    less = distribution.below(product, edges[:1]) if seen else 0.0
    masses: Floats = np.diff(_at_most(distribution, product, edges), prepend=less).clip(0)
    masses[0] *= masses[0] > 1e-12  # only an atom counts, and not the rounding of a density
    return masses


def _draw_between(
    distribution: TotalsDistribution, product: int, floor: int, rng: np.random.Generator
) -> float:
    """Draw a total, given that it is above `floor` and at most one more."""
    low = float(floor)
    high = floor + 1.0
    target = rng.uniform(*_at_most(distribution, product, np.array([low, high])))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _at_most(distribution, product, np.array([middle]))[0] < target:
            low = middle
        else:
            high = middle
    return high
