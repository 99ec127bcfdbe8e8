"""`plan-ahead` and `dp`, the policies for OnlineAllocation that set a bid price on each object.

Agents (people) arrive one at a time, and each is given a free object or nothing. An object's *bid
price* is the opportunity cost of giving it away. `dp` finds it by recursion, where objects are few.
`plan-ahead` estimates it. With W the greatest total utility that the later
arrivals can get from a set of objects, and a mean over sampled futures:

    price[o] = mean(W(free objects) - W(free objects without o))

The arrival gets the object with the highest utility - price, unless that is negative.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import needs
from rmgym.core import Agent, Array, Bools, Floats, Ints, NotApplicableError, Problem, uniform
from rmgym.jit import compiled
from rmgym.lp import assignment_scratch, solve_assignment
from rmgym.tasks.allocation import Given, OnlineProblem, OnlineView, Preferences, TradingProblem

# With no forecast, futures are drawn from the arrivals so far. Those are few, so as a prior they
# are joined by this many agents who want nothing, for each free object.
_PRIOR_AGENTS = 2
# About the most utilities (agents × objects) to draw from a forecast in advance.
_POOLED_CELLS = 500_000
# A limit on the rough count of arithmetic operations in one episode.
_MAX_WORK_AN_EPISODE = 2 * 10**9
# The most pairs of an arrival and a set of objects that `dp` takes: a few seconds' work.
_MAX_STATES = 30_000


class PlanAhead(Agent):
    """Give the object whose utility most exceeds its mean worth to sampled future arrivals.

    With no forecast of the preferences, it samples from the arrivals so far. Its samples are the
    same in every episode, so it is not randomised.
    """

    problem: OnlineProblem

    def __init__(
        self, problem: Problem, samples: Annotated[int, Field(ge=1, le=10_000)] = 32
    ) -> None:
        hint = "; add --set env=OnlineAllocation" if isinstance(problem, TradingProblem) else ""
        super().__init__(needs.of_kind(problem, OnlineProblem, f"OnlineAllocation{hint}"))
        agents, objects = self.problem.agents, self.problem.objects
        if samples * agents**2 * objects * min(agents, objects) > _MAX_WORK_AN_EPISODE:
            raise NotApplicableError(
                "would take too long on a market this large; lower its samples"
            )
        self._samples = samples
        forecast = self.problem.forecast
        self.knows = "samples" if forecast is None else "distribution"
        self.bytes_per_episode = 8 * agents * objects * (forecast is None)
        # The utilities that future agents are drawn from, as [episode, agent, object].
        self._pools = np.zeros((0, agents, objects)) if forecast is None else _pool(forecast)

    def start(self, fresh: Bools) -> None:
        if self.problem.forecast is None and len(fresh) != len(self._pools):
            self._pools = np.zeros((len(fresh), *self._pools.shape[1:]))

    def act(self, view: OnlineView) -> Ints:
        rows = np.flatnonzero(~view.done)
        learns = self.problem.forecast is None
        if learns:
            self._pools[rows, view.step[rows]] = view.utilities[rows]
        state = view.step, view.utilities, view.free.copy()
        return _choose(rows, *state, self._pools, learns, self.problem.agents, self._samples)


class Optimal(Agent):
    """The policy of most expected welfare, by recursion over the sets of free objects.

    Arrivals are taken as independent, and the expectation over each is a mean over the 4,096 agents
    of the pool. A set of objects is numbered by its bits.
    """

    knows = "distribution"

    def __init__(self, problem: OnlineProblem) -> None:
        super().__init__(problem)
        if not problem.forecast or problem.agents * 2**problem.objects > _MAX_STATES:
            raise NotApplicableError("needs the distribution of preferences, and few objects", True)
        (pool,) = _pool(problem.forecast)
        self._bits = 1 << np.arange(problem.objects)
        sets = np.arange(2**problem.objects)[:, None]
        values = np.zeros(len(sets))
        #: As [arrival, set of free objects, object]. One that is not free costs infinitely much.
        self._prices = np.empty((problem.agents, len(sets), problem.objects))
        for prices in self._prices[::-1]:
            prices[:] = np.where(
                sets & self._bits, values[sets] - values[sets ^ self._bits], np.inf
            )
            values += [(pool - own).max(axis=1).clip(0).mean() for own in prices]

    def act(self, view: OnlineView) -> Array:
        # An episode that has ended is one step past the last arrival.
        gains = view.utilities - self._prices[view.step - view.done, view.free @ self._bits]
        return np.where(gains.max(axis=1) > 0, gains.argmax(axis=1), len(self._bits))


def _pool(forecast: Preferences) -> Floats:
    """Return the utilities of many agents drawn from the forecast: one pool for all episodes."""
    objects, worth = forecast.objects, forecast.worth
    count = max(min(_POOLED_CELLS // objects, 4096) // forecast.agents, 1)
    drawn = Given(forecast.draw(np.arange(count, dtype=np.uint64)), objects, worth)
    return drawn.markets(count).scores.reshape(1, -1, objects) / worth.scale


@compiled
def _choose(
    rows: Ints,
    steps: Ints,
    utilities: Floats,
    free: Bools,
    pools: Floats,
    learns: bool,
    agents: int,
    samples: int,
) -> Ints:
    """Return each episode's action: the object whose utility most exceeds its price, or none.

    `rows` are the episodes in play. `pools` has utilities as [episode, agent, object], or one pool
    that all episodes share. With `learns`, a pool holds only the arrivals so far. The action that
    gives nothing is the number of objects.
    """
    choices = np.full(len(steps), free.shape[1])
    for row in rows:
        items = np.flatnonzero(free[row])
        pool = pools[row % len(pools)]
        later = agents - steps[row] - 1
        wanted = utilities[row][items]
        if not wanted.any():
            continue
        known = steps[row] + 1 if learns else len(pool)
        drawn_from = known + _PRIOR_AGENTS * len(wanted) * learns
        future = np.empty((later, len(items)))
        prices = np.zeros(len(items))
        for sample in range(samples):
            for agent in range(later):
                # The pooled agent to copy. A draw of `known` or more is an agent who wants nothing.
                copied = int(uniform(np.uint64(sample), agent) * drawn_from)
                for k, item in enumerate(items):
                    future[agent, k] = pool[copied, item] if copied < known else 0.0
            prices += _losses_without_each(future)
        gains = np.where(wanted > 0, wanted - prices / samples, -np.inf)
        if gains.max() > -1e-12 * wanted.max():
            choices[row] = items[gains.argmax()]
    return choices


@compiled
def _losses_without_each(weights: Floats) -> Floats:
    """Return, for each object, how far the best assignment's welfare falls without it."""
    agents, objects = weights.shape
    duals = np.empty(agents + objects)
    mates = np.empty(agents + objects, np.int64)
    solve_assignment(weights, duals, mates, assignment_scratch(len(duals)))
    holders = mates[agents:]
    losses = np.zeros(objects)
    held = np.flatnonzero(holders >= 0)
    for item in held:
        losses[item] = weights[holders[item], item]
    # Bellman-Ford: losses[o] = min(own[o], own[o] - own[other] + losses[other]) over the other
    # objects, where `own` has the utilities of the agent who holds o.
    for _ in held:  # its holder goes without, or takes another, whose holder does the same
        has_changed = False
        for item in held:
            own = weights[holders[item]]
            for other in range(objects):
                if own[item] - own[other] + losses[other] < losses[item] - 1e-12 * own[item]:
                    losses[item] = own[item] - own[other] + losses[other]
                    has_changed = True
        if not has_changed:
            break
    return losses
