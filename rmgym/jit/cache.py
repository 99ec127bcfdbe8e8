"""Numba's cache on disk, made safe against upgrades and damaged files.

This relies on Numba's private classes. If they have changed, importing or calling it fails, and
`compiling.py` falls back to Numba's plain cache.

Numba stores compiled functions on disk, so that later runs need not compile them. It does not
notice when a helper in another file changes. Here each entry carries a *stamp*, which covers all
the source that it depends on, and a checksum of its own bytes. If either is wrong, the function is
compiled again. A *dispatcher* is the object that `numba.njit` returns for a function.
"""

import inspect
import multiprocessing
import pickle
import zlib
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from rmgym.jit.sources import sources_checksum
from rmgym.system import announce

_METHODS_CALLED = "_load_overload", "_guard_against_spurious_io_errors"


def use_checked_cache(dispatcher: Any) -> None:
    """Give a compiled function a cache that checks its sources and its files.

    Raise TypeError or AttributeError, and change nothing, if Numba's classes have changed.
    """
    function = dispatcher.py_func
    stored = _QuickCache(function)
    is_as_expected = (
        hasattr(dispatcher, "_cache") and type(stored._cache_file) is IndexDataCacheFile
    )
    if not (is_as_expected and _overrides_fit()):
        raise TypeError("Numba's cache has changed")
    # Numba watches only the function's own file, but compiles in constants and callees from others.
    stamp = sources_checksum(function.__module__), np.__version__, numba.config.BOUNDSCHECK
    files = _CheckedFiles(stored.cache_path, stored._impl.filename_base, stamp)
    files.stamp = stamp
    stored._cache_file = files
    dispatcher._cache = stored


@cache
def _overrides_fit() -> bool:
    """Return whether Numba still has the methods that are used here, with the same arguments."""
    are_there = all(hasattr(FunctionCache, name) for name in _METHODS_CALLED)
    return are_there and all(
        inspect.getfullargspec(getattr(IndexDataCacheFile, name)).args
        == inspect.getfullargspec(getattr(_CheckedFiles, name)).args
        for name in ("save", "load", "_load_index")
    )


@cache
def _say_once_that_it_compiles() -> None:
    # Workers compile the same loops as the process that started them, which has said so.
    if multiprocessing.parent_process() is None:
        announce("rmgym is compiling the loops that this needs. They are kept for next time.")


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """A cache that loads a function without first loading the compiler."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load a cached function. Numba's own method also loads its compiler and SciPy's BLAS."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Cache files with a checksum. A stale or damaged entry counts as missing."""

    stamp: object

    def save(self, key: Any, data: Any) -> None:
        # Two processes that compile at once can take the same file, so each entry says what it is.
        entry = serialize.dumps((self.stamp, key, data))
        with suppress(OSError):
            super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, entry = super().load(key)
            if checksum == zlib.crc32(entry):
                stamp, saved_key, data = pickle.loads(entry)
                if (stamp, saved_key) == (self.stamp, key):
                    return data
        _say_once_that_it_compiles()
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            index = super()._load_index()
            # The index maps each signature to a data file, whose name Numba ends with .nbc.
            if all(name.endswith(".nbc") for name in index.values()):
                return index
        return {}
