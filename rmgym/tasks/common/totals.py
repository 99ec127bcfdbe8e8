"""Demand as one *total* for each fare class, with no arrival times.

A *fare class* is a product with its price. Its total is all its demand in one episode.

The protection game plays these totals directly. For booking, `demand/class_totals.py` turns them
into requests. This file has their distributions, then the tables that users write for those, and
last the bounds on totals that audits and robust policies work within.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
import scipy

from rmgym.core import (
    TOLERANCE,
    Array,
    Bools,
    Floats,
    InputError,
    Keys,
    Params,
    Positive,
    Row,
    by_depth,
    hidden_picks,
    read_only,
    uniform_rows,
)
from rmgym.system import shortened
from rmgym.tasks.common.arguments import Bound, Total, per_class

# No normal draw is this many standard deviations out: the least uniform draw, 2^-53, gives 8.21.
_NORMAL_REACH = 8.3
# Limits on the number of profiles that `extreme_profiles` returns. See its docstring.
_MAX_CRITICAL_CLASSES = 24
_MAX_STEPS = 16


class TotalsDistribution(ABC):
    """A joint distribution of real-valued totals. Games with whole requests round them half up."""

    #: Whether the totals are independent of each other.
    is_independent = True

    def __post_init__(self) -> None:
        # Agents get this object, and must not change it: buffers are sized by its `ceiling`.
        for field in vars(self).values():
            if isinstance(field, np.ndarray):
                field.flags.writeable = False

    @property
    def ceiling(self) -> Floats:
        """For each class, an amount that no total exceeds. With no `bounds`, override it."""
        assert self.bounds
        return self.bounds[1]

    @property
    def bounds(self) -> tuple[Floats, Floats] | None:
        """Each class's least and greatest total, or None if the distribution is unbounded."""
        return None

    @property
    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """Each total's mean and variance, before any rounding."""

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
        """Return the probability that a total rounds to 0, 1, ..., `cells` multiples of `cell`.

        `cell` is the grid's spacing, in units of demand. The last entry includes all larger totals.
        """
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
    """Independent normal totals. A negative draw counts as 0, which `moments` ignores."""

    mean: Floats
    std: Floats

    @property
    def ceiling(self) -> Floats:
        return self.mean + _NORMAL_REACH * self.std

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.mean, self.std**2

    def draw(self, keys: Keys) -> Floats:
        z_scores = scipy.special.ndtri(uniform_rows(keys, len(self.mean)))
        return np.maximum(self.mean + self.std * z_scores, 0.0)

    def below(self, product: int, amounts: Floats) -> Floats:
        if self.std[product] == 0:
            return np.asarray(amounts > self.mean[product], float)
        # Clipping keeps a tiny std from causing overflow. At 40 std the result is exactly 0 or 1.
        widest = 40 * self.std[product]
        gaps = np.clip(amounts - self.mean[product], -widest, widest)
        return np.asarray(scipy.special.ndtr(gaps / self.std[product]))

    def scaled(self, factors: Floats) -> "Normal":
        return Normal(self.mean * factors, self.std * factors)


@dataclass(frozen=True)
class Beta(TotalsDistribution):
    """Independent totals, each a Beta(a, b) variable stretched over [lower, upper]."""

    lower: Floats
    upper: Floats
    a: Floats
    b: Floats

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
            return np.asarray(amounts > lower, float)
        shares = np.clip((amounts - lower) / width, 0.0, 1.0)
        return np.asarray(scipy.special.betainc(self.a[product], self.b[product], shares))

    def scaled(self, factors: Floats) -> "Beta":
        return Beta(self.lower * factors, self.upper * factors, self.a, self.b)


@dataclass(frozen=True)
class Samples(TotalsDistribution):
    """The empirical distribution of `rows`, which has a column per class.

    A draw is one whole row. With `is_independent`, each class draws a row of its own.
    """

    rows: Floats
    is_independent: bool = False

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.rows.min(axis=0), self.rows.max(axis=0)

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return self.rows.mean(axis=0), self.rows.var(axis=0)

    def draw(self, keys: Keys) -> Floats:
        count, classes = self.rows.shape
        draws = uniform_rows(keys, classes if self.is_independent else 1)
        return np.asarray(self.rows[(draws * count).astype(int), np.arange(classes)])

    def below(self, product: int, amounts: Floats) -> Floats:
        return np.searchsorted(np.sort(self.rows[:, product]), amounts) / len(self.rows)

    def scaled(self, factors: Floats) -> "Samples":
        return Samples(self.rows * factors, self.is_independent)


@dataclass(frozen=True)
class MixedTotals(TotalsDistribution):
    """A mixture: all totals of an episode come from one component, drawn by `weights`."""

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
        return np.min(stated, axis=0)[0], np.max(stated, axis=0)[1]  # [0] is lower, [1] upper

    @property
    def moments(self) -> tuple[Floats, Floats]:
        return mixed_moments(self.weights, [each.moments for each in self.components])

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
        """Return the posterior mixture, given the sales of the first classes.

        A class's total equals its entry in `sold`, or is at least that where it is `sold_out`.
        """
        log_odds = np.log(np.maximum(self.weights, 1e-300))
        for product, amount in enumerate(sold):
            # The likelihood is the probability of a narrow interval around the amount sold, or of
            # everything above it if the class sold out. At 0 this includes P(total = 0).
            edges = amount + np.array([-1e-6, np.inf if sold_out[product] else 1e-6])
            for number, component in enumerate(self.components):
                # No total is negative, though the normal variable behind it may be.
                low, high = component.below(product, edges) * (edges > 0)
                log_odds[number] += np.log(max(abs(high - low), 1e-300))
        return MixedTotals(self.components, scipy.special.softmax(log_odds))


def rounded(totals: Floats) -> Floats:
    """Round half up to whole numbers."""
    return np.floor(totals + 0.5)


def mixed_moments(weights: Floats, moments: Sequence[Sequence[Floats]]) -> tuple[Floats, Floats]:
    """Return a mixture's mean and variance, from each component's weight, mean and variance."""
    means, variances = np.stack(moments, axis=1)
    weights = weights.reshape(weights.shape + (1,) * (means.ndim - weights.ndim))
    mean = (weights * means).sum(axis=0)
    return mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0)


class NormalTotals(Params):
    """The table `kind = "normal"`."""

    kind: Literal["normal"]
    mean: Row[Total]
    std: Row[Total]

    def distribution(self, classes: int) -> Normal:
        return Normal(per_class("mean", self.mean, classes), per_class("std", self.std, classes))


_Shape = Annotated[float | list[float], by_depth(Positive, Row[Positive])]


class BetaTotals(Params):
    """The table `kind = "beta"`."""

    kind: Literal["beta"]
    lower: Row[Total]
    upper: Row[Total]
    a: _Shape
    b: _Shape

    def distribution(self, classes: int) -> Beta:
        a = per_class("a", self.a, classes)
        b = per_class("b", self.b, classes)
        return Beta(*_checked_bounds(self.lower, self.upper, classes), a, b)


def _checked_bounds(lower: object, upper: object, classes: int) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound for each class, if no lower one is above its upper one."""
    least = per_class("lower", lower, classes)
    most = per_class("upper", upper, classes)
    if len(wrong := np.flatnonzero(least > most)):
        raise InputError(f"lower[{wrong[0]}] is above upper[{wrong[0]}]")
    return least, most


class _GivenBounds(Params):
    lower: Bound | None
    upper: Bound | None


def resolved_bounds(
    lower: object, upper: object, default: tuple[Floats, Floats], whole: bool
) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound for each class, from a user's `lower` and `upper`.

    A side that is None comes from `default`, moved if needed so that it does not cross the other.
    With `whole`, both sides are rounded inwards to whole numbers.
    """
    given = _GivenBounds.parse({"lower": lower, "upper": upper})
    least, most = default
    if given.upper is not None:
        most = per_class("upper", given.upper, len(most))
        least = np.minimum(least, most)
    if given.lower is not None:
        least = per_class("lower", given.lower, len(most))
        if given.upper is None:
            most = np.maximum(most, np.ceil(least) if whole else least)
    least, most = _checked_bounds(least, most, len(most))
    if whole:
        least = np.ceil(least - TOLERANCE).clip(0)
        most = np.floor(most + TOLERANCE)
        if len(wrong := np.flatnonzero(least > most)):
            raise InputError(
                f"no whole number lies between lower[{wrong[0]}] and upper[{wrong[0]}]"
            )
    return least, most


def bounds_in_words(lower: Floats, upper: Floats) -> str:
    """Describe the bounds, for an audit's report."""
    ranges = [f"{abs(least):,g} to {most:,g}" for least, most in zip(lower, upper, strict=True)]
    if len(set(ranges)) == 1:
        return f"demand of {ranges[0]} in each class"
    return f"demand by class of {shortened(ranges, 8, ', ')}"


def extreme_profiles(fares: Floats, lower: Floats, upper: Floats) -> list[Floats]:
    """Return the demand *profiles* (a total per class) on which a policy is likely to do worst.

    These are Lan's *step profiles*, which include Ball and Queyranne's, and the profiles in which
    one class alone is at its upper bound.

    A step profile picks a *critical* class. That class and all cheaper ones are at their upper
    bounds. The dearer classes start at their lower bounds, and some `extra` demand is added to
    them, highest fare first. With four classes by falling fare, each between 0 and 10, the last
    class critical and 14 extra, the profile is [10, 4, 0, 10].
    """
    order = np.argsort(-fares, kind="stable")
    widths = (upper - lower)[order]
    filled_before = widths.cumsum() - widths
    profiles = []
    for critical in _thinned(np.arange(len(fares) + 1), _MAX_CRITICAL_CLASSES):
        # The amounts of extra demand at which one more of the dearer classes is just full.
        corners = np.append(filled_before[:critical], widths[:critical].sum())
        between = np.linspace(0, corners[-1], _MAX_STEPS // 2).round()
        for extra in np.union1d(_thinned(corners, _MAX_STEPS // 2), between):
            added = np.clip(extra - filled_before, 0, widths)
            added[critical:] = widths[critical:]
            profiles.append(np.minimum(lower + added[np.argsort(order)], upper))
    for product in _thinned(order, _MAX_CRITICAL_CLASSES):
        profiles.append(np.where(np.arange(len(fares)) == product, upper, lower))
    return list(np.unique(profiles, axis=0))


def _thinned(items: Array, most: int) -> Array:
    """Return at most `most` items, evenly spaced, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return np.asarray(items[places])
