"""The classic overbooking limit, from the binomial distribution of shows, and EMSR under it."""

from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import Field

from baselines import needs
from baselines.overbooking.decomposition import pooled
from baselines.single_leg import emsr
from baselines.single_leg.leg import Leg
from rmgym.core import Agent, Array, Floats, Ints, Knowledge, Problem
from rmgym.tasks.overbooking import OverbookingProblem, OverbookingView

_Service = Annotated[float, Field(gt=0, lt=1)] | None

# A limit is found for this many equal spans of time.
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
        super().__init__(problem := needs.overbooking(problem))
        if forecast := problem.forecast:
            requests = forecast.start @ forecast.expected_at_start()
        else:
            self.knows = "nothing"
            requests = np.ones_like(problem.fares)
        self._times = np.linspace(0, problem.horizon, _TIMES + 1)
        #: [time, resource]
        self._limits = np.column_stack(
            [self._limits_of(each, requests, service) for each in range(len(problem.capacities))]
        )

    def _limits_of(self, resource: int, requests: Floats, service: float | None) -> Ints:
        """Return the most that a resource may hold at each time, by bisection."""
        problem = self.problem
        pool, shares = pooled(problem, resource, requests)
        capacity = int(problem.capacities[resource])
        shows = np.exp(-pool.cancel_rate * (problem.horizon - self._times)) * (1 - pool.no_show)
        fare = (problem.net_fares(self._times) / problem.usage.sum(axis=0).clip(1)) @ shares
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
        return self._limits[now] - (self.problem.capacities - view.remaining)

    def act(self, view: OverbookingView) -> Array:
        return np.asarray(
            (self.problem.usage.T[view.product] <= self.room(view).clip(0)).all(axis=1)
        )

    def limits(self) -> dict[str, Any]:
        shown = self._limits[:: _TIMES // 5].T.tolist()
        columns = {f"resource_{number}": each for number, each in enumerate(shown[:8])}
        return {"time": self._times[:: _TIMES // 5].tolist()} | columns


def _at_least(count: int, trials: Ints, probability: Floats) -> Floats:
    """Return the probability of `count` or more successes in `trials`, which are at least that."""
    if count == 0:
        return np.ones(len(trials))
    return np.asarray(scipy.special.betainc(count, trials - count + 1, probability))


class _Emsr(OverbookingLimit):
    """EMSR with the overbooking limit as its capacity, and levels that are set at each request."""

    def __init__(self, problem: Problem, service: float | None, rule: emsr.Rule) -> None:
        super().__init__(problem, service)
        leg = Leg(self.problem.booking)
        leg.capacity = float(self._limits.max())
        self._levels = emsr.Reoptimising(leg, rule)

    def act(self, view: OverbookingView) -> Array:
        protected = self._levels.protected(view, np.flatnonzero(view.product >= 0))
        return self.room(view)[:, 0] - protected >= 1


def emsr_a(problem: Problem, service: _Service = None) -> Agent:
    """EMSR-a, with the classic overbooking limit as its capacity."""
    return _Emsr(problem, service, emsr.one_by_one)


def emsr_b(problem: Problem, service: _Service = None) -> Agent:
    """EMSR-b, with the classic overbooking limit as its capacity."""
    return _Emsr(problem, service, emsr.pooled)
