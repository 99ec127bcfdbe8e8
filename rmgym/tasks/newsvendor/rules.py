"""The rules of the newsvendor game, for a batch."""

from typing import Self

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    Branching,
    DecisionTracker,
    Floats,
    Game,
    Ints,
    Keys,
    Observations,
    PendingDecisions,
    PlotAxes,
    Reward,
    Tracked,
    cannot_branch,
)
from rmgym.jit import as_tuple, compiled, inlined
from rmgym.tasks.common import allocate
from rmgym.tasks.newsvendor import render
from rmgym.tasks.newsvendor.demand.hostile import MinimaxAdversary
from rmgym.tasks.newsvendor.demand.source import Source
from rmgym.tasks.newsvendor.observation import NEWEST_WEIGHT, NewsvendorView, State, encode
from rmgym.tasks.newsvendor.problem import NewsvendorProblem


class NewsvendorGame(Game, Tracked, Branching):
    """One step is one period: the experts advise, the agent stocks, and then demand is seen."""

    loss_kinds = ("overstocking", "understocking")
    problem: NewsvendorProblem

    def __init__(
        self, problem: NewsvendorProblem, source: Source, size: int, reward: Reward
    ) -> None:
        super().__init__(problem, size, reward)
        self._source = source
        self._costs_and_range = problem.underage, problem.overage, problem.low, problem.high
        self._buffer = np.zeros((size, problem.horizon, 1 + problem.experts))
        self._best_expert = np.zeros(size, np.int64)
        self._state = allocate(State, size, experts=problem.experts)

    def _shared(self) -> tuple[object, ...]:
        return self._source, self._buffer

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._source.fill(self._buffer, env_indices, keys, self.episodes)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        if not isinstance(self._source, MinimaxAdversary):
            raise cannot_branch(
                "only demand of the kind adversary has neither a fixed future nor a hidden state"
            )
        self._buffer[:] = origin._buffer
        self._source.draw_again(self._buffer, int(origin._state.sellers["period"][0]), key)
        self._begin(np.zeros(1, np.int64))

    def _begin(self, env_indices: Ints) -> None:
        self.done[env_indices] = False
        self.value[env_indices] = 0.0
        self.losses[env_indices] = 0.0
        game = self._buffer, self._costs_and_range, self._best_expert, as_tuple(self._state)
        _open(env_indices, *game, self.hindsight)

    def step(self, actions: Array) -> Floats:
        game = self._buffer, self._costs_and_range, self._best_expert, as_tuple(self._state)
        return _play(actions, *game, self.pays_regret, self.done, self.value, self.losses)

    def observe(self) -> Observations:
        return encode(self.problem, self._state)

    def view(self) -> NewsvendorView:
        return NewsvendorView(self.problem, self._state, self)

    def tracker(self) -> DecisionTracker:
        horizon = self.problem.horizon
        periods = self._state.sellers["period"]
        frame = PlotAxes("period", (0, horizon), bins=min(horizon, 50))
        return DecisionTracker(frame, lambda: PendingDecisions(periods / horizon))

    def text(self, env_index: int) -> str:
        return render.text(self.problem, self._state, env_index, -self.value[env_index])

    def image(self, env_index: int) -> Array:
        past = self._buffer[env_index, : self._state.sellers["period"][env_index]]
        return render.image(self.problem, self._state, env_index, -self.value[env_index], past)


_CostsAndRange = tuple[float, float, float, float]


@compiled
def _open(
    env_indices: Ints,
    buffer: Floats,
    costs_and_range: _CostsAndRange,
    best_expert: Ints,
    state: State,
    hindsight: Floats,
) -> None:
    (underage, overage, low, high) = costs_and_range
    (sellers, experts) = state
    for env_index in env_indices:
        seller = sellers[env_index]
        seller.period = 0
        seller.least_cost = 0.0
        seller.last_stock = seller.last_demand = seller.recent_demand = (low + high) / 2
        for k in range(experts.shape[1]):
            expert = experts[env_index, k]
            expert.advice = buffer[env_index, 0, 1 + k]
            expert.cost = expert.recent_cost = expert.recent_error = 0.0
        best_expert[env_index], least_cost = _best_single_expert(
            buffer, env_index, underage, overage
        )
        hindsight[env_index] = 0.0 - least_cost


@compiled
def _play(
    actions: Floats,
    buffer: Floats,
    costs_and_range: _CostsAndRange,
    best_expert: Ints,
    state: State,
    pays_regret: bool,
    done: Bools,
    value: Floats,
    losses: Floats,
) -> Floats:
    (underage, overage, low, high) = costs_and_range
    (sellers, experts) = state
    rewards = np.zeros(len(done))
    last = buffer.shape[1] - 1
    for env_index in range(len(done)):
        if done[env_index]:
            continue
        seller = sellers[env_index]
        period = seller.period
        stock = low + (actions[env_index] + 1) / 2 * (high - low)
        demand = buffer[env_index, period, 0]
        weight = max(1 / (period + 1), NEWEST_WEIGHT)
        least = np.inf
        for k in range(experts.shape[1]):
            expert = experts[env_index, k]
            cost = _period_cost(expert.advice, demand, underage, overage)
            expert.cost += cost
            expert.recent_cost += weight * (cost - expert.recent_cost)
            expert.recent_error += weight * (expert.advice - demand - expert.recent_error)
            expert.advice = buffer[env_index, min(period + 1, last), 1 + k]
            least = min(least, expert.cost)

        cost = _period_cost(stock, demand, underage, overage)
        value[env_index] -= cost
        rewards[env_index] = (least - seller.least_cost if pays_regret else 0.0) - cost
        if pays_regret:
            best = buffer[env_index, period, 1 + best_expert[env_index]]
            losses[env_index, 0] += overage * (max(stock, demand) - max(best, demand))
            losses[env_index, 1] += underage * (min(best, demand) - min(stock, demand))

        seller.period = period + 1
        seller.least_cost = least
        seller.last_stock = stock
        seller.last_demand = demand
        seller.recent_demand += weight * (demand - seller.recent_demand)
        done[env_index] = period == last
    return rewards


@inlined
def _period_cost(stock: float, demand: float, underage: float, overage: float) -> float:
    return max(overage * (stock - demand), underage * (demand - stock))


@inlined
def _best_single_expert(
    buffer: Floats, env_index: int, underage: float, overage: float
) -> tuple[int, float]:
    """Return hindsight: the expert whose advice costs least in all, and that cost."""
    best = 0
    least = np.inf
    for k in range(buffer.shape[2] - 1):
        total = 0.0
        for period in range(buffer.shape[1]):
            total += _period_cost(
                buffer[env_index, period, 1 + k], buffer[env_index, period, 0], underage, overage
            )
        if total < least:
            best = k
            least = total
    return best, least
