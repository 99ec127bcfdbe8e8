"""How this package compiles its loops."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """Compile `function` with Numba on first use, and keep the result on disk."""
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


def reassociated(function: _F) -> _F:
    """Compile with sums in any order, which lets them run on vector instructions.

    The order is fixed for a machine, so results still repeat there to the bit.
    """
    return _jit(function, fastmath={"reassoc", "nsz"})


def _jit(function: _F, on_disk: bool = True, **options: object) -> _F:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher = numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    if on_disk:
        _keep_on_disk(dispatcher)
        dispatcher.compile = _collector_paused()(dispatcher.compile)
    return cast(_F, dispatcher)


def _keep_on_disk(dispatcher: Any) -> None:
    with suppress(RuntimeError):  # no folder can be written to
        try:
            from rmgym.jit.cache import use_checked_cache

            use_checked_cache(dispatcher)
        except (ImportError, AttributeError, TypeError):
            dispatcher.enable_caching()  # all that `cache=True` does


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Numba makes so many objects that to search them for cycles takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _interpreted(function: _F) -> _F:
    """Run as plain Python, for debuggers and coverage. Integers wrap around, as when compiled."""

    @wraps(function)
    def quietly(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **named)

    return cast(_F, quietly)
