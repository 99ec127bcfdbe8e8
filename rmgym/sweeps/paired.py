"""One scenario of a suite with tracks: every agent's regret, paired, and exact where it can be."""

from collections.abc import Mapping, Sequence

import numpy as np

from rmgym.core import Floats, block_means
from rmgym.reports.report import Report
from rmgym.reports.result import Result
from rmgym.sweeps.bootstrap import Ratio

_BLOCKS = 50
OPTIMAL = "optimal policy"


class PairedRegrets:
    """Each array has an entry a replicate: a seed's mean, or with one seed a block of its episodes.

    `rivals` and each of `entrants` have a report for every seed.
    """

    def __init__(self, rivals: Sequence[Report], entrants: Mapping[str, Sequence[Report]]) -> None:
        results = {label: [report[label] for report in rivals] for label in rivals[0]}
        results |= {label: [each[label] for each in own] for label, own in entrants.items()}
        self.seeds = len(rivals)
        first = rivals[0]
        exact = [label for label, own in results.items() if _is_exact(own)]
        anchor = max(
            (label for label in first if label in exact),
            key=lambda label: first[label].exact_value or 0.0,
            default=None,
        )
        #: The agents whose regrets differ from each other with no sampling error.
        self.exact = exact if anchor else []
        self.regrets = {
            label: _replicates([x.regret for x in own]) for label, own in results.items()
        }
        hindsight = _replicates([report.hindsight for report in rivals])
        if anchor:
            hindsight = self._anchor(anchor, results)
        self.rivals = sorted(first, key=lambda label: self.regrets[label].mean())
        # Where hindsight can be beaten, even random play may have no regret. Cost has a floor.
        foresight = 0 * hindsight if first.hindsight_is_bound else hindsight
        self._span = self.regrets["random"] - foresight
        #: On very few episodes random play may be perfect, which leaves no scale.
        self.has_scores = bool(self._span.mean() > 0)
        bounds = {"foresight": foresight}
        bounds |= {f"{name} bound": hindsight - value for name, value in first.bounds.items()}
        self.bound, self._bound = max(bounds.items(), key=lambda item: item[1].mean())
        if OPTIMAL in first.bounds:  # its own episodes pair with every agent's
            optimal = next(label for label in first if label.partition(":")[0] == "dp")
            self.bound = OPTIMAL
            self._bound = self.regrets[optimal]

    def _anchor(self, anchor: str, results: dict[str, list[Result]]) -> Floats:
        """Measure all from the best rival that has an exact value, which keeps them paired.

        Return the hindsight value that goes with the new regrets.
        """
        known = results[anchor][0]
        sampled = self.regrets[anchor]
        assert known.exact_value is not None
        own = sampled if known.exact_regret is None else np.full(len(sampled), known.exact_regret)
        for label, regrets in self.regrets.items():
            behind = regrets - sampled
            if label in self.exact:
                behind = known.exact_value - np.array([x.exact_value for x in results[label]])
            self.regrets[label] = own + behind
        return np.asarray(own + known.exact_value)

    def score(self, label: str) -> Ratio:
        """0 for random play, and 100 for perfect foresight."""
        return Ratio(100 * (self.regrets["random"] - self.regrets[label]), self._span)

    def gap(self, label: str) -> Ratio:
        """The points of score between an agent and the best known bound."""
        return Ratio(100 * (self.regrets[label] - self._bound), self._span)

    def behind(self, label: str) -> Floats:
        return self.regrets[label] - self.regrets[self.rivals[0]]


def _is_exact(results: list[Result]) -> bool:
    return all(result.exact_value is not None for result in results)


def _replicates(by_seed: list[Floats]) -> Floats:
    if len(by_seed) > 1:
        return np.array([episodes.mean() for episodes in by_seed])
    return block_means(by_seed[0], _BLOCKS)
