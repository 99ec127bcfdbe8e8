"""The rules of the trading game, for a batch."""

from typing import Self

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints, Keys
from rmgym.jit import compiled, unnamed
from rmgym.tasks.allocation.preferences.sources import NONE
from rmgym.tasks.allocation.render import Snapshot, listed
from rmgym.tasks.allocation.rules import AllocationGame
from rmgym.tasks.allocation.trading.cycles import Trades, clear
from rmgym.tasks.allocation.trading.problem import TradingProblem
from rmgym.tasks.allocation.trading.view import TradingView
from rmgym.tasks.common.state import allocate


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

    def _open(self, slots: Ints, keys: Keys) -> None:
        trades = self._trades
        trades.owners[slots] = self.problem.tenant_of
        trades.cursors[slots], trades.on_chain[slots], trades.lengths[slots] = 0, False, 0
        self._clear(slots, is_opening=True)
        if self._plans is not None:
            left = self._plans.best_total(slots, self.state) / self._scale
            self.losses[slots, 0] = self.hindsight[slots] - left

    def _play(self, slots: Ints, actions: Ints) -> None:
        _name(slots, actions, self.mask, self._trades.asked, self._trades.owners, self.state.step)
        self._clear(slots, is_opening=False)
        self.done[slots] = self._trades.asked[slots] == NONE

    def _clear(self, slots: Ints, is_opening: bool) -> None:
        clear(slots, is_opening, unnamed(self.markets), unnamed(self.state), unnamed(self._trades))
        problem, waiting = self.problem, self.state.waiting
        _allow(slots, self._trades.asked, waiting, problem.group_of, problem.precedence, self.mask)

    def _count_losses(self, slots: Ints, rewards: Floats) -> None:
        if len(ended := slots[self.done[slots]]):
            regret = self.hindsight[ended] - self.value[ended]
            self.losses[ended, 1] = regret - self.losses[ended, 0]

    def view(self) -> TradingView:
        trading = self.markets, self._scale, self._trades, self._orders
        return TradingView(self.problem, self.state, self, *trading)

    def _snapshot(self, slot: int) -> Snapshot:
        item, allowed = self._trades.asked[slot], np.flatnonzero(self.mask[slot])
        question = (
            f"name the owner of object {item}, from {listed(allowed)}" if item != NONE else ""
        )
        matching, waiting = self.state.matching[slot], self.state.waiting[slot]
        return Snapshot(
            question, self._utilities(slot), matching, waiting, self._trades.owners[slot]
        )


@compiled
def _name(slots: Ints, actions: Ints, mask: Bools, asked: Ints, owners: Ints, steps: Ints) -> None:
    for slot in slots:
        steps[slot] += 1
        if asked[slot] != NONE:
            is_allowed = mask[slot, actions[slot]]
            owners[slot, asked[slot]] = actions[slot] if is_allowed else mask[slot].argmax()


@compiled
def _allow(
    slots: Ints, asked: Ints, waiting: Bools, group_of: Ints, precedence: Ints, mask: Bools
) -> None:
    for slot in slots:
        if asked[slot] == NONE:
            mask[slot] = True
            continue
        places, first = precedence[asked[slot]], precedence.shape[1]
        for agent, group in enumerate(group_of):
            if waiting[slot, agent]:
                first = min(first, places[group])
        for agent, group in enumerate(group_of):
            mask[slot, agent] = waiting[slot, agent] and places[group] == first
