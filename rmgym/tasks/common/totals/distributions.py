"""Distributions of totals, one total for each class."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from rmgym.core import Bools, Floats, Keys, hidden_picks, read_only, uniform_rows

# No draw of ours is further out: the least uniform, 2^-53, lies 8.21 deviations from the mean.
_NORMAL_REACH = 8.3


class TotalsDistribution(ABC):
    """Real totals. Where requests are whole, they are rounded half up."""

    #: Whether the totals are independent of each other.
    is_independent = True

    def __post_init__(self) -> None:
        # Agents hold this very object, and episodes are given room by what it says now.
        for field in vars(self).values():
            if isinstance(field, np.ndarray):
                field.flags.writeable = False

    @property
    @abstractmethod
    def ceiling(self) -> Floats:
        """What no class's total passes."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[Floats, Floats] | None:
        """The least and greatest totals, if the distribution states any."""

    @property
    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """Each total's mean and variance, as the distribution states them."""

    @abstractmethod
    def draw(self, keys: Keys) -> Floats:
        """Return a row of totals for each key."""

    @abstractmethod
    def below(self, product: int, amounts: Floats) -> Floats:
        """Return the probability that one class's total is less than each of `amounts`."""

    @abstractmethod
    def scaled(self, factors: Floats) -> "TotalsDistribution":
        """Return the distribution of each class's total times its factor."""

    def masses_on_grid(self, product: int, cell: float, cells: int) -> Floats:
        """Return the probability of a total nearest to 0, 1, ..., `cells` cells or more."""
        edges = (np.arange(cells) + 0.5) * cell
        masses: Floats = np.diff(self.below(product, edges), prepend=0.0, append=1.0).clip(0)
        return masses

    @cached_property
    def masses(self) -> list[Floats]:
        """For each class, the probability of a whole total of 0, 1, 2, ..."""
        most = rounded(self.ceiling)
        return [read_only(self.masses_on_grid(k, 1.0, int(top))) for k, top in enumerate(most)]


@dataclass(frozen=True)
class Normal(TotalsDistribution):
    """A normal total, with a negative one counted as none. Its moments are those before that."""

    mean: Floats
    std: Floats

    @property
    def ceiling(self) -> Floats:
        return self.mean + _NORMAL_REACH * self.std

    @property
    def bounds(self) -> None:
        return None

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.std**2

    def draw(self, keys: Keys) -> Floats:
        deviations = scipy.special.ndtri(uniform_rows(keys, len(self.mean)))
        return np.maximum(self.mean + self.std * deviations, 0.0)

    def below(self, product: int, amounts: Floats) -> Floats:
        if self.std[product] == 0:
            return np.asarray(amounts > self.mean[product], np.float64)
        # Past 40 deviations it is 0 or 1 to the bit, and over a tiny one a gap would overflow.
        widest = 40 * self.std[product]
        gaps = np.clip(amounts - self.mean[product], -widest, widest)
        return np.asarray(scipy.special.ndtr(gaps / self.std[product]))

    def scaled(self, factors: Floats) -> "Normal":
        return Normal(self.mean * factors, self.std * factors)


@dataclass(frozen=True)
class Beta(TotalsDistribution):
    """A beta variable stretched over [lower, upper]."""

    lower: Floats
    upper: Floats
    a: Floats
    b: Floats

    @property
    def ceiling(self) -> Floats:
        return self.upper

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.lower, self.upper

    @property
    def moments(self) -> tuple[Floats, Floats]:
        width = self.upper - self.lower
        share = self.a / (self.a + self.b)
        return self.lower + width * share, width**2 * share * (1 - share) / (self.a + self.b + 1)

    def draw(self, keys: Keys) -> Floats:
        shares = scipy.special.betaincinv(self.a, self.b, uniform_rows(keys, len(self.a)))
        return np.minimum(self.lower + (self.upper - self.lower) * shares, self.upper)

    def below(self, product: int, amounts: Floats) -> Floats:
        lower = self.lower[product]
        width = self.upper[product] - self.lower[product]
        if width == 0:
            return np.asarray(amounts > lower, np.float64)
        shares = np.clip((amounts - lower) / width, 0.0, 1.0)
        return np.asarray(scipy.special.betainc(self.a[product], self.b[product], shares))

    def scaled(self, factors: Floats) -> "Beta":
        return Beta(self.lower * factors, self.upper * factors, self.a, self.b)


@dataclass(frozen=True)
class Samples(TotalsDistribution):
    """One of the given rows; or, if independent, each total from a row of its own."""

    rows: Floats
    is_independent: bool = False

    @property
    def ceiling(self) -> Floats:
        return self.bounds[1]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.rows.min(axis=0), self.rows.max(axis=0)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.rows.mean(axis=0), self.rows.var(axis=0)

    def draw(self, keys: Keys) -> Floats:
        count, classes = self.rows.shape
        draws = uniform_rows(keys, classes if self.is_independent else 1)
        return np.asarray(self.rows[(draws * count).astype(np.int64), np.arange(classes)])

    def below(self, product: int, amounts: Floats) -> Floats:
        return np.searchsorted(np.sort(self.rows[:, product]), amounts) / len(self.rows)

    def scaled(self, factors: Floats) -> "Samples":
        return Samples(self.rows * factors, self.is_independent)


@dataclass(frozen=True)
class MixedTotals(TotalsDistribution):
    """All the totals of an episode come from one of the components."""

    components: tuple[TotalsDistribution, ...]
    weights: Floats
    is_independent = False

    @property
    def ceiling(self) -> Floats:
        return np.asarray(np.max([each.ceiling for each in self.components], axis=0))

    @property
    def bounds(self) -> tuple[Floats, Floats] | None:
        stated = [bounds for each in self.components if (bounds := each.bounds)]
        if len(stated) < len(self.components):
            return None
        return np.min(stated, axis=0)[0], np.max(stated, axis=0)[1]

    @property
    def moments(self) -> tuple[Floats, Floats]:
        means, variances = np.stack([each.moments for each in self.components], axis=1)
        return mixed_moments(self.weights, means, variances)

    def draw(self, keys: Keys) -> Floats:
        picks = hidden_picks(keys, self.weights.cumsum())
        totals = np.empty((len(keys), len(self.ceiling)))
        for number, component in enumerate(self.components):
            totals[picks == number] = component.draw(keys[picks == number])
        return totals

    def below(self, product: int, amounts: Floats) -> Floats:
        parts = zip(self.weights, self.components, strict=True)
        return np.asarray(sum(weight * each.below(product, amounts) for weight, each in parts))

    def scaled(self, factors: Floats) -> "MixedTotals":
        return MixedTotals(tuple(each.scaled(factors) for each in self.components), self.weights)

    def given(self, sold: Floats, sold_out: Bools) -> "MixedTotals":
        """Return the posterior, given that the first totals were `sold`, or more if `sold_out`."""
        log_odds = np.log(np.maximum(self.weights, 1e-300))
        for product, amount in enumerate(sold):
            # A narrow interval stands for a density, and also holds the atom of a total of 0.
            edges = amount + np.array([-1e-6, np.inf if sold_out[product] else 1e-6])
            for number, component in enumerate(self.components):
                log_odds[number] += np.log(max(np.ptp(_below(component, product, edges)), 1e-300))
        return MixedTotals(self.components, scipy.special.softmax(log_odds))


def _below(distribution: TotalsDistribution, product: int, amounts: Floats) -> Floats:
    """No total is negative, though the normal variable behind it may be."""
    return np.where(amounts > 0, distribution.below(product, amounts), 0.0)


def rounded(totals: Floats) -> Floats:
    return np.floor(totals + 0.5)


def mixed_moments(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of a mixture. Components are on the first axis."""
    weights = weights.reshape(weights.shape + (1,) * (means.ndim - weights.ndim))
    mean = (weights * means).sum(axis=0)
    return mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0)
