"""Array types, and helpers for observations that may be dicts or tuples of arrays."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Observations = NDArray[np.float32]

#: Quantities of about 1 that differ by less than this differ only by rounding.
TOLERANCE = 1e-9

_A = TypeVar("_A", bound=Array)


def read_only(array: _A) -> _A:
    """Return a view of `array` that cannot be written through."""
    window = array.view()
    window.setflags(write=False)
    return window


def record_type(fields: list[tuple[str, Any]]) -> np.dtype[Any]:
    """Return a type of record whose fields are attributes, in compiled code and in Python alike."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


def each_part(change: Callable[..., Any], *observations: Any) -> Any:
    """Call `change` on the matching arrays of observations that may be dicts or tuples of them."""
    if isinstance(first := observations[0], np.ndarray):
        return change(*observations)
    if isinstance(first, tuple):
        return tuple(each_part(change, *parts) for parts in zip(*observations, strict=True))
    if isinstance(first, Mapping):
        return {key: each_part(change, *(each[key] for each in observations)) for key in first}
    return change(*observations)


def rows_of(observations: Any, rows: Any) -> Any:
    """Index the first axis of an array, or of each array in a dict or tuple."""
    if type(observations) is np.ndarray:
        return observations[rows]
    return each_part(lambda part: part[rows], observations)


def concatenated(batches: Iterable[Any]) -> Any:
    """Join batches along the first axis. Each is an array, or a dict or tuple of arrays."""
    return each_part(lambda *parts: np.concatenate(parts), *batches)
