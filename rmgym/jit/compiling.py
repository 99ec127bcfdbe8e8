"""How this package compiles its loops."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """Compile `function` with Numba on first use, and keep the result on disk."""
    return _jit(function)


def inlined(function: _F) -> _F:
    """Compile a small helper into its callers, where a call would cost more than its work."""
    return _jit(function, forceinline=True)


def reassociated(function: _F) -> _F:
    """Compile with sums in any order, which lets them run on vector instructions.

    The order is fixed for a machine, so results still repeat there to the bit.
    """
    return _jit(function, fastmath={"reassoc", "nsz"})


def _jit(function: _F, **options: object) -> _F:
    # Numba sees a change to the function's own file, but would go on running old code for a
    # callee in another file. It names cache files after __qualname__, so the callees go there.
    function.__qualname__ += f"_{_callee_checksum(function):08x}"
    try:
        return cast(_F, numba.njit(function, cache=True, error_model="numpy", **options))
    except RuntimeError:  # no folder that the cache can be written to
        return cast(_F, numba.njit(function, error_model="numpy", **options))


def _callee_checksum(function: Callable[..., Any]) -> int:
    checksum = 0
    for name in function.__code__.co_names:
        callee: Any = function.__globals__.get(name)
        if is_jitted(callee):
            source = _source(callee.py_func.__code__.co_filename)
            checksum = zlib.crc32(source + callee.py_func.__qualname__.encode(), checksum)
    return checksum


@cache
def _source(path: str) -> bytes:
    return Path(path).read_bytes()
