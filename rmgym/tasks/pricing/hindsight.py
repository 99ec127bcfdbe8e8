"""Hindsight charges each customer the most that she would pay, and keeps the best that fit."""

import numpy as np

from rmgym.core.arrays import Floats, Ints
from rmgym.jit import borrowed, compiled, inlined


def best_revenue(willing: Floats, capacity: int, menu: Floats | None) -> Floats:
    """Return each row's hindsight. On a menu it is added up as a seller's sales are."""
    if menu is not None:
        return _best_on_a_menu(willing, capacity, menu, np.argsort(-menu))
    best = -np.sort(-willing, axis=1)[:, :capacity].clip(max=0)
    return np.asarray(best.cumsum(axis=1)[:, -1]) if capacity else np.zeros(len(willing))


@compiled
def _best_on_a_menu(willing: Floats, capacity: int, menu: Floats, falling: Ints) -> Floats:
    best, sales = np.zeros(len(willing)), np.empty(len(menu))
    for row in range(len(willing)):
        left = capacity
        for level in falling:
            count = 0
            for period in range(willing.shape[1]):
                count += willing[row, period] == menu[level]
            sales[level] = sold = min(count, left)
            left -= sold
        for level in range(len(menu)):
            best[row] += sales[level] * menu[level]
    return best


class Plans:
    """Each episode's customers from the best down, and where among them the stock runs out."""

    def __init__(self, size: int, horizon: int) -> None:
        self._order = np.zeros((size, horizon), np.int64)
        self._ranks = np.zeros((size, horizon), np.int64)
        self._last = np.zeros(size, np.int64)

    def start(self, slots: Ints, willing: Floats, capacity: int) -> None:
        self._order[slots] = order = np.argsort(-willing[slots], axis=1, kind="stable")
        self._ranks[slots[:, None], order] = np.arange(order.shape[1])
        self._last[slots] = capacity - 1

    def charge(self, slots: Ints, willing: Floats, step: Ints, paid: Floats) -> Floats:
        """Return what was given up in the period before `step`, in which `slots` had stock."""
        return _charge(slots, willing, step, paid, self._order, self._ranks, self._last)


@inlined
def _has_gone(order: Ints, slot: int, rank: int, period: int) -> bool:
    """Ranks past the end stand for units that no one will want."""
    return bool(0 <= rank < order.shape[1] and order[slot, rank] <= period)


@compiled
def _charge(
    slots: Ints, willing: Floats, step: Ints, paid: Floats, order: Ints, ranks: Ints, last: Ints
) -> Floats:
    order, given_up = borrowed(order), np.zeros(len(step))
    for slot in slots:
        period, rank = step[slot] - 1, last[slot]
        if ranks[slot, period] <= rank:  # she was in the plan, so the next best takes her place
            rank += 1
            while _has_gone(order, slot, rank, period):
                rank += 1
        marginal = max(willing[slot, order[slot, rank]], 0.0) if rank < order.shape[1] else 0.0
        is_sale = paid[slot] >= 0
        given_up[slot] = max(willing[slot, period], marginal) - (
            paid[slot] if is_sale else marginal
        )
        if is_sale:
            rank -= 1
            while _has_gone(order, slot, rank, period):
                rank -= 1
        last[slot] = rank
    return given_up
