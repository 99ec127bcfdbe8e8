"""The rules of the trading game, for a batch."""

from typing import Self

import numpy as np

from rmgym.core import Bools, Floats, Ints, Keys
from rmgym.jit import as_tuple, compiled
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.render import Snapshot, listed
from rmgym.tasks.allocation.rules import AllocationGame
from rmgym.tasks.allocation.trading.cycles import Trades, clear
from rmgym.tasks.allocation.trading.problem import TradingProblem
from rmgym.tasks.allocation.trading.view import TradingView
from rmgym.tasks.common import allocate


class TradingGame(AllocationGame):
    """One step names one owner. An agent who may not be named stands for the first who may."""

    loss_kinds = ("tenants' trades", "naming")
    problem: TradingProblem

    def _set_up(self) -> None:
        problem = self.problem
        self._trades = allocate(Trades, self.size, agents=problem.agents, objects=problem.objects)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """All is known from the start, so there is nothing to draw."""
        self._begin(np.zeros(1, np.int64), np.array([key]), origin.markets.rankings)

    def _open(self, env_indices: Ints, keys: Keys) -> None:
        trades = self._trades
        trades.owners[env_indices] = self.problem.tenant_of
        trades.cursors[env_indices] = 0
        trades.on_chain[env_indices] = False
        trades.lengths[env_indices] = 0
        self._clear(env_indices, is_opening=True)
        if self._plans is not None:
            left = self._plans.best_total(env_indices, self.state) / self._scale
            self.losses[env_indices, 0] = self.hindsight[env_indices] - left

    def _play(self, env_indices: Ints, actions: Ints) -> None:
        _name(
            env_indices,
            actions,
            self.mask,
            self._trades.asked,
            self._trades.owners,
            self.state.step,
        )
        self._clear(env_indices, is_opening=False)
        self.done[env_indices] = self._trades.asked[env_indices] == NONE

    def _clear(self, env_indices: Ints, is_opening: bool) -> None:
        clear(
            env_indices,
            is_opening,
            as_tuple(self.markets),
            as_tuple(self.state),
            as_tuple(self._trades),
        )
        problem = self.problem
        waiting = self.state.waiting
        _allow(
            env_indices,
            self._trades.asked,
            waiting,
            problem.group_of,
            problem.precedence,
            self.mask,
        )

    def _count_losses(self, env_indices: Ints, rewards: Floats) -> None:
        if len(ended := env_indices[self.done[env_indices]]):
            regret = self.hindsight[ended] - self.value[ended]
            self.losses[ended, 1] = regret - self.losses[ended, 0]

    def view(self) -> TradingView:
        trading = self.markets, self._scale, self._trades, self._orders
        return TradingView(self.problem, self.state, self, *trading)

    def _snapshot(self, env_index: int) -> Snapshot:
        item = self._trades.asked[env_index]
        allowed = np.flatnonzero(self.mask[env_index])
        question = (
            f"name the owner of object {item}, from {listed(allowed)}" if item != NONE else ""
        )
        matching = self.state.matching[env_index]
        waiting = self.state.waiting[env_index]
        return Snapshot(
            question, self._utilities(env_index), matching, waiting, self._trades.owners[env_index]
        )


@compiled
def _name(
    env_indices: Ints, actions: Ints, mask: Bools, asked: Ints, owners: Ints, steps: Ints
) -> None:
    for env_index in env_indices:
        steps[env_index] += 1
        if asked[env_index] != NONE:
            is_allowed = mask[env_index, actions[env_index]]
            owners[env_index, asked[env_index]] = (
                actions[env_index] if is_allowed else mask[env_index].argmax()
            )


@compiled
def _allow(
    env_indices: Ints, asked: Ints, waiting: Bools, group_of: Ints, precedence: Ints, mask: Bools
) -> None:
    for env_index in env_indices:
        if asked[env_index] == NONE:
            mask[env_index] = True
            continue
        places = precedence[asked[env_index]]
        first = precedence.shape[1]
        for agent, group in enumerate(group_of):
            if waiting[env_index, agent]:
                first = min(first, places[group])
        for agent, group in enumerate(group_of):
            mask[env_index, agent] = waiting[env_index, agent] and places[group] == first
