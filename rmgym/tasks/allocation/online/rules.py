"""The rules of online allocation, for a batch."""

from typing import Self

import numpy as np

from rmgym.core import Bools, Floats, Ints, Keys, cannot_branch, shuffled_rows
from rmgym.jit import as_tuple, compiled
from rmgym.tasks.allocation.markets import Markets, Progress
from rmgym.tasks.allocation.online.view import Arrival, OnlineProblem, OnlineView
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.render import Snapshot, listed
from rmgym.tasks.allocation.rules import AllocationGame
from rmgym.tasks.common import allocate


class OnlineGame(AllocationGame):
    """One step is one arrival. An object that is no longer free counts as none."""

    loss_kinds = ("giving", "withholding")
    problem: OnlineProblem

    def _set_up(self) -> None:
        size = self.size
        problem = self.problem
        self._arrivals = np.zeros((size, problem.agents), np.int64)
        self._arrival = allocate(
            Arrival, size, ranks=self._preferences.length, objects=problem.objects
        )

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        preferences = self._preferences
        forecast = self.problem.forecast
        is_shuffled = preferences.given is not None and forecast is None and self._orders is None
        if forecast is not preferences and not is_shuffled:
            raise cannot_branch(
                "that takes uniform or mallows preferences, or fixed ones with neither arrivals"
                " nor a forecast"
            )
        env_indices = np.zeros(1, np.int64)
        keys = np.array([key])
        arrived = origin._arrivals[0, : origin.state.step[0] + 1]
        rankings = preferences.draw(keys)
        rankings[0, arrived] = origin.markets.rankings[0, arrived]
        self._begin(env_indices, keys, rankings)
        shuffled = self._arrivals[0]
        self._arrivals[0] = np.concatenate([arrived, shuffled[~np.isin(shuffled, arrived)]])
        self._show(env_indices)

    def _open(self, env_indices: Ints, keys: Keys) -> None:
        if self._orders is None:
            used = self._preferences.worth.scores.size  # the draws that the rankings took
            self._arrivals[env_indices] = shuffled_rows(keys, self.problem.agents, used)
        else:
            self._arrivals[env_indices] = self._orders[env_indices % len(self._orders)]
        self.mask[env_indices] = True
        self._arrival.earlier[env_indices] = 0.0
        self._show(env_indices)

    def _play(self, env_indices: Ints, actions: Ints) -> None:
        state = as_tuple(self.state)
        _give(
            env_indices, actions, self._arrivals, self.markets.scores, state, self.mask, self.done
        )
        self._arrival.earlier[env_indices] += self._arrival.utilities[env_indices]
        self._show(env_indices)

    def _show(self, env_indices: Ints) -> None:
        markets = as_tuple(self.markets)
        arrival = as_tuple(self._arrival)
        _show(env_indices, self._arrivals, self.state.step, markets, self._scale, arrival)

    def _count_losses(self, env_indices: Ints, rewards: Floats) -> None:
        if self.pays_regret:
            served = self._arrivals[env_indices, self.state.step[env_indices] - 1]
            self.losses[env_indices, (self.state.matching[env_indices, served] == NONE) * 1] -= (
                rewards[env_indices]
            )

    def view(self) -> OnlineView:
        return OnlineView(self.problem, self.state, self, self._arrival)

    def _snapshot(self, env_index: int) -> Snapshot:
        step = self.state.step[env_index]
        utilities = self._utilities(env_index)
        question = ""
        utilities[self._arrivals[env_index, step + 1 :]] = np.nan
        if not self.done[env_index]:
            ranking = self._arrival.ranking[env_index]
            wanted = ranking[(ranking != NONE) & self.state.free[env_index, ranking]]
            question = (
                f"agent {self._arrivals[env_index, step]} wants, of what is free: {listed(wanted)}"
            )
        matching = self.state.matching[env_index]
        waiting = self.state.waiting[env_index]
        return Snapshot(question, utilities, matching, waiting, self.problem.tenant_of)


@compiled
def _give(
    env_indices: Ints,
    actions: Ints,
    arrivals: Ints,
    scores: Floats,
    state: Progress,
    mask: Bools,
    done: Bools,
) -> None:
    matching, waiting, free, steps, score = state
    for env_index in env_indices:
        agent = arrivals[env_index, steps[env_index]]
        item = actions[env_index]
        if item < free.shape[1] and free[env_index, item]:
            matching[env_index, agent] = item
            free[env_index, item] = False
            mask[env_index, item] = False
            score[env_index] += scores[env_index % len(scores), agent, item]
        waiting[env_index, agent] = False
        steps[env_index] += 1
        done[env_index] = steps[env_index] == arrivals.shape[1]


@compiled
def _show(
    env_indices: Ints, arrivals: Ints, steps: Ints, markets: Markets, scale: float, arrival: Arrival
) -> None:
    (rankings, _, scores) = markets
    (ranking, utilities, _) = arrival
    for env_index in env_indices:
        if steps[env_index] == arrivals.shape[1]:
            ranking[env_index] = NONE
            utilities[env_index] = 0.0
            continue
        market = env_index % len(rankings)
        agent = arrivals[env_index, steps[env_index]]
        for rank in range(ranking.shape[1]):
            ranking[env_index, rank] = rankings[market, agent, rank]
        for item in range(utilities.shape[1]):
            utilities[env_index, item] = scores[market, agent, item] / scale
