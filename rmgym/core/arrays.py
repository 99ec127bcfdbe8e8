"""Array types, and the read-only form in which agents get arrays."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]
Observations = NDArray[np.float32]

_A = TypeVar("_A", bound=Array)


def read_only(array: _A) -> _A:
    """Return a window on `array` that cannot be written through."""
    window = array.view()
    window.flags.writeable = False
    return window


def record_type(fields: list[tuple[str, Any]]) -> np.dtype[Any]:
    """Return a type of record whose fields are attributes, in compiled code and in Python alike."""
    return np.dtype((np.record, np.dtype(fields, align=True)))
