"""The rules of online allocation, for a batch."""

from typing import Self

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints, Keys
from rmgym.core.capabilities import cannot_branch
from rmgym.core.streams import shuffled_rows
from rmgym.jit import compiled
from rmgym.tasks.allocation.online.problem import OnlineProblem
from rmgym.tasks.allocation.online.view import Arrival, OnlineView
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.render import Snapshot, listed
from rmgym.tasks.allocation.rules import AllocationGame


class OnlineGame(AllocationGame):
    """One step is one arrival. An object that is no longer free counts as none."""

    loss_kinds = ("giving", "withholding")
    problem: OnlineProblem

    def _set_up(self) -> None:
        size, problem = self.size, self.problem
        self._arrivals = np.zeros((size, problem.agents), np.int64)
        ranking = np.zeros((size, self._preferences.length), np.int64)
        self._arrival = Arrival(ranking, *(np.zeros((size, problem.objects)) for _ in range(2)))

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        preferences, forecast = self._preferences, self.problem.forecast
        is_shuffled = preferences.given is not None and forecast is None and self._orders is None
        if forecast is not preferences and not is_shuffled:
            raise cannot_branch(
                "that takes uniform or mallows preferences, or fixed ones with neither arrivals"
                " nor a forecast"
            )
        slots, keys = np.zeros(1, np.int64), np.array([key])
        arrived = origin._arrivals[0, : origin.state.steps[0] + 1]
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
        _give(
            slots, actions, self._arrivals, self.markets.scores, *self.state, self.mask, self.done
        )
        self._arrival.earlier[slots] += self._arrival.utilities[slots]
        self._show(slots)

    def _show(self, slots: Ints) -> None:
        rankings, _, scores = self.markets
        shown = self._arrival.ranking, self._arrival.utilities
        _show(slots, self._arrivals, self.state.steps, rankings, scores, self._scale, *shown)

    def _count_losses(self, slots: Ints, rewards: Floats) -> None:
        if self.pays_regret:
            served = self._arrivals[slots, self.state.steps[slots] - 1]
            self.losses[slots, (self.state.matching[slots, served] == NONE) * 1] -= rewards[slots]

    def view(self) -> OnlineView:
        shared = self.episodes, self.agent_keys, self.done, self.mask
        return OnlineView(self.problem, self._arrival, self.state.steps, *shared)

    def _snapshot(self, slot: int) -> Snapshot:
        step, utilities, question = self.state.steps[slot], self._utilities(slot), ""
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
    matching: Ints,
    waiting: Bools,
    free: Bools,
    steps: Ints,
    score: Floats,
    mask: Bools,
    done: Bools,
) -> None:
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
    slots: Ints,
    arrivals: Ints,
    steps: Ints,
    rankings: Ints,
    scores: Floats,
    scale: float,
    ranking: Ints,
    utilities: Floats,
) -> None:
    for slot in slots:
        if steps[slot] == arrivals.shape[1]:
            ranking[slot], utilities[slot] = NONE, 0.0
            continue
        market, agent = slot % len(rankings), arrivals[slot, steps[slot]]
        for rank in range(ranking.shape[1]):
            ranking[slot, rank] = rankings[market, agent, rank]
        for item in range(utilities.shape[1]):
            utilities[slot, item] = scores[market, agent, item] / scale
