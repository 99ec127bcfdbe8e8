"""Allocating, resetting and showing the state of a batch of envs.

Each game declares its state once, as a NamedTuple of arrays with a row per env:

    class State(NamedTuple):
        step: Ints
        remaining: Annotated[Floats, "resources"]
        request: Annotated[Array, REQUEST]

A field is Bools, Floats, Ints or Keys, or an Array whose dtype comes first in its annotation. The
names in an annotation are the field's further axes, whose lengths `allocate` is given.

Compiled rules take the state as a plain tuple, and begin `state = State(*no_refcount(arrays))`.
That is because Numba spends over a microsecond per call on recognising a NamedTuple, and a whole
step takes only a few.
"""

from functools import cache
from typing import Any, Generic, NamedTuple, Never, TypeVar, get_args

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, Keys, View, read_only

_S = TypeVar("_S", bound=NamedTuple)
_A = TypeVar("_A", bound=Array)

#: A tuple of arrays and numbers, such as a state, that is passed to a compiled function.
PlainTuple = tuple[Any, ...]

_DTYPES: dict[object, type] = {Bools: np.bool_, Floats: np.float64, Ints: np.int64, Keys: np.uint64}


def allocate(kind: type[_S], num_envs: int, **lengths: int) -> _S:
    """Return a state of zeros for `num_envs` envs. `lengths` gives each named axis's length."""
    return kind._make(
        np.zeros((num_envs, *(lengths[axis] for axis in axes)), dtype)
        for dtype, axes in _fields(kind)
    )


def restart(state: NamedTuple, env_indices: Ints, **starts: Any) -> None:
    """Reset these envs. Each field becomes 0, or the value that `starts` gives for it."""
    for name, array in zip(state._fields, state, strict=True):
        array[env_indices] = starts.get(name, 0)


def first_row(state: _S, count: int) -> _S:
    """Return a new state with `count` copies of the first env."""
    return state._make(array[:1].repeat(count, axis=0) for array in state)


@cache
def _fields(kind: type[NamedTuple]) -> list[tuple[Any, list[str]]]:
    """Return each field's dtype and the names of its further axes."""
    fields = []
    for hint in kind.__annotations__.values():
        # Only an `Annotated` hint has `__metadata__`.
        array, *notes = get_args(hint) if hasattr(hint, "__metadata__") else (hint,)
        dtype = notes.pop(0) if array == Array else _DTYPES[array]
        fields.append((dtype, notes))
    return fields


class Shown(Generic[_A]):
    """A read-only attribute of a StateView that shows one field of the state.

    Args:
        field: The field to show. By default, the one that has the attribute's name.
        member: For a field that holds records, the member of those to show.
    """

    def __init__(self, field: str | None = None, member: str | None = None) -> None:
        self._field = field
        self._member = member

    def __set_name__(self, owner: type, name: str) -> None:
        self._field = self._field or name

    def __get__(self, view: "StateView[Any, Any] | None", owner: type) -> _A:
        if view is None:
            return self  # type: ignore[return-value]
        array: Any = getattr(view._state, str(self._field))
        return read_only(array if self._member is None else array[self._member])  # type: ignore[no-any-return]

    def __set__(self, view: "StateView[Any, Any]", value: Never) -> None:
        raise AttributeError("a view is read-only")


_P = TypeVar("_P")


class StateView(View, Generic[_P, _S]):
    """A View of a declared state. It keeps no Game, so agents cannot reach the future."""

    step = Shown[Ints]()

    def __init__(self, problem: _P, state: _S, game: Any = None, mask: Array | None = None) -> None:
        """Show the state of `game`, which then gives the action mask.

        With no `game`, the rows are made-up states, as in exact evaluation, and have this `mask`.
        """
        if game is None:
            rows = len(state[0])
            super().__init__(np.arange(rows), np.zeros(rows, np.uint64), np.zeros(rows, bool), mask)
        else:
            super().__init__(game.episodes, game.agent_keys, game.done, game.mask)
        self._problem = problem
        self._state = state
