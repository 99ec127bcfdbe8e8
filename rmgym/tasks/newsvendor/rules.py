"""The rules of the newsvendor game, for a batch."""

from typing import Self

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations
from rmgym.core.capabilities import Branching, Tracked, cannot_branch
from rmgym.core.game import Game, Reward
from rmgym.core.tracking import DecisionTracker, PendingDecisions, PlotAxes
from rmgym.jit import compiled
from rmgym.tasks.newsvendor import render
from rmgym.tasks.newsvendor.demand.hostile import MinimaxAdversary
from rmgym.tasks.newsvendor.demand.source import Source
from rmgym.tasks.newsvendor.hindsight import best_single_expert, period_cost
from rmgym.tasks.newsvendor.observation import encode
from rmgym.tasks.newsvendor.problem import NewsvendorProblem
from rmgym.tasks.newsvendor.state import NEWEST_WEIGHT, new_state
from rmgym.tasks.newsvendor.view import NewsvendorView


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
        self._state = new_state(size, problem.experts)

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
        _open(
            slots,
            self._buffer,
            self._costs_and_range,
            *self._state,
            self._best_expert,
            self.hindsight,
        )

    def step(self, actions: Array) -> Floats:
        return _play(
            actions,
            self._buffer,
            self._costs_and_range,
            self.pays_regret,
            self._best_expert,
            *self._state,
            self.done,
            self.value,
            self.losses,
        )

    def observe(self) -> Observations:
        return encode(self.problem, self._state)

    def view(self) -> NewsvendorView:
        return NewsvendorView(self.problem, self._state, self.episodes, self.agent_keys, self.done)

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
    sellers: Array,
    experts: Array,
    best_expert: Ints,
    hindsight: Floats,
) -> None:
    underage, overage, low, high = costs_and_range
    for slot in slots:
        seller = sellers[slot]
        seller.period, seller.least_cost = 0, 0.0
        seller.last_stock = seller.last_demand = seller.recent_demand = (low + high) / 2
        for k in range(experts.shape[1]):
            expert = experts[slot, k]
            expert.advice = buffer[slot, 0, 1 + k]
            expert.cost = expert.recent_cost = expert.recent_error = 0.0
        best_expert[slot], least_cost = best_single_expert(buffer, slot, underage, overage)
        hindsight[slot] = 0.0 - least_cost


@compiled
def _play(
    actions: Floats,
    buffer: Floats,
    costs_and_range: _CostsAndRange,
    pays_regret: bool,
    best_expert: Ints,
    sellers: Array,
    experts: Array,
    done: Bools,
    value: Floats,
    losses: Floats,
) -> Floats:
    underage, overage, low, high = costs_and_range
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
            cost = period_cost(expert.advice, demand, underage, overage)
            expert.cost += cost
            expert.recent_cost += weight * (cost - expert.recent_cost)
            expert.recent_error += weight * (expert.advice - demand - expert.recent_error)
            expert.advice = buffer[slot, min(period + 1, last), 1 + k]
            least = min(least, expert.cost)

        cost = period_cost(stock, demand, underage, overage)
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
