"""What an action sells, and which actions are open."""

from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core import TOLERANCE, Array, Bools, Floats, Ints, continuous_space
from rmgym.jit import compiled
from rmgym.tasks.booking.fairness import fair_range
from rmgym.tasks.booking.guarantee import Guarantee
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import ACCEPT, NO_REQUEST, REJECT


class WholeUnits:
    """A request is accepted or rejected whole."""

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Discrete(2)

    def restrict(self, state: BookingState) -> None:
        """Change `state.allowed`, which says so far only whether the request fits."""

    def restrict_started(self, env_indices: Ints, state: BookingState) -> None:
        """As `restrict`, where only these envs have changed."""
        self.restrict(state)

    def offer(self, actions: Array, state: BookingState) -> Array:
        """Return the units that the actions sell wherever accepting is allowed."""
        return actions

    def action_for(self, amount: Array, units: Floats) -> Array:
        """Return the actions that sell as much of each request as they can, up to `amount`."""
        return np.asarray(amount >= 1 - TOLERANCE)


class Divisible(WholeUnits):
    """Any part of a request can be accepted, on a single leg."""

    def action_space(self) -> spaces.Space[Any]:
        return continuous_space()

    def restrict(self, state: BookingState) -> None:
        is_real = state.request["product"] != NO_REQUEST
        state.allowed[:, ACCEPT] = is_real & (state.remaining[:, 0] > 0)

    def offer(self, actions: Array, state: BookingState) -> Array:
        return np.asarray(
            np.minimum((actions + 1) / 2 * state.request["units"], state.remaining[:, 0])
        )

    def action_for(self, amount: Array, units: Floats) -> Array:
        return np.asarray(2 * np.clip(amount, 0, units) / np.where(units > 0, units, 1) - 1)


class _MayForceSales(WholeUnits):
    def offer(self, actions: Array, state: BookingState) -> Array:
        return _forced(actions, state.allowed)


class Fair(_MayForceSales):
    """While seats last, no fare is accepted below one that is rejected (Zhang et al., 2016)."""

    def __init__(self, fares: Floats) -> None:
        self._fares = fares.copy()

    def restrict(self, state: BookingState) -> None:
        highest_rejected, lowest_accepted = fair_range(state, self._fares).T
        fare = state.request["fare"]
        fits = state.remaining[:, 0] >= 1
        fits &= state.request["product"] != NO_REQUEST
        state.allowed[:, REJECT] = ~fits | (fare <= lowest_accepted)
        state.allowed[:, ACCEPT] = fits & (fare >= highest_rejected)


class GuaranteedWhole(_MayForceSales):
    def __init__(self, guarantee: Guarantee) -> None:
        self._guarantee = guarantee

    def restrict(self, state: BookingState) -> None:
        self._guarantee.restrict(_all_envs(len(state.step)), state)

    def restrict_started(self, env_indices: Ints, state: BookingState) -> None:
        self._guarantee.restrict(env_indices, state)


class GuaranteedDivisible(Divisible):
    """An amount that would break the guarantee is moved to the nearest that keeps it."""

    def __init__(self, guarantee: Guarantee) -> None:
        self._guarantee = guarantee

    def offer(self, actions: Array, state: BookingState) -> Array:
        least, most = self._guarantee.safe_range(state).T
        return np.asarray(super().offer(actions, state).clip(least, most))


def acceptance_for(
    fares: Floats, divisible: bool, fair: bool, guarantee: Guarantee | None
) -> WholeUnits:
    if guarantee is not None:
        return GuaranteedDivisible(guarantee) if divisible else GuaranteedWhole(guarantee)
    return Divisible() if divisible else Fair(fares) if fair else WholeUnits()


@lru_cache(maxsize=8)
def _all_envs(size: int) -> Ints:
    return np.arange(size)


@compiled
def _forced(actions: Array, allowed: Bools) -> Ints:
    offers = np.empty(len(actions), np.int64)
    for env_index in range(len(actions)):
        offers[env_index] = actions[env_index] | (not allowed[env_index, REJECT])
    return offers
