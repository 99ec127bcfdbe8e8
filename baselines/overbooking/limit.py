"""The classic overbooking limit, from the binomial distribution of shows, and EMSR under it."""

from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import Field

from baselines import needs
from baselines.overbooking.pooling import demand_of, pooled, shares_of
from baselines.single_leg import emsr
from baselines.single_leg.leg import Leg
from rmgym.core import Agent, Array, Floats, Ints, Knowledge, Problem
from rmgym.tasks.overbooking import OverbookingProblem, OverbookingView

_Service = Annotated[float, Field(gt=0, lt=1)] | None

_TIMES = 100
_NO_LIMIT = 2**40


class OverbookingLimit(Agent):
    """Sell to anyone while fewer are held than a limit, which falls as cancellations run out.

    By cost, the b-th booking is taken if the mean net fare is at least the denial cost × the
    probability that it shows × the probability that the b - 1 before it fill the capacity. With a
    `service` level, it is taken if all b can be seated with at least that probability.
    """

    knows: Knowledge = "distribution"
    depends_on = "observation"
    problem: OverbookingProblem

    def __init__(self, problem: Problem, service: _Service = None) -> None:
        super().__init__(needs.overbooking(problem))
        if self.problem.forecast is None:
            self.knows = "nothing"
        self._times = np.linspace(0, self.problem.horizon, _TIMES + 1)
        resources = range(len(self.problem.capacities))
        #: [time, resource]
        self._limits = np.column_stack([self._limits_of(each, service) for each in resources])

    def _limits_of(self, resource: int, service: float | None) -> Ints:
        problem = self.problem
        requests = demand_of(self.problem)
        pool = pooled(problem, resource, requests)
        capacity = int(problem.capacities[resource])
        shows = np.exp(-pool.cancel_rate * (problem.horizon - self._times)) * (1 - pool.no_show)
        a_unit = problem.net_fares(self._times) / np.maximum(problem.usage.sum(axis=0), 1)
        fare = a_unit @ shares_of(problem, resource, requests)
        low = np.full(len(shows), capacity)
        high = np.full(len(shows), _NO_LIMIT)
        while (high - low > 1).any():
            held = (low + high + 1) // 2
            if service is None:
                is_taken = fare >= pool.denial_cost * shows * _at_least(capacity, held - 1, shows)
            else:
                is_taken = _at_least(capacity + 1, held, shows) <= 1 - service
            low = np.where(is_taken, held, low)
            high = np.where(is_taken, high, held)
        return low

    def room(self, view: OverbookingView) -> Floats:
        """Return how many more units of each resource may be held."""
        now = np.minimum(view.time / self.problem.horizon * _TIMES, _TIMES).astype(np.int64)
        return np.asarray(self._limits[now] - (self.problem.capacities - view.remaining))

    def act(self, view: OverbookingView) -> Array:
        return np.asarray(
            (self.problem.usage.T[view.product] <= self.room(view).clip(0)).all(axis=1)
        )

    def limits(self) -> dict[str, Any]:
        shown = self._limits[:: _TIMES // 5].T.tolist()
        columns = {f"resource_{number}": each for number, each in enumerate(shown[:8])}
        return {"time": self._times[:: _TIMES // 5].tolist()} | columns


def _at_least(count: int, trials: Ints, probability: Floats) -> Floats:
    """Return the probability of `count` or more successes, of at least `count` trials."""
    if count == 0:
        return np.ones(len(trials))
    return np.asarray(scipy.special.betainc(count, trials - count + 1, probability))


class _Emsr(OverbookingLimit):
    """The limit is the capacity, and the levels are set at each request for the demand to come."""

    def __init__(self, problem: Problem, service: float | None, rule: emsr.Rule) -> None:
        super().__init__(problem, service)
        leg = Leg(self.problem.booking)
        leg.capacity = float(self._limits.max())
        self._levels = emsr.Reoptimising(leg, rule)

    def act(self, view: OverbookingView) -> Array:
        protected = self._levels.protected(view, np.flatnonzero(view.product >= 0))
        return np.asarray(self.room(view)[:, 0] - protected >= 1)


def emsr_a(problem: Problem, service: _Service = None) -> Agent:
    """EMSR-a, with the classic overbooking limit as its capacity."""
    return _Emsr(problem, service, emsr.one_by_one)


def emsr_b(problem: Problem, service: _Service = None) -> Agent:
    """EMSR-b, with the classic overbooking limit as its capacity."""
    return _Emsr(problem, service, emsr.pooled)
