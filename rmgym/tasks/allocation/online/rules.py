"""The rules of online allocation, for a batch."""

from typing import Self

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints, Keys
from rmgym.core.capabilities import cannot_branch
from rmgym.core.streams import shuffled_rows
from rmgym.jit import compiled, unnamed
from rmgym.tasks.allocation.markets import Markets, Progress
from rmgym.tasks.allocation.online.view import Arrival, OnlineProblem, OnlineView
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.render import Snapshot, listed
from rmgym.tasks.allocation.rules import AllocationGame
from rmgym.tasks.common.state import allocate


class OnlineGame(AllocationGame):
    """One step is one arrival. An object that is no longer free counts as none."""

    loss_kinds = ("giving", "withholding")
    problem: OnlineProblem

    def _set_up(self) -> None:
        size, problem = self.size, self.problem
        self._arrivals = np.zeros((size, problem.agents), np.int64)
        self._arrival = allocate(
            Arrival, size, ranks=self._preferences.length, objects=problem.objects
        )

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        preferences, forecast = self._preferences, self.problem.forecast
        is_shuffled = preferences.given is not None and forecast is None and self._orders is None
        if forecast is not preferences and not is_shuffled:
            raise cannot_branch(
                "that takes uniform or mallows preferences, or fixed ones with neither arrivals"
                " nor a forecast"
            )
        slots, keys = np.zeros(1, np.int64), np.array([key])
        arrived = origin._arrivals[0, : origin.state.step[0] + 1]
        rankings = preferences.draw(keys)
        rankings[0, arrived] = origin.markets.rankings[0, arrived]
        self._begin(slots, keys, rankings)
        shuffled = self._arrivals[0]
        self._arrivals[0] = np.concatenate([arrived, shuffled[~np.isin(shuffled, arrived)]])
        self._show(slots)

    def _open(self, slots: Ints, keys: Keys) -> None:
        if self._orders is None:
            used = self._preferences.worth.scores.size  # the draws that the rankings took
            self._arrivals[slots] = shuffled_rows(keys, self.problem.agents, used)
        else:
            self._arrivals[slots] = self._orders[slots % len(self._orders)]
        self.mask[slots], self._arrival.earlier[slots] = True, 0.0
        self._show(slots)

    def _play(self, slots: Ints, actions: Ints) -> None:
        state = unnamed(self.state)
        _give(slots, actions, self._arrivals, self.markets.scores, state, self.mask, self.done)
        self._arrival.earlier[slots] += self._arrival.utilities[slots]
        self._show(slots)

    def _show(self, slots: Ints) -> None:
        markets, arrival = unnamed(self.markets), unnamed(self._arrival)
        _show(slots, self._arrivals, self.state.step, markets, self._scale, arrival)

    def _count_losses(self, slots: Ints, rewards: Floats) -> None:
        if self.pays_regret:
            served = self._arrivals[slots, self.state.step[slots] - 1]
            self.losses[slots, (self.state.matching[slots, served] == NONE) * 1] -= rewards[slots]

    def view(self) -> OnlineView:
        return OnlineView(self.problem, self.state, self, self._arrival)

    def _snapshot(self, slot: int) -> Snapshot:
        step, utilities, question = self.state.step[slot], self._utilities(slot), ""
        utilities[self._arrivals[slot, step + 1 :]] = np.nan
        if not self.done[slot]:
            ranking = self._arrival.ranking[slot]
            wanted = ranking[(ranking != NONE) & self.state.free[slot, ranking]]
            question = (
                f"agent {self._arrivals[slot, step]} wants, of what is free: {listed(wanted)}"
            )
        matching, waiting = self.state.matching[slot], self.state.waiting[slot]
        return Snapshot(question, utilities, matching, waiting, self.problem.tenant_of)


@compiled
def _give(
    slots: Ints,
    actions: Ints,
    arrivals: Ints,
    scores: Floats,
    state: Progress,
    mask: Bools,
    done: Bools,
) -> None:
    matching, waiting, free, steps, score = state
    for slot in slots:
        agent, item = arrivals[slot, steps[slot]], actions[slot]
        if item < free.shape[1] and free[slot, item]:
            matching[slot, agent], free[slot, item], mask[slot, item] = item, False, False
            score[slot] += scores[slot % len(scores), agent, item]
        waiting[slot, agent] = False
        steps[slot] += 1
        done[slot] = steps[slot] == arrivals.shape[1]


@compiled
def _show(
    slots: Ints, arrivals: Ints, steps: Ints, markets: Markets, scale: float, arrival: Arrival
) -> None:
    (rankings, _, scores), (ranking, utilities, _) = markets, arrival
    for slot in slots:
        if steps[slot] == arrivals.shape[1]:
            ranking[slot], utilities[slot] = NONE, 0.0
            continue
        market, agent = slot % len(rankings), arrivals[slot, steps[slot]]
        for rank in range(ranking.shape[1]):
            ranking[slot, rank] = rankings[market, agent, rank]
        for item in range(utilities.shape[1]):
            utilities[slot, item] = scores[market, agent, item] / scale
