"""Checking actions against their space before a Game sees them."""

import reprlib
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.core.errors import InputError
from rmgym.core.plain import as_array
from rmgym.jit import compiled


def continuous_space() -> spaces.Box:
    """Return the space of every continuous action: one number, from -1 to 1."""
    return spaces.Box(-1.0, 1.0, (1,), np.float32)


def checked_actions(
    actions: object, space: spaces.Space[Any], size: int, ignored: Bools | None = None
) -> Array:
    """Return `size` actions as a Game takes them: whole numbers, or floats clipped to [-1, 1]."""
    given = _numbers(actions)
    if given.size != size:
        expected = "1 action" if size == 1 else f"{size} actions"
        raise InputError(f"expected {expected}, got shape {given.shape}")
    given = given.ravel() if ignored is None else np.where(ignored, 0, given.ravel())
    if not isinstance(space, spaces.Discrete):
        amounts = given.astype(np.float64)
        if not _clip(amounts):
            raise InputError("an action is NaN")
        return amounts
    count = int(space.n)
    if given.dtype.kind == "f":
        if np.isnan(given).any():
            raise InputError("an action is NaN")
        whole = np.where(given == np.floor(given), given.clip(-1, count), -1).astype(np.int64)
    else:
        whole = given.astype(np.int64, copy=not given.flags.writeable)
    if (wrong := _first_outside(whole, count)) >= 0:
        raise InputError(f"action {given[wrong]} is not a whole number from 0 to {count - 1}")
    return whole


def _numbers(actions: object) -> Array:
    try:
        given = actions if isinstance(actions, np.ndarray) else as_array(actions)
        if given.dtype.kind in "biuf":
            return given
    except ValueError:  # rows of unequal length
        pass
    raise InputError(f"an action should be a number, not {reprlib.repr(actions)}")


@compiled
def _clip(amounts: Floats) -> bool:
    """Clip in place, and return whether all were numbers."""
    are_numbers = True
    for row in range(len(amounts)):
        are_numbers &= amounts[row] == amounts[row]
        amounts[row] = min(max(amounts[row], -1.0), 1.0)
    return are_numbers


@compiled
def _first_outside(actions: Ints, count: int) -> int:
    is_any_outside = False
    for row in range(len(actions)):  # with no early exit, it runs on vector instructions
        is_any_outside |= (actions[row] < 0) | (actions[row] >= count)
    for row in range(len(actions) if is_any_outside else 0):
        if not 0 <= actions[row] < count:
            return row
    return -1
