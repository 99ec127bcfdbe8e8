"""The rules of the newsvendor game, for a batch."""

from typing import Self

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations
from rmgym.core.capabilities import Branching, Tracked, cannot_branch
from rmgym.core.game import Game, Reward
from rmgym.core.tracking import DecisionTracker, PendingDecisions, PlotAxes
from rmgym.jit import compiled, inlined, unnamed
from rmgym.tasks.common.state import allocate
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

    def _start(self, slots: Ints, keys: Keys) -> None:
        self._source.fill(self._buffer, slots, keys, self.episodes)
        self._begin(slots)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        if not isinstance(self._source, MinimaxAdversary):
            raise cannot_branch(
                "only demand of the kind adversary has neither a fixed future nor a hidden state"
            )
        self._buffer[:] = origin._buffer
        self._source.draw_again(self._buffer, int(origin._state.sellers["period"][0]), key)
        self._begin(np.zeros(1, np.int64))

    def _begin(self, slots: Ints) -> None:
        self.done[slots], self.value[slots], self.losses[slots] = False, 0.0, 0.0
        game = self._buffer, self._costs_and_range, self._best_expert, unnamed(self._state)
        _open(slots, *game, self.hindsight)

    def step(self, actions: Array) -> Floats:
        game = self._buffer, self._costs_and_range, self._best_expert, unnamed(self._state)
        return _play(actions, *game, self.pays_regret, self.done, self.value, self.losses)

    def observe(self) -> Observations:
        return encode(self.problem, self._state)

    def view(self) -> NewsvendorView:
        return NewsvendorView(self.problem, self._state, self)

    def tracker(self) -> DecisionTracker:
        horizon, periods = self.problem.horizon, self._state.sellers["period"]
        frame = PlotAxes("period", (0, horizon), bins=min(horizon, 50))
        return DecisionTracker(frame, lambda: PendingDecisions(periods / horizon))

    def text(self, slot: int) -> str:
        return render.text(self.problem, self._state, slot, -self.value[slot])

    def image(self, slot: int) -> Array:
        past = self._buffer[slot, : self._state.sellers["period"][slot]]
        return render.image(self.problem, self._state, slot, -self.value[slot], past)


_CostsAndRange = tuple[float, float, float, float]


@compiled
def _open(
    slots: Ints,
    buffer: Floats,
    costs_and_range: _CostsAndRange,
    best_expert: Ints,
    state: State,
    hindsight: Floats,
) -> None:
    (underage, overage, low, high), (sellers, experts) = costs_and_range, state
    for slot in slots:
        seller = sellers[slot]
        seller.period, seller.least_cost = 0, 0.0
        seller.last_stock = seller.last_demand = seller.recent_demand = (low + high) / 2
        for k in range(experts.shape[1]):
            expert = experts[slot, k]
            expert.advice = buffer[slot, 0, 1 + k]
            expert.cost = expert.recent_cost = expert.recent_error = 0.0
        best_expert[slot], least_cost = _best_single_expert(buffer, slot, underage, overage)
        hindsight[slot] = 0.0 - least_cost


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
    (underage, overage, low, high), (sellers, experts) = costs_and_range, state
    rewards, last = np.zeros(len(done)), buffer.shape[1] - 1
    for slot in range(len(done)):
        if done[slot]:
            continue
        seller = sellers[slot]
        period = seller.period
        stock, demand = low + (actions[slot] + 1) / 2 * (high - low), buffer[slot, period, 0]
        weight, least = max(1 / (period + 1), NEWEST_WEIGHT), np.inf
        for k in range(experts.shape[1]):
            expert = experts[slot, k]
            cost = _period_cost(expert.advice, demand, underage, overage)
            expert.cost += cost
            expert.recent_cost += weight * (cost - expert.recent_cost)
            expert.recent_error += weight * (expert.advice - demand - expert.recent_error)
            expert.advice = buffer[slot, min(period + 1, last), 1 + k]
            least = min(least, expert.cost)

        cost = _period_cost(stock, demand, underage, overage)
        value[slot] -= cost
        rewards[slot] = (least - seller.least_cost if pays_regret else 0.0) - cost
        if pays_regret:
            best = buffer[slot, period, 1 + best_expert[slot]]
            losses[slot, 0] += overage * (max(stock, demand) - max(best, demand))
            losses[slot, 1] += underage * (min(best, demand) - min(stock, demand))

        seller.period, seller.least_cost = period + 1, least
        seller.last_stock, seller.last_demand = stock, demand
        seller.recent_demand += weight * (demand - seller.recent_demand)
        done[slot] = period == last
    return rewards


@inlined
def _period_cost(stock: float, demand: float, underage: float, overage: float) -> float:
    return max(overage * (stock - demand), underage * (demand - stock))


@inlined
def _best_single_expert(
    buffer: Floats, slot: int, underage: float, overage: float
) -> tuple[int, float]:
    """Return hindsight: the expert whose advice costs least in all, and that cost."""
    best, least = 0, np.inf
    for k in range(buffer.shape[2] - 1):
        total = 0.0
        for period in range(buffer.shape[1]):
            total += _period_cost(
                buffer[slot, period, 1 + k], buffer[slot, period, 0], underage, overage
            )
        if total < least:
            best, least = k, total
    return best, least
