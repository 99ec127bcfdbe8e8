"""One scenario of suite-v3: each agent beside the strongest rival, on the same episodes.

A sample is an array with a row for each seed, and a column for each block of its episodes.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rmgym.core import Estimate, Floats, estimate, ratio_sample
from rmgym.sweeps.paired import OPTIMAL
from rmgym.sweeps.summaries import Played, Summary

# A difference under this share of hindsight is rounding.
_DUST = 1e-10


class Samples(NamedTuple):
    played: Sequence[Played]
    value: Floats
    regret: Floats
    behind: Floats
    is_exact: bool


class Rivals:
    """Those of one scenario, from a Summary for each seed. All is measured from the strongest."""

    def __init__(self, name: str, rivals: Sequence[Summary], optimal: str | None) -> None:
        self.name = name
        self.first = rivals[0]
        played = {label: [each.agents[label] for each in rivals] for label in self.first.agents}
        if OPTIMAL in self.first.bounds:
            optimal = next(label for label in played if label.partition(":")[0] == "dp")
        self.best = optimal or _strongest(played)
        self._best = played[self.best]
        self._hindsight = np.array([each.hindsight for each in rivals])
        self._regret = _regrets(self._best)
        if (known := self._best[0]).exact_value is not None and known.exact_regret is not None:
            self._regret = np.full_like(self._regret, known.exact_regret)
            self._hindsight = self._regret + known.exact_value
        self.by_label = {label: self.samples(own) for label, own in played.items()}
        # Where hindsight can be beaten, even random play may have no regret. Cost has a floor.
        self._foresight = self._hindsight * (not self.first.hindsight_is_bound)
        regrets = {"foresight bound": self._foresight}
        regrets |= {f"{name} bound": self._hindsight - x for name, x in self.first.bounds.items()}
        regrets = {OPTIMAL: self._regret} if optimal else regrets
        self.bound, self._least_regret = max(regrets.items(), key=lambda item: item[1].mean())

    def samples(self, played: Sequence[Played]) -> Samples:
        behind = _regrets(played) - _regrets(self._best)
        values = np.array([[x.exact_value for x in own] for own in (self._best, played)], float)
        if is_exact := not np.isnan(values).any():
            behind[:] = (values[0] - values[1])[:, None]
        behind[abs(behind) <= _DUST * abs(self._hindsight.mean())] = 0
        regret = self._regret + behind
        return Samples(played, self._hindsight - regret, regret, behind, is_exact)

    def score(self, own: Samples) -> Floats | None:
        return self._percent(self.by_label["random"].regret - own.regret, of="random")

    def over_rival(self, own: Samples) -> Floats | None:
        return self._percent(own.behind, of=self.best)

    def gap(self, own: Samples) -> Floats | None:
        return self._percent(own.regret - self._least_regret, of="random")

    def _percent(self, sample: Floats, of: str) -> Floats | None:
        whole = self.by_label[of].regret - self._foresight
        return 100 * ratio_sample(sample, whole) if whole.mean() > 0 else None


def _regrets(played: Sequence[Played]) -> Floats:
    return np.array([each.regrets for each in played])


def _strongest(played: Mapping[str, Sequence[Played]]) -> str:
    """The least mean regret decides; but exact values decide among those who have one."""
    best = min(played, key=lambda label: _regrets(played[label]).mean())
    exact = {k: value for k, own in played.items() if (value := own[0].exact_value) is not None}
    return max(exact, key=exact.__getitem__) if best in exact else best


def interval(sample: Floats, is_trained: bool, is_on_data: bool, level: float = 0.95) -> Estimate:
    """A seed's blocks share its training, and on data a block's seeds share its episodes."""
    if not is_trained or len(sample) == 1:
        return estimate(sample.mean(axis=0) if is_on_data else sample.ravel(), level)
    over_seeds = estimate(sample.mean(axis=1), level)
    if not is_on_data:
        return over_seeds
    shared = estimate(sample.mean(axis=0), level).margin
    margin = None if shared is None else math.hypot(over_seeds.margin or 0, shared)
    return Estimate(over_seeds.mean, margin)
