"""Checking actions against their space before a Game sees them."""

import reprlib
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.inputs.errors import InputError
from rmgym.inputs.plain import as_array
from rmgym.jit import compiled


def continuous_space() -> spaces.Box:
    """Return the space of every continuous action: one number, from -1 to 1."""
    return spaces.Box(-1.0, 1.0, (1,), np.float32)


def action_shape(space: spaces.Space[Any]) -> tuple[int, ...]:
    """Return the shape of one action as a Game takes it: one number, or a vector of flags."""
    return space.shape if isinstance(space, spaces.MultiBinary) else ()


def choice_count(space: spaces.Space[Any]) -> int:
    """Return how many discrete actions there are, or 0 if actions are of another kind."""
    return int(space.n) if isinstance(space, spaces.Discrete) else 0


def random_actions(space: spaces.Space[Any], rng: np.random.Generator, num_envs: int) -> Array:
    """Return `num_envs` uniformly random actions, in the form that a Game takes."""
    if shape := action_shape(space):
        return rng.random((num_envs, *shape)) < 0.5
    if choices := choice_count(space):
        return rng.integers(choices, size=num_envs)
    return rng.uniform(-1, 1, num_envs)


def checked_actions(
    actions: object, space: spaces.Space[Any], num_envs: int, ignored: Bools | None = None
) -> Array:
    """Return the actions as a Game takes them: integers, floats in [-1, 1], or rows of flags.

    An invalid action raises InputError, except in the envs that are `ignored`.
    """
    given = _numbers(actions)
    if type(space) is spaces.MultiBinary:
        return _checked_flags(given, space.shape[0], num_envs, ignored)
    if given.size != num_envs:
        expected = "1 action" if num_envs == 1 else f"{num_envs} actions"
        raise InputError(f"expected {expected}, got shape {given.shape}")
    given = given.ravel() if ignored is None else np.where(ignored, 0, given.ravel())
    if not isinstance(space, spaces.Discrete):
        amounts = given.astype(float)
        if not _clip(amounts):
            raise InputError("an action is NaN")
        return amounts
    count = int(space.n)
    if given.dtype.kind == "f":
        # A fraction or a NaN becomes -1, so that the range check below refuses it.
        whole = np.where(given == np.floor(given), given.clip(-1, count), -1).astype(int)
    else:
        whole = given.astype(int, copy=not given.flags.writeable)
    if (wrong := _first_outside(whole, count)) >= 0:
        raise InputError(f"action {given[wrong]} is not a whole number from 0 to {count - 1}")
    return whole


def _checked_flags(given: Array, width: int, num_envs: int, ignored: Bools | None) -> Bools:
    if given.shape != (num_envs, width) and (num_envs > 1 or given.size != width):
        expected = "an action" if num_envs == 1 else f"{num_envs} actions, each"
        raise InputError(f"expected {expected} of {width} zeros or ones, got shape {given.shape}")
    given = given.reshape(num_envs, width)
    if ignored is not None:
        given = np.where(ignored[:, None], False, given)
    flags = given.astype(bool, order="C")
    if (wrong := flags != given).any():
        raise InputError(f"an action should hold only zeros and ones, not {given[wrong][0]}")
    return flags


def _numbers(actions: object) -> Array:
    """Return the actions as an array of numbers, or refuse them."""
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
        # Only NaN is unequal to itself.
        are_numbers &= amounts[row] == amounts[row]
        amounts[row] = min(max(amounts[row], -1.0), 1.0)
    return are_numbers


@compiled
def _first_outside(actions: Ints, count: int) -> int:
    """Return the first row whose action is not from 0 to `count` - 1, or else -1."""
    is_any_outside = False
    for row in range(len(actions)):  # with no early exit, it runs on vector instructions
        is_any_outside |= (actions[row] < 0) | (actions[row] >= count)
    for row in range(len(actions) if is_any_outside else 0):
        if not 0 <= actions[row] < count:
            return row
    return -1
