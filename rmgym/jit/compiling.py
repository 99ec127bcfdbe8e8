"""How this package compiles its loops."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

from rmgym.jit.sources import sources_checksum
from rmgym.system import collector_paused

_F = TypeVar("_F", bound=Callable[..., Any])


#: Numba freezes globals. Only in these packages are imports so plain that all can be watched.
CACHED_PACKAGES = {"rmgym", "baselines"}


def compiled(function: _F) -> _F:
    """Compile `function` with Numba on first use. rmgym's own are kept on disk."""
    return _jit(function)


def inlined(function: _F) -> _F:
    """Compile a small helper into its callers, where a call would cost more than its work."""
    from_python = _jit(function)
    if numba.config.DISABLE_JIT:
        return from_python

    @wraps(function)
    def helper(*arguments: Any, **named: Any) -> Any:
        return from_python(*arguments, **named)

    # Compiled callers get a form with no wrapper for Python, which takes longer to compile than
    # most helpers do. To call that form from Python would crash.
    bare = _jit(function, forceinline=True, no_cpython_wrapper=True, on_disk=False)
    vars(helper).update(_numba_type_=numba.typeof(bare), bare=bare)
    return cast(_F, helper)


def long_running(function: _F) -> _F:
    """Compile a loop that may run for milliseconds, during which other threads go on."""
    return _jit(function, nogil=True)


def reassociated(function: _F) -> _F:
    """Compile with sums in any order, which lets them run on vector instructions.

    The order is fixed for a machine, so results still repeat there to the bit.
    """
    return _jit(function, fastmath={"reassoc", "nsz"})


def _jit(function: _F, on_disk: bool = True, **options: object) -> _F:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher = numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    if on_disk and function.__module__.partition(".")[0] in CACHED_PACKAGES:
        dispatcher.compile = _with_preparations(dispatcher, dispatcher.compile)
    return cast(_F, dispatcher)


def _with_preparations(dispatcher: Any, compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Most kernels are never used, so a cache is set up only for one that is."""
    sources_checksum(dispatcher.py_func.__module__)  # now, since the files may change later
    keep_on_disk = cache(partial(_keep_on_disk, dispatcher))

    def prepared(signature: Any) -> Any:
        with ExitStack() as during:
            during.enter_context(collector_paused())
            with suppress(ImportError, AttributeError):
                from rmgym.jit.linking import optimising_once

                during.enter_context(optimising_once(dispatcher.targetctx))
            keep_on_disk()
            return compile_for(signature)

    return prepared


def _keep_on_disk(dispatcher: Any) -> None:
    with suppress(RuntimeError):  # no folder can be written to
        try:
            from rmgym.jit.cache import use_checked_cache

            use_checked_cache(dispatcher)
        except (ImportError, AttributeError, TypeError):
            dispatcher.enable_caching()  # all that `cache=True` does


def _interpreted(function: _F) -> _F:
    """Run as plain Python, for debuggers and coverage. Integers wrap around, as when compiled."""

    @wraps(function)
    def quietly(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **named)

    return cast(_F, quietly)
