"""A batch's state is declared once, as a NamedTuple of arrays with a row an episode.

    class State(NamedTuple):
        step: Ints
        remaining: Annotated[Floats, "resources"]
        request: Annotated[Array, REQUEST]

A field is Bools, Floats, Ints or Keys, or an Array whose dtype comes first in its annotation. The
names that follow are its further axes. Compiled rules take the state whole, as a plain tuple, and
begin with `state = State(*no_refcount(arrays))`: Numba spends over a microsecond a call on
recognising a NamedTuple, and a single step takes only a few.
"""

from functools import cache
from typing import Any, Generic, NamedTuple, Never, TypeVar, get_args

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints, Keys, View, read_only

_S = TypeVar("_S", bound=NamedTuple)
_A = TypeVar("_A", bound=Array)

#: A NamedTuple that has been through `as_tuple`, on its way into a compiled function.
PlainTuple = tuple[Any, ...]

_DTYPES: dict[object, type] = {Bools: np.bool_, Floats: np.float64, Ints: np.int64, Keys: np.uint64}


def allocate(kind: type[_S], size: int, **lengths: int) -> _S:
    """Return a state of zeros for `size` episodes. `lengths` gives that of each axis."""
    return kind._make(
        np.zeros((size, *(lengths[axis] for axis in axes)), dtype) for dtype, axes in _fields(kind)
    )


def restart(state: NamedTuple, env_indices: Ints, **starts: Any) -> None:
    """Set these rows to zero, or for a field that is named to its value in `starts`."""
    for name, array in zip(state._fields, state, strict=True):
        array[env_indices] = starts.get(name, 0)


def first_row(state: _S, count: int) -> _S:
    """Return a new state with `count` copies of the first episode."""
    return state._make(array[:1].repeat(count, axis=0) for array in state)


@cache
def _fields(kind: type[NamedTuple]) -> list[tuple[Any, list[str]]]:
    fields = []
    for hint in kind.__annotations__.values():
        array, *notes = get_args(hint) if hasattr(hint, "__metadata__") else (hint,)
        dtype = notes.pop(0) if array == Array else _DTYPES[array]
        fields.append((dtype, notes))
    return fields


class Shown(Generic[_A]):
    """In a StateView, shows a field of the state read-only: by default the one of its own name."""

    def __init__(self, field: str | None = None, member: str | None = None) -> None:
        """`member` picks one of a field that holds records."""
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
    """A View of a declared state. It holds no Game, through which the future could be reached."""

    step = Shown[Ints]()

    def __init__(self, problem: _P, state: _S, game: Any = None, mask: Array | None = None) -> None:
        """With no `game` the rows are made-up states, as in exact evaluation, with this `mask`."""
        if game is None:
            size = len(state[0])
            super().__init__(np.arange(size), np.zeros(size, np.uint64), np.zeros(size, bool), mask)
        else:
            super().__init__(game.episodes, game.agent_keys, game.done, game.mask)
        self._problem = problem
        self._state = state
