"""Means with their confidence intervals, and verdicts on the difference between two agents."""

import math
from typing import Literal, NamedTuple

import numpy as np
import scipy

from rmgym.core.arrays import Floats

Verdict = Literal["wins", "loses", "level", "undecided"]

#: Two agents are level if their difference surely lies within this share of the rival's regret.
LEVEL = 0.01
# `estimate_over_time` takes one degree of freedom for this many uncorrelated episodes.
_EPISODES_A_FREEDOM = 8


class Estimate(NamedTuple):
    """A mean, and the half-width of its confidence interval. A single sample has no margin."""

    mean: float
    margin: float | None

    @property
    def excludes_zero(self) -> bool:
        return self.margin is not None and abs(self.mean) > self.margin


def estimate(sample: Floats, level: float = 0.95) -> Estimate:
    """Return the mean with Student's t interval."""
    count = len(sample)
    mean = math.fsum(sample.tolist()) / count
    if count == 1:
        return Estimate(mean, None)
    variance = math.fsum(((sample - mean) ** 2).tolist()) / (count - 1)
    return Estimate(
        mean, float(scipy.special.stdtrit(count - 1, (1 + level) / 2)) * (variance / count) ** 0.5
    )


def estimate_in_groups(groups: Floats, level: float = 0.95) -> Estimate:
    """Return the mean of independent samples, which are the rows, with Welch's t interval.

    Each row has a mean and a variance of its own. The degrees of freedom are Satterthwaite's.
    """
    count, size = groups.shape
    variances = groups.var(axis=1, ddof=1) / size
    freedom = (size - 1) * variances.sum() ** 2 / ((variances**2).sum() or 1)
    quantile = scipy.special.stdtrit(max(freedom, 1), (1 + level) / 2)
    return Estimate(float(groups.mean()), float(quantile * variances.sum() ** 0.5 / count))


def estimate_over_time(sample: Floats, level: float = 0.95) -> Estimate:
    """Return the mean of a time series, with an interval that allows for autocorrelation.

    The variance is the mean square of the series' lowest-frequency cosine coefficients (the
    equal-weighted cosine estimator). Each coefficient gives one degree of freedom. The more that
    neighbours are correlated, the fewer are used, and the wider Student's t interval becomes.
    """
    mean = math.fsum(sample.tolist()) / len(sample)
    gaps = sample - mean
    if len(sample) < 3 or not gaps.any():
        return estimate(sample, level)
    correlation = max((gaps[1:] * gaps[:-1]).sum() / (gaps**2).sum(), 0.0)
    waves = max(int(len(sample) * (1 - correlation) / _EPISODES_A_FREEDOM), 2)
    variance = np.mean(scipy.fft.dct(gaps, norm="ortho")[1 : waves + 1] ** 2)
    quantile = scipy.special.stdtrit(waves, (1 + level) / 2)
    return Estimate(mean, float(quantile * (variance / len(sample)) ** 0.5))


def verdict_on(behind: Estimate, rivals_regret: float) -> Verdict:
    """Return the verdict on an agent whose regret exceeds a rival's by `behind`.

    `level` comes first, so that a loss too small to matter is level even where it is certain.
    """
    if behind.margin is not None and abs(behind.mean) + behind.margin <= LEVEL * abs(rivals_regret):
        return "level"
    if behind.excludes_zero:
        return "loses" if behind.mean > 0 else "wins"
    return "undecided"


def ratio_sample(top: Floats, bottom: Floats) -> Floats:
    """Return a sample with the mean and the spread of the ratio of two means (the delta method).

    `top` and `bottom` are paired. Passing the result to `estimate` gives an interval for the ratio.
    """
    ratio = top.mean() / bottom.mean()
    return np.asarray(ratio + (top - ratio * bottom) / bottom.mean())


def block_means(sample: Floats, most: int) -> Floats:
    """Cut the sample into at most `most` consecutive blocks, and return a mean for each.

    Blocks may differ in length by one. Their deviations from the overall mean are weighted by
    length, so that the plain mean of the result equals the sample's mean.
    """
    mean = sample.mean()
    blocks = np.array_split(sample - mean, min(most, len(sample)))
    return np.asarray(mean + np.array([b.sum() for b in blocks]) * len(blocks) / len(sample))
