"""Intervals for a mean of ratios over scenarios, by a stratified bootstrap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from rmgym.core import Estimate, Floats

_RESAMPLES = 4000


class Ratio(NamedTuple):
    """The mean of `top` over that of `bottom`. Their entries are paired, independent replicates."""

    top: Floats
    bottom: Floats

    @property
    def value(self) -> float:
        return float(self.top.mean() / self.bottom.mean())


def mean_of_ratios(strata: Sequence[Ratio]) -> Estimate:
    """Return the mean with a 95% interval, resampling within each stratum.

    With five seeds, the bootstrap's own percentiles make too narrow an interval. So a resample has
    one replicate fewer, which makes its variance unbiased (McCarthy and Snowden, 1985), and the
    margin is Student's t times its deviation, with Satterthwaite's degrees of freedom.
    """
    mean = float(np.mean([ratio.value for ratio in strata]))
    freedoms = np.array([len(ratio.top) - 1 for ratio in strata])
    if not freedoms.all():
        return Estimate(mean, None)
    rng = np.random.default_rng(0)
    variances = np.empty(len(strata))
    for stratum, (top, bottom) in enumerate(strata):
        drawn = rng.integers(len(top), size=(len(top) - 1, _RESAMPLES))
        if (bottoms := bottom[drawn].sum(axis=0)).min() <= 0:  # the ratio could be anything
            return Estimate(mean, None)
        variances[stratum] = (top[drawn].sum(axis=0) / bottoms).var()
    if not (total := variances.sum()):
        return Estimate(mean, 0.0)
    freedom = 1 / ((variances / total) ** 2 / freedoms).sum()
    return Estimate(mean, float(scipy.special.stdtrit(freedom, 0.975) * total**0.5 / len(strata)))
