"""Hindsight charges each customer the most that she would pay, and keeps the best that fit."""

import numpy as np

from rmgym.core import Floats, Ints
from rmgym.jit import compiled, inlined, no_refcount


def best_revenue(willing: Floats, capacity: int, menu: Floats | None) -> Floats:
    """Return each row's hindsight. On a menu it is added up as a seller's sales are."""
    if menu is not None:
        return _best_on_a_menu(willing, capacity, menu, np.argsort(-menu))
    best = -np.sort(-willing, axis=1)[:, :capacity].clip(max=0)
    return np.asarray(best.cumsum(axis=1)[:, -1]) if capacity else np.zeros(len(willing))


@compiled
def _best_on_a_menu(willing: Floats, capacity: int, menu: Floats, falling: Ints) -> Floats:
    best = np.zeros(len(willing))
    sales = np.empty(len(menu))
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

    def start(self, env_indices: Ints, willing: Floats, capacity: int) -> None:
        self._order[env_indices] = order = np.argsort(-willing[env_indices], axis=1, kind="stable")
        self._ranks[env_indices[:, None], order] = np.arange(order.shape[1])
        self._last[env_indices] = capacity - 1

    def charge(self, env_indices: Ints, willing: Floats, step: Ints, paid: Floats) -> Floats:
        """Return what was given up in the period before `step`, in which these envs had stock."""
        return _charge(env_indices, willing, step, paid, self._order, self._ranks, self._last)


@inlined
def _has_gone(order: Ints, env_index: int, rank: int, period: int) -> bool:
    """Ranks past the end stand for units that no one will want."""
    return bool(0 <= rank < order.shape[1] and order[env_index, rank] <= period)


@compiled
def _charge(
    env_indices: Ints,
    willing: Floats,
    step: Ints,
    paid: Floats,
    order: Ints,
    ranks: Ints,
    last: Ints,
) -> Floats:
    order = no_refcount(order)
    given_up = np.zeros(len(step))
    for env_index in env_indices:
        period = step[env_index] - 1
        rank = last[env_index]
        if (
            ranks[env_index, period] <= rank
        ):  # she was in the plan, so the next best takes her place
            rank += 1
            while _has_gone(order, env_index, rank, period):
                rank += 1
        marginal = (
            max(willing[env_index, order[env_index, rank]], 0.0) if rank < order.shape[1] else 0.0
        )
        is_sale = paid[env_index] >= 0
        given_up[env_index] = max(willing[env_index, period], marginal) - (
            paid[env_index] if is_sale else marginal
        )
        if is_sale:
            rank -= 1
            while _has_gone(order, env_index, rank, period):
                rank -= 1
        last[env_index] = rank
    return given_up
