"""The figures that sum up one agent's episodes."""

from dataclasses import dataclass

import numpy as np

from rmgym.core.arrays import Array, Floats
from rmgym.core.statistics import Estimate, estimate
from rmgym.reports.result import Result


@dataclass(frozen=True)
class Summary:
    value: Estimate
    regret: Estimate
    #: Mean value over mean hindsight; None unless that is positive.
    share_of_hindsight: float | None
    #: The least regret that at least 95% of episodes stay within.
    regret_p95: float
    worst_regret: float
    worst_episode: int
    regret_from: dict[str, Estimate]
    #: The best agent's value less this one's, paired by episode.
    behind_best: Estimate
    #: The tightest bound less the value: the most that any policy could earn beyond this one.
    #: None where hindsight is no bound.
    below_bound: Estimate | None


def summarise(
    result: Result, best: Result, hindsight: Floats, below_bound: Estimate | None
) -> Summary:
    value, ceiling = estimate(result.value), estimate(hindsight).mean
    return Summary(
        value=value,
        regret=estimate(result.regret),
        share_of_hindsight=value.mean / ceiling if ceiling > 0 else None,
        regret_p95=float(np.quantile(result.regret, 0.95, method="inverted_cdf")),
        worst_regret=float(result.regret.max()),
        worst_episode=int(result.regret.argmax()),
        regret_from={kind: estimate(part) for kind, part in result.regret_from.items()},
        behind_best=estimate(best.value - result.value),
        below_bound=below_bound,
    )


def gap_to_bound(bound: float | None, result: Result) -> Estimate:
    """With no bound tighter than hindsight this is the regret. An exact figure has no margin."""
    if bound is None:
        exact, sample = result.exact_regret, result.regret
    else:
        exact = None if result.exact_value is None else bound - result.exact_value
        sample = bound - result.value
    return estimate(sample) if exact is None else Estimate(exact, 0.0)


def matching_shares(outcomes: dict[str, Array]) -> dict[str, float]:
    """Return the share of agents at each rank and of episodes with each verdict, in allocation."""
    if "ranks" not in outcomes:
        return {}
    ranks = outcomes["ranks"]
    tests = {"1st": ranks == 0, "2nd": ranks == 1, "3rd": ranks == 2, "lower": ranks > 2}
    tests |= {"none": ranks < 0, "Pareto efficient": outcomes["pareto_efficient"]}
    tests |= {"tenants safe": outcomes["tenants_safe"]} if "tenants_safe" in outcomes else {}
    return {name: float(passed.mean()) for name, passed in tests.items()}
