"""Numba's cache on disk, made safe against upgrades and damage."""

import multiprocessing
import pickle
import sys
import zlib
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import FunctionCache, IndexDataCacheFile

from rmgym.jit.sources import sources_checksum


def keep_on_disk(dispatcher: Any) -> None:
    """Cache what a Numba function compiles, if there is a folder that can be written to."""
    function = dispatcher.py_func
    try:
        stored = FunctionCache(function)
    except RuntimeError:
        return
    # Numba watches only the function's own file, but compiles in constants and callees from others.
    stamp = sources_checksum(function.__module__), np.__version__, numba.config.BOUNDSCHECK
    stored._cache_file = _CheckedFiles(stored.cache_path, stored._impl.filename_base, stamp)
    dispatcher._cache = stored


@cache
def _say_once_that_it_compiles() -> None:
    # Workers compile the same loops as the process that started them, which has said so.
    if multiprocessing.parent_process() is None:
        print(
            "rmgym is compiling its loops. This is needed only once.", file=sys.stderr, flush=True
        )


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """An entry that cannot be trusted counts as missing, so it is compiled and saved again."""

    def save(self, key: Any, data: Any) -> None:
        # Two processes that compile at once can take the same file, so each entry says what it is.
        entry = serialize.dumps((self._source_stamp, key, data))
        with suppress(OSError):
            super().save(key, (zlib.crc32(entry), entry))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, entry = super().load(key)
            if checksum == zlib.crc32(entry):
                stamp, saved_key, data = pickle.loads(entry)
                if (stamp, saved_key) == (self._source_stamp, key):
                    return data
        _say_once_that_it_compiles()
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            index = super()._load_index()
            if all(name.endswith(".nbc") for name in index.values()):
                return index
        return {}
