"""Means with their intervals."""

import math
from typing import NamedTuple

import scipy

from rmgym.core.arrays import Floats


class Estimate(NamedTuple):
    """A mean, and the half-width of its 95% interval: None from a single episode."""

    mean: float
    margin: float | None

    @property
    def excludes_zero(self) -> bool:
        return self.margin is not None and abs(self.mean) > self.margin


def estimate(sample: Floats) -> Estimate:
    """Return the mean with Student's t interval."""
    count = len(sample)
    mean = math.fsum(sample.tolist()) / count
    if count == 1:
        return Estimate(mean, None)
    variance = math.fsum(((sample - mean) ** 2).tolist()) / (count - 1)
    return Estimate(
        mean, float(scipy.special.stdtrit(count - 1, 0.975)) * (variance / count) ** 0.5
    )
