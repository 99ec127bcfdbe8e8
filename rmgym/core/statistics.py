"""Means with their intervals."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from rmgym.core.arrays import Floats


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


def ratio_sample(top: Floats, bottom: Floats) -> Floats:
    """Return a sample with the mean and the spread of the ratio of two means (the delta method)."""
    ratio = top.mean() / bottom.mean()
    return np.asarray(ratio + (top - ratio * bottom) / bottom.mean())


def block_means(sample: Floats, most: int) -> Floats:
    """Return the means of at most so many blocks, weighted so that their mean is the sample's."""
    mean = sample.mean()
    blocks = np.array_split(sample - mean, min(most, len(sample)))
    return np.asarray(mean + np.array([b.sum() for b in blocks]) * len(blocks) / len(sample))
