"""Belobaba's expected marginal seat revenue (EMSR) heuristics (1989, 1992), as in Lan (2023).

One resource is sold to several *classes*, each paying its own fare. A class's *protection level* is
the number of seats kept back from it for higher fares. Against one higher class with demand D,
Littlewood's rule gives the optimal level y:

    P(D > y) = fare / higher fare

EMSR-a and EMSR-b extend the rule to many classes. Each class's total demand is taken as normal,
with the forecast's mean and variance. Seats are protected for all the higher-fare classes or, if
classes arrive in a known order, for those that are still to come.
"""

from collections.abc import Callable

import numpy as np
import scipy

from baselines import needs
from baselines.single_leg.leg import BookingLimits, ClassProtection, Leg, Nesting
from rmgym.core import Agent, Array, Floats, Ints, Problem
from rmgym.tasks.booking import BookingView
from rmgym.tasks.common import rounded

#: Takes a fare, and the fares, means and variances of the classes above it, which are on the last
#: axis. Returns the protection level.
Rule = Callable[[float, Floats, Floats, Floats], Floats]


def emsr_a(problem: Problem, nesting: Nesting = "standard", update: bool = False) -> Agent:
    """Protect the sum of Littlewood's levels for the higher-fare classes, one by one."""
    return _emsr(Leg(problem), one_by_one, nesting, update)


def emsr_b(problem: Problem, nesting: Nesting = "standard", update: bool = False) -> Agent:
    """Protect Littlewood's level for the higher-fare classes pooled, at their mean fare."""
    return _emsr(Leg(problem), pooled, nesting, update)


def one_by_one(fare: float, fares: Floats, means: Floats, variances: Floats) -> Floats:
    """EMSR-a's rule: the sum over higher classes of the quantile 1 - fare / their fare."""
    # ndtri is the standard normal quantile. The clip keeps it finite when the ratio is 0.
    deviations = scipy.special.ndtri((1 - fare / fares).clip(max=1 - 1e-16))
    return np.asarray((means + np.sqrt(variances) * deviations).clip(0).sum(axis=-1))


def pooled(fare: float, fares: Floats, means: Floats, variances: Floats) -> Floats:
    """EMSR-b's rule: Littlewood's level for one class that merges all the higher classes."""
    mean, variance, revenue = (
        each.sum(axis=-1, keepdims=True) for each in (means, variances, fares * means)
    )
    mean_fare = np.divide(revenue, mean, out=np.full_like(mean, np.inf), where=mean > 0)
    return one_by_one(fare, mean_fare, mean, variance * (mean > 0))


def _protection(leg: Leg, rule: Rule, product: int, means: Floats, variances: Floats) -> Floats:
    """Return the seats to protect from a product, given the moments of each class's demand."""
    higher = slice(leg.levels.of[product])
    mean, variance = (leg.levels.add_up(each)[..., higher] for each in (means, variances))
    protected = rule(leg.fares[product], leg.levels.fares[higher], mean, variance)
    return np.minimum(rounded(protected) if leg.is_whole else protected, leg.capacity)


def _emsr(leg: Leg, rule: Rule, nesting: Nesting, update: bool) -> Agent:
    """Return the policy that sets its levels by `rule`: once, or with `update` at each request."""
    if update:
        return Reoptimising(leg, rule)
    means, variances = leg.moments()
    # Each class's place in the order of arrival. With no order, every class is still to come.
    turn = np.zeros(len(leg.fares)) if leg.stages is None else np.argsort(leg.stages)
    protected = np.zeros(len(turn))
    for product, own_turn in enumerate(turn):
        is_to_come = turn >= own_turn
        protected[product] = _protection(
            leg, rule, product, means * is_to_come, variances * is_to_come
        )
    agent: Agent
    if leg.stages is not None:
        agent = ClassProtection(leg, protected)
    else:
        by_level = np.zeros(len(leg.levels))
        by_level[leg.levels.of] = protected
        # A booking limit is the capacity less the protection, which must not fall as fares fall.
        agent = BookingLimits(leg, leg.capacity - np.maximum.accumulate(by_level), nesting)
    agent.knows = "distribution" if leg.problem.forecast else "samples"
    return agent


class Reoptimising(Agent):
    """EMSR with the level set at each request, for the demand to come as it is now forecast."""

    knows = "distribution"
    depends_on = "observation"

    def __init__(self, leg: Leg, rule: Rule) -> None:
        super().__init__(leg.check_update())
        self._leg = leg
        self._rule = rule
        self._forecast = needs.distribution(self.problem)

    def act(self, view: BookingView) -> Array:
        protected = self.protected(view, np.flatnonzero(view.fits))
        return self._leg.problem.sell(view, view.remaining[:, 0] - protected)

    def protected(self, view: BookingView, rows: Ints) -> Floats:
        """Return the seats to keep from the requests in these rows, and 0 for the others."""
        forecast = self._forecast
        protected = np.zeros(len(view))
        # In periods, ask for the forecast as of the middle of this period. It then leaves out this
        # period's request, and counts all later ones.
        time = view.time[rows] // 1 + 0.5 if forecast.counts_in_periods else view.time[rows]
        now = time, view.state[rows], view.seen[rows]
        means = forecast.expected(*now)
        variances = forecast.variance(*now)
        products = view.product[rows]
        for product in np.unique(products):
            asks = products == product
            protected[rows[asks]] = _protection(
                self._leg, self._rule, product, means[asks], variances[asks]
            )
        return protected
