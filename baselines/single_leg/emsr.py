"""Belobaba's expected marginal seat revenue heuristics (1989, 1992), as Lan (2023) uses them.

Each class's total is taken as normal, with the true mean and variance. A class is held back for
the higher-fare classes that are still to come: all of them, unless classes arrive in a known order.
"""

from collections.abc import Callable

import numpy as np
import scipy

from baselines.single_leg.leg import Leg
from baselines.single_leg.nesting import BookingLimits, ClassProtection, Nesting
from rmgym.core import Agent, Floats, Problem
from rmgym.tasks.totals import rounded

#: Takes a fare, and the fares, means and variances of the classes above it. Returns a level.
_Rule = Callable[[float, Floats, Floats, Floats], float]


def emsr_a(problem: Problem, nesting: Nesting = "standard") -> Agent:
    """Protect the sum of Littlewood's levels for the higher-fare classes, one by one."""
    return _policy(Leg(problem), _one_by_one, nesting)


def emsr_b(problem: Problem, nesting: Nesting = "standard") -> Agent:
    """Protect Littlewood's level for the higher-fare classes pooled, at their mean fare."""
    return _policy(Leg(problem), _pooled, nesting)


def _one_by_one(fare: float, fares: Floats, means: Floats, variances: Floats) -> float:
    deviations = scipy.special.ndtri((1 - fare / fares).clip(max=1 - 1e-16))
    return float((means + np.sqrt(variances) * deviations).clip(0).sum())


def _pooled(fare: float, fares: Floats, means: Floats, variances: Floats) -> float:
    if not means.any():
        return 0.0
    pooled = np.average(fares, weights=means), means.sum(), variances.sum()
    return _one_by_one(fare, *(np.array([each]) for each in pooled))


def _policy(leg: Leg, rule: _Rule, nesting: Nesting) -> Agent:
    means, variances = leg.moments()
    turn = np.zeros(len(leg.fares)) if leg.stages is None else np.argsort(leg.stages)
    protected = np.zeros(len(leg.fares))
    for product, fare in enumerate(leg.fares):
        ahead = turn >= turn[product]
        mean, variance = (leg.levels.add_up(each * ahead) for each in (means, variances))
        higher = slice(leg.levels.of[product])
        protected[product] = rule(fare, leg.levels.fares[higher], mean[higher], variance[higher])
    protected = np.minimum(rounded(protected) if leg.is_whole else protected, leg.capacity)
    agent: Agent
    if leg.stages is not None:
        agent = ClassProtection(leg, protected)
    else:
        by_level = np.zeros(len(leg.levels))
        by_level[leg.levels.of] = protected
        agent = BookingLimits(leg, leg.capacity - np.maximum.accumulate(by_level), nesting)
    agent.knows = "distribution"
    return agent
